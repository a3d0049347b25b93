"""When to observe next, to tell several solutions apart or to narrow one down."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...constants import SECONDS_PER_DAY
from ..results import CERTAIN
from .elements import COUNT, FREQ, ISOLATED, LONGITUDE, RATE, X
from .models import Model, probabilities
from .sightings import Sighting

#: Dates are tried over so many days, closer together at first
HORIZON_DAYS, DATES = 60.0, 1500
MOST_MODELS = 40

#: An earlier date is taken if it leaves no more than this much more confusion than the best
PATIENCE = 0.01


def next_date(models: Sequence[Model], like: Sighting, after: float) -> float:
    """The middle of the observation, like this one and later than `after`, that would teach most."""
    best = models[0]
    if probabilities(models)[0] < CERTAIN:
        return best_date(models, like, after)
    if best.free == ISOLATED:  # Another night, at another hour, so that no orbit of a day can hide
        return after + 1.3 * SECONDS_PER_DAY
    # The two ends of its error in the period stand for the valley
    along = best.root @ best.root[RATE] / np.linalg.norm(best.root[RATE])
    ends = [replace(best, values=best.values + side * along, root=0.0 * best.root) for side in (-1.0, 1.0)]
    return best_date(ends, like, after)


def best_date(models: Sequence[Model], like: Sighting, after: float) -> float:
    """The middle of an observation like this one, later than `after`, at which the models differ most.

    It minimises the chance that two of them, drawn by their odds, both fit its frequency and acceleration.
    Orbits are taken as circles, which keeps their counts and their phases.
    """
    models = models[:MOST_MODELS]
    shares, measured = probabilities(models), np.diag(like.motion()[1])
    dates = after + HORIZON_DAYS * SECONDS_PER_DAY * np.linspace(0.02, 1.0, DATES) ** 2
    means, variances = np.empty((2, len(models), 2, DATES))
    for index, model in enumerate(models):
        frequency, x, longitude, rate = model.values[[FREQ, X, LONGITUDE, RATE]]
        cos, sin = np.cos(longitude + rate * dates), np.sin(longitude + rate * dates)
        swing = frequency * rate
        means[index] = frequency - swing * x * cos, swing * rate * x * sin
        slopes = np.zeros((2, COUNT, DATES))
        slopes[0, FREQ] = 1.0
        slopes[:, X] = -swing * cos, swing * rate * sin
        slopes[:, LONGITUDE] = swing * x * sin, swing * rate * x * cos
        slopes[:, RATE] = slopes[:, LONGITUDE] * dates
        variances[index] = np.sum((model.root.T @ slopes) ** 2, axis=1) + measured[:, None]
    confusion = np.zeros(DATES)
    for index in range(1, len(models)):
        apart = (means[:index] - means[index]) ** 2 / (variances[:index] + variances[index])
        confusion += shares[index] * shares[:index] @ np.exp(-0.25 * apart.sum(axis=1))
    confusion /= max(0.5 * (1.0 - float(shares @ shares)), math.ulp(1.0))
    return float(dates[np.argmax(confusion <= confusion.min() + PATIENCE)])
