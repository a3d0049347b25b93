"""The work of `hmmstack`: vet the series, chart each, stack each DM, sift, write and report."""

import argparse
import contextlib
import functools
import os
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..batch.cluster import map_on_cluster
from ..batch.jobs import Job, Settings
from ..batch.pool import map_in_processes
from ..batch.stacks import Outcome, chart_series, job_for, stack_dates
from ..errors import InputError
from ..formats import kept_dates
from ..formats.atomic import check_writable
from ..formats.reading import locate, read_header
from ..formats.tables.stacked import stacked_beam, write_stacked
from ..options import SearchOptions
from ..series import Header
from ..stacking.planning import Plan, plan_stacks
from ..stacking.results import Finding
from ..stacking.trials import sift_trials
from .common import EXIT_FAILURE, describe, report, say
from .search_run import make_directory, processes_that_fit, search_settings
from .sift_inputs import read_known_lists
from .stack_report import show, write_page
from .terminal import Terminal

#: Dates whose descriptions are held while the DM trials are sifted
DATES_HELD = 512


def stack_files(
    prog: str, names: Sequence[str], options: SearchOptions, arguments: argparse.Namespace
) -> int:
    """Stack these series, and return the exit status. A bad one is reported, and the rest go on."""
    table, page = Path(f"{arguments.name}_stacked.ecsv"), Path(f"{arguments.name}_report.html")
    check_writable(table.parent)
    for name in (*names, *arguments.known, arguments.zaplist, arguments.orbit_file):
        if name and os.path.exists(name) and os.path.realpath(name) in map(os.path.realpath, (table, page)):
            raise InputError(f"{name}: an output would replace this input; give another -o")
    known = read_known_lists(prog, arguments.known)
    run = _Run(prog, arguments, search_settings(options, arguments), Path(f"{arguments.name}_work"))
    run.read_headers(names)
    if not (plan := run.chart_all()).trials:
        return EXIT_FAILURE
    plan, findings = run.stack_all(plan, functools.partial(stack_dates, known))
    if not plan.trials:
        return EXIT_FAILURE
    date_of = functools.lru_cache(DATES_HELD)(lambda index: kept_dates.read_date(run.jobs[index].root))
    result = sift_trials(plan, findings, date_of, run.settings.options, known)

    beam = stacked_beam(table, result, {index: (run.files[index], run.headers[index]) for index in plan.used})
    page.unlink(missing_ok=True)  # That of an earlier run must not stand beside a new table
    write_stacked(beam, result, run.unused)
    if not arguments.noplot:
        write_page(page, beam, result)
    show(result, table, None if arguments.noplot else page, len(plan.used), run.resumed)
    return EXIT_FAILURE if run.unused or run.has_lost_a_stack else 0


