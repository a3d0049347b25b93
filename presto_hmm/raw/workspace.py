"""The folder in which a run keeps its work, and its log.

PRESTO refuses long paths, and misreads some letters in them. So each program runs in a folder just below this
one, and reaches every file by a short path from there, through a link if need be. It writes in a hidden
folder of its own, from which only finished files are moved out.
"""

import contextlib
import fcntl
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ..batch.outputs import locked
from ..errors import InputError
from ..formats.atomic import check_writable, write_whole

INPUTS, MASK, TRIALS, FOLDS = FOLDERS = ("inputs", "mask", "trials", "folds")
_PARTIAL = ".partial-"  # As every unfinished file of the package begins
_LONGEST_STEM = 40


@dataclass(frozen=True)
class Workspace:
    """NAME_pipe and NAME_pipe.log."""

    root: Path  #: NAME, as an absolute path

    @property
    def folder(self) -> Path:
        return Path(f"{self.root}_pipe")

    @property
    def log_file(self) -> Path:
        return Path(f"{self.root}_pipe.log")

    @property
    def stem(self) -> str:
        """The start of the names of the files within."""
        return plain_name(self.root.name)

    @contextlib.contextmanager
    def claimed(self, links: Mapping[str, Path]) -> Iterator[None]:
        """Make the folders, keep other runs out, and link these files from the inputs' folder, by name."""
        for name in FOLDERS:
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(locked(self.folder, fcntl.LOCK_EX))
            except BlockingIOError:
                raise InputError(
                    f"{self.folder}: another run is using it; wait, or give another -o"
                ) from None
            stack.callback(self._tidy)
            self._tidy()  # First, since what a killed run left may be what fills the disk
            check_writable(self.folder)
            for name, file in links.items():
                link, target = self.folder / INPUTS / name, os.path.realpath(file)
                if link.is_symlink():
                    link.unlink()
                link.symlink_to(target)
            yield

    @contextlib.contextmanager
    def scratch(self) -> Iterator[Path]:
        """A folder for one program to run in."""
        folder = Path(tempfile.mkdtemp(prefix=_PARTIAL, dir=self.folder))
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def delivered(self, part: str, start: str, digest: str) -> list[Path]:
        """The files that `deliver` recorded with this digest, if they are all still there."""
        stored, files = _read_record(self._record(part, start))
        return files if stored == digest and all(map(Path.is_file, files)) else []

    def deliver(self, scratch: Path, part: str, start: str, digest: str) -> None:
        """Move a program's files into place. Their record is written last, and so vouches for them."""
        names, record = sorted(os.listdir(scratch)), self._record(part, start)
        _withdraw(record)
        for name in names:
            os.replace(scratch / name, record.with_name(name))
        write_whole(record, "\n".join([digest, *names]))

    def withdraw(self, part: str, but: list[str]) -> None:
        """Remove what was delivered there, unless under one of these starts."""
        for record in {*(self.folder / part).glob(".*.done")} - {self._record(part, start) for start in but}:
            _withdraw(record)

    def remove_series(self, but: tuple[str, ...] = ()) -> None:
        """Remove the trials' series, except those with these roots."""
        for name in os.listdir(self.folder / TRIALS):
            if (match := re.fullmatch(r"(.*_DM[\d.]+)\.(dat|inf)", name)) and match[1] not in but:
                (self.folder / TRIALS / name).unlink(missing_ok=True)

    def log(self, text: str) -> None:
        """Add lines in one write, since several processes share the log. A full disk shows elsewhere."""
        with contextlib.suppress(OSError), self.log_file.open("ab", buffering=0) as file:
            file.write(os.fsencode(f"{text}\n"))

    def _record(self, part: str, start: str) -> Path:
        return self.folder / part / f".{start}.done"

    def _tidy(self) -> None:
        """A worker of a cluster that is still on a batch of an earlier run stops when its series vanish."""
        for folder in (self.folder, *(self.folder / name for name in FOLDERS)):
            for path in folder.glob(f"{_PARTIAL}*"):
                with contextlib.suppress(OSError):
                    shutil.rmtree(path) if path.is_dir() else path.unlink()


def _read_record(record: Path) -> tuple[str, list[Path]]:
    """A digest, and the files that it vouches for."""
    try:
        digest, *names = record.read_text().splitlines()
        return digest, list(map(record.with_name, names))
    except (OSError, ValueError):
        return "", []


def _withdraw(record: Path) -> None:
    for file in (*_read_record(record)[1], record):
        file.unlink(missing_ok=True)


def plain_name(name: str) -> str:
    """A short name that neither PRESTO, CFITSIO nor a shell finds a meaning in."""
    return re.sub(r"[^A-Za-z0-9_.+-]|^[-.]", "_", name[-_LONGEST_STEM:])
