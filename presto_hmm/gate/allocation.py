"""How many windows of each gate are followed up, and from which part of its band.

A gate that follows N of its W windows finds about m (N / W)^GROWTH of the pulsars, where m is the share of
them for which it is the best gate. Every gate gains as much from one more second if its time goes as
(m / (W c)^GROWTH)^(1 / (1 - GROWTH)), where c is the cost of one follow-up.
benchmarks/sensitivity/allocation.py measures c and GROWTH.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Float64
from ..hmm.forward import CHUNK
from ..options import SearchOptions
from ..prior import Space
from .chirps import PARTS as CHIRP_PARTS
from .drifting import DriftGate
from .ladder import Gate
from .slabs import REACH, TILT, Slab, quartic_share

GROWTH = 0.2

#: The cost of a follow-up, in ms on the machine that measured it, at 32 segments and 2 harmonics. It grows as
#: these powers of the two, and has a part that is the same for all.
COST, SEGMENT_POWER, HARMONIC_POWER, LEAST_COST = 1.05, 1.2, 0.17, 0.2

#: What one more smooth drift costs to raise to coherence, in the same ms
SEED_COST = 3e-3

#: The follow-ups take about this long, in those ms, for 10^7 bins at a depth of 1, if no other gate helps.
#: That grows more slowly than the band, so a smaller file is searched more deeply.
BUDGET, BAND_POWER = 3900.0, 0.95

#: A rung is among the best for a source whose top harmonic drifts this many bins in a segment
DRIFTS = (0.25, 2.0)

#: An eccentric orbit needs a rung that holds this many times its mean drift
PERIASTRON = 2.0

#: The share of pulses for which a harmonic sum is among the best
SUMS = {1: 1.0, 2: 0.75, 4: 1.0, 8: 0.5, 16: 0.3}

#: With fewer segments than this a gate is nearly coherent by itself, and its lesser windows hold less
FEW_SEGMENTS = 32

#: Of the binaries that smooth drifts are meant for, they leave the first share to these gates. The drifting
#: gate leaves the second: wide pulses, odd ones, and wander.
LEFT_OVER, LEFT_BY_DRIFTING = 0.1, 0.12

#: A gate of one segment, or of the only rung, follows at least so many windows. Any follows at most this
#: fraction of those that it has.
FEWEST, MOST_FRACTION = 2, 0.03

#: Glimpses that are followed up, for 10^7 bins. A gate looks for them if it has one of these rungs and sums,
#: and is among the best for this share of the pulsars.
GLIMPSES, GLIMPSE_RUNGS, GLIMPSE_SUM, GLIMPSE_MASS = 160.0, (8, 16, 32), 4, 0.15

#: Below a depth of 1, a gate runs only if it is among the best for (1 / depth - 1) times this share of the
#: pulsars. On the rung of one segment, which clears away interference, the sums up to the second always run.
LEAST_MASS, ALWAYS_SUMMED = 0.012, 4

#: A follow-up keeps more trial orbits, as this power of the work for each pulsar in the band
EFFORT_POWER = 0.35

#: Parts of a gate's band, evenly spaced in the logarithm, in which its prior is constant
PARTS = 24


def cost(gate: Gate) -> float:
    """Of one follow-up of the usual effort, ms."""
    return LEAST_COST + COST * (gate.nseg / 32.0) ** SEGMENT_POWER * (gate.numharm / 2.0) ** HARMONIC_POWER


def follow_up_effort(space: Space) -> float:
    """Trial orbits kept, over the usual number. A deep or narrow search runs out of windows that help."""
    return float(np.clip(space.depth / space.band_share, 1.0, 1000.0) ** EFFORT_POWER)


def allot(gates: list[Gate], space: Space, slabs: list[Slab], drifting: list[DriftGate]) -> list[Gate]:
    """The gates to run, with their shares and priors, given where the other kinds of gate are run.

    The work is that of the whole band, however little of it is asked for. So narrower flags search deeper.
    """
    bins = max(min(space.top, SearchOptions.fhi * space.duration), space.high)
    budget = BUDGET * space.depth * (bins / 1e7) ** BAND_POWER
    slid = REACH * max((slab.gate.nseg for slab in slabs), default=0) ** 2
    edges = [np.geomspace(gate.low, gate.high, PARTS + 1) for gate in gates]
    only = len({gate.nseg for gate in gates}) == 1
    masses = [
        _masses(gate, parts, space, slid, drifting, only) for gate, parts in zip(gates, edges, strict=True)
    ]
    windows = np.array([(gate.high - gate.low) / gate.cell / CHUNK for gate in gates])
    costs = np.array([cost(gate) for gate in gates]) * follow_up_effort(space)
    totals = np.sum(masses, axis=2)
    times = (totals * [[SUMS[gate.numharm]] for gate in gates] / (windows * costs)[:, None] ** GROWTH) ** (
        1.0 / (1.0 - GROWTH)
    )
    # What the smooth drifts have given up goes to the gates for tight orbits, unless the drifting gate has it
    spare = (
        SEED_COST * sum(slab.seeds for slab in slabs) * space.tight_share / max(1.0 - space.tight_share, 1e-9)
    )
    work = budget * times[:, 1] / times[:, 0].sum() + spare * times[:, 1] / times[:, 1].sum() * (not drifting)
    counts = work / costs * [min(gate.nseg / FEW_SEGMENTS, 1.0) for gate in gates]
    counts = np.minimum(counts, MOST_FRACTION * math.sqrt(space.depth) * windows)
    counts = np.maximum(counts, [FEWEST * (only or gate.nseg == 1) for gate in gates])
    glimpses = math.ceil(GLIMPSES * budget / BUDGET)
    allotted = []
    for gate, count, parts, (whole, mass) in zip(gates, counts, edges, masses, strict=True):
        is_needed = only or (gate.nseg == 1 and gate.numharm <= ALWAYS_SUMMED)
        if not is_needed and whole.sum() * SUMS[gate.numharm] < LEAST_MASS * (1.0 / space.depth - 1.0):
            continue
        density = (mass / np.diff(parts)) ** TILT
        priors = tuple(zip(parts[1:].tolist(), (density / density.max()).tolist(), strict=True))
        looks = gate.nseg in GLIMPSE_RUNGS and whole.sum() * min(space.depth, 1.0) ** 0.5 > GLIMPSE_MASS
        looks &= gate.numharm == GLIMPSE_SUM
        allotted.append(replace(gate, share=round(count), glimpses=glimpses * looks, priors=priors))
    return allotted


def _masses(
    gate: Gate, edges: Float64, space: Space, slid: float, drifting: list[DriftGate], only: bool
) -> Float64:
    """The share of pulsars that a gate is best for, in each part of its band: all, and those left to it."""
    least, most = np.array(DRIFTS) * gate.nseg**2 / gate.numharm
    least, most = (0.0 if only or gate.nseg == 1 else least), (math.inf if only else most)
    known, _, _, floor = space.drift_shares(edges, least, most)
    relativistic = space.drift_shares(edges, least / PERIASTRON, most)[2]
    every = known + floor + relativistic + 1e-6 * space.spin_shares(edges)
    taken = space.drift_shares(edges, least, min(most, slid))[0] * quartic_share(space) * (1.0 - LEFT_OVER)
    left, spins = every - taken * (gate.nseg > 1), np.sqrt(edges[1:] * edges[:-1])
    is_served = np.zeros(spins.size, bool)
    for other in drifting:
        if gate.numharm <= 4 and 1.0 <= gate.nseg * math.sqrt(4 / gate.numharm) / other.nseg <= CHIRP_PARTS:
            is_served |= (spins >= other.low) & (spins < other.high)
    return np.array([every, np.where(is_served, LEFT_BY_DRIFTING * left, left)])
