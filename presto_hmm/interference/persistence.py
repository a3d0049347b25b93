"""Signals that live in a small part of the observation."""

import math

import numpy as np

from ..arrays import Float64
from ..coherent.presence import run_sums
from .traces import Trace

#: The share of the data that counts as small: in one spell, and scattered
ONE_SPELL, SCATTERED = 0.135, 0.1

#: A spell must hold this much more power than any that is not small, so that noise does not shorten a scintle
SHORTER_POWER = 4.0

#: A part so small is no scintle: scintles as short as that are many
FLASH = 0.05

#: A Viterbi path through noise has a mean under 1 + NOISE_PATH sigma, and its peaks are under 3 times that
NOISE_PATH, FLASH_CONTRAST = 2.2, 3.0

#: A transient has this share of its amplitude in that part
CONCENTRATION = 0.85

#: And so many sigma more there than a source that is on for half of the time. A thousand parts are tried.
UNSTEADINESS = 4.0


def is_transient(trace: Trace) -> bool:
    """Whether nearly all of a candidate's amplitude comes from a small share of the data."""
    amplitudes, weights = trace.amplitudes, trace.weights
    if _stands_out(trace, run_sums(amplitudes), run_sums(weights), ONE_SPELL):
        return True
    if trace.candidate.visible:  # It has been fitted over one stretch, and noise scatters the rest
        return False
    if _is_flash(trace):
        return True
    if trace.centre < weights.size:  # Some sub-integrations hold no pulse
        return False
    order = np.argsort(-amplitudes / np.sqrt(weights + 1e-12))
    return _stands_out(trace, np.cumsum(amplitudes[order]), np.cumsum(weights[order]), SCATTERED)


def _is_flash(trace: Trace) -> bool:
    """Whether the Viterbi path owes its sigma to a few segments. No model need have caught their phase."""
    view = trace.candidate.view
    if view is None or view.track.size < 16:
        return False
    cells = np.abs(view.frequencies - view.track[:, None]).argmin(axis=1)
    powers = view.powers[np.arange(cells.size), cells].astype(np.float64)
    powers = np.sort(powers[~np.isnan(powers)])
    few = max(int(FLASH * powers.size), 2)
    if powers.size < 8 * few:
        return False
    harmonics = max(trace.candidate.loglike / (powers.sum() + 1e-30), 1.0)  # The view holds their mean
    rest = powers[:-few].mean()
    excess = harmonics * float(np.sum(powers[-few:] - FLASH_CONTRAST * rest))
    return bool(
        rest < 1.0 + NOISE_PATH / math.sqrt(harmonics) and excess > 0.1 * trace.candidate.sigma**2 + 10.0
    )


def _stands_out(trace: Trace, inside: Float64, share: Float64, small: float) -> bool:
    """Whether, of parts with these amplitudes and shares of the data, the clearest is small and holds all."""
    total = trace.amplitudes.sum()
    best = int(np.argmax(inside / np.sqrt(share + 1e-9)))
    amplitude, part = inside[best], share[best]
    powers = np.maximum(inside, 0.0) ** 2 / (share + 1e-9)
    if powers[best] < powers[share > small].max() + SHORTER_POWER:
        return False
    # A source that is eclipsed for half of the time has at most 2 x part of its amplitude there
    error = math.sqrt(0.5 * part * ((1.0 - 2.0 * part) ** 2 + 4.0 * part * (1.0 - part)))
    # Where there is no signal the model bends to the noise, and twice as far if a flash alone holds it
    fitted = trace.fitted_noise * (2.0 if part < FLASH else 1.0)
    elsewhere = math.sqrt(max(max(total - amplitude, 0.0) ** 2 - fitted * (1.0 - part), 0.0))
    return bool(
        amplitude - 2.0 * part * total > UNSTEADINESS * error
        and amplitude > CONCENTRATION * (amplitude + elsewhere)
    )
