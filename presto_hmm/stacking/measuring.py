"""A source on each date: along one ephemeris for them all, or else along each date's own best track."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre

from ..arrays import Complex128, Float64
from ..candidates import BinnedFold, Candidate, Fold
from ..coherent.demodulation import Demodulator
from ..confirm.orbits.elements import FDOT, FREQ, local_ephemeris
from ..confirm.orbits.sightings import fold_along
from ..confirm.pulse import HARMONICS, best_match, gaussian, sharpness, turned
from ..orbit.model import Ephemeris
from .boxes import Lead
from .isolated import Fit
from .likelihood import LOG_SHARES, follow, harmonics_in, log_mean, log_ratios, narrow_band, shape_of
from .proposing import matches_in
from .results import SEEN, Appearance
from .stack import Member, Stack
from .views import View, best_tracks

#: The multiples of a fit's spin that are compared with it
SPIN_RATIOS = (1.0, 2.0, 0.5, 3.0, 1.0 / 3.0)

#: A fit holds a date's own source if its ln LR there is above this. That source alone gives 10 or more.
HOLDS = 6.0

#: A date's best track is the pulsar's if it has this share of the date's evidence
LIKELY = 0.7

#: The rms turns by which a track's phase is shaken in each round of its fit, and the draws in each
SHAKES, DRAWS = (0.06, 0.04, 0.025, 0.012), 96

SUBINTS, BINS = 32, 64


def ephemerides_of(stack: Stack, fit: Fit) -> list[Ephemeris]:
    """A fit in each date's own time."""
    moved = (fit.values + offset * np.eye(fit.values.size)[FREQ] for offset in fit.offsets)
    return [local_ephemeris(v, m.start, m.date.duration) for v, m in zip(moved, stack.members, strict=True)]


def held_by(stack: Stack, fit: Fit, held: Sequence[int | None]) -> list[int | None]:
    """On each date, which of its own sources is the fit's: that in its box, or one at a multiple."""
    places = []
    for member, ephemeris, index, ratio in zip(
        stack.members, ephemerides_of(stack, fit), held, fit.ratios, strict=True
    ):
        duration = member.date.header.duration
        spin = 0.5 * float(
            np.sum(np.percentile(ephemeris.frequency(np.linspace(0.0, duration, 33)), [0, 100]))
        )
        near = [
            i
            for r in SPIN_RATIOS[1:]
            for i in member.within(r * spin - 2.0 / duration, r * spin + 2.0 / duration)
        ]
        places.append(index if index is not None and ratio > HOLDS else min(near, default=None))
    return places


def at_true_spin(stack: Stack, fit: Fit, held: Sequence[int | None]) -> Fit:
    """The fit at the likeliest multiple of its spin. A pulse with an interpulse is met at twice it."""
    spin, options = fit.values[FREQ], stack.options
    ratios = [r for r in SPIN_RATIOS if r == 1.0 or 0.5 * options.lowest_frequency < r * spin < stack.top]
    totals = np.zeros((len(ratios), LOG_SHARES.size))
    snrs = stack.snrs(spin, View(1, 0))
    for member, ephemeris, snr, index in zip(
        stack.members, ephemerides_of(stack, fit), snrs, held, strict=True
    ):
        spectrum = member.date.spectrum([] if index is None else [index])
        signal = Demodulator.in_seconds(spectrum, ephemeris.phase)
        known: dict[float, complex] = {}
        for total, ratio in zip(totals, ratios, strict=True):
            multiples = [
                round(ratio * h, 6)
                for h in range(1, harmonics_in(spectrum, ratio * spin, options.numharm) + 1)
            ]
            known |= {each: signal.amplitudes(each).sum() for each in multiples if each not in known}
            if multiples:
                total += log_ratios(np.array([[known[each] for each in multiples]]), snr)[0]
    logs = log_mean(totals) + np.log(stack.density(spin * np.array(ratios)) * ratios)
    ratio = ratios[int(logs.argmax())]
    values = fit.values.copy()
    values[[FREQ, FDOT]] *= ratio
    errors = fit.errors[0] * ratio, fit.errors[1] * ratio
    return replace(fit, values=values, offsets=fit.offsets * ratio, errors=errors)


