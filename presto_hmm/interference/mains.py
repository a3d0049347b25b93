"""Hum from the power grid.

A few candidates show by themselves that they are mains. Each of them then gives the grid's frequency
through the observation, and the other members of its family are those that follow a multiple of that.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Float64
from ..constants import SPEED_OF_LIGHT
from ..sky import EARTH_SPEED
from .combs import Sampling, follows, holds_most
from .traces import BELIEVED, Trace

GRIDS_HZ = (50.0, 60.0)

#: How far a grid or a generator strays from its nominal frequency, and how far a motor slips behind it
TOLERANCE, SLIP = 0.005, 0.01

#: Over minutes a grid wanders by at least this fraction, rms, about a mean within TYPICAL_OFFSET
LEAST_WANDER, TYPICAL_OFFSET = 3e-5, 1e-3

#: m/s^2, rms. The most extreme binary known touches 680 at periastron.
IMPOSSIBLE_ACCELERATION = 1500.0

#: The highest harmonics that can found a family, and that can belong to one when aliased
MOST_FOUNDING, MOST_ALIASED = 12, 24

#: However rough a track is, its harmonics claim no more than this fraction of their spacing on each side
WIDEST_TOOTH = 0.002

#: A family that is listed at a fraction has this share of its power in the multiples. A narrow pulse at half
#: the grid's frequency has a half there.
FAMILY_SHARE = 0.8

#: The most grid tracks against which each candidate is tried
MOST_FAMILIES = 6


@dataclass(frozen=True)
class Hum:
    """A reading of one line of a candidate as a harmonic of a grid."""

    index: int  #: Of the candidate
    trace: Trace
    line: int  #: The candidate's harmonic
    number: int  #: The grid's harmonic
    nominal: float
    track: Float64  #: (subints, points) The grid's frequency

    @cached_property
    def blur(self) -> float:
        return self.trace.blur * self.line / self.number

    @cached_property
    def centre(self) -> float:
        return float(self.trace.presence @ self.track.mean(axis=1))

    @cached_property
    def wander(self) -> float:
        """The rms of the grid's frequency, as a fraction of it."""
        variance = self.trace.presence @ ((self.track - self.centre) ** 2).mean(axis=1)
        return math.sqrt(variance) / self.nominal


def find_mains(traces: Sequence[Trace], sampling: Sampling, broad: Sequence[bool]) -> list[bool]:
    """Which of a file's candidates, best first, are mains. The tracks of the `broad` ones are no guide."""
    readings = [hum for index, trace in enumerate(traces) for hum in _readings(index, trace, sampling)]
    readings = [hum for hum in readings if hum.wander < TOLERANCE]
    mains = [False] * len(traces)
    families = 0
    for hum in readings:
        if not (_is_evident(hum, sampling) or _has_partner(hum, readings, sampling)):
            continue
        # What is left of a strong line is a poor guide to the others
        guide = not mains[hum.index] and not broad[hum.index] and hum.trace.candidate.sigma > BELIEVED
        if guide and families < MOST_FAMILIES:
            families += 1
            mains = [
                known or _belongs(trace, hum, sampling) for known, trace in zip(mains, traces, strict=True)
            ]
        mains[hum.index] = True
    return mains


def _readings(index: int, trace: Trace, sampling: Sampling) -> Iterator[Hum]:
    """The ways in which a candidate's main lines could be low harmonics of a grid."""
    lines = [int(line) for line in trace.lines]
    line = math.gcd(*lines)
    for grid in GRIDS_HZ:
        nominal = grid * sampling.duration
        # The search may describe a family by a fraction of its frequency
        step = max(round(nominal / trace.centre), 1)
        if abs(trace.centre / nominal - 1.0) < TOLERANCE:
            spacing = 1  # However faint the fundamental is beside its harmonics
        elif step > line and holds_most(trace, [other for other in lines if other % step == 0], FAMILY_SHARE):
            spacing = step
        else:
            spacing = line
        frequency = spacing * trace.centre
        for number in range(1, MOST_FOUNDING + 1):
            # Further aliases would lie so close together that any line could be read as one
            for clock, sign in ((0.0, 1.0), (sampling.rate, -1.0), (sampling.rate, 1.0)):
                offset = (clock + sign * frequency) / (number * nominal) - 1.0
                if -(SLIP if number > 1 and clock == 0.0 else TOLERANCE) < offset < TOLERANCE:
                    track = (clock + sign * spacing * trace.track) / number
                    yield Hum(index, trace, spacing, number, nominal, track)


