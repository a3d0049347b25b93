"""A confirmed pulsar for tempo2 and PINT: its arrival times, and the `.par` that goes with them.

Pulses are not counted between observations, so all but the first have a JUMP.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...confirm.results import Confirmation
from ...series import Header
from ..text import exact_mjd
from .par_file import Line, ParFile
from .par_fit import FITTED, Timings
from .par_reading import Pulsar
from .par_update import REFUTED, learnt, own_share, portable, updated, with_model
from .timing_par import format_with_comments, timing_par

#: Arrival times hold less than the solution does. A fit to them may have errors larger by this factor.
FIT_LOSS = 2.0

#: A given ephemeris is kept unless the solution fits the arrival times better by this much in chi-squared,
#: which seven free terms gain by chance once in a thousand times
KEPT_CHI2 = 24.0


def format_arrivals(result: Confirmation, names: Sequence[str]) -> str:
    """tempo2's format, at the barycentre and at infinite frequency. `names` are those of the epochs."""
    lines = ["FORMAT 1"]
    for row, (epoch, name) in enumerate(zip(result.epochs, names, strict=True), start=1):
        # The prefix keeps a name from being read as a command or a comment
        label = f"obs{row}_" + re.sub(r"[^A-Za-z0-9_.+-]", "_", name)[-60:]
        for arrival in epoch.arrivals:
            mjd = exact_mjd(epoch.header, arrival.time)
            lines.append(f"{label} 0.0 {mjd} {1e6 * arrival.error:.4f} @{_flags(epoch.header)} -row {row}")
    return "\n".join(lines) + "\n"


def _flags(header: Header) -> str:
    """What is needed to carry a time to another DM: the series' own, and the middle and width of its band."""
    flags = "" if header.dm is None else f" -dm {header.dm!r}"
    if header.low_channel_mhz and (width := abs(header.bandwidth_mhz or 0.0)):
        middle = header.low_channel_mhz + 0.5 * width * (1.0 - 1.0 / header.nchan if header.nchan else 1.0)
        flags += f" -cfreq {middle:.10g} -bw {width:.10g}"
    return flags


def format_solution(result: Confirmation, name: str, pulsar: Pulsar | None = None) -> str:
    """The likeliest solution. If others fit, its errors cover them.

    If the target was a `pulsar`, this is its own ephemeris with what the solution adds, and `name` serves
    only if it has none.
    """
    timed = {row: epoch for row, epoch in enumerate(result.epochs, start=1) if epoch.arrivals}
    timings = Timings(list(timed.values()))
    result, header, comments = _at_mean_node(result), _described(result), _verdict(result)
    best = result.solutions[0]
    par = timing_par(name, best.ephemeris, header, result.covering_errors())
    own = timing_par(name, best.ephemeris, header, best.errors)
    tolerances = {key: FIT_LOSS * own.error(key) for keys in FITTED for key in keys}
    if pulsar is not None:
        par, tolerances = _carried(pulsar, result, par, tolerances, timings)
        comments += _changes(pulsar, par)
    text = format_with_comments(par, timings.measured(par, tolerances), comments)
    jumps = [f"JUMP -row {row} {jump:.10f} 1\n" for row, jump in zip(timed, timings.jumps(par), strict=True)]
    return text + "MODE    1\n" + "".join(jumps[1:])


def _described(result: Confirmation) -> Header:
    """The target's, with the fitted DM, and with a series' position or DM if it has none."""
    header = result.target.header
    series = next((epoch for epoch in result.epochs if epoch.arrivals), result.epochs[0]).header
    if not header.ra:
        header = replace(header, ra=series.ra, dec=series.dec)
    return replace(header, dm=next((dm for dm in (result.dm, header.dm, series.dm) if dm is not None), None))


def _at_mean_node(result: Confirmation) -> Confirmation:
    """The node of a given orbit is that of its epoch. If it has since moved at all dates alike, follow it."""
    best, *others = result.solutions
    shifted = [(epoch.node_shift, epoch.node_shift_err) for epoch in result.epochs if epoch.node_shift_err]
    if not shifted or best.ephemeris.orbit is None:
        return result
    shifts, errors = np.array(shifted).T
    mean = float(np.average(shifts, weights=errors**-2.0))
    error = math.sqrt(np.average((shifts - mean) ** 2 + errors**2 / errors.size, weights=errors**-2.0))
    if abs(mean) < REFUTED * error:
        return result
    orbit = replace(best.ephemeris.orbit, tasc=best.ephemeris.orbit.tasc + mean)
    best = replace(best, ephemeris=replace(best.ephemeris, orbit=orbit), errors=best.errors | {"tasc": error})
    return replace(result, solutions=(best, *others))


