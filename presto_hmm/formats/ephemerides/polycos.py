"""TEMPO's polynomial phase predictors, as `prepfold -polycos` reads them."""

import datetime
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Float64
from ...constants import SECONDS_PER_DAY
from ...series import Header

#: prepfold takes an earlier MJD for a count of days from 1966
EARLIEST_MJD = 20000

_COEFFICIENTS = 15  # The most that prepfold takes
_MOST_SETS = 480  # prepfold stops at 500
_ACCURACY = 2e-4  # Turns rms
_MJD_ZERO = datetime.datetime(1858, 11, 17)


class Polycos(NamedTuple):
    """A file's text, and how well it predicts."""

    text: str
    residual: float  #: Turns rms. It is large only for a phase that twists many times a minute.


def format_polycos(
    name: str, phase: Callable[[Float64], Float64], header: Header, start: float, stop: float
) -> Polycos:
    """Polycos for a phase in turns, between two times. All times are seconds after the header's epoch.

    prepfold has one span for all sets, in whole minutes. It is halved until the sets follow the phase.
    """
    shortest = math.ceil((stop - start) / 60.0 / _MOST_SETS)
    span = max(min(60, math.ceil((stop - start) / 60.0)), shortest)
    while True:
        # The file has 11 decimals of a day, so each set is fitted about the time that will be read back
        middles = start + 60.0 * span * (np.arange(math.floor((stop - start) / (60.0 * span)) + 1) + 0.5)
        days = np.round(header.mjd_fraction + middles / SECONDS_PER_DAY, 11)
        frequencies, coefficients, error = _fit(phase, (days - header.mjd_fraction) * SECONDS_PER_DAY, span)
        if error < _ACCURACY or span == shortest:
            break
        span = max(span // 2, shortest)
    sets = zip(days.tolist(), frequencies.tolist(), coefficients, strict=True)
    return Polycos("".join(_format_set(name, header, span, *each) for each in sets), error)


def _fit(phase: Callable[[Float64], Float64], middles: Float64, span: int) -> tuple[Float64, Float64, float]:
    """Each set's reference frequency, its coefficients in powers of minutes, and the rms error."""
    nodes = np.cos(np.linspace(0.0, np.pi, 8 * _COEFFICIENTS))
    seconds = 30.0 * span * nodes
    phases = phase((middles[:, None] + seconds).ravel()).reshape(middles.size, nodes.size)
    frequencies = np.round((phases[:, 0] - phases[:, -1]) / (60.0 * span), 12)
    phases = phases - frequencies[:, None] * seconds
    phases -= np.floor(phases[:, :1])
    design = np.vander(nodes, _COEFFICIENTS, increasing=True)
    solution = np.linalg.lstsq(design, phases.T, rcond=None)[0]
    error = float(np.std(design @ solution - phases.T))
    return frequencies, solution.T / (0.5 * span) ** np.arange(_COEFFICIENTS), error


def _format_set(
    name: str, header: Header, span: int, day: float, frequency: float, coefficients: Float64
) -> str:
    whole = (header.mjd_day or 0) + math.floor(day)
    mjd = f"{whole}.{round(day % 1.0 * 1e11):011d}"
    # The date is only for the eye, and has no century
    date = _MJD_ZERO + datetime.timedelta(days=whole % 1_000_000 + day % 1.0)
    site = "@" if header.barycentred else "0"
    lines = [
        f"{name:<10} {date:%d-%b-%y} {date:%H%M%S}.00 {mjd:>20} {header.dm or 0.0:20.6f}  0.000 -6.000",
        # prepfold reads this line in two pieces, the first of 79 characters
        f"{0.0:20.6f}{frequency:18.12f}{site:>5}{span:5d}{_COEFFICIENTS:5d}{0.0:10.3f}".ljust(79),
    ]
    lines += ["".join(f"{value:25.16e}" for value in row) for row in coefficients.reshape(-1, 3)]
    return "\n".join(lines) + "\n"