class _Run:
    """The series of a run, by their indices."""

    def __init__(self, prog: str, arguments: argparse.Namespace, settings: Settings, folder: Path) -> None:
        self.prog, self.scheduler, self.settings, self.folder = prog, arguments.scheduler, settings, folder
        self.files: dict[int, Path] = {}
        self.headers: dict[int, Header] = {}
        self.jobs: dict[int, Job] = {}
        self.unused: list[tuple[Path, str]] = []
        self.resumed, self.has_lost_a_stack = 0, False

    def read_headers(self, names: Sequence[str]) -> None:
        """Each series once, however often it is named."""
        places = set()
        for index, name in enumerate(names):
            try:
                files = locate(name)
                if (place := os.path.realpath(files.data)) not in places:
                    places.add(place)
                    header, job = read_header(files.data), job_for(files, self.folder, self.settings)
                    self.files[index], self.headers[index], self.jobs[index] = files.data, header, job
            except (InputError, OSError) as error:
                self.unused.append((Path(name), describe(error).removeprefix(f"{name}: ")))
                report(self.prog, describe(error))

    def chart_all(self) -> Plan:
        """Chart the series that the plan needs. If one fails, another of its observation may stand in."""
        done: set[int] = set()
        while True:
            plan = plan_stacks(self.headers, self.settings.options)
            for index, cause in plan.skipped.items():
                report(self.prog, f"{self.files[index]}: skipped: {cause}")
                self._drop(index, cause)
            if not (wanted := [index for index in plan.used if index not in done]):
                break
            make_directory(self.folder, must_be_writable=not self.settings.resume)
            done.update(wanted)
            todo = [(index, self.jobs[index]) for index in wanted if not self._is_kept(self.jobs[index])]
            self.resumed += len(wanted) - len(todo)
            names = {index: str(self.files[index]) for index in wanted}
            for outcome in self._spread(chart_series, todo, "Series", names, [job for _, job in todo]):
                if outcome.error:
                    self._drop(
                        outcome.index, outcome.error.removeprefix(f"{self.jobs[outcome.index].files.data}: ")
                    )
        for index, note in plan.notes:
            report(self.prog, f"{self.files[index]}: {note}", "warning")
        if len(plan.dates) == 1:
            report(
                self.prog, "the series are all of one observation, so there is nothing to stack", "warning"
            )
        return plan

    def stack_all(self, plan: Plan, work: Callable[..., Outcome]) -> tuple[Plan, list[Sequence[Finding]]]:
        """The plan less any trial that failed, and what each of the others found."""
        tasks = [
            (n, [self.jobs[i].root for i in trial.series.values()]) for n, trial in enumerate(plan.trials)
        ]
        names = {
            n: f"{len(t.series)} dates" + f" at DM {t.dm or 0.0:g}" * (t.dm is not None)
            for n, t in enumerate(plan.trials)
        }
        found = {
            each.index: each.findings
            for each in self._spread(work, tasks, "Stack", names, [])
            if not each.error
        }
        self.has_lost_a_stack = len(found) < len(tasks)
        return replace(plan, trials=[plan.trials[n] for n in sorted(found)]), [
            found[n] for n in sorted(found)
        ]

    def _is_kept(self, job: Job) -> bool:
        return self.settings.resume and kept_dates.is_kept(job.root, job.digest)

    def _drop(self, index: int, cause: str) -> None:
        self.unused.append((self.files[index], cause))
        del self.headers[index]

    def _spread(
        self,
        work: Callable[..., Outcome],
        tasks: Sequence[Any],
        noun: str,
        names: dict[int, str],
        jobs: Sequence[Job],
    ) -> Generator[Outcome, None, None]:
        """Each outcome as it comes. On a TTY there is a bar, and in a log a line for each."""
        with (
            Terminal(self.prog, files=len(tasks)) as terminal,
            contextlib.closing(self._outcomes(work, tasks, names, jobs, terminal)) as outcomes,
        ):
            for count, outcome in enumerate(outcomes, start=1):
                terminal.file_done()
                if outcome.error:
                    terminal.report(outcome.error, "error")
                elif not terminal.has_bar:
                    say(f"{noun} {count} of {len(tasks)}: {names[outcome.index]}")
                yield outcome

    def _outcomes(
        self,
        work: Callable[..., Outcome],
        tasks: Sequence[Any],
        names: dict[int, str],
        jobs: Sequence[Job],
        terminal: Terminal,
    ) -> Generator[Outcome, None, None]:
        def lost(task: Any, cause: str) -> Outcome:
            return Outcome(task[0], f"{names[task[0]]}: {cause}")

        settings = self.settings
        if tasks and self.scheduler is not None:
            waiting = functools.partial(
                terminal.report, f"{self.scheduler} has no workers yet; waiting for them", "note"
            )
            yield from map_on_cluster(
                functools.partial(work, settings), tasks, self.scheduler, terminal.compiling, waiting, lost
            )
        elif len(tasks) == 1:
            yield work(settings, tasks[0], terminal.compiling, terminal.progress)
        elif tasks:  # Even for one core: a file that gets its process killed must not end the run
            processes = processes_that_fit(jobs, min(settings.threads, len(tasks)), terminal)
            shared = functools.partial(work, replace(settings, threads=settings.threads // processes))
            yield from map_in_processes(shared, tasks, processes, terminal.compiling, lost)