def _verdict(result: Confirmation) -> list[str]:
    best, origin = result.solutions[0], result.target.header
    comments = [
        f"Fitted by presto_hmm to {sum(epoch.in_solution for epoch in result.epochs)} observations. "
        "Pulses are not counted between them: each JUMP is that of a row of the confirmed table."
    ]
    if not result.confirmed:
        comments.append("THE CANDIDATE IS NOT CONFIRMED.")
    if not result.solved:
        comments.append(
            f"THIS IS ONE OF SEVERAL SOLUTIONS, with probability {best.probability:.2g}. "
            "Its errors are widened to cover the others, which the table lists."
            if len(result.solutions) > 1
            else "THIS IS NOT SOLVED: others are not ruled out, so its errors may be too small."
        )
    if any(epoch.node_shift_err for epoch in result.epochs):
        comments.append("The node wanders, as the table shows, so no fixed orbit fits every observation.")
    known = result.target.options.orbit
    if known and best.ephemeris.orbit and (known.omdot or any(known.rates)):
        comments.append(f"The rates of -orbit are left out: this is the orbit of MJD {origin.mjd():.1f}.")
    if best.scatter:
        comments.append(f"The observations' frequencies scatter about this by {best.scatter:.2g} Hz.")
    return comments


def _carried(
    pulsar: Pulsar, result: Confirmation, solved: ParFile, tolerances: dict[str, float], timings: Timings
) -> tuple[ParFile, dict[str, float]]:
    """The given ephemeris with no more changed than must be, and the errors that a fit may give its keys."""
    best, errors, given = result.solutions[0], result.covering_errors(), portable(pulsar)
    same_kind = (best.ephemeris.orbit is None) == (pulsar.ephemeris.orbit is None)
    if pulsar.left_out:  # The solution has absorbed those terms, so its values cannot stand beside them
        return _completed(given, pulsar, solved), {}
    if not pulsar.is_timed or (best.ephemeris.orbit and not same_kind):
        return _completed(with_model(pulsar, solved), pulsar, solved), tolerances
    choices = [given, with_model(pulsar, solved)]
    if same_kind:
        least = updated(pulsar, best.ephemeris, errors, learnt(pulsar, best.ephemeris, errors))
        choices = [least, given, updated(pulsar, best.ephemeris, errors, errors.keys())]
        own = updated(pulsar, best.ephemeris, best.errors, errors.keys())
        tolerances = {key: FIT_LOSS * own.error(key) for key in tolerances}
    # Where nothing fits, as when the node wanders, the errors count for less
    misfit = timings.chi2(choices[-1])
    allowed = misfit + KEPT_CHI2 * max(misfit / max(timings.spare, 1), 1.0)
    par = next(choice for choice in choices if timings.chi2(choice) < allowed)
    for key in tolerances:
        if par.word(key) == given.word(key):  # A fit must not make it worse
            tolerances[key] = min(tolerances[key], given.error(key) * own_share(given, key))
    return _completed(par, pulsar, solved), tolerances


def _completed(par: ParFile, pulsar: Pulsar, solved: ParFile) -> ParFile:
    """With a name, a position and a DM, which timing programs insist on."""
    lines: dict[str, Line | None] = {key: solved.by_key[key] for key in ("PSR", "DM") if key not in par}
    if not pulsar.header.ra:
        lines |= {"ELONG": None, "ELAT": None, "RAJ": solved.by_key["RAJ"], "DECJ": solved.by_key["DECJ"]}
    return par.with_lines(lines)


def _changes(pulsar: Pulsar, par: ParFile) -> list[str]:
    """Comments that keep the values which were replaced."""
    lost = [line for line in portable(pulsar).lines if par.word(line.key) != line.words[0]]
    comments = [f"It came with {line.spelling} {' '.join(line.words)}" for line in lost]
    if pulsar.left_out:
        comments.append(f"The JUMPs do not allow for {', '.join(pulsar.left_out)}.")
    return comments or ["The spin and the orbit are those that it came with."]
