"""Linear algebra on the few parameters of a fit, where a call to NumPy costs more than the arithmetic."""

import math

import numpy as np

from ..arrays import Float64
from ..runtime.jit import kernel, vector_kernel

#: With more rows than this, NumPy's routines are the faster
FEW = 12


def solve(shapes: Float64, target: Float64, weights: Float64) -> Float64:
    """Weighted least-squares coefficients of the rows of `shapes`, which may be nearly dependent."""
    if len(shapes) <= FEW:
        return solve_few(*(np.ascontiguousarray(array, np.float64) for array in (shapes, target, weights)))
    weighted = shapes * weights
    normal = weighted @ shapes.T
    scale = 1.0 / np.sqrt(np.diag(normal) + 1e-300)
    normal = normal * np.outer(scale, scale) + 1e-14 * np.eye(len(shapes))
    return scale * np.linalg.solve(normal, scale * (weighted @ target))


@vector_kernel
def solve_few(shapes: Float64, target: Float64, weights: Float64) -> Float64:
    """As `solve`, for kernels."""
    count = shapes.shape[0]
    mixing, solution = _inverse_root(covariances(shapes, weights), np.zeros(count), 1e-14), np.zeros(count)
    pulls = np.empty(count)
    for i in range(count):
        total = 0.0
        for k in range(weights.size):
            total += shapes[i, k] * target[k] * weights[k]
        pulls[i], along = total, 0.0
        for j in range(i + 1):
            along += mixing[i, j] * pulls[j]
        for j in range(i + 1):
            solution[j] += along * mixing[i, j]
    return solution


@vector_kernel
def covariances(rows: Float64, weights: Float64) -> Float64:
    """The weighted sums of the products of each pair of rows."""
    count, size = rows.shape
    out = np.empty((count, count))
    for i in range(count):
        for j in range(i + 1):
            total = 0.0
            for k in range(size):
                total += rows[i, k] * rows[j, k] * weights[k]
            out[i, j] = out[j, i] = total
    return out


@vector_kernel
def centred(rows: Float64, weights: Float64, group: int) -> Float64:
    """The rows, less their weighted mean in each group of columns."""
    out = np.empty(rows.shape)
    for i in range(rows.shape[0]):
        for first in range(0, weights.size, group):
            last, total, share = min(first + group, weights.size), 0.0, 1e-30
            for k in range(first, last):
                total, share = total + rows[i, k] * weights[k], share + weights[k]
            for k in range(first, last):
                out[i, k] = rows[i, k] - total / share
    return out


@vector_kernel
def whiten(slopes: Float64, weights: Float64, group: int, stiffness: Float64) -> tuple[Float64, Float64]:
    """Independent steps of the parameters that each change the phase by one turn rms, and those changes.

    A group's own phase is free. `stiffness` is added in quadrature to what each parameter does to the phase.
    """
    rows = centred(slopes, weights, group)
    mixing, shapes = _inverse_root(covariances(rows, weights), stiffness, 1e-12), np.zeros(rows.shape)
    for i in range(rows.shape[0]):
        for j in range(i + 1):
            factor = mixing[i, j]
            for k in range(weights.size):
                shapes[i, k] += factor * rows[j, k]
    return mixing, shapes


@kernel
def _inverse_root(matrix: Float64, stiffness: Float64, ridge: float) -> Float64:
    """The inverse of Cholesky's factor, which replaces the matrix.

    The diagonal first gains the squares of `stiffness`, and a fraction `ridge` for rows that are dependent.
    """
    count = matrix.shape[0]
    inverse = np.zeros((count, count))
    for i in range(count):
        left = square = matrix[i, i] + stiffness[i] ** 2
        inverse[i, i] = 1.0
        for j in range(i):
            overlap = matrix[i, j]
            for k in range(j):
                overlap -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = overlap = overlap / matrix[j, j]
            left -= overlap**2
            for k in range(j + 1):
                inverse[i, k] -= overlap * inverse[j, k]
        matrix[i, i] = math.sqrt(max(left, 0.0) + ridge * square + 1e-30)
        for k in range(i + 1):
            inverse[i, k] /= matrix[i, i]
    return inverse


@vector_kernel
def whiten_in_place(
    slopes: Float64, dimensions: int, group: int, stiffness: Float64, mixing: Float64
) -> None:
    """Turn the derivatives, in place, into shapes of unit rms within a group that are orthogonal there.

    Shape i is then the sum over j of mixing[i, j] x derivative j. `stiffness` is added to the mean square
    of each, which holds back a parameter that the data leave free.
    """
    steps = slopes.shape[1]
    for i in range(dimensions):
        row = slopes[i]
        for first in range(0, steps, group):
            part = row[first : first + group]
            mean = 0.0
            for step in range(part.size):
                mean += part[step]
            mean /= part.size
            for step in range(part.size):
                part[step] -= mean
        for j in range(mixing.shape[1]):
            mixing[i, j] = 1.0 if i == j else 0.0
        for earlier in range(i + 1):
            other, overlap = slopes[earlier], 0.0
            for step in range(steps):
                overlap += row[step] * other[step]
            overlap /= steps
            if earlier == i:  # What is left of the row is scaled to unit rms
                overlap = 1.0 - 1.0 / math.sqrt(overlap + stiffness[i])
            for step in range(steps):
                row[step] -= overlap * other[step]
            for j in range(mixing.shape[1]):
                mixing[i, j] -= overlap * mixing[earlier, j]
