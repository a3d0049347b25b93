"""Jobs spread over processes on this machine.

The standard pools give up all their work, or hang, when one process is killed. Here each process has a
pipe of its own and one job at a time, so a death costs that job alone.
"""

import contextlib
import functools
import gc
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from ..runtime.startup import prepare_process
from .jobs import Job, Settings, Summary, run_job
from .outputs import remove_leftovers

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

#: What a worker does with a task. It calls its second argument before it compiles a kernel.
Work = Callable[[Task, Callable[[], None]], Outcome]

_COMPILING = "compiling"


def run_in_processes(
    jobs: Iterable[Job], settings: Settings, processes: int, on_compile: Callable[[], None]
) -> Generator[Summary, None, None]:
    """Yield the summary of each job as it ends. Closing the generator stops the work."""
    work = functools.partial(_search, settings)
    return map_in_processes(work, jobs, processes, on_compile, failed, lambda job: remove_leftovers(job.root))


def failed(job: Job, cause: str) -> Summary:
    """The summary of a job whose worker was lost."""
    return Summary(job=job, error=f"{job.files.data}: {cause}")


def _search(settings: Settings, job: Job, on_compile: Callable[[], None]) -> Summary:
    return run_job(job, settings, on_compile)


def map_in_processes(
    work: Work[Task, Outcome],
    tasks: Iterable[Task],
    processes: int,
    on_compile: Callable[[], None],
    lost: Callable[[Task, str], Outcome],
    tidy: Callable[[Task], None] = lambda task: None,
) -> Generator[Outcome, None, None]:
    """Yield the outcome of each task as it ends. `work` is pickled once for each process.

    `lost` gives the outcome of a task whose process died, from the cause. `tidy` is called with the last task
    of each process that is stopped.
    """
    waiting = deque(tasks)
    workers: dict[Connection, _Worker] = {}
    try:
        while waiting or workers:
            while waiting and len(workers) < processes:
                worker = _Worker(work, waiting.popleft(), tidy)
                workers[worker.pipe] = worker
            for pipe in wait(list(workers)):
                assert isinstance(pipe, Connection)
                worker = workers[pipe]
                try:
                    message = pipe.recv()
                except (EOFError, OSError):
                    yield lost(worker.task, workers.pop(pipe).cause_of_death())
                    continue
                if isinstance(message, str) and message == _COMPILING:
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
    """A process, and the task that it is on."""

    def __init__(self, work: Work[Any, Any], task: Any, tidy: Callable[[Any], None]) -> None:
        self._tidy = tidy
        context = multiprocessing.get_context("spawn")  # A fork would copy the locks of the bar's thread
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, work), daemon=True)
        # Ctrl-C goes to every process of a terminal. The worker inherits a blocked SIGINT, so that the parent
        # alone answers. The tracker is started first because starting it unblocks the signal.
        resource_tracker.ensure_running()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self._process.start()
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self.assign(task)

    def assign(self, task: Any) -> None:
        self.task = task
        with contextlib.suppress(OSError):  # If the process has died, the next read of the pipe shows it
            self.pipe.send(task)

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()
        with contextlib.suppress(OSError):
            self._tidy(self.task)

    def cause_of_death(self) -> str:
        """Stop a process that has closed its pipe, and say how it ended."""
        self._process.join(timeout=5.0)
        self.stop()
        status = self._process.exitcode or 0
        if status == -signal.SIGKILL:
            cause = "was killed, probably for lack of memory"
        elif status < 0:
            cause = f"was ended by signal {-status} ({signal.strsignal(-status)})"
        else:
            cause = f"ended with status {status}"
        return f"the process that searched it {cause}"


def _serve(pipe: Connection, work: Work[Any, Any]) -> None:
    prepare_process()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(work(pipe.recv(), lambda: pipe.send(_COMPILING)))
            gc.collect()  # Figures are cycles that hold large buffers


def _end_with_parent() -> None:
    """Leave no orphan at work, even if the parent is killed with no chance to stop us."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