def _is_evident(hum: Hum, sampling: Sampling) -> bool:
    """Whether a line is mains with no help from the others."""
    # An alias can fall among the slow pulsars, where the same window would be a wide one
    if hum.line * hum.trace.centre < 0.5 * hum.number * hum.nominal:
        return False
    if hum.number == 1:
        return True
    offset = abs(hum.centre / hum.nominal - 1.0)
    # The second harmonic is often the only line that a power supply gives
    rectified = hum.number == 2 and offset < TOLERANCE
    return (
        hum.wander > LEAST_WANDER
        and (rectified or offset < TYPICAL_OFFSET + hum.wander)
        and _is_erratic(hum, sampling)
    )


def _is_erratic(hum: Hum, sampling: Sampling) -> bool:
    """Whether the frequency moves faster than any orbit could move it, or less regularly."""
    trace = hum.trace
    if trace.candidate.ephemeris.model == "constant":
        return False
    # Noise moves a faint track from one segment to the next, so changes are taken over an eighth of it
    track, lag = hum.track.mean(axis=1), trace.weights.size // 8
    both = np.minimum(trace.presence[lag:], trace.presence[:-lag]) + 1e-30
    change = math.sqrt(np.average((track[lag:] - track[:-lag]) ** 2, weights=both))
    acceleration = SPEED_OF_LIGHT * (change - hum.blur) / hum.nominal * 8.0 / sampling.duration
    if acceleration > IMPOSSIBLE_ACCELERATION:
        return True
    return trace.candidate.ephemeris.model == "track" and _misfit(track, trace.presence) > 1.5 * hum.blur


def _misfit(track: Float64, weights: Float64) -> float:
    """The rms of what the best sinusoid with one overtone leaves of a track."""
    cycles = np.arange(0.25, track.size / 4.0, 0.125)
    angles = 2.0 * np.pi * np.outer(cycles, np.arange(track.size) / track.size)
    terms = [np.ones_like(angles), np.cos(angles), np.sin(angles), np.cos(2.0 * angles), np.sin(2.0 * angles)]
    design = np.stack(terms, axis=1) * np.sqrt(weights)
    target = (track - weights @ track) * np.sqrt(weights)
    projections = design @ target
    solved = np.linalg.solve(design @ design.transpose(0, 2, 1) + 1e-9 * np.eye(5), projections[..., None])
    return math.sqrt(max(target @ target - np.sum(solved[..., 0] * projections, axis=1).max(), 0.0))


def _has_partner(hum: Hum, readings: list[Hum], sampling: Sampling) -> bool:
    """Whether another line keeps step with this one, and only the grid's frequency divides them both."""
    for other in readings:
        blur = hum.blur + other.blur
        if (
            other.index != hum.index
            and other.nominal == hum.nominal
            and math.gcd(other.number, hum.number) == 1
            and min(hum.trace.candidate.sigma, other.trace.candidate.sigma) > BELIEVED
            and abs(other.centre - hum.centre) < blur + (3.0 * hum.wander + EARTH_SPEED) * hum.nominal
            and _is_on(other.trace, other.line, other.number * hum.track, other.number * blur, sampling)
            and _is_on(hum.trace, hum.line, hum.number * other.track, hum.number * blur, sampling)
        ):
            return True
    return False


def _belongs(trace: Trace, hum: Hum, sampling: Sampling) -> bool:
    """Whether most of a candidate's power lies on harmonics of a grid's track."""
    highest = max(int(0.5 * sampling.rate / hum.nominal) + 1, MOST_ALIASED)
    numbers: Float64 = np.arange(1.0, highest + 1.0)
    centres = sampling.alias(numbers * hum.centre)
    reach = numbers * (np.abs(hum.track - hum.centre).max() + hum.blur) + sampling.slack(numbers * hum.centre)
    on_comb = []
    for line in map(int, trace.lines):
        margin = line * trace.blur + 1.0
        for number in numbers[np.abs(line * trace.centre - centres) < reach + margin]:
            tolerance = min(number * hum.blur + margin, WIDEST_TOOTH * hum.nominal + 1.0)
            if _is_on(trace, line, number * hum.track, tolerance, sampling):
                on_comb.append(line)
                break
    return holds_most(trace, on_comb)


def _is_on(trace: Trace, line: int, harmonic: Float64, tolerance: float, sampling: Sampling) -> bool:
    return follows(trace, line, sampling.alias(harmonic), tolerance, float(sampling.slack(harmonic).mean()))
