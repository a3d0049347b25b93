"""What `hmmsearch` does once its flags are read: check, choose where to run, and report."""

import argparse
import contextlib
import dataclasses
import os
import sys
from collections.abc import Generator, Sequence
from pathlib import Path

from ..batch.jobs import Job, Settings, Summary, plan_jobs, run_job
from ..batch.memory import gigabytes, memory_limit, memory_needed
from ..errors import InputError
from ..formats.atomic import check_writable
from ..formats.zaplist import read_as_typed, read_zaplist
from ..options import SearchOptions
from .common import EXIT_FAILURE
from .search_flags import PROG
from .search_report import Tally, describe_briefly, describe_search
from .terminal import Terminal


def search_files(paths: Sequence[str], options: SearchOptions, arguments: argparse.Namespace) -> int:
    """Search these files, and return the exit status."""
    settings = search_settings(options, arguments)
    outdir = None if arguments.outdir is None else Path(arguments.outdir)
    jobs, faults = plan_jobs(paths, outdir)
    if jobs and outdir is not None:
        make_directory(outdir, must_be_writable=not settings.resume)

    with Terminal(PROG, files=len(jobs)) as terminal:
        for fault in faults:
            terminal.report(fault, "error")
        _warn_of_accel(jobs, terminal)
        several = len(jobs) + len(faults) > 1
        tally = Tally(failed=len(faults))
        warned: set[str] = set()
        with contextlib.closing(_run(jobs, settings, arguments.scheduler, terminal)) as summaries:
            for summary in summaries:
                if summary.error is not None:
                    terminal.report(summary.error, "error")
                for warning in summary.warnings:
                    if warning not in warned:
                        terminal.report(f"{summary.job.files.data}: {warning}", "warning")
                warned.update(summary.warnings)
                tally.add(summary)
                if several:
                    terminal.file_done()
                    if summary.error is None and not (terminal.has_bar and sys.stdout.isatty()):
                        print(describe_briefly(summary), flush=True)

    if several:
        print(tally.describe())
    elif not tally.failed:
        print(describe_search(summary, tally.seconds))
    return EXIT_FAILURE if tally.failed else 0


def search_settings(options: SearchOptions, arguments: argparse.Namespace) -> Settings:
    """What the flags ask of every search, with the zaplist read."""
    zaplist = None
    if arguments.zaplist is not None and arguments.baryv is None:
        zaplist = read_as_typed(arguments.zaplist)
    elif arguments.zaplist is not None:
        options = dataclasses.replace(options, zap=read_zaplist(arguments.zaplist, arguments.baryv))
    return Settings(
        options=options,
        zaplist=zaplist,
        plot=not arguments.noplot,
        resume=arguments.resume,
        threads=arguments.ncpus,
    )


def _run(
    jobs: Sequence[Job], settings: Settings, scheduler: str | None, terminal: Terminal
) -> Generator[Summary, None, None]:
    if not jobs:
        return
    if scheduler is not None:
        from ..batch.cluster import run_on_cluster

        waiting = f"{scheduler} has no workers yet; waiting for them"
        yield from run_on_cluster(
            jobs, settings, scheduler, terminal.compiling, lambda: terminal.report(waiting, "note")
        )
    elif len(jobs) == 1:
        yield run_job(jobs[0], settings, terminal.compiling, terminal.progress)
    else:  # Even for one core: a file that gets its process killed must not end the run
        from ..batch.pool import run_in_processes

        processes = processes_that_fit(jobs, min(settings.threads, len(jobs)), terminal)
        shared = dataclasses.replace(settings, threads=settings.threads // processes)
        yield from run_in_processes(jobs, shared, processes, terminal.compiling)


def processes_that_fit(jobs: Sequence[Job], wanted: int, terminal: Terminal) -> int:
    """As many processes as could hold the largest files at once. One that never fits is refused later."""
    limit = memory_limit()
    needs = []
    for job in jobs:
        with contextlib.suppress(OSError):
            needs.append(memory_needed(job.files.data))
    largest = sorted((need for need in needs if need <= limit), reverse=True)
    processes = wanted
    while sum(largest[:processes]) > limit:
        processes -= 1
    if processes < wanted:
        terminal.report(
            f"{wanted} searches at once need about {gigabytes(sum(largest[:wanted]))} of memory, and the "
            f"limit here is {gigabytes(limit)}; running {processes} at a time",
            "warning",
        )
    return processes


def make_directory(outdir: Path, must_be_writable: bool) -> None:
    try:
        outdir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{outdir}: cannot make this directory: {cause}") from None
    if must_be_writable:
        check_writable(outdir)


def _warn_of_accel(jobs: Sequence[Job], terminal: Terminal) -> None:
    """prepfold finds a .cand file's .inf by cutting its path at the first `_ACCEL`."""
    for job in jobs:
        if "_ACCEL" in (root := os.path.abspath(job.root)):
            culprit = root[: root.index("_ACCEL")] + root[root.index("_ACCEL") :].partition(os.sep)[0]
            terminal.report(
                f"{culprit}: this name holds _ACCEL, so prepfold -accelfile will fail on a path through it; "
                "hmmfold is not affected",
                "warning",
            )
            return
