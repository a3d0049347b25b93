"""Jobs sent to a running Dask scheduler. Workers use the shared file system; only summaries travel."""

import contextlib
import dataclasses
import functools
import logging
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, cast

from ..errors import InputError
from ..formats.reading import SeriesFiles
from ..version import __version__
from .jobs import Job, Settings, Summary, run_job
from .pool import Outcome, Task, Work, failed

CONNECT_SECONDS = 10.0


def run_on_cluster(
    jobs: Sequence[Job],
    settings: Settings,
    address: str,
    on_compile: Callable[[], None],
    on_wait: Callable[[], None],
) -> Generator[Summary, None, None]:
    """Yield the summary of each job as it ends. Closing the generator cancels those that have not begun."""
    given, work = {_absolute(job): job for job in jobs}, functools.partial(_search, settings)
    with contextlib.closing(map_on_cluster(work, list(given), address, on_compile, on_wait, failed)) as ended:
        for summary in ended:
            yield dataclasses.replace(summary, job=given[summary.job])  # With its paths as the user gave them


def map_on_cluster(
    work: Work[Task, Outcome],
    tasks: Sequence[Task],
    address: str,
    on_compile: Callable[[], None],
    on_wait: Callable[[], None],
    lost: Callable[[Task, str], Outcome],
) -> Generator[Outcome, None, None]:
    """As `map_in_processes`. Paths in the tasks must be absolute.

    `on_wait` is called if the scheduler has no workers yet. Dask gives a lost worker's tasks to another.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(
            "-scheduler needs Dask: install presto_hmm with its cluster extra, "
            "or run: pip install 'dask[distributed]'"
        ) from None

    with _quiet_dask(), _connect(distributed, address) as client:
        try:
            topic = f"hmmsearch-{uuid.uuid4().hex}"
            client.subscribe_topic(topic, lambda event: on_compile())
            task_of = {f"{topic}-{number}": task for number, task in enumerate(tasks)}
            futures = client.map(_Call(work, topic), list(map(_Sealed, tasks)), key=list(task_of))
            if not client.nthreads():
                on_wait()
            for future in distributed.as_completed(futures, loop=client.loop):
                yield _outcome(future, task_of[future.key], lost)
                future.release()
        except (CancelledError, OSError):
            raise InputError(
                f"{address}: the scheduler was lost, or cancelled the work; -resume carries on"
            ) from None


def unseen(path: Path) -> str | None:
    """On a worker of a cluster, why it cannot read a file that the parent found. None if it can."""
    if path.exists():
        return None
    with contextlib.suppress(ImportError, ValueError):  # Elsewhere, the reader says what is wrong
        from distributed import get_worker

        return f"the worker at {get_worker().address} cannot see it; is it on a shared file system?"
    return None


def _search(settings: Settings, job: Job, on_compile: Callable[[], None]) -> Summary:
    cause = unseen(job.files.data)
    return failed(job, cause) if cause else run_job(job, settings, on_compile)


def _outcome(future: Any, task: Task, lost: Callable[[Task, str], Outcome]) -> Outcome:
    from distributed import KilledWorker

    try:
        return cast(Outcome, future.result())
    except CancelledError:
        raise
    except KilledWorker:
        cause = "every worker that tried it died, probably for lack of memory"
    except Exception as error:
        cause = f"the cluster could not run it; is presto_hmm {__version__} installed there? ({error})"
    return lost(task, cause)


class _Sealed:
    """A task that Dask does not look into. It would read a tuple or a list as a part of its own graph."""

    def __init__(self, task: Any) -> None:
        self.task = task


class _Call:
    """What a worker calls for each task. As an argument, the work would be sent again with each."""

    def __init__(self, work: Work[Any, Any], topic: str) -> None:
        self.work = work
        self.topic = topic

    def __call__(self, sealed: _Sealed) -> Any:
        from distributed import get_worker

        worker = get_worker()
        return self.work(sealed.task, lambda: worker.log_event(self.topic, "compiling"))


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False, name="hmmsearch")
    except (OSError, TimeoutError):
        raise InputError(f"{address}: no Dask scheduler answered within {CONNECT_SECONDS:g} s") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{address}: not the address of a scheduler, tcp://HOST:PORT ({error})") from None


def _absolute(job: Job) -> Job:
    """The job as a worker in another directory must see it. Links stay, since a .inf is beside the link."""
    return Job(SeriesFiles(*(path.absolute() for path in job.files)), job.root.absolute())


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for each failure that is reported here in one line."""
    level = logging.root.manager.disable
    logging.disable()  # Each of its modules sets a level and a handler of its own
    try:
        yield
    finally:
        logging.disable(level)
