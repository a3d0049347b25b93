"""The model of a bright source in the samples, and its fit.

The source is modelled as gain(t) x profile(phase(t) + shift(t)). The profile has as many harmonics as show,
above the Nyquist frequency too. The gain follows scintillation, eclipses and nulls. The shift follows what
the ephemeris missed, and the sawtooth that barycentring by whole samples leaves.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.fft

from ..arrays import Bool, Complex128, Float32, Float64, Int64
from ..spectrum import Samples, block_edges
from .binning import Phase
from .residuals import fold_residuals, project_residuals, subtract_model

#: Samples over which the gain and the shift are constant. Barycentring adds or drops one in 10,000 or more.
LONGEST_PIECE, SHORTEST_PIECE = 256, 12

#: The piece in which it does is modelled wrongly. That leaves lines of up to 30 times the noise power if the
#: length times the S/N of a delay by 1 / (2 pi) samples is 24,000, and under 2 at this figure.
PIECE_TIMING = 5000.0

#: Enough pieces to follow an orbit in straight lines, and few enough for their sums to take 100 MB
FEWEST_PIECES, MOST_PIECES = 1024, 1 << 19

#: The fold has so many bins to a sample, within these limits, if each then gets FEWEST_IN_BIN samples
BINS_PER_SAMPLE, FEWEST_BINS, MOST_BINS, FEWEST_IN_BIN = 8, 1024, 16384, 32

#: Harmonics and slow changes are kept as far as their mean power stays above twice the noise, and then
#: half as far again. No one of them counts for more than MOST_POWER, since it may be another source.
KEPT_POWER, KEPT_MARGIN, MOST_POWER = 2.0, 1.5, 20.0

#: A change is the source's own if both its sidebands pass this power, as noise does once in 20,000 times.
#: Another pulsar nearby is on one side only.
SIDEBAND_POWER = 5.0

#: No change is fitted where one sideband has so many times the power of the other and of the noise together
ONE_SIDED = 12.0

#: The model is fitted again while a round takes this much energy out of the samples, in noise variances
MOST_ROUNDS, WORTHWHILE = 5, 200.0

#: Changes that take less are left. Noise gives a steady source such, and they are too faint to be listed.
CHANCE_ENERGY = 40.0

#: The profile is fitted again if its bins leave more than this, which can all be in one line
BINNING_ENERGY = 4.0

NO_LIMIT = 1e30


@dataclass
class SourceModel:
    """A source in the samples."""

    edges: Int64  #: (pieces + 1,)
    turns: Float64  #: (pieces + 1,) The ephemeris' phase at the edges
    gains: Float64  #: (pieces,)
    shifts: Float64  #: (pieces,) Turns
    harmonics: Complex128  #: Of the profile, from the zeroth
    kept: int = 0  #: The highest of them that is used
    changes: float = 0.0  #: The energy that its gains and shifts take out, if any have been fitted
    noise: float = math.inf  #: The variance that it leaves at most phases
    #: (2, bins) The squares that it leaves in each phase bin, and their number
    scatter: Float64 = field(default_factory=lambda: np.empty((2, 0)))

    def timing_snr(self) -> float:
        """The S/N of a shift by one radian."""
        slopes = np.arange(self.kept + 1) * np.abs(self.harmonics[: self.kept + 1])
        return math.sqrt(2.0 * self.edges[-1] * (slopes @ slopes) / self.noise)

    def table(self) -> Float32:
        """(entries, 4) The profile and its slope per turn, then the Hilbert transform of each."""
        entries = max(1 << (16 * self.kept).bit_length(), 1024)
        orders = np.arange(self.kept + 1)
        profile = self.harmonics[orders] * np.exp(1j * np.pi * orders / entries)  # At the middle of an entry
        slope = 2j * np.pi * orders * profile
        columns = scipy.fft.irfft([profile, slope, -1j * profile, -1j * slope], entries, norm="forward")
        return np.ascontiguousarray(columns.T, dtype=np.float32)

    def subtract(self, values: Float32, factor: float = 1.0, blanked: Bool | None = None) -> None:
        """Take so many times the model from the samples, and leave zeros in the blanked phase bins."""
        bins = np.zeros(1, bool) if blanked is None else blanked
        subtract_model(values, self.edges, self.turns, factor * self.gains, self.shifts, self.table(), bins)


def fit_profile(
    values: Float32, samples: Samples, phase: Phase, kept: int, limit: float = NO_LIMIT
) -> SourceModel:
    """A steady source, of at least `kept` harmonics. No sample counts for more than the limit."""
    edges, turns = _pieces(samples, phase, LONGEST_PIECE)
    wanted = min(
        max(BINS_PER_SAMPLE * _period(edges, turns), FEWEST_BINS), MOST_BINS, values.size / FEWEST_IN_BIN
    )
    bins = 1 << int(math.log2(max(wanted, 16)))
    gains, shifts = np.ones(edges.size - 1), np.zeros(edges.size - 1)
    model = SourceModel(
        edges, turns, gains, shifts, np.zeros(bins // 2, np.complex128), min(kept, bins // 2 - 1)
    )
    _refit_profile(values, model, limit)
    # That fold placed each sample only to its bin, which is an error of 1 / sqrt(12) bins
    if (math.tau * model.timing_snr() / bins) ** 2 / 12.0 > BINNING_ENERGY:
        _refit_profile(values, model, limit)
    return model


def fit_changes(values: Float32, samples: Samples, phase: Phase, model: SourceModel) -> None:
    """Give a steady model the gains and the shifts that show."""
    period = _period(model.edges, model.turns)
    piece = max(PIECE_TIMING * period / (model.timing_snr() + 1e-9), period, SHORTEST_PIECE)
    if samples.is_barycentred and piece < model.edges[1]:
        model.edges, model.turns = _pieces(samples, phase, piece)
        model.gains, model.shifts = np.ones(model.edges.size - 1), np.zeros(model.edges.size - 1)
    for _ in range(MOST_ROUNDS):
        louder, later, gained = _changes(values, model, values.size / period)
        if gained > CHANCE_ENERGY * model.noise:
            model.gains, model.shifts = model.gains + louder, model.shifts + later
            model.changes += gained
            _refit_profile(values, model)
        if gained < WORTHWHILE * model.noise:
            break


def _period(edges: Int64, turns: Float64) -> float:
    """In samples."""
    return float(edges[-1] / max(abs(turns[-1] - turns[0]), 1.0))


def _pieces(samples: Samples, phase: Phase, length: float) -> tuple[Int64, Float64]:
    """The edges of pieces of about this length, and the phase at each."""
    nsamp = samples.values.size
    count = min(max(int(nsamp / length), FEWEST_PIECES), nsamp // 4, MOST_PIECES)
    edges = block_edges(nsamp, scipy.fft.next_fast_len(count, real=True))
    return edges, phase(edges * np.float64(samples.dt))


def _refit_profile(values: Float32, model: SourceModel, limit: float = NO_LIMIT) -> None:
    """Add the fold of the residuals to the profile."""
    totals = np.zeros((2 * model.harmonics.size, 4))
    fold_residuals(values, model.edges, model.turns, model.gains, model.shifts, model.table(), limit, totals)
    sums, weights, squares, counts = totals.T
    model.scatter = np.array([squares - sums**2 / np.maximum(weights, 1e-30), np.maximum(counts - 1.0, 0.0)])
    filled, bins = np.flatnonzero(weights > 0.05 * weights.mean()), sums.size
    if not filled.size:
        return
    means = sums[filled] / weights[filled]
    scatter = model.scatter[0, filled]
    model.noise = max(float(np.median(scatter / counts[filled])), 1e-30)
    # A period of a whole number of samples leaves most bins empty
    change = np.fft.rfft(np.interp(np.arange(bins), filled, means, period=bins), norm="forward")[:-1]
    orders = np.arange(change.size)
    model.harmonics[model.kept + 1 :] = 0.0
    model.harmonics[1:] += (change * np.exp(-1j * np.pi * orders / bins) / np.sinc(orders / bins))[1:]
    # Uneven pulses and other sources' impulses are noise to the harmonics, though they are in few bins
    powers = np.abs(model.harmonics[1:]) ** 2 * (
        weights.sum() / max(scatter.sum() / counts.sum(), model.noise)
    )
    model.kept = min(max(_reach(powers), model.kept, 4), powers.size)
    # If the profile had a mean over the samples with weight, its gain could follow any slower source
    orders = orders[: model.kept + 1]
    middles = model.harmonics[orders] * np.exp(1j * np.pi * orders / bins)
    model.harmonics[0] -= counts @ scipy.fft.irfft(middles, bins, norm="forward") / counts.sum()


def _reach(powers: Float64) -> int:
    """How many of these unit-mean powers, from the first, hold a signal."""
    excess = np.cumsum(np.append(0.0, np.minimum(powers, MOST_POWER) - KEPT_POWER))
    return math.ceil(KEPT_MARGIN * int(excess.argmax()))


def _changes(values: Float32, model: SourceModel, turns: float) -> tuple[Float64, Float64, float]:
    """The significant changes to the gains and to the shifts, and the energy that they would take out."""
    totals = np.zeros((model.gains.size, 6))
    project_residuals(values, model.edges, model.turns, model.gains, model.shifts, model.table(), totals)
    on_profile, on_slope, off_profile, off_slope, energy, sharpness = totals.T
    # A change that is faster than half the spin is another harmonic's sideband
    fastest, gains = min(int(turns / 2), (model.gains.size - 1) // 2), model.gains
    louder, gained = _significant(on_profile, off_profile, energy, model.noise, fastest)
    later, more = _significant(
        gains * on_slope, gains * off_slope, gains**2 * sharpness, model.noise, fastest
    )
    return louder, np.clip(later, -0.1, 0.1), gained + more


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
    # Pulses that differ at random raise every frequency alike
    level = max(2.0 * float(np.median(weaker)) / math.log(2.0), 1.0) if fastest >= 32 else 1.0
    chosen = np.zeros(along.size // 2 + 1, bool)
    shows = (weaker / level > SIDEBAND_POWER) | (np.arange(fastest) < _reach(2.0 * weaker / level))
    chosen[1 : fastest + 1] = shows & (sides.max(axis=0) < ONE_SIDED * (weaker + level))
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
