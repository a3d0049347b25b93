"""What `hmmstack` tells the user: the lines on the terminal, and the panels of the report."""

import math
import shlex
from pathlib import Path

import numpy as np

from ..arrays import Complex128, Float64
from ..confirm.pulse import curve
from ..folding.files import fold_command
from ..formats.tables.sifted import SiftedBeam
from ..report import Curve, Profiles, write_report
from ..report.panels import Panel
from ..stacking.measuring import common_shape
from ..stacking.results import StackedSource, StackResult
from .common import say

MOST_CLEAN_SHOWN, MOST_FLAGGED_SHOWN = 15, 5
BINS = 64

#: Profiles in one panel. More would be too small to see, so the brightest are shown.
MOST_PROFILES = 24


def write_page(path: Path, beam: SiftedBeam, result: StackResult) -> None:
    panels = {number: _panels(found, result) for number, found in enumerate(result.sources, start=1)}
    write_report(path, beam.path, beam.entries, [beam], None, panels=panels)


def show(result: StackResult, table: Path, page: Path | None, used: int, resumed: int) -> None:
    """The summary of a run."""
    first, last, dms = (
        result.dates[0].mjd(),
        result.dates[-1].mjd(),
        [dm for dm in result.dms if dm is not None],
    )
    trials = f", at {len(dms)} DMs from {dms[0]:g} to {dms[-1]:g}" if len(dms) > 1 else ""
    kept = f", of which {resumed} were charted before" if resumed else ""
    say(f"Dates: {len(result.dates)}, from MJD {first:.1f} to {last:.1f}{trials}. Series: {used}{kept}.")
    rows = list(enumerate(result.sources, start=1))
    clean = [row for row in rows if not row[1].source.candidate.flags]
    flagged = [row for row in rows if row[1].source.candidate.flags]
    say(f"Sources: {len(rows)}, of which clean: {len(clean)}.")
    if shown := clean[:MOST_CLEAN_SHOWN] + flagged[:MOST_FLAGGED_SHOWN]:
        say("")
        say(f"  cand  sigma    freq (Hz)       DM  seen  {'all dates':<26} flags")
    for number, found in shown:
        say(_line(number, found, result))
    if len(rows) > len(shown):
        say(f"and {len(rows) - len(shown)} more in the table")
    say("")
    say(f"Wrote {table}" + (f" and {page}" if page else ""))
    if clean:
        say(f"To fold the best clean source on its best date: {fold_command(table, clean[0][0])}")
        say(f"To time it on every date: hmmconfirm -cand {clean[0][0]} {shlex.quote(str(table))} SERIES...")


def _line(number: int, found: StackedSource, result: StackResult) -> str:
    source, candidate, dm = found.source, found.source.candidate, result.dms[found.source.search]
    orbit, seen = candidate.ephemeris.orbit, sum(each.is_seen for each in found.dates)
    model = "not solved"
    if found.is_solved:
        model = f"{candidate.ephemeris.model}, Pb {orbit.pb:.7g} s" if orbit else "isolated"
    return (
        f"{number:6d} {candidate.sigma:6.1f} {candidate.freq:12.6f} {'-' if dm is None else f'{dm:.2f}':>8} "
        f"{seen:5d}  {model:<26} {','.join(candidate.flags)} {source.known}".rstrip()
    )


def _panels(found: StackedSource, result: StackResult) -> list[Panel]:
    """Each date is turned to its own best phase, which also lines noise up a little."""
    shown = [
        (header, each)
        for header, each in zip(result.dates, found.dates, strict=True)
        if each.profile is not None
    ]
    profiles = np.array([each.profile for _, each in shown])
    weights = np.array([max(each.snr, 1.0) for _, each in shown])
    present = np.sqrt(weights**2 @ (profiles != 0.0))  # A coarse series lacks the high harmonics
    summed = weights @ profiles / np.maximum(present, 1e-30)
    harmonics = max(int(np.flatnonzero(np.abs(common_shape(list(profiles))) > 0.03)[-1]) + 1, 4)
    brightest = np.sort(np.argsort(-weights)[:MOST_PROFILES])
    return [
        Profiles(
            title=f"Sum of {len(shown)} date" + "s" * (len(shown) > 1), rows=[_curve(summed)], replaces="fold"
        ),
        Profiles(
            title="Each date (MJD)",
            rows=[_curve(profiles[row, :harmonics]) for row in brightest],
            labels=[f"{shown[row][0].mjd():.1f}" for row in brightest],
            in_phase=True,
            replaces="phases",
        ),
        Curve(
            title="Evidence so far",
            x=np.arange(len(found.dates) + 1),
            y=np.cumsum([0.0, *(each.log_ratio for each in found.dates)]),
            x_name="Dates",
            y_name="ln of the likelihood ratio",
            replaces="growth",
        ),
    ]


def _curve(profile: Complex128) -> Float64:
    """In units of its noise."""
    return curve(profile, BINS) / math.sqrt(np.count_nonzero(profile) or 1)
