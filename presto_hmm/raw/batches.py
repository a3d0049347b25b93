"""One batch of trials, from raw data to tables: the unit of work of a process or of a cluster's worker."""

import os
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..batch.jobs import Job, run_job
from ..errors import InputError
from ..formats.series.inf import read_inf
from ..series import real_span
from .plan import TICKS, Run, sweep_of
from .programs import Running, require_presto
from .recipe import Recipe


@dataclass(frozen=True)
class Batch:
    """One call of prepsubband. A resumed run makes the same call, and so the same series."""

    run: Run
    jobs: tuple[Job, ...]  #: The searches that are still to do


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How a batch ended."""

    stop: str | None = None  #: Why the run cannot go on
    errors: tuple[str, ...] = ()  #: One for each search that failed
    warnings: tuple[str, ...] = ()


def run_batch(recipe: Recipe, batch: Batch, on_compile: Callable[[], None]) -> Outcome:
    """Dedisperse, then search each series and delete it."""
    errors: list[str] = []
    warnings: list[str] = []
    try:
        if not recipe.workspace.folder.is_dir():
            raise InputError(f"{recipe.workspace.folder}: a worker cannot see it; put it on a shared disk")
        require_presto()  # A cluster's worker has a PATH of its own
        with recipe.workspace.scratch() as scratch:
            with Running(recipe.prepsubband(batch.run), scratch, recipe.workspace) as program:
                finish_series(recipe, batch.run, program, scratch)
            recipe.workspace.log(shlex.join(recipe.hmmsearch([job.root.name for job in batch.jobs])))
            for job in batch.jobs:
                move_series(scratch, job)
                summary = run_job(job, recipe.settings, on_compile)
                job.files.data.unlink(missing_ok=True)
                job.files.inf.unlink(missing_ok=True)
                errors += [summary.error] if summary.error else []
                warnings += summary.warnings
    except InputError as error:
        return Outcome(stop=str(error))
    except OSError as error:
        return lost(recipe, batch, f"{error.filename}: {error.strerror}")
    if len(errors) == len(batch.jobs) > 1:  # The cause is not in one series, and would fail a thousand more
        return Outcome(stop=f"{errors[0]}; so did the whole batch. Mend that, and run the command again")
    return Outcome(errors=tuple(errors), warnings=tuple(warnings))


def lost(recipe: Recipe, batch: Batch, cause: str) -> Outcome:
    """The outcome of a batch that was broken off."""
    return Outcome(stop=f"{_subject(recipe, batch.run)}: {cause}; mend that, and run the command again")


def finish_series(recipe: Recipe, run: Run, program: Running, scratch: Path) -> None:
    """Wait for prepsubband, and check its series. It can end with status 0 and leave them short, or empty."""
    subject, observation = _subject(recipe, run), recipe.plan.observation
    program.finish(subject)
    raw, size = observation.header, 4 * recipe.plan.samples(run)
    # It reads in stretches of whole blocks that hold the sweep, and drops the last two and a block
    dropped = 2.0 * sweep_of(observation) * run.ticks[-1] / TICKS + 4 * observation.block * raw.dt
    for root in map(recipe.root, run.ticks):
        data, inf = scratch / f"{root}.dat", scratch / f"{root}.inf"
        if (written := data.stat().st_size if data.is_file() else 0) != size:
            raise program.failure(subject, f"wrote {written} bytes of {data.name}, not {size}")
        try:
            header = read_inf(inf)
        except InputError:
            raise program.failure(subject, f"wrote no whole {inf.name}") from None
        if (seconds := real_span(header)[1] * header.dt) < 0.99 * raw.duration - dropped:
            raise program.failure(subject, f"read only {seconds:.6g} s of the {raw.duration:.6g} s of data")


def move_series(scratch: Path, job: Job) -> None:
    """Put a series beside its table. The header goes first, so a `.dat` there is whole and has one."""
    for file in (job.files.inf, job.files.data):
        os.replace(scratch / file.name, file)


def _subject(recipe: Recipe, run: Run) -> str:
    return "DM " + " to ".join(dict.fromkeys(map(recipe.plan.spell, (run.first, run.ticks[-1]))))
