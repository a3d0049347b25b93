"""What a candidate, by itself, says of other dates."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Complex128, Float64
from ...candidates import Candidate
from ...constants import SECONDS_PER_DAY, SPEED_OF_LIGHT
from ...options import SearchOptions
from ...orbit.model import Ephemeris, Orbit
from ...prior import OrbitPrior
from ..orbits.elements import (
    CIRCULAR,
    COUNT,
    E_COS,
    ECCENTRIC,
    FDOT,
    FREQ,
    ISOLATED,
    LONGITUDE,
    RATE,
    X,
    elements_of,
)
from ..orbits.evidence import assess_alone
from ..orbits.fitting import Nodes, Prior, fit
from ..orbits.given import given_prior
from ..orbits.models import Model, solution_of
from ..orbits.sightings import Sighting, ideal_fold, sighting_of, stored_fold
from ..pulse import HARMONICS, gaussian, template_from
from ..results import Target
from .vetting import frame_of

#: Hz/s. The spin-down of a recycled pulsar, with the pull of a cluster, is within this.
SPIN_DOWN = 3e-13

#: Factors on it that are also tried for an isolated pulsar, which may be young, and their shares
YOUTH = {1.0: 0.7, 50.0: 0.2, 3000.0: 0.1}

#: v/c by which an unknown orbit may move a frequency. The double neutron stars reach 2.2e-3.
DOPPLER_REACH = 3e-3

#: The longest orbit that is tried, s
LONGEST_ORBIT = 1000.0 * SECONDS_PER_DAY

#: A range of periods is at least this fraction wide
NARROWEST_RANGE = 1e-9

#: The band of a known orbit allows for so many of its errors, and for this fraction besides
BAND_SIGMAS, BAND_MARGIN = 5.0, 2e-5

#: The chance that a detection is of interference or of another source
STRANGER_CHANCE = 0.005

#: For a .par without errors, those of f (Hz), x and Pb (fractions) and the orbital phase (radians), as from
#: years of timing, from a few observations and from one. The last also bounds the fit.
UNSTATED_ERRORS = ((1e-8, 1e-5, 1e-8, 1e-3), (3e-6, 1e-3, 1e-5, 0.03), (5e-5, 5e-3, 5e-3, 0.1))

#: S/N that is assumed where a table gives none
USUAL_SNR = 10.0


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """A candidate as the prior of a search, and as the first datum of a fit."""

    frequency: float  #: Hz
    band: tuple[float, float]  #: Hz. What its orbit, or if that is in doubt any orbit, can make of it.
    models: list[Model]  #: What its errors allow. Empty if it accelerates and has no orbit.
    orbit: Float64 | None  #: Its elements, if it has one
    is_binary: bool  #: Whether that orbit can be relied on, so that the rest of the band needs no search
    prior: Prior
    sighting: Sighting | None  #: Of the discovery
    profile: Complex128 | None  #: Of the discovery
    spin: Ephemeris | None = None  #: That of an ephemeris, without its orbit, if it holds at other dates
    is_astray: bool = False  #: Whether the discovery does not follow the orbit of `-orbit`

    def spun_by(self, time: float) -> float:
        """How far the spin frequency has moved at a time, as far as that is known, in Hz."""
        return float(self.spin.frequency(time)) - self.frequency if self.spin else 0.0

    def band_at(self, time: float) -> tuple[float, float]:
        """The band at that time."""
        moved = self.spun_by(time)
        return self.band[0] + moved, self.band[1] + moved


def band_trials(frequency: float, duration: float) -> float:
    """About how many independent curves the Doppler band holds, at a pulse's resolution."""
    cells_per_bin, usual_acceleration = 30.0, 30.0
    bins = 2.0 * DOPPLER_REACH * frequency * duration
    drifts = usual_acceleration / SPEED_OF_LIGHT * frequency * duration**2
    return (10.0 + cells_per_bin * bins) * (1.0 + cells_per_bin * drifts)


def rejection_limit(trials: float, chance: float) -> float:
    """`Sighting.limit` for a peak among so many trials, which noise gives with that chance."""
    return 2.0 * math.log(max(trials, 30.0) / min(STRANGER_CHANCE + 12.0 * chance, 1.0))


def terms_of(ephemeris: Ephemeris) -> int:
    """The number of parameters that a search fitted."""
    if ephemeris.orbit is not None:
        return 6 if ephemeris.orbit.ecc else 4
    return len(ephemeris.spin) + len(ephemeris.track_times) // 2


