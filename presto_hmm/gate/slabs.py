"""Where the gate for smooth drifts looks, and how many tracks it passes on from each place.

A track is worth following if its likelihood ratio times its prior is above one level, the same everywhere.
The prior is that of the known binaries: their spins, and Cauchy distributions of the drift and its rate.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Float64
from ..prior import QUARTIC_PHASE, Space
from .ladder import Gate
from .slide import Tracks, lattice, lattice_steps

RUNGS = (4, 8, 16, 32, 64)

#: A rung of n segments serves drifts up to REACH n^2 bins. From 0.35 to 0.5 it finds as many, and at 0.75 a
#: tenth fewer, since the fourth harmonic then drifts by 3 bins in a segment.
REACH = 0.42

#: Harmonics that are summed along a track. Eight would need eight times as many tracks.
HARMONICS = 4

#: A rate of drift moves the frequency about as fast, rms, as this much of it in drift
BEND = 0.3

#: Noise passes the level at RATE x prior^TILT of a track's states. Three times the rate finds 7% more
#: sources at S/N 9 in an hour, and a quarter of it 13% fewer. The exponent matters little from 0.5 to 1.
#: The tight orbits' share of that work goes to the HMM's windows instead.
RATE, TILT = 6.0e3, 0.75

#: A track that passes less often costs more to slide than to follow, and is left out. One that passes more
#: often than the second figure for each segment only repeats its neighbours.
LEAST_RATE, MOST_RATE = 2e-4, 2.5e-4

#: A slab spans at most this ratio of frequencies, and is cut up so that its models stay in the cache
SLAB_RATIO, SLAB_SEEDS = 1.5, 5e4

#: A slab with a smaller share of all pulsars, or with fewer tracks to pass on, is not worth setting up. The
#: HMM's gates cover it.
LEAST_SHARE, FEWEST_SEEDS = 1e-3, 100.0

#: The search makes a table of the whole spectrum, and passes over it for each rung. That is worth its time if
#: it serves the first of these shares of all pulsars, and its finest rung the second. Depth lowers both.
TOTAL_SHARE, FINEST_SHARE = 0.25, 0.05

#: Bins. Below this, tracks would run off the spectrum.
LOWEST = 2048.0


@dataclass(frozen=True)
class Slab:
    """A part of the band on one rung, with the tracks that are worth trying there."""

    gate: Gate
    tracks: Tracks
    seeds: float  #: The number that go on to be raised to coherence
    share: float  #: Of all the pulsars in the band, on these tracks


def plan_slabs(space: Space) -> list[Slab]:
    """Finest rung first. There are none if the rung of one segment holds every likely drift."""
    low, high = max(space.low, LOWEST), min(space.high, (space.top - LOWEST) / 2.0)
    if high <= low or not space.typical_drift or space.min_phase >= QUARTIC_PHASE:
        return []
    edges = np.geomspace(low, high, math.ceil(math.log(high / low) / math.log(SLAB_RATIO)) + 1)
    slabs = []
    for nseg, (start, end) in itertools.product(reversed(RUNGS), itertools.pairwise(edges.tolist())):
        harmonics = 1 << int(math.log2(space.harmonics_at(end + LOWEST / HARMONICS, HARMONICS)))
        slabs += _slabs(space, Gate(nseg, harmonics, start, end))
    deeper = max(space.depth, 1.0)
    for nseg in reversed(RUNGS):
        if sum(slab.share for slab in slabs if slab.gate.nseg >= nseg) * deeper > FINEST_SHARE:
            break
        slabs = [slab for slab in slabs if slab.gate.nseg < nseg]
    return slabs if sum(slab.share for slab in slabs) * deeper > TOTAL_SHARE else []


def quartic_share(space: Space) -> float:
    """The share of the binaries whose phase is near a quartic over the whole observation."""
    return (
        1.0 / (1.0 + (space.typical_phase / QUARTIC_PHASE) ** 2) if space.min_phase < QUARTIC_PHASE else 0.0
    )


def _slabs(space: Space, gate: Gate) -> list[Slab]:
    states = (gate.high - gate.low) / gate.cell
    share = space.spin_shares([gate.low, gate.high])[0] * quartic_share(space)
    values, priors = _tracks(space, gate)
    if share * priors.sum() * space.depth < LEAST_SHARE:
        return []
    priors *= share / states
    rates = np.minimum(
        RATE * (1.0 - space.tight_share) * max(space.depth, space.depth**0.8) * priors**TILT,
        MOST_RATE * gate.nseg * math.sqrt(space.depth),
    )
    worth = rates > LEAST_RATE * min(space.depth, 1.0) ** 0.3
    if (seeds := states * rates[worth].sum()) < FEWEST_SEEDS:
        return []
    tracks, count = Tracks(values[worth], np.log(priors[worth])), math.ceil(seeds / SLAB_SEEDS)
    cuts = itertools.pairwise(np.linspace(gate.low, gate.high, count + 1).tolist())
    return [
        Slab(replace(gate, low=low, high=high), tracks, seeds / count, states * priors[worth].sum() / count)
        for low, high in cuts
    ]


def _tracks(space: Space, gate: Gate) -> tuple[Float64, Float64]:
    """The tracks for which this is the best rung, and the share of a spin's binaries that each holds."""
    outer = REACH * gate.nseg**2
    inner, most = outer / 4.0 * (gate.nseg > RUNGS[0]), space.max_drift * gate.high + 2.0 * gate.cell
    phase = min(space.typical_phase, 0.7 * QUARTIC_PHASE)
    if inner > most * math.hypot(1.0, BEND * QUARTIC_PHASE):
        return np.empty((0, 3)), np.empty(0)
    values = lattice(
        gate.cell, min(outer, most), min(outer, most) * min(QUARTIC_PHASE, 4.0 * phase, space.max_phase)
    )
    size = np.hypot(values[:, 1], BEND * values[:, 2])
    values = values[(size >= inner - gate.cell) & (size <= outer + gate.cell)]
    (_, drifts, bends), (drift_step, bend_step) = values.T, lattice_steps(gate.cell)
    typical = space.typical_drift * math.sqrt(gate.low * gate.high)
    shares = _cauchy(drifts, drift_step, typical)
    shares[drifts == 0.0] -= _cauchy(np.zeros(1), 4.0 / HARMONICS, typical)  # One segment holds these
    return values, shares * _cauchy(bends, bend_step, np.hypot(0.5 * typical, drifts) * phase)


def _cauchy(middles: Float64, width: float, scale: Float64 | float) -> Float64:
    """The chance of each of some ranges."""
    return (np.arctan2(middles + 0.5 * width, scale) - np.arctan2(middles - 0.5 * width, scale)) / math.pi
