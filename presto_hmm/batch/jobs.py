"""One file's search, from disk to disk: the unit of work of a loop, a pool of processes or a cluster."""

import dataclasses
import hashlib
import os
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..candidates import Candidate, SearchResult
from ..errors import InputError
from ..formats.reading import SeriesFiles, locate, read_series
from ..formats.zaplist import Zaplist
from ..options import SearchOptions
from ..progress import Progress, silent
from ..runtime.startup import defer_unused_imports
from ..version import __version__
from . import outputs, zaps
from .memory import gigabytes, memory_limit, memory_needed

LISTED = 10  # Candidates in a summary
SAMPLED_BYTES = 1 << 16  # From each end of an input, for its fingerprint


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What all the files of a run share."""

    options: SearchOptions
    zaplist: Zaplist | None = None  #: To be shifted for each series. It then replaces `options.zap`.
    plot: bool = True
    resume: bool = False  #: Skip a file whose finished result matches the input and these settings
    threads: int = 1  #: Cores for each file


@dataclass(frozen=True)
class Job:
    """One series to search."""

    files: SeriesFiles
    root: Path  #: The outputs' directory and the start of their names
    digest: str = ""  #: Stands in for the `fingerprint` of a series that is deleted, and can be made again


@dataclass(frozen=True, kw_only=True)
class Summary:
    """How a job ended. It is small, whatever the file, since it travels between processes."""

    job: Job
    error: str | None = None  #: One line that names the file and the cause
    skipped: bool = False  #: The result was there already
    count: int = 0  #: Candidates in the table
    clean_count: int = 0
    best: tuple[tuple[int, Candidate], ...] = ()  #: The first few with their numbers, clean ones first
    notes: dict[str, Any] = field(default_factory=dict)  #: As in `SearchResult`
    written: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()  #: They name no file, so that a run can give each once


def plan_jobs(paths: Iterable[str], outdir: Path | None) -> tuple[list[Job], list[str]]:
    """A job for each series, however often it is named, and a line for each name that leads to none."""
    jobs: dict[tuple[str, str], Job] = {}
    faults = []
    for path in paths:
        try:
            files = locate(path)
        except InputError as error:
            faults.append(str(error))
            continue
        job = Job(files, files.root if outdir is None else outdir / files.root.name)
        first = jobs.setdefault((os.path.realpath(job.root.parent), job.root.name), job)
        if first is not job and not os.path.samefile(first.files.data, files.data):
            raise InputError(
                f"{first.files.data} and {files.data} would both write {outputs.table_path(job.root)}; "
                "search them in separate runs, each with its own -outdir"
            )
    return list(jobs.values()), faults


def run_job(
    job: Job, settings: Settings, on_compile: Callable[[], None] = lambda: None, progress: Progress = silent
) -> Summary:
    """Search one file and write its outputs. Whatever goes wrong is in the summary, so the rest can go on."""
    try:
        digest = job.digest or fingerprint((job.files.data, job.files.inf), settings)
        outputs.remove_leftovers(job.root)
        if settings.resume and (stored := outputs.finished_result(job.root, digest)) is not None:
            return _summarise(job, settings, stored, skipped=True)
        outputs.check_outputs(job.root)
        check_memory(job.files.data)

        defer_unused_imports()
        from ..runtime.jit import before_compiling  # Only now: numba is slow to import

        with before_compiling(on_compile):
            result = _search(job.files.data, settings, progress)
            progress("writing", 1.0)
            written = outputs.write_outputs(
                job.root, result, source=job.files.data, plot=settings.plot, fingerprint=digest
            )
        return _summarise(job, settings, result, written=tuple(written))
    except Exception as error:
        if was_interrupted(error):
            raise KeyboardInterrupt from None
        return Summary(job=job, error=explain(error, job.files.data))


def _search(data: Path, settings: Settings, progress: Progress) -> SearchResult:
    from ..search import search

    progress("reading", 0.0)
    only_reference = [read_series(data)]  # Handed over by pop, so that the search can free the samples
    options = settings.options
    if settings.zaplist is not None:
        options = dataclasses.replace(
            options, zap=zaps.ranges_for(settings.zaplist, only_reference[0].header)
        )
    try:
        return search(
            only_reference.pop(), options, ncpus=settings.threads, progress=progress, overwrite=True
        )
    except InputError as error:
        raise InputError(f"{data}: {error}") from error


def fingerprint(files: Iterable[Path], settings: object) -> str:
    """A digest of all that decides the outputs: these files, the `repr` of the settings, and the version.

    A data file counts by its size, its time and its two ends: resuming should not read terabytes.
    """
    if isinstance(settings, Settings):  # The rest of them change no output
        facts: tuple[object, ...] = (settings.options, settings.zaplist, settings.plot)
    else:
        facts = (settings,)
    digest = hashlib.sha256(repr((__version__, *facts)).encode())
    for path in filter(Path.is_file, files):  # Of any other, the reader says what is wrong
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            digest.update(repr((path.suffix, status.st_size, status.st_mtime_ns)).encode())
            digest.update(file.read(SAMPLED_BYTES))
            file.seek(max(status.st_size - SAMPLED_BYTES, 0))
            digest.update(file.read(SAMPLED_BYTES))
    return digest.hexdigest()[:32]


def check_memory(data: Path) -> None:
    needed, limit = memory_needed(data), memory_limit()
    if needed > limit:
        raise InputError(
            f"{data}: the search needs about {gigabytes(needed)} of memory, and the limit here is "
            f"{gigabytes(limit)}; ask for more, or downsample the series"
        )


def _summarise(job: Job, settings: Settings, result: SearchResult, **facts: Any) -> Summary:
    best = outputs.best_first(result.candidates)[:LISTED]
    return Summary(
        job=job,
        count=len(result.candidates),
        clean_count=sum(not candidate.flags for candidate in result.candidates),
        best=tuple((number, dataclasses.replace(found, view=None, fold=None)) for number, found in best),
        notes=result.notes,
        warnings=tuple(_warnings(settings, result)),
        **facts,
    )


def _warnings(settings: Settings, result: SearchResult) -> Iterator[str]:
    header, options = result.header, result.options
    if settings.zaplist and zaps.needs_velocity(settings.zaplist, header) and not zaps.has_velocity(header):
        advice = "; give -baryv" if header.barycentred else ""
        yield f"its header lacks the epoch or the position, so the zaplist is used only as typed{advice}"
    low, high = options.lowest_frequency, min(options.fhi, 0.5 / header.dt)
    if (share := zaps.share_zapped(options.zap, low, high)) > zaps.WIDE:
        yield (
            f"the zaplist covers {share:.0%} of the band from {low:g} to {high:g} Hz, and no pulsar "
            "can be found there; check that each line is a centre and a full width, in Hz"
        )


def was_interrupted(error: BaseException | None) -> bool:
    """Whether Ctrl-C is behind an error. One that arrives during a kernel comes out as a SystemError."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def explain(error: Exception, data: Path) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"{data}: out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or data}: {error.strerror}"
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"{data}: a fault in presto_hmm {__version__}, at {Path(place.filename).name} line {place.lineno}: "
        f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    )
