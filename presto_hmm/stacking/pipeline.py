"""Stacking: search and chart each series, stack the dates at each DM, and sift the stacks."""

import tempfile
from collections.abc import Iterable, Sequence, Sized
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..options import SearchOptions
from ..progress import Progress, silent
from ..series import TimeSeries
from ..sifting.catalogue import KnownPulsar
from .dates import Date, prepare
from .planning import plan_stacks, unusable
from .results import StackResult
from .sources import find_sources
from .stack import Stack
from .trials import sift_trials

#: The share of the progress by which every series has been searched
SEARCHED = 0.75


def stack_series(
    series: Iterable[TimeSeries],
    options: SearchOptions = SearchOptions(),  # noqa: B008
    known: Sequence[KnownPulsar] = (),
    *,
    ncpus: int = 1,
    progress: Progress = silent,
    overwrite: bool = False,
) -> StackResult:
    """Search barycentred series of one target together. They may be of any dates, lengths and DMs.

    Each series is used once and let go, so a generator keeps one in memory at a time. With `overwrite`, its
    samples may be destroyed. Its spectrum is kept in a temporary folder. One that cannot be used is listed as
    skipped, and `InputError` is raised if none can.
    """
    check_options(options)
    count, given = len(series) if isinstance(series, Sized) else float("inf"), 0
    dates: dict[int, Date] = {}
    skipped: dict[int, str] = {}
    with tempfile.TemporaryDirectory(prefix="hmmstack-") as folder:
        for one in series:
            progress("searching", SEARCHED * given / count)
            try:
                if cause := unusable(one.header, options):
                    raise InputError(cause)
                dates[given] = prepare(one, options, Path(folder, str(given)), ncpus, silent, overwrite)
            except InputError as error:
                skipped[given] = str(error)
            given += 1
            del one  # Before the next is read. `enumerate` would keep it.
        plan = plan_stacks({index: date.header for index, date in dates.items()}, options)
        plan = replace(plan, skipped=dict(sorted((skipped | plan.skipped).items())))
        if not plan.trials:
            raise InputError(
                "no series can be stacked" + "".join(f": {why}" for why in [*skipped.values()][:1])
            )
        findings = []
        for done, trial in enumerate(plan.trials):
            progress("stacking", SEARCHED + (1.0 - SEARCHED) * done / len(plan.trials))
            findings.append(
                find_sources(Stack([dates[i] for i in trial.series.values()], options), known, ncpus)
            )
        result = sift_trials(plan, findings, dates.__getitem__, options, known)
    progress("done", 1.0)
    return result


def check_options(options: SearchOptions) -> None:
    """Refuse those that have no meaning for a stack."""
    if options.paper or options.nseg:
        raise InputError(f"a stack cannot be searched with {'paper' if options.paper else 'nseg'}")