def along(
    stack: Stack, ephemerides: Sequence[Ephemeris | None], held: Sequence[int | None], ratios: Float64
) -> list[Appearance]:
    """Fold each date. `held` is the place among its own sources of the one that is this source, if any."""
    profiles = [
        None if ephemeris is None else _profile(member, ephemeris, index)
        for member, ephemeris, index in zip(stack.members, ephemerides, held, strict=True)
    ]
    shape = common_shape([profile for profile in profiles if profile is not None])
    appearances = []
    for member, ephemeris, index, profile, ratio in zip(
        stack.members, ephemerides, held, profiles, ratios.tolist(), strict=True
    ):
        appearance = Appearance(log_ratio=ratio)
        if ephemeris and profile is not None and profile.any():
            duration = member.date.header.duration
            template = shape * (profile != 0.0)
            phase, snr = best_match(profile, template / np.linalg.norm(template))
            alone = None if index is None else member.date.found[index]
            appearance = Appearance(
                log_ratio=ratio,
                snr=max(snr, alone.snr) if alone else snr,
                ephemeris=ephemeris,
                freq=float(np.diff(ephemeris.phase([0.0, duration]))[0]) / duration,
                profile=turned(profile, phase),
                alone=alone,
            )
        appearances.append(appearance)
    return appearances


def common_shape(profiles: Sequence[Complex128]) -> Complex128:
    """The template that fits some profiles best, each at its own phase."""
    if not profiles:
        return gaussian(0.1)
    sizes = np.maximum(np.linalg.norm(profiles, axis=1, keepdims=True) / 7.0, 1.0)
    return shape_of(int((log_ratios(np.array(profiles) / sizes, 4.5).sum(axis=0) + LOG_SHARES).argmax()))


def own_tracks(
    stack: Stack, lead: Lead, held: Sequence[int | None], ratios: Float64
) -> list[Ephemeris | None]:
    """Where the source is on each date that can tell by itself. The best date always has an answer."""
    tracks: list[Ephemeris | None] = []
    for place, (member, index) in enumerate(zip(stack.members, held, strict=True)):
        is_best = place == ratios.argmax() and all(each is None for each in held)
        if index is not None:
            tracks.append(member.date.found[index].ephemeris)
        elif lead.kind.charts[place] and (ratios[place] > SEEN or is_best):
            tracks.append(_best_track(stack, lead, place, is_best))
        else:
            tracks.append(None)
    return tracks


def fold_of(member: Member, appearance: Appearance) -> Fold:
    """Its fold in sub-integrations. That of a date's own source is no brighter than it is when put back."""
    assert appearance.ephemeris is not None
    restored = [member.date.found.index(appearance.alone)] if appearance.alone else []
    return fold_along(member.date.spectrum(restored), appearance.ephemeris)


def candidate_on(member: Member, appearance: Appearance, ephemeris: Ephemeris) -> Candidate:
    """The source as a row of a table, with this ephemeris. Its errors are those of its frequency alone."""
    duration = member.date.header.duration
    track, alone = ephemeris.frequency(np.linspace(0.0, duration, 257)), appearance.alone
    if alone and ephemeris is alone.ephemeris:
        return alone
    assert appearance.profile is not None
    shape = common_shape([appearance.profile])
    error = math.sqrt(12.0 / sharpness(shape)) / (math.tau * max(appearance.snr, 1.0) * duration)
    return Candidate(
        sigma=math.nan,
        snr=appearance.snr,
        ephemeris=ephemeris,
        freq=ephemeris.spin[0] if ephemeris.orbit else float(track.mean()),
        freq_lo=float(track.min()),
        freq_hi=float(track.max()),
        numharm=alone.numharm
        if alone
        else int(np.count_nonzero((np.abs(shape) > 0.15) & (appearance.profile != 0.0))) or 1,
        nseg=1,
        loglike=math.nan,
        errors={"freq": error * (2.5 if len(ephemeris.spin) > 2 else 1.0)},
        binned=alone.binned if alone else _binned(fold_of(member, replace(appearance, ephemeris=ephemeris))),
    )


