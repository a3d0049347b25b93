"""Jobs sent to a running Dask scheduler. Workers use the shared file system; only summaries travel."""

import contextlib
import dataclasses
import logging
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from ..errors import InputError
from ..formats.reading import SeriesFiles
from ..version import __version__
from .jobs import Job, Settings, Summary, run_job

CONNECT_SECONDS = 10.0


def run_on_cluster(
    jobs: Sequence[Job],
    settings: Settings,
    address: str,
    on_compile: Callable[[], None],
    on_wait: Callable[[], None],
) -> Generator[Summary, None, None]:
    """Yield the summary of each job as it ends. Closing the generator cancels the jobs that have not begun.

    `on_wait` is called if the scheduler has no workers yet. Dask gives a lost worker's jobs to another.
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
            job_of = {f"{topic}-{number}": job for number, job in enumerate(jobs)}
            futures = client.map(_Task(settings, topic), list(map(_absolute, jobs)), key=list(job_of))
            if not client.nthreads():
                on_wait()
            for future in distributed.as_completed(futures, loop=client.loop):
                yield _summary(future, job_of[future.key])
                future.release()
        except (CancelledError, OSError):
            raise InputError(
                f"{address}: the scheduler was lost, or cancelled the work; -resume carries on"
            ) from None


def _summary(future: Any, job: Job) -> Summary:
    from distributed import KilledWorker

    try:
        return dataclasses.replace(future.result(), job=job)  # With its paths as the user gave them
    except CancelledError:
        raise
    except KilledWorker:
        cause = "every worker that tried it died, probably for lack of memory"
    except Exception as error:
        cause = f"the cluster could not run it; is presto_hmm {__version__} installed there? ({error})"
    return Summary(job=job, error=f"{job.files.data}: {cause}")


class _Task:
    """What a worker calls for each job. As arguments, the settings would be sent again with each."""

    def __init__(self, settings: Settings, topic: str) -> None:
        self.settings = settings
        self.topic = topic

    def __call__(self, job: Job) -> Summary:
        from distributed import get_worker

        worker = get_worker()
        if not job.files.data.exists():
            cause = f"the worker at {worker.address} cannot see it; is it on a shared file system?"
            return Summary(job=job, error=f"{job.files.data}: {cause}")
        return run_job(job, self.settings, lambda: worker.log_event(self.topic, "compiling"))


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
