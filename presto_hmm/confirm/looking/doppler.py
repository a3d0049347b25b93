"""The search of the whole band that an unknown orbit allows, by the search of `hmmsearch`."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.special import log_ndtr

from ...arrays import Complex128, Float64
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
from .expectation import band_trials, terms_of
from .neighbours import Claim, Neighbours
from .shelf import only_bands
from .targeted import Look, threshold_snr

#: Candidates are scored down to this sigma. A series with none is given it. Measuring more costs time.
LEAST_SCORED = 0.0

#: Of several above this sigma, the likeliest to be the candidate is taken.
SURE_SIGMA = 4.0

#: The excess of power, in all harmonics, that noise does not reach
SURE_POWER = 34.0

#: A pulse with more of its power in its even harmonics has an interpulse, and may be listed at twice its spin
INTERPULSE_POWER = 0.6

#: The S/N that this search needs, over that of a matched filter with as many trials
SHORTFALL = 1.2

#: It needs this share more for each factor of ten by which the track's second derivative passes so many bins.
#: That follows the sensitivities of `hmmsearch` to the catalogue's binaries, from one hour to seven.
BENT_SHORTFALL, STRAIGHT_BINS = 0.33, 50.0

#: No known binary has more times the typical acceleration
MOST_TIGHTNESS = 200.0

AS_MAINS = "no limit holds, since the candidate would be flagged mains here too"

#: Bins by which the band is widened for the search, and for what is then taken from it. For a slow pulsar,
#: the first is many times the band, and holds other sources.
SPARE_BINS, ACCEPTED_BINS = 3.0, 0.6


def search_band(
    spectrum: Spectrum,
    header: Header,
    neighbours: Neighbours,
    target: Target,
    template: Complex128 | None,
    ncpus: int,
) -> Look | None:
    """The source of the band that is likeliest to be the candidate. The neighbours' leave the spectrum.

    None if the series is too short or too coarse to hold the band.
    """
    band, duration = neighbours.band, spectrum.duration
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

    rest = [c for c in sources if c.sigma > LEAST_SCORED and all(c is not other for other in theirs)]
    if template is not None and np.sum(np.abs(template[1::2]) ** 2) > INTERPULSE_POWER:
        rest += [_at_half_the_spin(found) for found in rest]
    low, high = band[0] - ACCEPTED_BINS / duration, band[1] + ACCEPTED_BINS / duration
    nothing = Look(
        log_chance=float(log_ndtr(-LEAST_SCORED)),
        ephemeris=None,
        trials=band_trials(target.candidate.freq, duration),
        snr_limit=_limit(target.candidate, duration),
        obstacle=AS_MAINS if "mains" in target.candidate.flags else "",
    )
    return _likeliest([found for found in rest if low <= found.freq <= high], nothing, neighbours, template)


def _likeliest(
    sources: list[Candidate], look: Look, neighbours: Neighbours, template: Complex128 | None
) -> Look:
    """The look, with the best clean source, and with any other that may be the candidate as its obstacle."""
    clean = []
    for found in sources:
        claim = neighbours.claim(neighbours.motion(found))
        if not found.flags and _is_pulsar_like(found, template):
            # A faint signal in doubt is no evidence, and too faint for an orbit to vouch for
            if found.sigma > DETECTED_SIGMA or not claim.doubt:
                clean.append((found, claim))
        elif found.sigma > SURE_SIGMA and claim.odds > 1.0:
            fault = f"is flagged {', '.join(found.flags)}" if found.flags else "is no pulse"
            look = replace(look, obstacle=f"a signal of S/N {found.snr:.1f} at {found.freq:.7g} Hz {fault}")
    if not clean:
        return look
    best, claim = max(clean, key=lambda pair: _rank(*pair))
    return replace(
        look,
        log_chance=float(log_ndtr(-best.sigma)),
        ephemeris=best.ephemeris,
        terms=terms_of(best.ephemeris),
        doubt=claim.doubt,
    )


def _at_half_the_spin(found: Candidate) -> Candidate:
    spin, phases = (
        [0.5 * value for value in each] for each in (found.ephemeris.spin, found.ephemeris.track_phases)
    )
    ephemeris = replace(found.ephemeris, spin=tuple(spin), track_phases=tuple(phases))
    return replace(found, ephemeris=ephemeris, freq=0.5 * found.freq, fold=None)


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


def _is_pulsar_like(found: Candidate, template: Complex128 | None) -> bool:
    """Not a lone line at a multiple of the band, which a search of the band alone cannot name."""
    if found.fold is None:
        return True
    profile = found.fold.amplitudes.sum(axis=0)[:HARMONICS]
    templates = template_bank(template, profile.size)[0]
    templates = np.pad(templates, ((0, 0), (0, profile.size - templates.shape[1])))
    kept = profile * overtone_gains(profile, templates)
    is_sure = np.sum(np.abs(kept) ** 2 - 1.0) > SURE_POWER
    return bool(is_sure or np.linalg.norm(kept) > 0.7 * np.linalg.norm(profile))
