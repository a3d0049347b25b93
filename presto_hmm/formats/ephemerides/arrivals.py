"""A confirmed pulsar for tempo2 and PINT: its arrival times, and the `.par` that goes with them.

Pulses are not counted between observations, so all but the first have a JUMP.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...confirm.results import Confirmation, Epoch
from ...series import seconds_between
from ..text import exact_mjd
from .timing_par import format_timing_par

#: Parameters are marked for fitting only if so many arrival times are left over
SPARE_ARRIVALS = 3


def format_arrivals(result: Confirmation, names: Sequence[str]) -> str:
    """tempo2's format, at the barycentre and at infinite frequency. `names` are those of the epochs."""
    lines = ["FORMAT 1"]
    for row, (epoch, name) in enumerate(zip(result.epochs, names, strict=True), start=1):
        # The prefix keeps a name from being read as a command or a comment
        label = f"obs{row}_" + re.sub(r"[^A-Za-z0-9_.+-]", "_", name)[-60:]
        for arrival in epoch.arrivals:
            mjd = exact_mjd(epoch.header, arrival.time)
            lines.append(f"{label} 0.0 {mjd} {1e6 * arrival.error:.4f} @ -row {row}")
    return "\n".join(lines) + "\n"


def format_solution(result: Confirmation, name: str) -> str:
    """The likeliest solution. If others fit, its errors cover them."""
    best = result.solutions[0]
    timed = {row: epoch for row, epoch in enumerate(result.epochs, start=1) if epoch.arrivals}
    fitted = set(best.errors) - {"fdot"}
    if sum(len(epoch.arrivals) - 1 for epoch in timed.values()) < len(fitted) + SPARE_ARRIVALS:
        fitted = set()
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
        )
    header = result.target.header
    if not header.ra:  # An ephemeris may have no position, or only an ecliptic one
        first = next(iter(timed.values()), result.epochs[0]).header
        header = replace(header, ra=first.ra, dec=first.dec)
    text = format_timing_par(
        name, best.ephemeris, header, errors=result.covering_errors(), fitted=fitted, comments=comments
    )
    phases = [_mean_phase(result, epoch) for epoch in timed.values()]
    jumps = [math.remainder(phases[0] - phase, 1.0) / best.ephemeris.spin[0] for phase in phases]
    lines = [f"JUMP -row {row} {jump:.10f} 1\n" for row, jump in zip(timed, jumps, strict=True)]
    return text + "MODE    1\n" + "".join(lines[1:])


def _mean_phase(result: Confirmation, epoch: Epoch) -> float:
    """The likeliest solution's phase at an epoch's arrival times, in turns."""
    times, errors = np.array([(arrival.time, arrival.error) for arrival in epoch.arrivals]).T
    phases = result.solutions[0].ephemeris.phase(seconds_between(result.target.header, epoch.header) + times)
    return float(np.angle(errors**-2.0 @ np.exp(2j * math.pi * (phases % 1.0)))) / (2.0 * math.pi)
