"""What a constant spin and a constant orbit leave out, which an orbit or an eccentricity has to beat.

Each flaw is a Gaussian prior on some unknowns: an offset of each sighting's frequency, a shift of each one's
node, and the Earth's rotation at each telescope. The phases are linear in those, so a fit's evidence under a
flaw is an integral that has a closed form. The data then choose among the flaws, by Bayes' rule.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arrays import Bool, Float64
from ...constants import SECONDS_PER_DAY
from ...sky import EARTH_SPEED, ROTATION
from .sightings import Sighting

#: rad/s, of the Earth's turn and of its orbit
SIDEREAL_RATE, ANNUAL_RATE = 2.0 * math.pi / 86164.09, 2.0 * math.pi / (365.25 * SECONDS_PER_DAY)

#: Degrees. The error that is always allowed for in the position to which the series were barycentred, and
#: that of a source at the edge of a wide beam.
POSITION_ERROR, BEAM_ERROR = 1.0 / 60.0, 10.0 / 60.0

#: The chance of the second, and also that PRESTO left the rotation in for a telescope that it knows
BARYCENTRE_CHANCE = 0.02

#: Fractions of the frequency, from the timing noise of an old pulsar to a glitch of Vela
SCATTERS = np.geomspace(1e-9, 3e-6, 8)

#: Hz. It is about twice one of Vela's, and bounds the scatter of a binary.
LARGEST_GLITCH = 5e-5

#: The chance of any of them, for an isolated pulsar and for a binary, which is nearly always recycled
ISOLATED_SCATTER_CHANCE, BINARY_SCATTER_CHANCE = 0.4, 0.06

#: A spider's node wanders by up to a minute or two: its rms in s, and at most in radians
WANDER, MOST_WANDER = 60.0, 0.1

#: The chance of that, the shares of it that are tried, and the time over which a slow wander changes, s
WANDER_CHANCE, WANDER_SHARES, WANDER_TIME = 0.3, (0.04, 0.2, 1.0), 200.0 * SECONDS_PER_DAY

#: A scatter under this share of the best frequency's error cannot be told from none
UNSEEN_SHARE = 0.3


def wander_of(rate: float) -> float:
    """The rms of a spider's node, in radians, for an orbit of this many rad/s."""
    return min(WANDER * abs(rate), MOST_WANDER)


def doppler_of(degrees: float) -> float:
    """The rms, over the year, of the fraction by which such an error in the position moves a frequency."""
    return EARTH_SPEED * math.radians(degrees) / math.sqrt(2.0)


def leeway_of(sighting: Sighting) -> float:
    """The fraction by which its frequency may be off, in a fit that is to find what a flaw hides."""
    frame = sighting.frame
    return math.hypot(doppler_of(math.hypot(BEAM_ERROR, frame.degrees_off)), ROTATION * frame.is_geocentric)


