"""Signals that live in a small part of the observation."""

import math

import numpy as np

from ..arrays import Float64
from .traces import Trace

#: The share of the data that counts as small: in one spell, and scattered
ONE_SPELL, SCATTERED = 0.25, 0.1

#: A transient has this share of its amplitude in that part
CONCENTRATION = 0.8

#: And so many sigma more there than a source that is on for half of the time. A thousand parts are tried.
UNSTEADINESS = 4.0


def is_transient(trace: Trace) -> bool:
    """Whether nearly all of a candidate's amplitude comes from a small share of the data."""
    amplitudes, weights = trace.amplitudes, trace.weights
    inside, share = _spells(amplitudes), _spells(weights)
    if _stands_out(trace, inside[share <= ONE_SPELL], share[share <= ONE_SPELL]):
        return True
    if trace.centre < weights.size:  # Some sub-integrations hold no pulse
        return False
    order = np.argsort(-amplitudes / np.sqrt(weights + 1e-12))
    inside, share = np.cumsum(amplitudes[order]), np.cumsum(weights[order])
    return _stands_out(trace, inside[share <= SCATTERED], share[share <= SCATTERED])


def _spells(values: Float64) -> Float64:
    """The sum of every run of values."""
    totals = np.append(0.0, np.cumsum(values))
    starts, stops = np.triu_indices(totals.size, 1)
    return totals[stops] - totals[starts]


def _stands_out(trace: Trace, inside: Float64, share: Float64) -> bool:
    """Whether, of parts with these amplitudes and shares of the data, the least steady holds the signal."""
    if inside.size == 0:
        return False
    total = trace.amplitudes.sum()
    best = int(np.argmax((inside - share * total) / np.sqrt(share * (1.0 - share) + 1e-9)))
    amplitude, part = inside[best], share[best]
    # A source that is eclipsed for half of the time has at most 2 x part of its amplitude there
    error = math.sqrt(0.5 * part * ((1.0 - 2.0 * part) ** 2 + 4.0 * part * (1.0 - part)))
    # Where there is no signal a model bends to the noise, and draws a unit of power for each parameter
    fitted = math.sqrt((trace.freedom - 1) * (1.0 - part))
    return bool(
        amplitude - 2.0 * part * total > UNSTEADINESS * error and amplitude > CONCENTRATION * (total - fitted)
    )
