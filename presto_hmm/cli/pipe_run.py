"""What `hmmpipe` does once its flags are read: check, plan, and run the stages under one bar."""

import argparse
import contextlib
import os
import shlex
import shutil
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..batch.memory import COPIES, OVERHEAD_BYTES, memory_limit
from ..batch.outputs import table_path
from ..errors import InputError
from ..formats.rawdata.headers import read_observation
from ..formats.tables.sifted import SiftedBeam
from ..options import SearchOptions
from ..raw import budget
from ..raw.batches import Batch
from ..raw.checks import given_mask_warnings, header_warnings
from ..raw.pipeline import Finishing, make_mask, search_batches, unfinished
from ..raw.plan import make_plan
from ..raw.programs import require_presto
from ..raw.recipe import Recipe
from ..raw.workspace import FOLDS, TRIALS, Workspace
from .common import EXIT_FAILURE, escaped, report, say
from .pipe import PROG
from .pipe_print import describe_commands, describe_plan, size
from .search_run import search_settings
from .sift_run import Sifting
from .terminal import Terminal

WATCH_SECONDS = 0.5  # Between looks at the tables, or 50 times what a look takes if that is more


def run_pipe(options: SearchOptions, arguments: argparse.Namespace) -> int:
    """Run or print the whole, and return the exit status."""
    if not arguments.only_print:
        require_presto()
    run = _Run(options, arguments)
    if arguments.only_print:
        run.show()
        return 0
    with run.workspace.claimed(run.recipe.links):
        run.workspace.log(f"\n# {time.strftime('%Y-%m-%d %H:%M:%S')} {escaped(shlex.join(arguments.typed))}")
        run.workspace.log(shlex.join(["cd", str(run.workspace.folder / TRIALS)]))
        for warning in run.warnings:
            run.workspace.log(f"# warning: {escaped(warning)}")
        try:
            return run.work()
        except InputError as error:
            run.workspace.log(f"# error: {escaped(error)}")
            raise


