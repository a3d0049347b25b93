"""Refit an ephemeris in the model that folding programs evaluate.

prepfold and PulsarX take the orbital delay at a pulse's arrival, where nature takes it at emission. The two
differ by about pi x^2 / Pb, most of which a slightly different orbit absorbs.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Float64
from ..constants import MAX_SPEED
from ..orbit.arrival import TOLERANCE, ArrivalModel
from ..orbit.model import Ephemeris, Orbit
from ..series import Header, real_span

_CLOSE_ENOUGH = TOLERANCE / 20  # Going further only moves elements along directions that the data leave free
_LOST = 0.15  # Turns rms at which even the fundamental keeps under 2/3 of its amplitude
_POINTS = 512


def fit_for_prepfold(ephemeris: Ephemeris, header: Header) -> ArrivalModel:
    """The simplest model that holds phase, else the closest, of up to three spin terms and an orbit."""
    times = _sample_times(header)
    phases = ephemeris.phase(times)
    if ephemeris.orbit is not None:
        best = fit_with_orbit(ephemeris, header, terms=min(len(ephemeris.spin), 3))
        if best.holds_phase:
            return best
        return min(best, fit_with_orbit(ephemeris, header, terms=3), key=lambda fit: fit.residual)
    series = fit_series(ephemeris, header)
    if series.holds_phase:
        return series
    mimic = _polish(_stand_in_orbit(series, times, phases), times, phases)
    return mimic if mimic.residual < min(series.residual, _LOST) else series


def fit_series(ephemeris: Ephemeris, header: Header) -> ArrivalModel:
    """The closest model without an orbit."""
    times = _sample_times(header)
    phases = ephemeris.phase(times)
    if ephemeris.model in ("constant", "polynomial") and len(ephemeris.spin) <= 3:
        return ArrivalModel(ephemeris.spin, ephemeris.epoch)
    model = ArrivalModel((0.0, 0.0, 0.0), 0.5 * header.duration)
    design = _spin_design(model, times)
    solution = _solve(design, phases)
    residual = float(np.std(phases - design @ solution))
    return replace(model, spin=tuple(solution[1:].tolist()), residual=residual)


def fit_with_orbit(ephemeris: Ephemeris, header: Header, terms: int) -> ArrivalModel:
    """The closest model with so many spin terms and an orbit, from an ephemeris that has an orbit."""
    times = _sample_times(header)
    spin = (*ephemeris.spin, 0.0, 0.0)[:terms]
    return _polish(ArrivalModel(spin, ephemeris.epoch, ephemeris.orbit), times, ephemeris.phase(times))


def _sample_times(header: Header) -> Float64:
    """Times across the real data, spaced by the golden ratio so that no orbit keeps step with them."""
    first, last = real_span(header)
    shares = np.arange(_POINTS) * (math.sqrt(5.0) - 1.0) / 2.0 % 1.0
    return (first + (last - first) * shares) * header.dt


def _spin_design(model: ArrivalModel, times: Float64) -> Float64:
    """The phase's derivatives by its zero point and by each spin term."""
    elapsed = times - model.epoch - (model.orbit.roemer_delay(times) if model.orbit else 0.0)
    return np.stack([elapsed**n / math.factorial(n) for n in range(len(model.spin) + 1)], axis=1)


def _solve(design: Float64, values: Float64) -> Float64:
    """Linear least squares, for columns of any scale."""
    scale = np.linalg.norm(design, axis=0)
    scale[scale == 0.0] = 1.0
    return np.linalg.lstsq(design / scale, values, rcond=1e-9)[0] / scale


def _stand_in_orbit(series: ArrivalModel, times: Float64, phases: Float64) -> ArrivalModel:
    """The cubic and circular orbit that best follow the phases, which gives three more terms to a series."""
    design = _spin_design(series, times)
    cubic = np.linalg.qr(design / np.linalg.norm(design, axis=0))[0]
    left = phases - cubic @ (cubic.T @ phases)
    periods = np.ptp(times) * np.geomspace(0.25, 6.0, 32)
    # About the middle of the data one wave is odd and the other even, which keeps the normal equations sound
    middle = float(times.mean())
    angles = 2.0 * np.pi * (times - middle) / periods[:, None]
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=1)  # (periods, 2, times)
    beyond_cubic = waves - waves @ cubic @ cubic.T
    amplitudes = np.linalg.solve(beyond_cubic @ beyond_cubic.swapaxes(1, 2), beyond_cubic @ left[:, None])
    misfits = np.std(left - (amplitudes * beyond_cubic).sum(axis=1), axis=1)
    for best in np.argsort(misfits):
        pb, (sine, cosine) = float(periods[best]), amplitudes[best, :, 0]
        spin = tuple(_solve(design, phases - amplitudes[best, :, 0] @ waves[best])[1:].tolist())
        x = math.hypot(sine, cosine) / abs(spin[0])
        if 2.0 * np.pi * x / pb < MAX_SPEED:
            orbit = Orbit(pb, x, middle + pb * math.atan2(cosine, -sine) / (2.0 * math.pi))
            return ArrivalModel(spin, series.epoch, orbit, stand_in=True)
    return series


def _elements(orbit: Orbit) -> Float64:
    """The orbit in terms that stay smooth through zero eccentricity."""
    omega = math.radians(orbit.omega)
    return np.array([orbit.pb, orbit.x, orbit.tasc, orbit.ecc * math.sin(omega), orbit.ecc * math.cos(omega)])


def _orbit(elements: Float64) -> Orbit:
    pb, x, tasc, sine, cosine = elements.tolist()
    omega = math.degrees(math.atan2(sine, cosine)) % 360.0
    return Orbit(pb, x, tasc, min(math.hypot(sine, cosine), 0.99), omega)


def _with_best_spin(model: ArrivalModel, times: Float64, phases: Float64) -> ArrivalModel:
    """Solve for the spin terms, in which the phase is linear."""
    design = _spin_design(model, times)
    misfit = phases - model.phase(times)
    step = _solve(design, misfit)
    spin = tuple((model.spin + step[1:]).tolist())
    return replace(model, spin=spin, residual=float(np.std(misfit - design @ step)))


def _polish(model: ArrivalModel, times: Float64, phases: Float64) -> ArrivalModel:
    """Gauss-Newton steps on the orbit, each shortened until it helps."""
    model = replace(model, residual=float(np.std(phases - model.phase(times))))
    for _ in range(8):
        if model.orbit is None or model.residual < _CLOSE_ENOUGH:
            break
        elements = _elements(model.orbit)
        nudges = 1e-6 * np.array([model.orbit.pb, model.orbit.x, model.orbit.pb, 1.0, 1.0])
        delay = model.orbit.roemer_delay(times)
        slopes = [model.spin[0] * (delay - _orbit(elements + n).roemer_delay(times)) for n in np.diag(nudges)]
        design = np.column_stack([*slopes, _spin_design(model, times)])
        step = nudges * _solve(design, phases - model.phase(times))[:5]
        for share in (1.0, 0.3, 0.1, 0.01):
            orbit = _orbit(elements + share * step)
            if orbit.pb > 0.0 and orbit.x > 0.0:
                trial = _with_best_spin(replace(model, orbit=orbit), times, phases)
                if trial.residual < 0.98 * model.residual:
                    model = trial
                    break
        else:
            break
    return model
