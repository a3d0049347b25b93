"""Where the drifting gate runs, and how many windows it passes on from each place.

A rung costs the same for each Hz of the band. So it runs wherever the pulsars that it serves in each Hz are
above one level, which the depth lowers.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..prior import RELATIVISTIC_SPINS, Space
from .chirps import PARTS
from .drifting import DriftGate

RUNGS = (8, 16, 32, 64, 128, 256)

#: The steepest drift, and that for the relativistic pulsars, whose drift peaks sharply at periastron
STEEPEST, STEEPEST_ECCENTRIC = 7, 9

#: A rung is the best for orbits whose drift peaks between these fractions of its steepest
SERVED = (0.25, 1.1)

#: A finer rung needs a brighter pulsar, and those are fewer as this power of its segments
RARITY = -0.4

#: The least share of all pulsars in each Hz for which a rung runs, and the power of the depth that lowers it
LEAST_DENSITY, DEPTH_POWER = 1.0e-4, 0.7

#: A table of the whole spectrum is worth its time if the rungs could serve this share of the pulsars, as they
#: can from about half an hour of data. A greater depth lowers the share, and a quick look has no time for it.
TOTAL_SHARE, LEAST_DEPTH = 0.5, 0.2

#: Windows of a rung that are searched for orbits, for each Hz at the least density, in an hour
WINDOWS = 0.4

#: The HMMs expect orbits that turn by about these angles in a segment, radians. Below half the usual depth
#: one serves for both, which saves a fifth of the time and costs 1 to 2% in S/N.
ANGLES, ONE_ANGLE = (0.3, 1.0), (0.65,)

#: The trials in each state, as frequencies and phases: the usual, and from a depth of DEEP on. The second
#: gain 1% in S/N, for a third more time.
TRIALS, DEEP_TRIALS, DEEP = (3, 12), (4, 16), 3.0

#: A gate spans at most this ratio of frequencies
GATE_RATIO = 1.25

#: The least turns of the pulsar in each part of a segment, and its highest spin over the end of the spectrum
FEWEST_TURNS, HIGHEST = 16, 0.95

#: The shortest orbit that a rung follows turns by so many radians in a segment
FASTEST_TURN = 2.0


def plan_drift_gates(space: Space) -> list[DriftGate]:
    """Finest rung first."""
    gates, total = [], 0.0
    for nseg in reversed([nseg for nseg in RUNGS if space.min_phase < FASTEST_TURN * nseg]):
        wanted = ANGLES if space.depth >= 0.5 else ONE_ANGLE
        angles = tuple(np.unique(np.clip(wanted, space.min_phase / nseg, space.max_phase / nseg)).tolist())
        for low, high in spin_bands(space, nseg):
            is_eccentric = RELATIVISTIC_SPINS[0] < 0.5 * (low + high) / space.duration < RELATIVISTIC_SPINS[1]
            steepest, width = STEEPEST_ECCENTRIC if is_eccentric else STEEPEST, (high - low) / space.duration
            least, most = np.array(SERVED) * steepest * nseg**2
            total += (share := float(space.drift_shares(np.array([low, high]), least, most).sum()))
            worth = share * (nseg / RUNGS[0]) ** RARITY / width / LEAST_DENSITY
            if worth * space.depth**DEPTH_POWER > 1.0:
                windows = WINDOWS * width * worth**0.75 * space.depth**DEPTH_POWER
                windows *= math.sqrt(space.duration / 3600.0)
                chirps = nseg, low, high, steepest, DEEP_TRIALS if space.depth >= DEEP else TRIALS
                gates.append(DriftGate(*chirps, angles, windows, math.log(worth), is_eccentric))
    return gates if total * max(space.depth, 1.0) > TOTAL_SHARE and space.depth >= LEAST_DEPTH else []


def spin_bands(space: Space, nseg: int) -> Iterator[tuple[float, float]]:
    """The parts of the band that a rung can search, bins. None crosses an end of the relativistic spins."""
    low, high = max(space.low, FEWEST_TURNS * PARTS * nseg), min(space.high, HIGHEST * space.top)
    if high <= low:
        return
    inner = [end * space.duration for end in RELATIVISTIC_SPINS if low < end * space.duration < high]
    for start, end in itertools.pairwise([low, *inner, high]):
        count = math.ceil(math.log(end / start, GATE_RATIO))
        yield from itertools.pairwise(np.geomspace(start, end, count + 1).tolist())
