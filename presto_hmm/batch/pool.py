"""Jobs spread over processes on this machine.

The standard pools give up all their work, or hang, when one process is killed. Here each process has a
pipe of its own and one job at a time, so a death costs that job alone.
"""

import contextlib
import gc
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait

from ..runtime.startup import prepare_process
from .jobs import Job, Settings, Summary, run_job
from .outputs import remove_leftovers

_COMPILING = "compiling"


def run_in_processes(
    jobs: Iterable[Job], settings: Settings, processes: int, on_compile: Callable[[], None]
) -> Generator[Summary, None, None]:
    """Yield the summary of each job as it ends. Closing the generator stops the work."""
    waiting = deque(jobs)
    workers: dict[Connection, _Worker] = {}
    try:
        while waiting or workers:
            while waiting and len(workers) < processes:
                worker = _Worker(settings, waiting.popleft())
                workers[worker.pipe] = worker
            for pipe in wait(list(workers)):
                assert isinstance(pipe, Connection)
                worker = workers[pipe]
                try:
                    message = pipe.recv()
                except (EOFError, OSError):
                    yield workers.pop(pipe).lost()
                    continue
                if message == _COMPILING:
                    on_compile()
                    continue
                if waiting:
                    worker.assign(waiting.popleft())
                else:
                    workers.pop(pipe).stop()
                yield message
    finally:
        for worker in workers.values():
            worker.stop()


class _Worker:
    """A process, and the job that it is on."""

    def __init__(self, settings: Settings, job: Job) -> None:
        context = multiprocessing.get_context("spawn")  # A fork would copy the locks of the bar's thread
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, settings), daemon=True)
        # Ctrl-C goes to every process of a terminal. The worker inherits a blocked SIGINT, so that the parent
        # alone answers. The tracker is started first because starting it unblocks the signal.
        resource_tracker.ensure_running()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self._process.start()
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self.assign(job)

    def assign(self, job: Job) -> None:
        self.job = job
        with contextlib.suppress(OSError):  # If the process has died, the next read of the pipe shows it
            self.pipe.send(job)

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()
        with contextlib.suppress(OSError):
            remove_leftovers(self.job.root)

    def lost(self) -> Summary:
        """Account for the job of a process that has closed its pipe."""
        self._process.join(timeout=5.0)
        self.stop()
        status = self._process.exitcode or 0
        if status == -signal.SIGKILL:
            cause = "was killed, probably for lack of memory"
        elif status < 0:
            cause = f"was ended by signal {-status} ({signal.strsignal(-status)})"
        else:
            cause = f"ended with status {status}"
        return Summary(job=self.job, error=f"{self.job.files.data}: the process that searched it {cause}")


def _serve(pipe: Connection, settings: Settings) -> None:
    prepare_process()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(run_job(pipe.recv(), settings, lambda: pipe.send(_COMPILING)))
            gc.collect()  # Figures are cycles that hold large buffers


def _end_with_parent() -> None:
    """Leave no orphan at work, even if the parent is killed with no chance to stop us."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
