"""Trial orbits for one observation, drawn evenly from what some models allow at its date."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...arrays import Float64
from ...constants import MAX_SPEED
from ..orbits.elements import COUNT, E_COS, FDOT, FREQ, LONGITUDE, RATE, X, most_eccentric, shift, slopes_at
from ..orbits.flaws import SIDEREAL_RATE, wander_of
from ..orbits.models import Model, probabilities

#: S/N about which the threshold lies. It sets the width of a peak, and so how close trials must be.
THRESHOLD_SNR = 5.0

#: Draws for each peak's width that the prior holds, and the fewest with which a peak is still met
DRAWS_PER_PEAK, FEWEST_PER_PEAK, FEWEST_DRAWS = 4.0, 1.0, 32

#: This share of the draws has its errors raised by that factor, since no fit's errors are quite Gaussian
TAIL_SHARE, TAIL_FACTOR = 0.15, 3.0

#: Radians. With a larger error, every orbital phase is as likely as any other.
LOST_PHASE = 2.5

MOST_MODELS = 300

#: A node may start to wander, or stop, whatever the other dates have shown
LEAST_WANDER_CHANCE = 0.1

#: Steps of a sequence that fills a cube evenly: the fractional parts of the roots of primes
_STRIDES = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0]) % 1.0


@dataclass(frozen=True)
class Cloud:
    """One model at the middle of an observation."""

    values: Float64
    axes: Float64  #: (elements, axes) One sigma along each, the one that moves the pulses most first
    lost: bool  #: Whether the orbital phase is unknown, and so not among the axes
    peaks: float  #: How many peaks' widths it spans
    share: float


def clouds_at(
    models: Sequence[Model], middle: float, duration: float, sharpness: float, slack: float
) -> list[Cloud]:
    """The likeliest models at an observation whose frequencies may be off by the fraction `slack`."""
    models = sorted(models, key=lambda model: -model.log_weight)[:MOST_MODELS]
    offsets = (np.arange(48) / 47.0 - 0.5) * duration
    resolution = (2.0 * math.pi * THRESHOLD_SNR) ** 2 * sharpness
    clouds = []
    for values, root, share in _loosened(models, middle, slack):
        slopes = slopes_at(values, 0.0, offsets)
        slopes -= slopes.mean(axis=0)
        peaks, lost = 1.0, bool(np.linalg.norm(root[LONGITUDE]) > LOST_PHASE)
        if lost:
            root[LONGITUDE] = 0.0
            around = np.tile(values, (4, 1)) + np.outer(
                np.arange(4) * math.pi / 4.0, np.eye(COUNT)[LONGITUDE]
            )
            pace = max(slopes_at(turned, 0.0, offsets)[:, LONGITUDE].var() for turned in around)
            peaks += math.sqrt(2.0 * math.pi * resolution * pace)
        _, sizes, turn = np.linalg.svd(slopes @ root / math.sqrt(offsets.size), full_matrices=False)
        peaks *= float(np.prod(np.sqrt(1.0 + resolution * sizes**2)))
        clouds.append(Cloud(values, (root @ turn.T)[:, : COUNT - 1], lost, peaks, share))
    return clouds


def _loosened(
    models: Sequence[Model], middle: float, slack: float
) -> Iterator[tuple[Float64, Float64, float]]:
    """The values, the root and the share of each at a date, with what that date may add to its errors.

    Where a wandering node would add much, that is a model of its own.
    """
    move, axes = shift(middle), np.eye(COUNT)
    for model, share in zip(models, probabilities(models).tolist(), strict=True):
        values = move @ model.values
        values[LONGITUDE] %= 2.0 * math.pi
        off = slack * values[FREQ]
        own = axes[FREQ] * math.hypot(off, model.scatter), axes[FDOT] * off * SIDEREAL_RATE
        root, wander = np.column_stack([move @ model.root, *own]), wander_of(values[RATE])
        wandering = np.column_stack([root, axes[LONGITUDE] * wander])
        if not values[X] or wander < np.linalg.norm(root[LONGITUDE]):
            yield values, wandering, share
        else:
            chance = min(max(model.wanders, LEAST_WANDER_CHANCE), 1.0 - LEAST_WANDER_CHANCE)
            yield values, root, share * (1.0 - chance)
            yield values, wandering, share * chance


def share_trials(clouds: Sequence[Cloud], most: int) -> tuple[list[int], float]:
    """How many of at most so many draws each cloud gets, and the share of the prior that they cover."""
    peaks, shares = np.array([(cloud.peaks, cloud.share) for cloud in clouds]).T
    wanted = DRAWS_PER_PEAK * peaks + FEWEST_DRAWS
    counts = np.zeros(len(clouds))
    order = np.argsort(wanted / (shares + 1e-300))
    left, share_left = float(most), 1.0
    for index in order:  # What a small cloud does not need goes to the others
        counts[index] = min(wanted[index], left * shares[index] / max(share_left, shares[index], 1e-300))
        left, share_left = left - counts[index], share_left - shares[index]
    return [int(count) for count in counts], float(
        shares @ np.minimum(counts / (FEWEST_PER_PEAK * peaks), 1.0)
    )


def draw(clouds: Sequence[Cloud], counts: Sequence[int]) -> tuple[Float64, Float64]:
    """Trial elements, and their weights, which sum to 1."""
    trials, weights = [], []
    for cloud, count in zip(clouds, counts, strict=True):
        index = np.arange(count) + 0.5
        cube = np.column_stack([index / max(count, 1), np.outer(index, _STRIDES) % 1.0])
        normal = ndtri(cube[:, cloud.lost : cloud.lost + cloud.axes.shape[1]])
        normal[cube[:, -1] < TAIL_SHARE] *= TAIL_FACTOR
        values = cloud.values + normal @ cloud.axes.T
        values[:, LONGITUDE] += 2.0 * math.pi * cube[:, 0] * cloud.lost
        slow = np.abs(values[:, X] * values[:, RATE]) < MAX_SPEED
        trials.append(values[slow & (np.hypot(*values[:, E_COS:].T) < most_eccentric(cloud.values))])
        weights.append(np.full(len(trials[-1]), cloud.share / max(count, 1)))
    joined = np.concatenate(weights)
    return np.concatenate(trials), joined / (joined.sum() or 1.0)
