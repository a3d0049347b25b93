"""What `hmmconfirm` says at the end: each series' result, and the verdict in words."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ..confirm.results import CERTAIN, Confirmation, Epoch, JointSolution
from ..formats.tables.confirmed import status_of
from ..rounding import describe_orbit, plus_minus, with_error
from .common import say

MOST_ROWS_SHOWN, MOST_SOLUTIONS_SHOWN = 40, 5


def show(
    result: Confirmation, files: Sequence[Path | None], written: Sequence[Path], commands: Sequence[str]
) -> None:
    """Print the report."""
    for line in ("", *_rows(result, files), "", *verdict(result), ""):
        say(line)
    say(f"Wrote {', '.join(map(str, written))}")
    if commands:
        say("To fold each observation:")
    for command in commands:
        say(f"  {command}")


def _rows(result: Confirmation, files: Sequence[Path | None]) -> Iterator[str]:
    yield " row          MJD  status         sigma     S/N      freq (Hz)  accel (m/s2)  file"
    hidden, spare = 0, sum(epoch.is_spare for epoch in result.epochs)
    for row, (epoch, file) in enumerate(zip(result.epochs, files, strict=True), start=1):
        if epoch.is_spare:
            continue
        if len(files) - spare > MOST_ROWS_SHOWN and not epoch.detected:
            hidden += 1
            continue
        sigma = "" if epoch.sigma is None else f"{epoch.sigma:z.1f}"
        measured = f"{f'<{epoch.snr_limit:.1f}' if epoch.snr_limit else '':>7}{'':29}"
        if epoch.candidate:
            measured = f"{epoch.candidate.snr:7.1f} {epoch.freq:14.6f} {epoch.accel:13.2f}"
        mjd = "" if epoch.header.mjd_day is None else f"{epoch.header.mjd():.5f}"
        yield f"{row:4d} {mjd:>12}  {status_of(epoch):<13}{sigma:>7} {measured}  {file or ''}"
    if hidden:
        yield f"and {hidden} more, with no detection, in the table"
    if spare:
        yield f"and {spare} more of the same observations, such as other DM trials, in the table"


def verdict(result: Confirmation) -> Iterator[str]:
    """Whether it was seen again, and what its orbit is."""
    counted = [epoch for epoch in result.epochs if epoch.role == "counts"]
    seen = sum(epoch.detected for epoch in counted)
    tally = f"seen in {seen} of {len(counted)} other observation{'s' * (len(counted) != 1)}"
    if not counted and result.target.stacked:
        yield "Not confirmed: the series of the stack that found it do not count, and no other was searched."
    elif not counted:
        yield "Not confirmed: no other observation could be searched. The discovery itself does not count."
    elif result.confirmed:
        yield f"Confirmed: {tally}, at {result.sigma:.1f} sigma in all."
    elif seen and result.is_another_source:
        yield f"Not confirmed: a source is {tally}, but the discovery does not fit its solution."
    elif seen:
        yield f"Not confirmed: {tally}, which is no more than chance gives ({result.sigma:.1f} sigma in all)."
    else:
        yield f"Not confirmed: {tally}{_limit(counted)}."
        if result.is_another_source:
            yield "The signals near its frequency are, or may be, those of other sources."
    if result.solutions:
        yield from _solutions(result)
        yield from _flaws(result)
    elif result.confirmed:
        yield "No orbit was found that joins the detections. An eccentric one takes four or more."
        yield "They may also be different sources, or interference."
    if result.dm is not None:
        yield f"The DM trials give DM {with_error(result.dm, result.dm_err)}."


def _limit(counted: Sequence[Epoch]) -> str:
    """The S/N that would have shown in most of the observations that have a limit."""
    limits = sorted(epoch.snr_limit for epoch in counted if epoch.snr_limit)
    if not limits:
        return ", and no limit can be given"
    where = "where" if len(limits) == len(counted) else f"in {len(limits)} of which"
    return f", {where} S/N {limits[len(limits) // 2]:.1f} would have shown"


def _solutions(result: Confirmation) -> Iterator[str]:
    best, count, aim = result.solutions[0], len(result.solutions), "tell them apart"
    if result.solved:
        yield ("It is isolated: " if best.model == "isolated" else "One orbit fits: ") + _elements(best) + "."
    elif best.model == "isolated" and best.probability >= CERTAIN:
        yield f"It may be isolated, at {_elements(best)}, but these observations cannot rule an orbit out."
        aim = "test that"
    elif result.complete and best.probability >= CERTAIN:
        yield "The orbit is not yet known, since too little of it was seen. One of those that fit:"
        yield f"  {_elements(best)}"
        aim = "narrow it down"
    else:
        how_many = f"{count} solutions fit" if result.complete else f"More than {count} solutions fit"
        yield f"{how_many}, so the orbit is not yet known. The likeliest:"
        for solution in result.solutions[:MOST_SOLUTIONS_SHOWN]:
            yield f"  {solution.probability:6.1%}  {_elements(solution)}"
    if result.next_mjd is not None:
        yield f"An observation that starts at MJD {result.next_mjd:.3f} would best {aim}."


def _flaws(result: Confirmation) -> Iterator[str]:
    """What the likeliest solution needs besides a constant spin and orbit."""
    best = result.solutions[0]
    if best.scatter:
        yield (
            f"The frequencies scatter by {best.scatter:.1e} Hz beyond their errors, which allow for that. "
            "It may be timing noise, or a wrong position or barycentre."
        )
    shifted = [(row, e) for row, e in enumerate(result.epochs, start=1) if e.node_shift is not None]
    if shifted:
        yield "The node of the orbit wanders, and the errors allow for that. It is late by:"
    for row, epoch in shifted[:MOST_ROWS_SHOWN]:
        shift = plus_minus(epoch.node_shift or 0.0, epoch.node_shift_err, 3, "+-")
        yield f"{row:4d} {epoch.header.mjd():12.5f}  {shift} s"
    if best.error_scale > 1.0:
        yield (
            f"The fit is poor (chi-squared {best.chi2:.0f} for {best.dof}), so its errors are raised "
            f"{best.error_scale:.1f} times. The pulses may jitter, or the orbit may be changing."
        )


def _elements(solution: JointSolution) -> str:
    orbit, errors = solution.ephemeris.orbit, solution.errors
    spin = f"{with_error(solution.ephemeris.spin[0], errors['freq'])} Hz"
    if orbit:
        return f"{spin}, {describe_orbit(orbit, errors)}"
    fdot = solution.ephemeris.spin[1]
    return f"{spin}, F1 {with_error(fdot, errors['fdot'])} Hz/s" if abs(fdot) > 3.0 * errors["fdot"] else spin
