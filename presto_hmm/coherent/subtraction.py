"""Taking a bright source out of the samples.

The source is modelled as gain(t) x profile(phase(t) + shift(t)). The profile has as many harmonics as show,
above the Nyquist frequency too. The gain follows scintillation, eclipses and nulls. The shift follows what
the ephemeris missed, and the sawtooth that barycentring by whole samples leaves. What still differs from
pulse to pulse cannot be modelled, so the phases at which it shows are given no weight.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..arrays import Bool, Complex128, Float32, Float64, Int64
from ..runtime.jit import kernel, vector_kernel
from ..spectrum import Samples, block_edges
from .binning import Phase, phase_bin, phase_ramp
from .blanking import unsteady_phases

#: Samples over which the gain and the shift are constant. Barycentring adds or drops one in 10,000 or more.
PIECE = 256

#: The fold has so many bins to a sample, within these limits, if each then gets FEWEST_IN_BIN samples
BINS_PER_SAMPLE, FEWEST_BINS, MOST_BINS, FEWEST_IN_BIN = 8, 1024, 16384, 32

#: Harmonics and slow changes are kept as far as their mean power stays above twice the noise, and then
#: half as far again. No one of them counts for more than MOST_POWER, since it may be another source.
KEPT_POWER, KEPT_MARGIN, MOST_POWER = 2.0, 1.5, 20.0

#: A change is the source's own if both its sidebands pass this power, as noise does once in 20,000 times.
#: Another pulsar nearby is on one side only.
SIDEBAND_POWER = 5.0

#: The model is fitted again while a round takes this much energy out of the samples, in noise variances
MOST_ROUNDS, WORTHWHILE = 5, 200.0

#: No model is better than this fraction of the source. Samples with less noise are given so much, or the
#: model's own errors would be searched.
ACCURACY = 1e-3


@dataclass
class _Model:
    """A source in the samples."""

    edges: Int64  #: (pieces + 1,)
    turns: Float64  #: (pieces + 1,) The ephemeris' phase at the edges
    gains: Float64  #: (pieces,)
    shifts: Float64  #: (pieces,) Turns
    harmonics: Complex128  #: Of the profile, from the zeroth
    kept: int = 0  #: The highest of them that is used

    def table(self) -> Float32:
        """(entries, 4) The profile and its slope per turn, then the Hilbert transform of each."""
        entries = max(1 << (16 * self.kept).bit_length(), 1024)
        orders = np.arange(self.kept + 1)
        profile = self.harmonics[orders] * np.exp(1j * np.pi * orders / entries)  # At the middle of an entry
        slope = 2j * np.pi * orders * profile
        columns = scipy.fft.irfft([profile, slope, -1j * profile, -1j * slope], entries, norm="forward")
        return np.ascontiguousarray(columns.T, dtype=np.float32)


def subtract_source(samples: Samples, phase: Phase) -> float:
    """Take the source with this phase out of the samples. Returns the share that lose their weight."""
    values = samples.unpack()
    before = np.count_nonzero(samples.values)
    pieces = scipy.fft.next_fast_len(min(max(values.size // PIECE, 1024), values.size // 4), real=True)
    edges = block_edges(values.size, pieces)
    turns = phase(edges * np.float64(samples.dt))
    count = max(abs(turns[-1] - turns[0]), 1.0)
    wanted = min(max(BINS_PER_SAMPLE * values.size / count, FEWEST_BINS), MOST_BINS)
    bins = 1 << int(math.log2(max(min(wanted, before / FEWEST_IN_BIN), 16)))
    model = _Model(edges, turns, np.ones(pieces), np.zeros(pieces), np.zeros(bins // 2, np.complex128))

    noise = _refit_profile(values, model)
    for _ in range(MOST_ROUNDS):
        gained = _refit_changes(values, model, noise, count)
        noise = _refit_profile(values, model)
        if gained < WORTHWHILE * noise:
            break
    blanked = np.zeros(bins, bool)
    if not samples.photon:  # The variance of counts follows the profile, though no pulse differs from another
        squares, counts = _fold(values, model)[2:]
        profile = scipy.fft.irfft(model.harmonics[: model.kept + 1], bins, norm="forward")
        blanked = unsteady_phases(squares, counts, profile, model.kept)
    _subtract(values, edges, turns, model.gains, model.shifts, model.table(), blanked)
    if noise < (floor := 2.0 * ACCURACY**2 * np.sum(np.abs(model.harmonics[: model.kept + 1]) ** 2)):
        _add_noise(values, math.sqrt(floor))
    samples.store(values)
    return float(before - np.count_nonzero(samples.values)) / values.size


def _add_noise(values: Float32, rms: float) -> None:
    rng = np.random.default_rng(0x4449_5448)  # An odd seed, so that it is never a simulation's own noise
    for part in np.array_split(values, 64):
        part += rng.standard_normal(part.size, np.float32) * np.float32(rms) * (part != 0)


def _fold(values: Float32, model: _Model) -> Float64:
    """What the model leaves, by bin: the sums of gain x residual, gain^2, residual^2 and 1."""
    totals = np.zeros((2 * model.harmonics.size, 4))
    _fold_residuals(values, model.edges, model.turns, model.gains, model.shifts, model.table(), totals)
    return totals.T


def _refit_profile(values: Float32, model: _Model) -> float:
    """Add the fold of the residuals to the profile. Returns the variance of the noise."""
    sums, weights, squares, counts = _fold(values, model)
    filled, bins = np.flatnonzero(weights > 0.05 * weights.mean()), sums.size
    if not filled.size:
        return math.inf
    means = sums[filled] / weights[filled]
    noise = max(float(np.median((squares[filled] - sums[filled] * means) / counts[filled])), 1e-30)
    # A period of a whole number of samples leaves most bins empty
    change = np.fft.rfft(np.interp(np.arange(bins), filled, means, period=bins), norm="forward")[:-1]
    orders = np.arange(change.size)
    model.harmonics[model.kept + 1 :] = 0.0
    model.harmonics[1:] += (change * np.exp(-1j * np.pi * orders / bins) / np.sinc(orders / bins))[1:]
    powers = np.abs(model.harmonics[1:]) ** 2 * (weights.sum() / noise)
    model.kept = min(max(_reach(powers), model.kept, 4), powers.size)
    return noise


def _reach(powers: Float64) -> int:
    """How many of these unit-mean powers, from the first, hold a signal."""
    excess = np.cumsum(np.append(0.0, np.minimum(powers, MOST_POWER) - KEPT_POWER))
    return math.ceil(KEPT_MARGIN * int(excess.argmax()))


def _refit_changes(values: Float32, model: _Model, noise: float, turns: float) -> float:
    """Add the significant changes to the gains and the shifts. Returns the energy that this takes out."""
    totals = np.zeros((model.gains.size, 6))
    _project(values, model.edges, model.turns, model.gains, model.shifts, model.table(), totals)
    on_profile, on_slope, off_profile, off_slope, energy, sharpness = totals.T
    # A change that is faster than half the spin is another harmonic's sideband
    fastest, gains = min(int(turns / 2), (model.gains.size - 1) // 2), model.gains
    louder, gained = _significant(on_profile, off_profile, energy, noise, fastest)
    later, more = _significant(gains * on_slope, gains * off_slope, gains**2 * sharpness, noise, fastest)
    model.gains, model.shifts = gains + louder, model.shifts + np.clip(later, -0.1, 0.1)
    return gained + more


def _significant(
    along: Float64, across: Float64, weights: Float64, noise: float, fastest: int
) -> tuple[Float64, float]:
    """The least-squares fit to along / weights that has only significant frequencies, and its energy.

    `across` is the same projection on the Hilbert transform, which tells the upper sideband from the lower.
    """
    change = np.zeros(along.size)
    if fastest < 1 or not weights.sum() > 0.0:
        return change, 0.0
    direct, turned = scipy.fft.rfft([along, across])[:, 1 : fastest + 1]
    sides = np.abs([direct + 1j * turned, direct - 1j * turned]) ** 2 / (2.0 * noise * weights.sum())
    weaker = sides.min(axis=0)  # In noise its mean is 1/2, and its median (ln 2) / 2
    if fastest >= 32:  # Pulses that differ at random raise every frequency alike
        weaker /= max(2.0 * float(np.median(weaker)) / math.log(2.0), 1.0)
    chosen = np.zeros(along.size // 2 + 1, bool)
    chosen[1 : fastest + 1] = (weaker > SIDEBAND_POWER) | (np.arange(fastest) < _reach(2.0 * weaker))
    if not chosen.any():
        return change, 0.0
    chosen[0] = True

    def filtered(series: Float64) -> Float64:
        return scipy.fft.irfft(scipy.fft.rfft(series) * chosen, series.size)

    # Conjugate gradients, since gaps and nulls couple the frequencies. Even weights need one step.
    direction = gradient = filtered(along)
    first = size = float(gradient @ gradient)
    for _ in range(8):
        response = filtered(weights * direction)
        step = size / max(float(direction @ response), 1e-300)
        change, gradient = change + step * direction, gradient - step * response
        size, last = float(gradient @ gradient), size
        if size <= 1e-4 * first:
            break
        direction = gradient + size / last * direction
    return change, float(change @ along)


@vector_kernel
def _profile_at(table: Float32, phase: np.uint64) -> tuple[np.uint64, float]:
    """The table's entry at a phase, and the profile there. The number of entries is a power of two."""
    entries = table.shape[0]
    entry = phase_bin(phase, entries)
    within = np.float32(np.int64((phase * np.uint64(entries)) >> np.uint64(40))) * np.float32(2.0**-24)
    return entry, table[entry, 0] + table[entry, 1] * ((within - np.float32(0.5)) * np.float32(1 / entries))


