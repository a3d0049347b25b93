"""Running PRESTO's programs, so that each is logged and checked, and none outlives the run."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from ..errors import InputError
from .workspace import Workspace

PROGRAMS = ("rfifind", "prepsubband", "prepfold", "readfile", "bary")
POLL_SECONDS = 0.5
NEARLY_FULL = 1 << 20  # Bytes. A program that fails with less room left has failed for that.
LOGGED_LINES = 12  # Of the output of a program that fails

#: It leads a program's process group, and kills the group when its input ends. That is a pipe from us, which
#: closes however we end, even by SIGKILL. Ctrl-C does not reach the group, so it is not taken for a failure.
_GUARD = ("/bin/sh", "-c", "read line; kill -KILL 0")


def require_presto() -> None:
    """Refuse to begin without PRESTO."""
    if missing := [name for name in PROGRAMS if shutil.which(name) is None]:
        raise InputError(
            f"PRESTO's {missing[0]} is not on PATH; install PRESTO with `conda install -c conda-forge "
            "presto-pulsar`, or from github.com/scottransom/presto (the `presto` of PyPI is another program)"
        )


class Running:
    """One program, from its start in a folder until the end of a `with` block."""

    def __init__(self, words: Sequence[str], folder: Path, workspace: Workspace) -> None:
        self._words, self._folder, self._workspace = words, folder, workspace

    def __enter__(self) -> Self:
        self._workspace.log(shlex.join(self._words))
        self._started = time.monotonic()
        with contextlib.ExitStack() as stack:
            self._output = stack.enter_context(tempfile.TemporaryFile())
            guard = stack.enter_context(subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0))
            self._process = subprocess.Popen(
                self._words,
                executable=os.path.abspath(shutil.which(self._words[0]) or self._words[0]),
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=subprocess.STDOUT,
                process_group=guard.pid,
            )
            stack.callback(self._process.wait)
            stack.callback(self._process.kill)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: object) -> None:
        self._stack.close()

    def finish(self, subject: str, on_share: Callable[[float], None] = lambda share: None) -> None:
        """Wait, passing on how far the program says it has got. A failure is reported as the subject's."""
        while True:
            try:
                status = self._process.wait(POLL_SECONDS)
                break
            except subprocess.TimeoutExpired:
                if percents := re.findall(r"(\d+)%", self._tail()):
                    on_share(min(int(percents[-1]) / 100.0, 1.0))
        seconds = time.monotonic() - self._started
        self._workspace.log(f"# {self._words[0]} for {subject}: status {status} after {seconds:.1f} s")
        if status < 0:
            raise self.failure(subject, f"was ended by signal {-status} ({signal.strsignal(-status)})")
        if status:
            raise self.failure(subject, f"failed with status {status}")

    def failure(self, subject: str, what: str) -> InputError:
        """The error for a program that has ended badly. The end of its output goes to the log."""
        lines = [line.strip() for line in self._tail().splitlines() if line.strip()][-LOGGED_LINES:]
        self._workspace.log("\n".join(f"#   {line}" for line in lines))
        complaints = [line for line in lines if re.search("error|exiting|invalid|corrupt", line, re.I)]
        said = f" ({complaints[-1][:200]})" if complaints else ""
        status, barycentres = (
            self._process.returncode,
            "-lodm" in self._words and "-nobary" not in self._words,
        )
        is_full = re.search("No space left|quota exceeded", "".join(lines))
        if is_full or shutil.disk_usage(self._workspace.folder).free < NEARLY_FULL:
            advice = "the disk is full, so make room or lower -disk, and run the command again"
        elif status == -signal.SIGKILL:
            advice = "memory probably ran out, so lower -ncpus or -hidm, and run the command again"
        elif status == -signal.SIGABRT and barycentres:
            advice = "its barycentring can abort when the Earth's velocity changes sign, so try -nobary"
        else:
            advice = f"its output is in {self._workspace.log_file}; mend that, and run the command again"
        return InputError(f"{subject}: {self._words[0]} {what}{said}; {advice}")

    def _tail(self) -> str:
        handle = self._output.fileno()
        return os.pread(handle, 4096, max(os.fstat(handle).st_size - 4096, 0)).decode("ascii", "replace")
