"""The search of the whole band that an unknown orbit allows, by the search of `hmmsearch`."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from ...candidates import Candidate
from ...errors import InputError
from ...interference import flag_candidates
from ...options import SearchOptions
from ...prior import search_space
from ...search import search_spectrum
from ...series import Header
from ...spectrum import Spectrum
from ..pulse import HARMONICS, template_bank
from .consistency import overtone_gains
from .expectation import Expectation, band_trials, terms_of
from .shelf import only_bands
from .targeted import Look, threshold_snr

#: Candidates are scored down to this sigma. A series with none is given it.
LEAST_SCORED = -1.5

#: Of several above this sigma, the nearest in frequency is taken. A cluster's pulsars can be that close.
SURE_SIGMA = 4.0

#: The power, in all harmonics, that noise does not reach
SURE_POWER = 50.0

#: The S/N that this search needs, over that of a matched filter with as many trials
SHORTFALL = 1.2

#: Bins by which the band is widened for the search, and for what is then taken from it. For a slow pulsar,
#: the first is many times the band, and holds other sources.
SPARE_BINS, ACCEPTED_BINS = 3.0, 0.6


def search_band(
    spectrum: Spectrum, header: Header, expected: Expectation, options: SearchOptions, ncpus: int
) -> Look | None:
    """The best clean candidate of the band. None if the series is too short or too coarse to hold it."""
    spare = SPARE_BINS / spectrum.duration
    low, high = max(expected.band[0] - spare, 0.7 * expected.band[0]), expected.band[1] + spare
    options = replace(
        options, flo=low, fhi=high, sigma=LEAST_SCORED, nseg=None, paper=False, pbmax=None, depth=1.0
    )
    try:
        space = search_space(spectrum, options)
    except InputError:
        return None
    # The search takes out what it finds
    spectrum = replace(only_bands(spectrum, expected.band), samples=spectrum.samples)
    found = flag_candidates(search_spectrum(spectrum, options, ncpus)[0], spectrum, header, space.max_drift)
    low, high = np.add(expected.band, np.array([-ACCEPTED_BINS, ACCEPTED_BINS]) / spectrum.duration).tolist()
    clean = [c for c in found if low <= c.freq <= high and c.sigma > LEAST_SCORED and _is_pulsar_like(c)]
    trials = band_trials(expected.frequency, spectrum.duration)
    limit = SHORTFALL * threshold_snr(trials)
    if not clean:
        return Look(log_chance=float(log_ndtr(-LEAST_SCORED)), ephemeris=None, trials=trials, snr_limit=limit)
    best = max(clean, key=lambda c: (min(c.sigma, SURE_SIGMA), -abs(math.log(c.freq / expected.frequency))))
    return Look(
        log_chance=float(log_ndtr(-best.sigma)),
        ephemeris=best.ephemeris,
        terms=terms_of(best.ephemeris),
        trials=trials,
        snr_limit=limit,
    )


def _is_pulsar_like(found: Candidate) -> bool:
    """Clean, and not a lone line at a multiple of the band, which a search of the band alone cannot name."""
    if found.flags or found.fold is None:
        return not found.flags
    profile = found.fold.amplitudes.sum(axis=0)[:HARMONICS]
    kept = profile * overtone_gains(profile, template_bank(None, profile.size)[0])
    return bool(
        np.linalg.norm(kept) > 0.7 * np.linalg.norm(profile) or np.sum(np.abs(kept) ** 2) > SURE_POWER
    )
