"""The two units of work of `hmmstack`, from disk to disk: one series, and the stack of one DM."""

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError
from ..formats import kept_dates
from ..formats.reading import SeriesFiles, read_series
from ..options import SearchOptions
from ..progress import Progress, silent
from ..runtime.jit import before_compiling
from ..sifting.catalogue import KnownPulsar
from ..stacking.dates import prepare
from ..stacking.results import Finding
from ..stacking.sources import find_sources
from ..stacking.stack import Stack
from . import zaps
from .cluster import unseen
from .jobs import Job, Settings, check_memory, explain, fingerprint, was_interrupted

#: Letters of a series' name that its kept work has
LONGEST_NAME = 56


@dataclass(frozen=True)
class Outcome:
    """How a task ended."""

    index: int  #: The task's
    error: str = ""  #: One line that names the file and the cause
    findings: Sequence[Finding] = ()


def job_for(files: SeriesFiles, folder: Path, settings: Settings) -> Job:
    """Series of one name may lie in many folders, so the work is also named for the way to its series."""
    way = os.path.relpath(os.path.realpath(files.data), os.path.realpath(folder))
    name = f"{files.root.name[:LONGEST_NAME]}_{hashlib.sha256(os.fsencode(way)).hexdigest()[:8]}"
    deciding = replace(settings.options, sigma=SearchOptions.sigma), settings.zaplist
    whole = SeriesFiles(*(path.absolute() for path in files))
    return Job(whole, folder.absolute() / name, fingerprint((files.data, files.inf), ("stack", deciding)))


def chart_series(
    settings: Settings, task: tuple[int, Job], on_compile: Callable[[], None], progress: Progress = silent
) -> Outcome:
    """Search and chart one series, and keep the work."""
    index, job = task

    def work() -> Outcome:
        kept_dates.table_path(job.root).unlink(missing_ok=True)
        check_memory(job.files.data)
        held, options = [read_series(job.files.data)], settings.options
        if settings.zaplist is not None:
            options = replace(options, zap=zaps.ranges_for(settings.zaplist, held[0].header))
        try:
            date = prepare(
                held.pop(), options, kept_dates.charts_path(job.root), settings.threads, progress, True
            )
        except InputError as error:
            raise InputError(f"{job.files.data}: {error}") from error
        kept_dates.write_date(job.root, date, options, job.files.data, job.digest)
        return Outcome(index)

    return _guarded(work, index, job.files.data, on_compile)


def stack_dates(
    known: Sequence[KnownPulsar],
    settings: Settings,
    task: tuple[int, Sequence[Path]],
    on_compile: Callable[[], None],
    progress: Progress = silent,
) -> Outcome:
    """Stack the kept work that has these roots."""
    index, roots = task

    def work() -> Outcome:
        stack = Stack([kept_dates.read_date(root) for root in roots], settings.options)
        return Outcome(index, findings=find_sources(stack, known, settings.threads, progress))

    return _guarded(work, index, roots[0].parent, on_compile)


def _guarded(work: Callable[[], Outcome], index: int, path: Path, on_compile: Callable[[], None]) -> Outcome:
    """Whatever goes wrong is in the outcome, so that the rest can go on."""
    try:
        if cause := unseen(path):
            raise InputError(f"{path}: {cause}")
        with before_compiling(on_compile):
            return work()
    except Exception as error:
        if was_interrupted(error):
            raise KeyboardInterrupt from None
        return Outcome(index, explain(error, path))