@vector_kernel
def _fold_residuals(
    values: Float32,
    edges: Int64,
    turns: Float64,
    gains: Float64,
    shifts: Float64,
    table: Float32,
    totals: Float64,
) -> None:
    for piece in range(gains.size):
        part, gain = values[edges[piece] : edges[piece + 1]], gains[piece]
        phase, step = phase_ramp(turns[piece] + shifts[piece], turns[piece + 1] + shifts[piece], part.size)
        for i in range(part.size):
            if part[i] != 0:
                residual, index = part[i] - gain * _profile_at(table, phase)[1], phase_bin(phase, len(totals))
                totals[index, 0] += gain * residual
                totals[index, 1] += gain * gain
                totals[index, 2] += residual * residual
                totals[index, 3] += 1.0
            phase += step


@vector_kernel
def _project(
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
def _subtract(
    values: Float32,
    edges: Int64,
    turns: Float64,
    gains: Float64,
    shifts: Float64,
    table: Float32,
    blanked: Bool,
) -> None:
    for piece in range(gains.size):
        part, gain = values[edges[piece] : edges[piece + 1]], np.float32(gains[piece])
        phase, step = phase_ramp(turns[piece] + shifts[piece], turns[piece + 1] + shifts[piece], part.size)
        for i in range(part.size):
            kept = (part[i] != 0) & (not blanked[phase_bin(phase, blanked.size)])
            part[i] = (part[i] - gain * _profile_at(table, phase)[1]) * np.float32(kept)
            phase += step
