"""A scan over the orbital period, fine enough to count the orbits between observations.

At a given period, the phase of a circular orbit is linear in the frequency and in two amplitudes. Within one
observation, the sums that this fit needs change slowly with the period, so they are taken once for a block of
trials. What changes fast is each observation's orbital phase, and that only rotates them.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Float64, Int64
from ...constants import MAX_SPEED
from ...runtime.jit import vector_kernel
from ..results import PeriodScan
from .elements import COUNT, FREQ, LONGITUDE, RATE, X
from .fitting import Nodes

#: Radians of orbital phase between trials, over the whole span of the observations
STEP = 0.35

#: A block spans at most this fraction of its rate, and these radians over the longest observation
BLOCK_FRACTION, BLOCK_PHASE = 0.01, 0.1

MOST_MINIMA = 3000
TRIALS_AT_ONCE = 1 << 17
PLOTTED_CELLS = 500


@dataclass(frozen=True)
class Scan:
    """The orbits that a scan found worth fitting."""

    starts: Float64  #: (minima, elements) Best first
    trust: float  #: The weight that the mean frequencies had
    curve: PeriodScan


def scan_periods(nodes: Nodes, frequency: float, slowest: float, fastest: float) -> Scan:
    """The best local minima of chi-squared between two orbital rates, in rad/s."""
    residuals, trust, total = _balanced(nodes, frequency)
    longest = max(float(np.ptp(nodes.offsets)), 1.0)
    step = STEP / (float(np.ptp(nodes.middles)) + longest)
    edges = [slowest]
    while edges[-1] < fastest:
        width = min(BLOCK_FRACTION * edges[-1], BLOCK_PHASE / longest, TRIALS_AT_ONCE * step)
        edges.append(min(edges[-1] + width, fastest))
    counts = np.ceil(np.diff(edges) / step).astype(np.int64)
    cells = np.geomspace(slowest, edges[-1], PLOTTED_CELLS + 1)
    lowest, minima = np.full(PLOTTED_CELLS, np.inf), np.empty((0, 5))
    groups = np.flatnonzero(np.diff(np.cumsum(counts) // TRIALS_AT_ONCE)) + 1
    for blocks in np.split(np.arange(counts.size), groups):
        trials = np.empty((int(counts[blocks].sum()), 5))
        bounds = np.array(edges[blocks[0] : blocks[-1] + 2]) if blocks.size else np.empty(0)
        _fit_circles(bounds, counts[blocks], nodes._replace(phases=residuals), trust, trials)
        too_fast = np.hypot(trials[:, 3], trials[:, 4]) * trials[:, 0] > MAX_SPEED * frequency
        trials[:, 1] = np.where(too_fast, total, np.maximum(total - trials[:, 1], 0.0))
        minima = np.vstack([minima, _local_minima(trials)])
        minima = minima[np.argsort(minima[:, 1], kind="stable")[:MOST_MINIMA]]
        np.minimum.at(lowest, np.searchsorted(cells[1:-1], trials[:, 0]), trials[:, 1])

    starts = np.zeros((len(minima), COUNT))
    starts[:, FREQ], starts[:, RATE] = frequency + minima[:, 2], minima[:, 0]
    starts[:, X] = np.hypot(minima[:, 3], minima[:, 4]) / frequency + 1e-12
    starts[:, LONGITUDE] = np.arctan2(-minima[:, 3], -minima[:, 4])
    shown = np.isfinite(lowest)
    periods = 2.0 * math.pi / np.sqrt(cells[1:] * cells[:-1])
    return Scan(starts, trust, PeriodScan(periods=periods[shown], misfits=lowest[shown] / max(total, 1e-300)))


def _balanced(nodes: Nodes, frequency: float) -> tuple[Float64, float, float]:
    """The phases less a tone, the weight to give the mean frequencies, and the chi-squared with no orbit.

    Frequencies are measured far better than a circle on a grid can follow them. They get no more say than
    the accelerations, or those would count for nothing.
    """
    sums = []
    residuals = nodes.phases - frequency * nodes.offsets
    for first, last in zip(nodes.bounds[:-1], nodes.bounds[1:], strict=True):
        weights, phases = nodes.weights[first:last], residuals[first:last]
        times = nodes.offsets[first:last] - np.average(nodes.offsets[first:last], weights=weights)
        phases -= np.average(phases, weights=weights)
        spread = weights @ times**2 + 1e-300
        slope = weights @ (times * phases) / spread
        sums.append((spread, slope, weights @ (phases - slope * times) ** 2))
    spreads, slopes, bends = np.array(sums).T
    mean = np.average(slopes, weights=spreads)
    scatter = float(spreads @ (slopes - mean) ** 2)
    trust = min(float(bends.sum()) / (scatter + 1e-300) + 1e-6, 1.0)
    return residuals, trust, float(bends.sum()) + trust * scatter


def _local_minima(trials: Float64) -> Float64:
    """The trials that are below both neighbours, with the chi-squared of the parabola through the three."""
    if len(trials) < 2:
        return trials
    chi2 = np.pad(trials[:, 1], 1, mode="reflect")
    before, here, after = chi2[:-2], chi2[1:-1], chi2[2:]
    low = np.flatnonzero((here < before) & (here <= after))
    minima = trials[low]
    minima[:, 1] -= (after - before)[low] ** 2 / (8.0 * (before + after - 2.0 * here)[low] + 1e-300)
    minima[:, 1] = np.maximum(minima[:, 1], 0.2 * here[low])  # A step between blocks is no parabola
    return minima


@vector_kernel
def _fit_circles(edges: Float64, counts: Int64, nodes: Nodes, trust: float, trials: Float64) -> None:
    """For each trial: its rate, the fall in chi-squared, the frequency, and the cosine's and sine's sizes."""
    bounds, middles, offsets, phases, weights = nodes[:5]
    size = middles.size
    sums, terms = np.empty((5, 5, size)), np.ones(5)  # Of products of 1, t, cos, sin and the phase
    cos, sin, step_cos, step_sin = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    row = 0
    for block in range(counts.size):
        step = (edges[block + 1] - edges[block]) / counts[block]
        first, central = edges[block] + 0.5 * step, 0.5 * (edges[block] + edges[block + 1])
        sums.fill(0.0)
        tt = ty = 0.0
        for k in range(size):
            for i in range(bounds[k], bounds[k + 1]):
                terms[1], terms[4] = offsets[i], phases[i]
                terms[2], terms[3] = math.cos(central * offsets[i]) - 1.0, math.sin(central * offsets[i])
                for a in range(5):
                    for b in range(a, 5):
                        sums[a, b, k] += weights[i] * terms[a] * terms[b]
            for taken, part in ((0, 1.0), (1, 1.0 - trust)):  # The mean goes, and then some of the slope
                for a in range(4, 0, -1):
                    for b in range(4, a - 1, -1):
                        overlap = sums[taken, a, k] * sums[taken, b, k]
                        sums[a, b, k] -= part * overlap / (sums[taken, taken, k] + 1e-300)
            tt, ty = tt + sums[1, 1, k], ty + sums[1, 4, k]
            cos[k], sin[k] = math.cos(first * middles[k]), math.sin(first * middles[k])
            step_cos[k], step_sin[k] = math.cos(step * middles[k]), math.sin(step * middles[k])
        for trial in range(counts[block]):
            tc = ts = cc = cs = ss = cy = sy = 0.0
            for k in range(size):
                c, s = cos[k], sin[k]
                even, mixed, odd = sums[2, 2, k], sums[2, 3, k], sums[3, 3, k]
                tc = tc + c * sums[1, 2, k] - s * sums[1, 3, k]
                ts = ts + s * sums[1, 2, k] + c * sums[1, 3, k]
                cy = cy + c * sums[2, 4, k] - s * sums[3, 4, k]
                sy = sy + s * sums[2, 4, k] + c * sums[3, 4, k]
                cc += c * c * even - 2.0 * c * s * mixed + s * s * odd
                ss += s * s * even + 2.0 * c * s * mixed + c * c * odd
                cs += c * s * (even - odd) + (c * c - s * s) * mixed
                cos[k], sin[k] = c * step_cos[k] - s * step_sin[k], s * step_cos[k] + c * step_sin[k]
            ridge = 1e-12 * (cc + ss) + 1e-100
            cc, cs, ss = cc - tc * tc / tt + ridge, cs - tc * ts / tt, ss - ts * ts / tt + ridge
            cy, sy, determinant = cy - tc * ty / tt, sy - ts * ty / tt, max(cc * ss - cs * cs, 1e-250)
            along, across = (ss * cy - cs * sy) / determinant, (cc * sy - cs * cy) / determinant
            trials[row, 0], trials[row, 1] = first + trial * step, along * cy + across * sy
            trials[row, 2] = (ty - along * tc - across * ts) / tt
            trials[row, 3] = along
            trials[row, 4] = across
            row += 1
