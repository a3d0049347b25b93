"""The search of the whole band that an unknown orbit allows, by the search of `hmmsearch`."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.special import log_ndtr

from ...arrays import Float64
from ...candidates import Candidate
from ...coherent.families import Solution
from ...constants import SPEED_OF_LIGHT
from ...errors import InputError
from ...interference import flag_candidates
from ...orbit.model import Ephemeris
from ...prior import TYPICAL_ACCELERATION, TYPICAL_PERIOD, search_space
from ...search import search_spectrum
from ...series import Header
from ...sources.removal import Residual
from ...spectrum import Spectrum
from ..pulse import HARMONICS, template_bank
from ..results import DETECTED_SIGMA, Target
from .consistency import overtone_gains
from .expectation import Expectation, band_trials, terms_of
from .neighbours import Claim, Neighbours
from .shelf import only_bands
from .targeted import Look, threshold_snr

#: Candidates are scored down to this sigma. A series with none is given it.
LEAST_SCORED = -1.5

#: Of several above this sigma, the likeliest to be the candidate is taken.
SURE_SIGMA = 4.0

#: The power, in all harmonics, that noise does not reach
SURE_POWER = 50.0

#: The S/N that this search needs, over that of a matched filter with as many trials
SHORTFALL = 1.2

#: It needs this share more for each factor of ten by which the track's second derivative passes so many bins.
#: That follows the sensitivities of `hmmsearch` to the catalogue's binaries, from one hour to seven.
BENT_SHORTFALL, STRAIGHT_BINS = 0.33, 50.0

#: No known binary has more times the typical acceleration
MOST_TIGHTNESS = 200.0

#: Bins by which the band is widened for the search, and for what is then taken from it. For a slow pulsar,
#: the first is many times the band, and holds other sources.
SPARE_BINS, ACCEPTED_BINS = 3.0, 0.6


def search_band(
    spectrum: Spectrum,
    header: Header,
    expected: Expectation,
    neighbours: Neighbours,
    target: Target,
    ncpus: int,
) -> Look | None:
    """The source of the band that is likeliest to be the candidate. The neighbours' leave the spectrum.

    None if the series is too short or too coarse to hold the band.
    """
    band, duration = expected.band_at(neighbours.start), spectrum.duration
    low, high = max(band[0] - SPARE_BINS / duration, 0.7 * band[0]), band[1] + SPARE_BINS / duration
    options = replace(
        target.options, flo=low, fhi=high, sigma=LEAST_SCORED, nseg=None, paper=False, depth=1.0
    )
    try:
        space = search_space(spectrum, options)
    except InputError:
        return None
    emptied = only_bands(spectrum, band)  # The search takes out what it finds
    sources = flag_candidates(search_spectrum(emptied, options, ncpus)[0], emptied, header, space.max_drift)
    theirs = neighbours.pick_theirs([found for found in sources if found.sigma > DETECTED_SIGMA])
    for found in theirs:
        _take_out(spectrum, found)

    low, high = band[0] - ACCEPTED_BINS / duration, band[1] + ACCEPTED_BINS / duration
    near = [c for c in sources if low <= c.freq <= high and all(c is not other for other in theirs)]
    claims = [(c, neighbours.claim(neighbours.motion(c))) for c in near if c.sigma > LEAST_SCORED]
    trials = band_trials(expected.frequency, duration)
    look = Look(
        log_chance=float(log_ndtr(-LEAST_SCORED)),
        ephemeris=None,
        trials=trials,
        snr_limit=_limit(target.candidate, duration),
    )
    for found, claim in claims:
        if found.flags and found.sigma > SURE_SIGMA and claim.odds > 1.0:
            flags = ", ".join(found.flags)
            look = replace(
                look, obstacle=f"a signal of S/N {found.snr:.1f} at {found.freq:.7g} Hz is flagged {flags}"
            )
    # A faint signal in doubt is no evidence, and too faint for an orbit to vouch for
    claims = [(c, claim) for c, claim in claims if c.sigma > DETECTED_SIGMA or not claim.doubt]
    if not (clean := [(c, claim) for c, claim in claims if _is_pulsar_like(c)]):
        return look
    best, claim = max(clean, key=lambda pair: _rank(*pair))
    return replace(
        look,
        log_chance=float(log_ndtr(-best.sigma)),
        ephemeris=best.ephemeris,
        terms=terms_of(best.ephemeris),
        doubt=claim.doubt,
    )


def _rank(found: Candidate, claim: Claim) -> tuple[bool, bool, float, float]:
    return found.sigma > DETECTED_SIGMA, not claim.doubt, min(found.sigma, SURE_SIGMA), claim.odds


def _limit(candidate: Candidate, duration: float) -> float:
    """The S/N that this search finds half of the time, in an orbit like the candidate's."""
    if orbit := candidate.ephemeris.orbit:
        jerk = orbit.x * (2.0 * math.pi / orbit.pb) ** 3
    else:  # The tighter the orbit, the greater its acceleration
        own = abs((*candidate.ephemeris.spin, 0.0)[1]) / candidate.freq * SPEED_OF_LIGHT
        tightness = min(max(own / TYPICAL_ACCELERATION, 1.0), MOST_TIGHTNESS)
        jerk = TYPICAL_ACCELERATION / SPEED_OF_LIGHT * 2.0 * math.pi / TYPICAL_PERIOD * tightness**1.5
    bends = jerk * candidate.freq * duration**3
    shortfall = SHORTFALL * (1.0 + BENT_SHORTFALL * math.log10(1.0 + bends / STRAIGHT_BINS))
    return shortfall * threshold_snr(band_trials(candidate.freq, duration))


@dataclass(frozen=True)
class _Curve:
    """An ephemeris in the time of a spectrum, which is all of a `Solution` that its removal needs."""

    ephemeris: Ephemeris
    duration: float

    def phase(self, tau: Float64) -> Float64:
        return self.ephemeris.phase((tau + 0.5) * self.duration)


def _take_out(spectrum: Spectrum, found: Candidate) -> None:
    Residual(spectrum).remove(cast(Solution, _Curve(found.ephemeris, spectrum.duration)), found.numharm)


def _is_pulsar_like(found: Candidate) -> bool:
    """Clean, and not a lone line at a multiple of the band, which a search of the band alone cannot name."""
    if found.flags or found.fold is None:
        return not found.flags
    profile = found.fold.amplitudes.sum(axis=0)[:HARMONICS]
    kept = profile * overtone_gains(profile, template_bank(None, profile.size)[0])
    return bool(
        np.linalg.norm(kept) > 0.7 * np.linalg.norm(profile) or np.sum(np.abs(kept) ** 2) > SURE_POWER
    )
