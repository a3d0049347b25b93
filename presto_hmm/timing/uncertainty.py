"""The errors of a fitted model, in the table's units."""

import math

import numpy as np

from ..arrays import Float64
from ..coherent.families import Keplerian, Spline
from ..coherent.refine import Fit
from .valley import ELEMENTS, element_changes


def parameter_errors(fit: Fit, numharm: int, duration: float) -> dict[str, float]:
    """One-sigma errors, by the names of the table's columns: the fit's own, or else formal ones."""
    if isinstance(fit.solution, Spline):
        return {}
    freq = abs(float(fit.solution.values[0])) / duration
    units = {"freq": freq, "fdot": freq / duration, "pb": duration, "x": duration, "tasc": duration}
    errors = fit.errors or _formal_errors(fit, numharm)
    return {name: error * units.get(name, 1.0) for name, error in errors.items()}


def _formal_errors(fit: Fit, numharm: int) -> dict[str, float]:
    """As `Fit.errors`, if the model is the true one and the likelihood is Gaussian in its parameters."""
    axes, values = _axes(fit, numharm), fit.solution.values
    if isinstance(fit.solution, Keplerian):
        axes = np.pad(axes, ((0, 0), (0, len(ELEMENTS) - values.size)))
        errors = np.linalg.norm(element_changes(fit.solution.freed().values, axes), axis=0)
        return dict(zip(ELEMENTS[: values.size], errors.tolist(), strict=False))
    errors = np.linalg.norm(axes, axis=0) / abs(values[0])
    return dict(zip(("freq", "fdot"), errors.tolist(), strict=False))


def _axes(fit: Fit, numharm: int) -> Float64:
    """Independent changes of the parameters by one error, from the curvature of the coherent power."""
    matrix = precision(fit, numharm)
    scale = 1.0 / np.sqrt(np.diag(matrix) + 1e-30)
    root = np.linalg.cholesky(matrix * np.outer(scale, scale) + 1e-12 * np.eye(scale.size))
    return np.linalg.inv(root) * scale


def precision(fit: Fit, numharm: int) -> Float64:
    """The inverse of the parameters' covariance."""
    sharpness = np.arange(1, numharm + 1) ** 2 @ np.maximum(fit.powers[:numharm] - 1.0, 0.01)
    return fit.metric * (8.0 * math.pi**2 * sharpness / max(fit.scatter, 1.0))
