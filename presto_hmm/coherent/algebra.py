"""Linear algebra on the few parameters of a fit, where a call to NumPy costs more than the arithmetic."""

import math

import numpy as np

from ..arrays import Float64
from ..runtime.jit import vector_kernel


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
    shapes = centred(slopes, weights, group)
    count, size = shapes.shape
    root, mixing = covariances(shapes, weights), np.zeros((count, count))
    for i in range(count):  # Cholesky's factor, with its inverse applied row by row
        square = root[i, i] + stiffness[i] ** 2
        left, mixing[i, i] = square, 1.0
        for j in range(i):
            overlap = root[i, j]
            for k in range(j):
                overlap -= root[i, k] * root[j, k]
            root[i, j] = overlap = overlap / root[j, j]
            left -= overlap**2
            for k in range(i):
                mixing[i, k] -= overlap * mixing[j, k]
            for k in range(size):
                shapes[i, k] -= overlap * shapes[j, k]
        root[i, i] = math.sqrt(max(left, 0.0) + 1e-12 * square + 1e-30)  # Rows may be nearly dependent
        scale = 1.0 / root[i, i]
        for k in range(i + 1):
            mixing[i, k] *= scale
        for k in range(size):
            shapes[i, k] *= scale
    return mixing, shapes
