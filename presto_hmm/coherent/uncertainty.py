"""The uncertainties of a fitted model."""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Float64
from .families import Keplerian, Spline
from .refine import Fit

#: Radians of a circular and of an eccentric orbit that the data must cover. With less, an orbit of
#: another shape and period fits as well, whatever the formal errors say.
LEAST_COVER = {4: 2.0, 6: 3.0}


def covariance(fit: Fit, numharm: int) -> Float64:
    """Of the parameters, from the curvature of the coherent power, which is a log-likelihood."""
    sharpness = np.arange(1, numharm + 1) ** 2 @ np.maximum(fit.powers[:numharm] - 1.0, 0.01)
    scale = 1.0 / np.sqrt(np.diag(fit.metric) + 1e-30)
    inverse = np.linalg.inv(fit.metric * np.outer(scale, scale) + 1e-13 * np.eye(scale.size)) * np.outer(
        scale, scale
    )
    return inverse * max(fit.scatter, 1.0) / (8.0 * math.pi**2 * sharpness)


def parameter_errors(fit: Fit, numharm: int, duration: float) -> dict[str, float]:
    """One-sigma errors, by the names of the table's columns."""
    solution = fit.solution
    if isinstance(solution, Spline):
        return {}
    matrix = covariance(fit, numharm)
    sigmas = np.sqrt(np.abs(np.diag(matrix)))
    if not isinstance(solution, Keplerian):
        return {
            name: float(sigmas[k] / duration ** (k + 1))
            for k, name in enumerate(("freq", "fdot")[: sigmas.size])
        }

    def elements(values: Float64) -> Float64:
        orbit = replace(solution, values=values).ephemeris(duration).orbit
        assert orbit is not None
        return np.array([values[0] / duration, orbit.pb, orbit.x, orbit.tasc, orbit.ecc, orbit.omega])

    middle = elements(solution.values)
    steps = np.minimum(1e-3 * sigmas, 1e-5 * np.maximum(np.abs(solution.values), 1.0)) + 1e-15 * np.abs(
        solution.values
    )
    changes = np.array([elements(solution.values + step) - middle for step in np.diag(steps)])
    for column, period in ((3, middle[1]), (5, 360.0)):
        changes[:, column] -= period * np.rint(changes[:, column] / period)
    slopes = changes / steps[:, None]
    errors = np.sqrt(np.abs(np.diag(slopes.T @ matrix @ slopes)))
    return dict(
        zip(("freq", "pb", "x", "tasc", "ecc", "omega")[: sigmas.size], errors.tolist(), strict=False)
    )


def is_constrained(fit: Fit, numharm: int) -> bool:
    """False for an orbit whose period or size the data do not measure."""
    solution = fit.solution
    if not isinstance(solution, Keplerian):
        return True
    orbit, errors = solution.ephemeris(1.0).orbit, parameter_errors(fit, numharm, 1.0)
    assert orbit is not None
    covered = solution.values[3] * math.sqrt(12.0 * fit.metric[0, 0]) > LEAST_COVER[solution.values.size]
    return bool(covered and errors["pb"] < 0.1 * orbit.pb and errors["x"] < 0.25 * orbit.x)
