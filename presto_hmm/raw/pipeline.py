"""The stages of a run. Each skips what an earlier run has finished."""

import contextlib
import functools
import os
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from pathlib import Path

from ..batch.jobs import fingerprint
from ..batch.outputs import finished_result, remove_outputs, table_path
from ..errors import InputError
from ..folding.job import Job as FoldJob
from ..folding.prepfold import plan_raw
from ..folding.raw import describe_raw
from ..formats.ecsv import Row
from ..formats.rawdata.coverage import masked_share
from ..formats.rawdata.pfd import read_pfd
from ..formats.tables.sifted import Entry, RawFold
from .bands import measure_fold
from .batches import Batch, Outcome, finish_series, lost, move_series, run_batch
from .checks import check_new_mask
from .plan import Run
from .programs import Running
from .recipe import Recipe
from .workspace import FOLDS, MASK

#: The ephemeris is measured already, and a search in period could only move it to a peak of the noise
FOLD_FLAGS = ("-nopsearch", "-nopdsearch")

#: A piece of work that starts a program, yields while that runs, and then collects what it made
Errand = Generator[None, None, None]


def make_mask(recipe: Recipe, ncpus: int, on_share: Callable[[float], None]) -> float:
    """Run rfifind if need be, and return the share of the data that is masked."""
    workspace, files = recipe.workspace, recipe.plan.observation.files
    if recipe.mask is None:
        return 0.0
    if not recipe.needs_rfifind:
        return masked_share(workspace.folder / recipe.mask)
    digest = fingerprint(files, recipe.rfifind(1))
    if not workspace.delivered(MASK, workspace.stem, digest):
        with workspace.scratch() as scratch, Running(recipe.rfifind(ncpus), scratch, workspace) as program:
            program.finish(str(files[0]), on_share)
            try:
                masked_share(scratch / recipe.mask.name)
                (scratch / recipe.mask.name).with_suffix(".stats").stat()
            except (InputError, OSError):
                raise program.failure(str(files[0]), "wrote no whole mask") from None
            workspace.deliver(scratch, MASK, workspace.stem, digest)
    return check_new_mask(workspace.folder / recipe.mask)


def unfinished(recipe: Recipe, runs: Sequence[Run]) -> list[Batch]:
    """The batches that still have searches to do. Their outdated results are removed."""
    digest, batches = recipe.data_digest(), []
    for run in runs:
        if jobs := [job for job in recipe.jobs(run, digest) if not finished_result(job.root, job.digest)]:
            batches.append(Batch(run, tuple(jobs)))
        for job in jobs:
            if table_path(job.root).exists():
                remove_outputs(job.root)
    return batches


def search_batches(
    recipe: Recipe,
    batches: Sequence[Batch],
    where: int | str,
    on_compile: Callable[[], None],
    on_wait: Callable[[], None],
) -> Generator[Outcome, None, None]:
    """Yield the outcome of each, from so many processes or from the workers of a scheduler."""
    if not batches:
        return
    work, on_loss = functools.partial(run_batch, recipe), functools.partial(lost, recipe)
    recipe.workspace.remove_series()
    try:
        if isinstance(where, str):
            from ..batch.cluster import map_on_cluster

            yield from map_on_cluster(work, batches, where, on_compile, on_wait, on_loss)
        else:
            from ..batch.pool import map_in_processes

            yield from map_in_processes(work, batches, where, on_compile, on_loss)
    finally:
        recipe.workspace.remove_series()


class Finishing:
    """The folds of the best sources, and their series. Each takes a pass over the raw data."""

    def __init__(self, recipe: Recipe, to_fold: Sequence[Entry], to_keep: Sequence[Entry]) -> None:
        self.recipe, self.workspace, self.digest = recipe, recipe.workspace, recipe.data_digest()
        self.folds: dict[int, RawFold] = {}  #: By the entry's number
        self.errors: list[str] = []
        kept = tuple(dict.fromkeys(entry.data.stem for entry in to_keep if entry.data))
        self.workspace.remove_series(but=kept)
        self.workspace.withdraw(FOLDS, but=list(map(self._fold_name, to_fold)))
        self._errands = [*map(self._fold, to_fold), *map(self._remake, kept)]

    def run(self, ncpus: int) -> Generator[float, None, None]:
        """Do the work, so many programs at a time, and yield the share that is done. A failure is noted."""
        waiting, started = deque(self._errands), deque[Errand]()
        try:
            while waiting or started:
                errand = waiting.popleft() if waiting and len(started) < ncpus else started.popleft()
                try:
                    next(errand)
                    started.append(errand)
                except StopIteration:
                    pass
                except InputError as error:
                    self.errors.append(str(error))
                yield 1.0 - (len(waiting) + len(started)) / len(self._errands)
        finally:
            for errand in self._errands:
                errand.close()

    def _fold_name(self, entry: Entry) -> str:
        return f"{self.workspace.stem}_cand{entry.number}"

    def _fold(self, entry: Entry) -> Errand:
        name, subject, found = self._fold_name(entry), f"candidate {entry.number}", entry.source.candidate
        digest = fingerprint((), (self.digest, found.ephemeris, entry.header))
        if not self.workspace.delivered(FOLDS, name, digest):
            with self.workspace.scratch() as scratch:
                job = FoldJob(directory=Path(), name=name, extra=(*FOLD_FLAGS, *self.recipe.cleaning))
                with contextlib.chdir(scratch):  # The job names its files from where it is planned
                    raw = describe_raw(list(map(Path, self.recipe.inputs)))
                    plan_raw(job, Row(entry.number, found, entry.header, entry.data), raw)
                with Running(job.arguments, scratch, self.workspace) as program:
                    yield
                    program.finish(subject)
                    try:
                        read_pfd(next(scratch.glob("*.pfd"), scratch))
                    except InputError:
                        raise program.failure(subject, "wrote no whole .pfd") from None
                self.workspace.deliver(scratch, FOLDS, name, digest)
        file = next(file for file in self.workspace.delivered(FOLDS, name, digest) if file.suffix == ".pfd")
        self.folds[entry.number] = replace(
            measure_fold(read_pfd(file), found, entry.header.dm or 0.0), file=file
        )

    def _remake(self, root: str) -> Errand:
        """Which series are the best is known only once all are sifted, and gone."""
        recipe = self.recipe
        run = next(
            replace(run, first=ticks, count=1)
            for run in recipe.plan.runs
            for ticks in run.ticks
            if recipe.root(ticks) == root
        )
        (job,) = recipe.jobs(run, self.digest)
        if not os.path.exists(job.files.data):
            with self.workspace.scratch() as scratch:
                with Running(recipe.prepsubband(run), scratch, self.workspace) as program:
                    yield
                    finish_series(recipe, run, program, scratch)
                move_series(scratch, job)