@dataclass(frozen=True)
class Flaws:
    """Those that some sightings may have. The first is none but the usual error of the barycentre."""

    log_shares: Float64  #: (flaws,) Their prior probabilities
    #: (flaws, unknowns, unknowns) Roots of the covariances of the offsets in Hz, of the shifts in units of
    #: `wander_of`, and of the rotations in turns
    roots: Float64
    wanders: Bool  #: (flaws,)
    scatters: Bool  #: (flaws,)
    rotations: (
        Float64  #: (2 telescopes, nodes) The cosine and the sine of the sidereal angle, less their means
    )

    @classmethod
    def of(cls, sightings: Sequence[Sighting], frequency: float, *, is_binary: bool, has_node: bool) -> Self:
        """`has_node` is whether an ephemeris gives the node. If not, it is the mean of those seen."""
        count, times = len(sightings), np.array([sighting.middle for sighting in sightings])
        gaps, frames = np.abs(times - times[:, None]), [sighting.frame for sighting in sightings]
        sites = list(dict.fromkeys((frame.telescope, frame.is_geocentric) for frame in frames))
        offsets, shifts, turns = slice(count), slice(count, 2 * count), slice(2 * count, None)
        annual = frequency**2 * np.cos(ANNUAL_RATE * gaps)
        daily = 0.5 * (frequency * ROTATION / SIDEREAL_RATE) ** 2

        usual = np.zeros((2 * count + 2 * len(sites),) * 2)
        pointings = [(frequency * doppler_of(frame.degrees_off)) ** 2 for frame in frames]
        usual[offsets, offsets] = doppler_of(POSITION_ERROR) ** 2 * annual + np.diag(pointings)
        usual[turns, turns] = daily * np.diag(np.repeat([is_geocentric for _, is_geocentric in sites], 2))

        others = [(BARYCENTRE_CHANCE, turns, daily * np.eye(2 * len(sites)))]
        scatters = [(BARYCENTRE_CHANCE, doppler_of(BEAM_ERROR) ** 2 * annual)]
        scatters += _timing_noise(gaps, frequency, is_binary)
        least = UNSEEN_SHARE**2 * min(sighting.frequency_variance for sighting in sightings)
        others += [(share, offsets, added) for share, added in scatters if added.max() > least]
        if is_binary:
            others += [(share, shifts, added) for share, added in _wanders(gaps, has_node)]

        covariances = np.tile(usual, (1 + len(others), 1, 1))
        for covariance, (_, part, added) in zip(covariances[1:], others, strict=True):
            covariance[part, part] += added
        roots = np.zeros_like(covariances)
        for part in (offsets, shifts, turns):  # Apart, since their units differ
            sizes, axes = np.linalg.eigh(covariances[:, part, part])
            roots[:, part, part] = axes * np.sqrt(np.maximum(sizes, 0.0))[:, None, :]
        shares = [share for share, _, _ in others]
        return cls(
            log_shares=np.log([1.0 - sum(shares), *shares]),
            roots=roots,
            wanders=np.array([False] + [part == shifts for _, part, _ in others]),
            scatters=np.array([False] + [part != shifts for _, part, _ in others]),
            rotations=np.hstack([_rotations(sighting, sites) for sighting in sightings]),
        )


def _timing_noise(gaps: Float64, frequency: float, is_binary: bool) -> Iterator[tuple[float, Float64]]:
    """Chances and covariances of frequencies that scatter freely, change smoothly, or walk at random.

    An orbit has thousands of aliases to weigh, and only its errors depend on these, so it gets fewer.
    """
    spans = gaps / max(float(gaps.max()), SECONDS_PER_DAY)
    # The spin and its derivative stay those of a straight line through the frequencies, with wider errors
    line = np.linalg.qr(np.vander(spans[np.argmax(spans[0])], 2))[0]
    trend = line @ line.T
    rest = np.eye(len(gaps)) - trend
    reds = (trend @ red @ trend + rest @ red @ rest for red in (_smooth(2.0 * spans), np.exp(-spans)))
    shapes = [np.eye(len(gaps)), *reds]
    sizes, chance = SCATTERS, ISOLATED_SCATTER_CHANCE
    if is_binary:
        shapes, sizes, chance = shapes[:2], SCATTERS[::2], BINARY_SCATTER_CHANCE
        sizes = sizes[frequency * sizes < LARGEST_GLITCH]
    for size, shape in itertools.product(sizes, shapes):
        yield chance / (sizes.size * len(shapes)), (frequency * size) ** 2 * shape


def _wanders(gaps: Float64, has_node: bool) -> Iterator[tuple[float, Float64]]:
    """Chances and covariances of nodes that differ from date to date, or that drift over months."""
    centring = np.eye(len(gaps)) - (not has_node) / len(gaps)
    shapes = np.eye(len(gaps)), centring @ _smooth(gaps / WANDER_TIME) @ centring
    for size in WANDER_SHARES:
        yield from ((WANDER_CHANCE / (len(WANDER_SHARES) * len(shapes)), size**2 * each) for each in shapes)


def _smooth(gaps: Float64) -> Float64:
    """The correlation of something whose rate walks at random: Matern's, of order 3/2."""
    return (1.0 + gaps) * np.exp(-gaps)


def _rotations(sighting: Sighting, sites: list[tuple[str, bool]]) -> Float64:
    angles = SIDEREAL_RATE * (sighting.middle + sighting.offsets)
    curves = np.array([np.cos(angles), np.sin(angles)])
    rows = np.zeros((len(sites), *curves.shape))
    place = sites.index((sighting.frame.telescope, sighting.frame.is_geocentric))
    rows[place] = curves - np.average(curves, axis=1, weights=sighting.weights)[:, None]
    return rows.reshape(-1, angles.size)
