"""Kernels on the samples less a model of a source.

The series is cut at `edges` into pieces. In each, the model is a gain times the first column of `table`, at a
phase that runs straight between `turns` and is moved by a shift. A sample that is zero has no weight.
"""

import numpy as np

from ..arrays import Bool, Float32, Float64, Int64
from ..runtime.jit import kernel, vector_kernel
from .binning import phase_bin, phase_ramp


@vector_kernel
def _profile_at(table: Float32, phase: np.uint64) -> tuple[np.uint64, float]:
    """The table's entry at a phase, and the profile there. The number of entries is a power of two."""
    entries = table.shape[0]
    entry = phase_bin(phase, entries)
    within = np.float32(np.int64((phase * np.uint64(entries)) >> np.uint64(40))) * np.float32(2.0**-24)
    return entry, table[entry, 0] + table[entry, 1] * ((within - np.float32(0.5)) * np.float32(1 / entries))


@vector_kernel
def fold_residuals(
    values: Float32,
    edges: Int64,
    turns: Float64,
    gains: Float64,
    shifts: Float64,
    table: Float32,
    limit: float,
    totals: Float64,
) -> None:
    """Add to each phase bin its samples' gain x residual, gain^2, residual^2 and 1, clipped at a limit."""
    for piece in range(gains.size):
        part, gain = values[edges[piece] : edges[piece + 1]], gains[piece]
        phase, step = phase_ramp(turns[piece] + shifts[piece], turns[piece + 1] + shifts[piece], part.size)
        for i in range(part.size):
            if part[i] != 0:
                residual, index = part[i] - gain * _profile_at(table, phase)[1], phase_bin(phase, len(totals))
                residual = min(max(residual, -limit), limit)
                totals[index, 0] += gain * residual
                totals[index, 1] += gain * gain
                totals[index, 2] += residual * residual
                totals[index, 3] += 1.0
            phase += step


@vector_kernel
def project_residuals(
    values: Float32,
    edges: Int64,
    turns: Float64,
    gains: Float64,
    shifts: Float64,
    table: Float32,
    totals: Float64,
) -> None:
    """In each piece, the residuals times each column of the table, and the first two columns' squares."""
    for piece in range(gains.size):
        part, gain = values[edges[piece] : edges[piece + 1]], np.float32(gains[piece])
        phase, step = phase_ramp(turns[piece] + shifts[piece], turns[piece + 1] + shifts[piece], part.size)
        first = second = third = fourth = energy = sharpness = np.float32(0.0)
        for i in range(part.size):
            if part[i] != 0:
                entry, profile = _profile_at(table, phase)
                residual, slope = part[i] - gain * profile, table[entry, 1]
                first += residual * profile
                second += residual * slope
                third += residual * table[entry, 2]
                fourth += residual * table[entry, 3]
                energy += profile * profile
                sharpness += slope * slope
            phase += step
        for column, total in enumerate((first, second, third, fourth, energy, sharpness)):
            totals[piece, column] = total


@kernel
def subtract_model(
    values: Float32,
    edges: Int64,
    turns: Float64,
    gains: Float64,
    shifts: Float64,
    table: Float32,
    blanked: Bool,
) -> None:
    """Leave the residuals in the samples, and zeros in the blanked phase bins."""
    for piece in range(gains.size):
        part, gain = values[edges[piece] : edges[piece + 1]], np.float32(gains[piece])
        phase, step = phase_ramp(turns[piece] + shifts[piece], turns[piece + 1] + shifts[piece], part.size)
        for i in range(part.size):
            kept = (part[i] != 0) & (not blanked[phase_bin(phase, blanked.size)])
            part[i] = (part[i] - gain * _profile_at(table, phase)[1]) * np.float32(kept)
            phase += step


@vector_kernel
def piece_sums(values: Float32, edges: Int64) -> tuple[Float64, Float64]:
    """The sum of the samples in each piece, and the number that have weight."""
    sums, counts = np.zeros(edges.size - 1), np.zeros(edges.size - 1)
    for piece in range(sums.size):
        part, total, count = values[edges[piece] : edges[piece + 1]], np.float32(0.0), np.int32(0)
        for i in range(part.size):
            total += part[i]
            count += np.int32(part[i] != 0)
        sums[piece], counts[piece] = total, count
    return sums, counts


@vector_kernel
def offset_pieces(values: Float32, edges: Int64, offsets: Float64) -> None:
    """Subtract a constant in each piece."""
    for piece in range(offsets.size):
        part, offset = values[edges[piece] : edges[piece + 1]], np.float32(offsets[piece])
        for i in range(part.size):
            part[i] -= offset * np.float32(part[i] != 0)


@kernel
def blank_outliers(values: Float32, edges: Int64, turns: Float64, bins: Bool, limit: float) -> None:
    """Zero the samples beyond a limit, in the chosen phase bins."""
    for piece in range(edges.size - 1):
        part = values[edges[piece] : edges[piece + 1]]
        phase, step = phase_ramp(turns[piece], turns[piece + 1], part.size)
        for i in range(part.size):
            if abs(part[i]) > limit and bins[phase_bin(phase + step * np.uint64(i), bins.size)]:
                part[i] = 0.0