def expect(target: Target) -> Expectation:
    """Carry a candidate's errors into a form that holds at any date."""
    candidate, orbit = target.candidate, target.candidate.ephemeris.orbit
    reach = max(DOPPLER_REACH * candidate.freq, 3.0 * (candidate.freq_hi - candidate.freq_lo))
    precisions = np.zeros(COUNT)
    precisions[FDOT] = SPIN_DOWN**-2.0
    orbits = orbit_prior(target.options, orbit)
    slowest = 2.0 * math.pi / orbits.pbmax
    rates = slowest, max(2.0 * math.pi / orbits.pbmin, slowest * (1.0 + NARROWEST_RANGE))
    bare = Expectation(
        frequency=candidate.freq,
        band=(max(candidate.freq_hi - reach, 0.5 * candidate.freq), candidate.freq_lo + reach),
        models=[],
        orbit=elements_of(candidate.ephemeris) if orbit and orbit.x else None,
        is_binary=False,
        prior=Prior(np.zeros(COUNT), precisions, rates),
        sighting=None,
        profile=None,
    )
    expected = _from_discovery(target, bare) if target.observed else _from_ephemeris(candidate, bare)
    if target.observed and target.options.orbit:
        expected = _in_given_orbit(expected, given_prior(bare.prior, target.options.orbit, target.header))
    if not expected.is_binary:
        return expected
    low, high = _doppler_band(expected.models)  # It is that of time zero
    return replace(expected, band=(low - expected.spun_by(0.0), high - expected.spun_by(0.0)))


def with_doubt(expected: Expectation, doubt: Float64) -> Expectation:
    """That of an ephemeris, with this added to the errors of its elements."""
    if not doubt.any():
        return expected
    models = [replace(m, root=np.hstack([m.root, np.diag(doubt)])) for m in expected.models]
    precisions = expected.prior.precisions / (1.0 + expected.prior.precisions * doubt**2)
    return replace(expected, models=models, prior=replace(expected.prior, precisions=precisions))


def orbit_prior(options: SearchOptions, orbit: Orbit | None) -> OrbitPrior:
    """The orbits that are tried. A bound that the user has not set makes room for the candidate's own."""
    shortest, longest = options.pbmin, options.pbmax or max(LONGEST_ORBIT, 2.0 * options.pbmin)
    if orbit and options.pbmin == SearchOptions.pbmin:
        shortest = min(shortest, 0.8 * orbit.pb)
    if orbit and options.pbmax is None:
        longest = max(longest, orbit.pb / 0.8)
    return OrbitPrior(options.amax, shortest, longest)


def _doppler_band(models: list[Model]) -> tuple[float, float]:
    ends = []
    for model in models:
        frequency, x, rate = (model.values + BAND_SIGMAS * np.linalg.norm(model.root, axis=1))[
            [FREQ, X, RATE]
        ]
        ecc = math.hypot(*model.values[E_COS:])
        speed = 1.1 * x * rate * math.sqrt((1.0 + ecc) / (1.0 - ecc)) + BAND_MARGIN
        reach = min(frequency - model.values[FREQ] + frequency * speed, 0.1 * model.values[FREQ])
        ends += [model.values[FREQ] - reach, model.values[FREQ] + reach]
    return float(min(ends)), float(max(ends))


def _from_discovery(target: Target, bare: Expectation) -> Expectation:
    """A table lists errors but not how they go together, so the covariance is worked out from its curve."""
    candidate, duration = target.candidate, target.header.duration
    fold = stored_fold(candidate.binned, duration) if candidate.binned else candidate.fold
    profile = None
    if fold is not None and fold.amplitudes.any():
        missing = max(HARMONICS - fold.amplitudes.shape[1], 0)
        fold = replace(fold, amplitudes=np.pad(fold.amplitudes[:, :HARMONICS], ((0, 0), (0, missing))))
        profile = fold.amplitudes.sum(axis=0)
        template = template_from([profile])
    else:
        template = gaussian(0.5 / max(candidate.numharm, 1))
        snr = candidate.snr if 3.0 < candidate.snr < math.inf else USUAL_SNR
        fold = ideal_fold(template, snr, duration, candidate.visible)
    limit = rejection_limit(band_trials(candidate.freq, duration), 0.0)
    terms = terms_of(candidate.ephemeris)
    if target.options.orbit:  # The search may have measured only the spin and the size
        terms = min(terms, 2)
    sighting = sighting_of(fold, candidate.ephemeris, template, start=0.0, measured=terms, limit=limit)
    sighting = replace(sighting, frame=frame_of(target.header, target.header))

    if bare.orbit is None:
        start = np.append(candidate.freq, np.zeros(COUNT - 1))
        values = fit(Nodes.of([sighting]), start[None, :], ISOLATED, bare.prior)[0][0]
        alone = assess_alone(values, ISOLATED, sighting, bare.prior)
        models = _with_youth(alone) if alone.fits else []
        return replace(bare, models=_with_aliases(models, candidate), sighting=sighting, profile=profile)

    kind = ECCENTRIC if bare.orbit[E_COS:].any() else CIRCULAR
    model = assess_alone(bare.orbit, kind, sighting, replace(bare.prior, values=bare.orbit))
    formal = solution_of([model], 1.0, candidate.ephemeris.epoch).errors
    ratios = [
        e / formal[name] for name in ("freq", "pb", "x") if (e := candidate.errors.get(name, 0.0)) > 0.0
    ]
    factor = min(max(ratios, default=1.0), 1e3)
    if profile is None:
        sighting = replace(sighting, weights=sighting.weights / factor**2)
    else:
        factor = max(factor, 1.0)
    root = model.root * factor
    root[FDOT] /= factor
    return replace(
        bare,
        models=_with_aliases([replace(model, root=root, log_weight=0.0)], candidate),
        is_binary=bool(bare.orbit[RATE] * duration > 2.0 * math.pi * 0.9),
        sighting=sighting,
        profile=profile,
    )


