"""The evidence for an isolated pulsar in a box, over its spin, its spin-down and its position."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..arrays import Float32, Float64, Int64
from ..confirm.looking.expectation import SPIN_DOWN, YOUTH
from ..confirm.orbits.elements import COUNT, FDOT, FREQ
from ..confirm.orbits.flaws import ANNUAL_RATE, BEAM_ERROR, POSITION_ERROR, doppler_of
from .boxes import ISOLATED_SHARE, Lead
from .likelihood import LOG_SHARES, SHARPNESS, follow, log_mean, log_ratios, narrow_band
from .stack import Stack
from .views import FINE

#: Spins that are tried in a bin of the usual date, and the bins that are added on each side of the box
PER_BIN, MARGIN = 48, 0.3

#: The spin is followed from its mean as far as this spin-down takes it, Hz/s, and at most so many bins
STEEPEST, FURTHEST = 100.0 * SPIN_DOWN, 4.0

#: Spin-downs and positions that are drawn: the fewest, and the most, for dates that span years
DRAWS = (16, 512)

#: The chance that the pulsar lies anywhere in a wide beam, and not near its centre
OFF_CENTRE = 0.25


@dataclass(frozen=True, kw_only=True)
class Fit:
    """One spin, and one orbit or none, for all the dates."""

    evidence: float  #: ln, with its share of the prior
    values: Float64  #: Its elements at the stack's time zero
    offsets: Float64  #: (dates,) What an error of the position adds to the spin, Hz
    ratios: Float64  #: (dates,) ln LR
    errors: tuple[float, float] = (0.0, 0.0)  #: Of an isolated pulsar's spin and its derivative
    steadiness: float = 0.0  #: For that, ln of the odds against an orbit that sweeps under a bin


def fit_isolated(stack: Stack, lead: Lead) -> Fit:
    """The sum over a fine grid of spins, for each of some draws from the prior of how the spin changes."""
    step, middles = 1.0 / (PER_BIN * stack.usual.duration), np.array([m.middle for m in stack.members])
    half = math.ceil(min(0.5 * lead.width / step, PER_BIN) + MARGIN * PER_BIN)
    spins = lead.centre + step * np.arange(-half, half + 1)
    fdots, offsets = _changes(lead.centre, middles, step)
    reach = (STEEPEST * np.abs(middles).max() + np.abs(offsets).max()) / step
    extra = int(min(reach, FURTHEST * PER_BIN))
    curves = _curves(stack, lead.centre + step * np.arange(-half - extra, half + extra + 1))
    rows, logs = _summed(curves, spins.size, (np.outer(fdots, middles) + offsets) / step)
    weights = np.exp(logs - logs.max())
    mean = float(logs.max() + math.log(weights.mean()))
    draw, spin = np.unravel_index(logs.argmax(), logs.shape)
    spreads = (
        _spread(spins - spins[spin], weights.sum(axis=0)),
        _spread(fdots - fdots[draw], weights.sum(axis=1)),
    )
    unsure, steady = offsets.mean(axis=1).std(), mean
    if extra > MARGIN * PER_BIN:  # Over years the draws lie far apart, so the best is refined
        fdots = fdots[draw] + np.tile(np.linspace(-PER_BIN, PER_BIN, PER_BIN + 1), 2) * step / stack.span
        offsets = np.outer(np.repeat([0.0, 1.0], PER_BIN + 1), offsets[draw])
        rows, logs = _summed(curves, spins.size, (np.outer(fdots, middles) + offsets) / step)
        draw, spin = np.unravel_index(logs.argmax(), logs.shape)
        steady = max(mean, float(logs.max()) - math.log(spins.size))
    values = np.zeros(COUNT)
    values[[FREQ, FDOT]] = spins[spin], fdots[draw]
    ratios = curves[np.arange(len(middles)), rows[:, draw, spin]].astype(np.float64)
    ratios = ratios[:, (ratios.sum(axis=0) + LOG_SHARES).argmax()]
    # The draws may be too sparse to show the error of the derivative, so it is no less than the formal one
    durations = np.array([member.date.duration for member in stack.members])
    precisions = SHARPNESS * (math.tau * durations) ** 2 / 12.0 * np.maximum(2.0 * ratios + 4.0, 1e-3)
    formal = 1.0 / math.sqrt(precisions @ (middles - np.average(middles, weights=precisions)) ** 2 + 1.0)
    # In a small orbit, each date would have a spin of its own anywhere on the grid
    own = [np.logaddexp.reduce(curve[row], axis=0) for curve, row in zip(curves, rows[:, draw], strict=True)]
    loose = float(log_mean(np.sum(own, axis=0, dtype=np.float64))) - len(own) * math.log(spins.size)
    return Fit(
        evidence=mean + math.log(ISOLATED_SHARE * stack.density(lead.centre) * step * spins.size),
        steadiness=steady - loose,
        values=values,
        offsets=offsets[draw],
        ratios=ratios,
        errors=(math.hypot(spreads[0], step / 2.0, unsure), max(spreads[1], formal)),
    )


def _curves(stack: Stack, grid: Float64) -> Float32:
    """ln LR by (date, spin, guess). There is a row of zeros at each end of the grid."""
    curves = np.zeros((len(stack.members), grid.size + 2, LOG_SHARES.size), np.float32)
    for member, snr, curve in zip(stack.members, stack.snrs(grid[grid.size // 2], FINE), curves, strict=True):
        # A date's own search may have listed the pulsar at another multiple of its spin
        own = [index for ratio in (1.0, 0.5, 2.0) for index in member.within(*ratio * grid[[0, -1]])]
        spectrum = member.date.spectrum(own[:1])
        if band := narrow_band(spectrum, grid[0], grid[-1], 0.0, stack.options.numharm):
            curve[1:-1] = log_ratios(follow(band, np.outer(grid * spectrum.duration, band.tau)), snr)
    return curves


def _summed(curves: Float32, count: int, shifts: Float64) -> tuple[Int64, Float64]:
    """For so many spins in mid-grid, moved by (draw, date): their rows by date, and ln LR by (draw, spin).

    A date on which the spin has left the grid says nothing.
    """
    size = curves.shape[1]
    rows = np.rint(shifts).T[:, :, None] + (size - count) // 2 + np.arange(count)
    places = np.clip(rows, 0, size - 1).astype(np.int64)
    totals = np.zeros((len(shifts), count, LOG_SHARES.size), np.float32)
    for curve, own in zip(curves, places, strict=True):
        totals += curve[own]
    return places, log_mean(totals.astype(np.float64))


def may_be_isolated(stack: Stack, lead: Lead) -> bool:
    """Whether a box is narrow enough for a steady spin, or for a young pulsar's over these dates."""
    if lead.kind.view.is_fine or lead.kind.view.steepest:
        return lead.kind.view.is_fine
    return lead.width < min(2.0 * FURTHEST / stack.usual.duration, 2.0 * STEEPEST * stack.span)