def as_polynomial(ephemeris: Ephemeris, duration: float) -> Ephemeris:
    """The shortest series that follows an orbit within one date, or the orbit if none does."""
    times = np.linspace(-0.5, 0.5, 129) * duration
    phases = ephemeris.phase(times + 0.5 * duration) - ephemeris.phase(0.5 * duration)
    for degree in range(2, 6):
        if np.std((series := Legendre.fit(times, phases, degree))(times) - phases) < 0.005:
            return _taylor(series, duration)
    return ephemeris


def stays_in_phase(one: Ephemeris, other: Ephemeris, member: Member) -> bool:
    """Whether two ephemerides give the same fold."""
    times = np.linspace(0.0, member.date.header.duration, 257)
    return bool(np.std(one.phase(times) - other.phase(times)) < 0.03)


def _profile(member: Member, ephemeris: Ephemeris, index: int | None) -> Complex128:
    if index is not None and abs(member.date.found[index].freq / ephemeris.spin[0] - 1.0) < 0.1:
        return member.date.profile(index)
    spectrum = member.date.spectrum([] if index is None else [index])
    if ephemeris.spin[0] >= spectrum.top_frequency:
        return np.zeros(HARMONICS, np.complex128)
    return fold_along(spectrum, ephemeris).amplitudes.sum(axis=0)


def _best_track(stack: Stack, lead: Lead, place: int, is_needed: bool) -> Ephemeris | None:
    """The gate's best track, made coherent by shaking a series in its phase."""
    matches, allowed = matches_in(stack, lead, place)
    share, spins, drifts = next(best_tracks(matches, allowed, 1), (-math.inf, None, None))
    if spins is None or drifts is None or (share < math.log(LIKELY) and not is_needed):
        return None
    spectrum = stack.members[place].date.spectrum()
    duration, reach = spectrum.duration, 8.0 * matches.cell + float(np.abs(drifts).max()) * matches.length
    band = narrow_band(
        spectrum, spins.min() - reach, spins.max() + reach, float(np.abs(drifts).max()), stack.options.numharm
    )
    if band is None:
        return None
    segment = ((band.tau + 0.5) * spins.size).astype(int)
    track = spins[segment] + drifts[segment] * ((band.tau + 0.5) * duration - matches.times[segment])
    degree = 2 + int(math.log2(spins.size)) + (matches.view.steepest > 2)
    terms = legendre.legint(legendre.legfit(2.0 * band.tau, track, degree - 1)) * (0.5 * duration)
    shapes, rng = legendre.legvander(2.0 * band.tau, degree), np.random.default_rng(0)
    for shake in SHAKES:
        sizes = shake * np.sqrt(2.0 * np.arange(degree + 1) + 1.0) / math.sqrt(degree / 2.0)
        trials = np.vstack([terms, terms + sizes * rng.standard_normal((DRAWS, degree + 1))])
        terms = trials[log_mean(log_ratios(follow(band, trials @ shapes.T), 5.0)).argmax()]
    return _taylor(Legendre(terms, domain=[-0.5 * duration, 0.5 * duration]), duration)


def _taylor(phase: Legendre, duration: float) -> Ephemeris:
    """From a series in the time since the middle of a date."""
    terms = phase.convert(kind=Polynomial, domain=[-1.0, 1.0]).coef[1:]
    return Ephemeris(tuple(float(t) * math.factorial(n) for n, t in enumerate(terms, 1)), 0.5 * duration)


def _binned(fold: Fold) -> BinnedFold:
    """The inverse of `stored_fold`."""
    parts = fold.amplitudes.reshape(SUBINTS, -1, HARMONICS).sum(axis=1)
    weights = fold.weights.reshape(SUBINTS, -1).sum(axis=1)
    scaled = turned(parts, 0.5 / BINS) * np.sqrt(BINS / np.maximum(weights, 1e-12))[:, None]
    return BinnedFold.of(np.fft.irfft(np.pad(scaled, ((0, 0), (1, 0))), BINS), weights)