def _in_given_orbit(expected: Expectation, prior: Prior) -> Expectation:
    """That of a discovery, if the orbit was known before. One that does not follow it keeps its models."""
    assert expected.sighting is not None
    kind, start = ECCENTRIC if prior.values[E_COS:].any() else CIRCULAR, prior.values.copy()
    start[FREQ], precisions = expected.frequency, prior.precisions.copy()
    precisions[X] = precisions[X] or start[X] ** -2.0  # A short arc may say nothing of the size
    bounded, nodes = replace(prior, precisions=precisions), Nodes.of([expected.sighting])
    values = fit(nodes, start[None, :], kind, bounded)[0][0]
    model = replace(assess_alone(values, kind, expected.sighting, bounded), log_weight=0.0)
    if not model.fits:
        return replace(expected, orbit=start, prior=prior, is_astray=True)
    isolated = expected.models if expected.orbit is None else []
    return replace(expected, models=[model, *isolated], orbit=values, prior=prior)


def _from_ephemeris(candidate: Candidate, bare: Expectation) -> Expectation:
    """The errors of a .par are taken to be independent. Its time zero is at a node."""
    values, stated, orbit = elements_of(candidate.ephemeris), candidate.errors, candidate.ephemeris.orbit
    models = []
    for freq, x, pb, phase in UNSTATED_ERRORS:
        errors = np.zeros(COUNT)
        errors[FDOT] = stated.get("fdot") or SPIN_DOWN
        errors[FREQ] = math.hypot(stated.get("freq") or freq, errors[FDOT] * candidate.ephemeris.epoch)
        if orbit is not None:
            errors[X] = stated.get("x") or x * orbit.x
            errors[RATE] = values[RATE] * (stated.get("pb", 0.0) / orbit.pb or pb)
            errors[LONGITUDE] = values[RATE] * stated.get("tasc", 0.0) or phase
            turn = orbit.ecc * math.radians(stated.get("omega", 0.0))
            errors[E_COS:] = max(stated.get("ecc", 0.0), turn) or (x if orbit.ecc else 0.0)
        models.append(Model(values=values, root=np.diag(errors)))
    precisions = np.divide(1.0, errors**2, out=np.zeros(COUNT), where=errors > 0.0)
    if bare.orbit is None:
        precisions[FREQ] = 0.0  # It may be in a wide orbit after all
        models = models if "fdot" in stated else [young for model in models for young in _with_youth(model)]
    is_binary = bare.orbit is not None and {"freq", "pb", "x"} <= stated.keys()
    prior = replace(bare.prior, values=values, precisions=precisions)
    spin = Ephemeris(candidate.ephemeris.spin, candidate.ephemeris.epoch)
    return replace(bare, models=models, is_binary=is_binary, prior=prior, spin=spin)


def _with_youth(model: Model) -> list[Model]:
    models = []
    for factor, share in YOUTH.items():
        root = model.root.copy()
        root[FDOT] *= factor
        models.append(replace(model, root=root, log_weight=math.log(share)))
    return models


def _with_aliases(models: list[Model], candidate: Candidate) -> list[Model]:
    """The same at each other spin frequency that fitted the discovery."""
    steps = [0.0, *(alias - candidate.freq for alias in candidate.aliases)]
    return [replace(m, values=m.values + step * np.eye(COUNT)[FREQ]) for step in steps for m in models]