def _changes(spin: float, middles: Float64, step: float) -> tuple[Float64, Float64]:
    """Draws of the spin's derivative, and by (draw, date) of what a wrong position adds to it, in Hz."""
    turns = np.array([np.cos(ANNUAL_RATE * middles), np.sin(ANNUAL_RATE * middles)]) * spin
    moves = SPIN_DOWN * middles.std(), doppler_of(BEAM_ERROR) * np.linalg.norm(turns.std(axis=1))
    count = int(np.clip(DRAWS[0] * math.prod(1.0 + move / step for move in moves), *DRAWS))
    fdots, positions = _draws(count)
    return fdots, positions @ turns


@functools.lru_cache(maxsize=64)
def _draws(count: int) -> tuple[Float64, Float64]:
    """They fill the prior evenly: each column steps by the root of a prime."""
    cube = (0.5 + np.outer(np.arange(count), np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0]))) % 1.0
    youth = np.array(list(YOUTH))[np.searchsorted(np.cumsum(list(YOUTH.values()))[:-1], cube[:, 3])]
    sizes = np.where(cube[:, 4] < OFF_CENTRE, doppler_of(BEAM_ERROR), doppler_of(POSITION_ERROR))
    return SPIN_DOWN * youth * ndtri(cube[:, 0]), sizes[:, None] * ndtri(cube[:, 1:3])


def _spread(offsets: Float64, weights: Float64) -> float:
    return math.sqrt(np.average(offsets**2, weights=weights))