class _Run:
    """All that can be refused is refused as this is made, before any work."""

    def __init__(self, options: SearchOptions, arguments: argparse.Namespace) -> None:
        self.arguments = arguments
        observation = read_observation(list(map(Path, arguments.files)))
        if arguments.cdm is not None:
            observation = replace(observation, coherent_dm=arguments.cdm)
        mask = None if arguments.mask is None else Path(arguments.mask)
        self.warnings = [*header_warnings(observation, not arguments.nobary)]
        self.warnings += given_mask_warnings(mask, observation) if mask else ()
        for warning in self.warnings:
            report(PROG, warning, "warning")
        if options.lowest_frequency >= (nyquist := 0.5 / observation.header.dt):
            raise InputError(f"{observation.files[0]}: its samples reach only {nyquist:g} Hz; lower -flo")
        self.name = os.path.join(arguments.outdir or "", arguments.name or observation.files[0].stem)
        self.sifting = Sifting(PROG, self.name, known=arguments.known, noplot=arguments.noplot)
        self.workspace = Workspace(Path(self.name).absolute())
        self.recipe = Recipe(
            plan=make_plan(observation, arguments.lodm, arguments.hidm, options.lowest_frequency),
            workspace=self.workspace,
            settings=replace(search_settings(options, arguments), plot=False, resume=False),
            search_flags=arguments.search_flags,
            masked=not arguments.nomask,
            given_mask=mask,
            clip=not arguments.noclip,
            barycentre=not arguments.nobary,
        )
        self.failures = 0

    def show(self) -> None:
        """For -print."""
        self._divide()
        for line in describe_plan(self.recipe, self.batches, self.processes, self.arguments.folds):
            say(f"# {line}".rstrip())
        for line in describe_commands(self.recipe, self.batches, self.arguments):
            say(line)

    def work(self) -> int:
        """Run the stages, and return the exit status."""
        self._divide()
        recipe, arguments, sifting = self.recipe, self.arguments, self.sifting
        for line in describe_plan(recipe, self.batches, self.processes, arguments.folds):
            say(line)
        with Terminal(PROG) as self.terminal:
            searching = sum(budget.batch_seconds(recipe, batch) for batch in self.batches)
            masking, folding = budget.mask_seconds(recipe), budget.fold_seconds(recipe) * arguments.folds
            first, last = masking / (masking + searching + folding), folding / (searching + folding)
            masked = make_mask(recipe, arguments.ncpus, self._stage("masking", first))
            self._search(self._stage("searching", 1.0 - last))
            beam, notes = sifting.merge_trials(self._tables())
            beam = self._finish(beam, self._stage("folding", 1.0))
            raw = [os.path.abspath(file) for file in recipe.plan.observation.files]
            sifting.write(beam, notes | {"raw": raw, "masked": masked, "failed": self.failures})
        say("")
        say(f"Masked: {masked:.1%} of the raw data.")
        sifting.show_trials(beam, notes)
        if any(entry.fold for entry in beam.entries):
            say(f"prepfold's folds of the raw data are in {self.name}_pipe/{FOLDS}")
        if self.failures:
            report(PROG, f"{self.failures} searches or folds failed; the same command tries them again")
        return EXIT_FAILURE if self.failures else 0

    def _divide(self) -> None:
        """Choose the processes and the batches. With a scheduler, they are those of one worker."""
        recipe, arguments = self.recipe, self.arguments
        processes = 1 if arguments.scheduler else min(arguments.ncpus, recipe.plan.count)
        need = (
            COPIES * max(budget.series_bytes(recipe.plan, run) for run in recipe.plan.runs) + OVERHEAD_BYTES
        )
        if not arguments.scheduler and processes > (fitting := memory_limit() // need):
            needs = f"a search needs {size(need)} of memory, of the {size(memory_limit())} here"
            if not (fitting or arguments.only_print):
                raise InputError(f"{recipe.plan.observation.files[0]}: {needs}; ask for more")
            processes = max(fitting, 1)
            report(PROG, f"{needs}; running {processes} at a time", "warning")
        folder = next(filter(Path.exists, (self.workspace.folder, *self.workspace.folder.parents)))
        free = shutil.disk_usage(folder).free
        disk = int(1e9 * arguments.disk) if arguments.disk else budget.default_budget(recipe, processes, free)
        self.series = budget.series_that_fit(recipe, disk)
        if self.series < processes:
            report(PROG, f"the disk holds only {self.series} series, so only so many run at once", "warning")
        self.processes = min(processes, self.series)
        self.batches = budget.make_batches(recipe, disk, self.processes)
        if (peak := budget.peak_bytes(recipe, self.batches, self.processes)) > free:
            room = f"the run needs up to {size(peak)}, and {size(free)} are free"
            report(PROG, f"{folder}: {room}; make room, or lower -disk", "warning")
        threads = max(arguments.ncpus // self.processes, 1)
        self.recipe = replace(recipe, settings=replace(recipe.settings, threads=threads))

    def _stage(self, name: str, part: float) -> Callable[[float], None]:
        """What reports on a stage that is this part of the work left. One that is skipped takes none."""
        start = self.terminal.fraction
        self.terminal.progress(name, start)
        return lambda share: self.terminal.progress(name, start + share * part * (1.0 - start))

    def _search(self, on_share: Callable[[float], None]) -> None:
        terminal, scheduler = self.terminal, self.arguments.scheduler
        batches = unfinished(self.recipe, self.batches)
        if done := self.recipe.plan.count - sum(len(batch.jobs) for batch in batches):
            terminal.report(f"{done} of the {self.recipe.plan.count} trials are searched already", "note")
        outcomes = search_batches(
            self.recipe,
            batches,
            scheduler or self.processes,
            terminal.compiling,
            lambda: terminal.report(f"{scheduler} has no workers yet; waiting for them", "note"),
        )
        warned: set[str] = set()
        with _watching(self.recipe, batches, on_share), contextlib.closing(outcomes):
            for outcome in outcomes:
                if outcome.stop is not None:
                    raise InputError(outcome.stop)
                self._note_failures(outcome.errors)
                for warning in sorted(set(outcome.warnings) - warned):
                    terminal.report(f"{self.recipe.plan.observation.files[0]}: {warning}", "warning")
                warned.update(outcome.warnings)

    def _tables(self) -> list[str]:
        """Those of this plan. An earlier run's may lie beside them."""
        roots = (self.recipe.root(ticks) for run in self.recipe.plan.runs for ticks in run.ticks)
        tables = [table_path(self.workspace.folder / TRIALS / root) for root in roots]
        if not any(map(Path.exists, tables)):
            raise InputError("no trial could be searched")
        return [str(table) for table in tables if table.exists()]

    def _finish(self, beam: SiftedBeam, on_share: Callable[[float], None]) -> SiftedBeam:
        """The beam with the folds of its best sources."""
        clean = [entry for entry in beam.entries if not entry.source.candidate.flags]
        finishing = Finishing(
            self.recipe, clean[: self.arguments.folds], clean[: min(self.arguments.keep, self.series)]
        )
        with contextlib.closing(finishing.run(self.arguments.ncpus)) as shares:
            for share in shares:
                on_share(share)
        self._note_failures(finishing.errors)
        return replace(beam, entries=[replace(e, fold=finishing.folds.get(e.number)) for e in beam.entries])

    def _note_failures(self, errors: Sequence[str]) -> None:
        self.failures += len(errors)
        for error in errors:
            self.terminal.report(error, "error")
            self.workspace.log(f"# error: {escaped(error)}")


@contextlib.contextmanager
def _watching(recipe: Recipe, batches: Sequence[Batch], on_share: Callable[[float], None]) -> Iterator[None]:
    """Report on the searches by the tables that appear, which holds for a cluster's workers too."""
    costs = {
        table_path(job.root).name: cost
        for batch in batches
        for cost in [budget.batch_seconds(recipe, batch.run) / batch.run.count]
        for job in batch.jobs
    }
    ended = threading.Event()

    def watch() -> None:
        pause = WATCH_SECONDS
        while costs and not ended.wait(pause):
            started = time.monotonic()
            with contextlib.suppress(OSError):
                names = os.listdir(recipe.workspace.folder / TRIALS)
                on_share(sum(costs.get(name, 0.0) for name in names) / sum(costs.values()))
            pause = max(WATCH_SECONDS, 50.0 * (time.monotonic() - started))

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
