"""The coherent search of what some models allow in one observation, and its significance.

Every trial orbit, template and pulse phase gives a matched-filter S/N, and so a chance p. Noise passes a high
level in separate peaks, and one that holds a share v of the prior is as likely as p / v. So the chance of the
whole search is 1 / mean(1 / p), where the mean is over the prior. It needs no count of independent trials,
and it holds however finely or coarsely they are drawn.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ...arrays import Complex64, Complex128, Float64
from ...coherent.narrowband import Narrowband, evened, extract
from ...orbit.model import Ephemeris
from ...runtime.threads import map_threads
from ...spectrum import Spectrum
from ..orbits.elements import E_COS, FREQ, RATE, X, local_ephemeris, phases_at
from ..orbits.models import Model
from ..pulse import HARMONICS, sharpness, template_bank, unit
from .consistency import harmonic_gains
from .trial_orbits import THRESHOLD_SNR, Cloud, clouds_at, draw, share_trials

#: The most trials times steps of time in one search, which is about half a second's work
MOST_WORK = 8_000_000

#: A search that covers less of the prior than this is not worth its share of the false alarms
LEAST_COVER = 0.03

#: Bins by which the pulse's typical harmonic may drift in a step. That costs under 1% of its power.
STEP_DRIFT = 0.3
MOST_STEPS = 4096

#: The noise is levelled in this many stretches of time
LEVEL_SEGMENTS = 8

#: Only S/N within this much of the threshold enters the mean. The rest adds a constant.
FLOOR_DEPTH = 2.7

#: Fitted to searches of noise with 20 to 20,000 trials, which it brings to 1% and 5% within their errors
CROWDING = 0.045

#: Clouds under this share do not set the band or the steps
MINOR_SHARE = 1e-3

#: Times that the best trial may fail its checks, and the least cut in a harmonic that is a failure
MOST_CHECKS, SLIGHT_CUT = 3, 0.1

TRIALS_AT_ONCE = 512


@dataclass(frozen=True, kw_only=True)
class Look:
    """The best that a search found."""

    log_chance: float  #: ln of the chance that noise does as well
    ephemeris: Ephemeris | None
    terms: int = 2  #: About how many of its parameters were free
    trials: float  #: About how many independent ones the search had
    snr_limit: float  #: The S/N that it finds half of the time, at 1% false alarms
    cover: float = 1.0  #: The share of the prior that was searched
    doubt: str = ""  #: Why what it found may be another source's
    obstacle: str = ""  #: What would have hidden the candidate, so that the limit does not hold


def threshold_snr(trials: float) -> float:
    """The S/N that noise passes once in a hundred searches of so many trials."""
    return float(-ndtri_exp(math.log(0.01 / trials)))


def search_models(
    spectrum: Spectrum,
    start: float,
    models: Sequence[Model],
    template: Complex128 | None,
    *,
    slack: float = 0.0,
    ncpus: int = 1,
) -> Look | None:
    """Search an observation that begins at `start`. None if the models allow too much to be covered."""
    duration = spectrum.duration
    frequency = max(model.values[FREQ] for model in models)
    harmonics = min(int(spectrum.top_frequency / frequency), HARMONICS)
    if harmonics < 1:
        return None
    templates, shares = template_bank(template, harmonics)
    steepness = float(shares @ [sharpness(shape) for shape in templates])
    clouds = clouds_at(models, start + duration / 2.0, duration, steepness, slack)
    low, high, drift = _extent(clouds, duration)
    steps = duration * math.sqrt(math.sqrt(steepness) * drift / STEP_DRIFT)
    steps = LEVEL_SEGMENTS * math.ceil(min(max(steps, 16), MOST_STEPS) / LEVEL_SEGMENTS)
    counts, cover = share_trials(clouds, MOST_WORK // steps)
    if cover < LEAST_COVER:
        return None
    trials, weights = draw(clouds, counts)
    if not weights.size:
        return None
    band = extract(spectrum, low * duration, high * duration, steps, templates.shape[1])
    band = evened(band, spectrum, LEVEL_SEGMENTS)

    def follow(first: int) -> Complex64:
        return _profiles(band, trials[first : first + TRIALS_AT_ONCE], duration)

    profiles = np.concatenate(map_threads(follow, range(0, len(trials), TRIALS_AT_ONCE), ncpus))
    # The peaks of the likelier clouds are what a source must stand out from
    peaks = math.exp(sum(c.share * math.log(c.peaks / max(c.share, 1e-300)) for c in clouds))
    count = peaks * math.sqrt(2.0 * math.pi * steepness) * THRESHOLD_SNR
    floor = threshold_snr(count) - FLOOR_DEPTH
    gains = np.ones(band.harmonics)
    for _ in range(MOST_CHECKS + 1):
        log_mean, top, best = _mean_surprise(profiles, weights, templates * gains, shares, floor)
        along = band.follow(phases_at(trials[best : best + 1], 0.0, band.tau * duration)[0])
        cuts = harmonic_gains(along * gains[:, None], band.weights, templates)
        if cuts.min() > 1.0 - SLIGHT_CUT:
            break
        gains *= cuts
    log_chance = _log_chance(log_mean, top, floor, count)
    return Look(
        log_chance=log_chance,
        ephemeris=local_ephemeris(trials[best], -duration / 2.0, duration),
        trials=count,
        snr_limit=threshold_snr(count),
        cover=cover,
    )


def _extent(clouds: Sequence[Cloud], duration: float) -> tuple[float, float, float]:
    """The lowest and highest frequency that the clouds reach, and the fastest drift, in Hz and s."""
    most = max(cloud.share for cloud in clouds)
    trials = draw(clouds, [16 * (cloud.share >= MINOR_SHARE * most) for cloud in clouds])[0]
    trials = np.vstack([trials, clouds[0].values])
    ecc = np.hypot(*trials[:, E_COS:].T)
    swing = np.abs(trials[:, FREQ] * trials[:, X] * trials[:, RATE])
    reach = 1.05 * swing * np.sqrt((1.0 + ecc) / (1.0 - ecc)) + 4.0 / duration
    drift = np.percentile(swing * np.abs(trials[:, RATE]) / (1.0 - ecc) ** 1.5, 90)
    frequency = clouds[0].values[FREQ]
    low = max(np.min(trials[:, FREQ] - reach), 0.985 * frequency - 4.0 / duration)
    return low, min(np.max(trials[:, FREQ] + reach), 1.015 * frequency + 4.0 / duration), float(drift)


def _profiles(band: Narrowband, trials: Float64, duration: float) -> Complex64:
    """The harmonics along each trial."""
    sums = band.follow_each(phases_at(trials, 0.0, band.tau * duration)).sum(axis=3)
    return (sums[:, 0] + 1j * sums[:, 1]).astype(np.complex64)


def _mean_surprise(
    profiles: Complex64, weights: Float64, templates: Complex128, shares: Float64, floor: float
) -> tuple[float, float, int]:
    """ln mean(1 / p) of the S/N above a floor, the highest S/N, and the trial that counts for most."""
    orders = np.arange(1, templates.shape[1] + 1)
    phases = 16 * math.ceil(math.sqrt(max(map(sharpness, unit(templates)))) + 1.0)
    turns = np.exp(2j * math.pi * np.outer(orders, np.arange(phases)) / phases)
    filters = (math.sqrt(2.0) * templates.conj().T[:, :, None] * turns[:, None, :]).reshape(orders.size, -1)
    filters = np.vstack([filters.real, -filters.imag]).astype(np.float32)
    parts = np.hstack([profiles.real, profiles.imag])
    log_shares, log_weights = np.repeat(np.log(shares / phases), phases), np.log(weights + 1e-300)
    log_mean, best, best_term, top = -math.inf, 0, -math.inf, floor
    for first in range(0, len(parts), TRIALS_AT_ONCE):
        snrs = parts[first : first + TRIALS_AT_ONCE] @ filters
        rows, columns = np.nonzero(snrs > floor)
        if rows.size:
            high = snrs[rows, columns].astype(np.float64)
            terms = log_weights[first + rows] + log_shares[columns] - log_ndtr(-high)
            log_mean, top = np.logaddexp(log_mean, logsumexp(terms)), max(top, float(high.max()))
            if terms.max() > best_term:
                best, best_term = first + int(rows[terms.argmax()]), float(terms.max())
    return float(log_mean), top, best


def _log_chance(log_mean: float, top: float, floor: float, count: float) -> float:
    """ln(1 / mean), with its corrections short of the far tail."""
    # A higher peak is narrower, by a power of its S/N for each dimension of the search, so there are more
    crowding = 1.0 + CROWDING * math.log(max(count / 20.0, 1.0))
    if log_mean > 20.0:
        return math.log(crowding) - log_mean
    # The lesser peaks of the noise add about 1 for each factor e in p, up to the highest but one
    lesser = max(float(log_ndtr(-floor) - log_ndtr(-top)) - 1.0, 0.0)
    mean = math.exp(log_mean)
    highest = 0.5 * (mean - lesser + math.sqrt((mean - lesser) ** 2 + mean))  # mean - lesser, kept above 0
    return math.log(-math.expm1(-crowding / max(highest, 0.2)))
