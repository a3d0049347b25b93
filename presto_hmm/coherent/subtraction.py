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
from ..spectrum import Samples, block_edges
from .binning import Phase
from .blanking import narrow_pulse, near_phases, unsteady_phases
from .residuals import (
    blank_outliers,
    fold_residuals,
    offset_pieces,
    piece_sums,
    project_residuals,
    subtract_model,
)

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

#: The first share of the samples is blanked without question, and the second if it holds so much of the
#: excess variance. Blanking the mere top of a broad excess, as beside wandering mains, would leave its lines.
FREE_SHARE, CHEAP_SHARE, MOST_OF_EXCESS = 0.03, 0.15, 0.7

#: More is blanked only if a faint pulsar then keeps this much of its power over the noise
PAYING_POWER = 0.95

#: That noise is measured in so many stretches of so many samples
STRETCHES, STRETCH = 12, 8192

#: If blanking leaves less than this share of the profile's variance, the rest is taken as steady. Its changes
#: would be fitted to other sources, which the blanking has given sidebands on both sides.
LEFT_VARIANCE = 0.1

#: Within so many turns of blanked phases, a sample of this many sigma is blanked too
BEAT_REACH, OUTLIER_SIGMA = 0.06, 5.0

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
    limit: float = 1e30  #: Residuals are clipped here when they are folded

    def table(self) -> Float32:
        """(entries, 4) The profile and its slope per turn, then the Hilbert transform of each."""
        entries = max(1 << (16 * self.kept).bit_length(), 1024)
        orders = np.arange(self.kept + 1)
        profile = self.harmonics[orders] * np.exp(1j * np.pi * orders / entries)  # At the middle of an entry
        slope = 2j * np.pi * orders * profile
        columns = scipy.fft.irfft([profile, slope, -1j * profile, -1j * slope], entries, norm="forward")
        return np.ascontiguousarray(columns.T, dtype=np.float32)


@dataclass(frozen=True)
class Subtraction:
    """What was taken out of the samples."""

    phase: Phase
    harmonics: Complex128  #: Of the mean profile, from the zeroth
    blanked: float  #: The share of the samples that lost their weight

    @property
    def variance(self) -> float:
        """What the mean profile added to that of the samples."""
        return 2.0 * float(np.sum(np.abs(self.harmonics) ** 2))


def subtract_source(samples: Samples, phase: Phase, earlier: Subtraction | None = None) -> Subtraction:
    """Take the source with this phase out of the samples.

    Another bright source hides some of its changes. Once that is out too, give the `earlier` result to go on.
    """
    values, before = samples.unpack(), np.count_nonzero(samples.values)
    # What was fitted to the other's lines is now a line itself, which may lie at any harmonic that was used
    kept = earlier.harmonics.size - 1 if earlier else 0
    model, noise, has_changed = _fit(values, samples, phase, kept)
    harmonics = earlier.harmonics if earlier else model.harmonics[: model.kept + 1]
    blanked = _phases_to_blank(values, samples, model, harmonics)
    shape = scipy.fft.irfft(model.harmonics[: model.kept + 1], blanked.size)
    is_left = bool(shape[~blanked].var() > LEFT_VARIANCE * shape.var())
    if blanked.any() and (has_changed or not is_left):
        # What was fitted to the unsteady phases would be wrongly applied to the rest
        subtract_model(
            values, model.edges, model.turns, 0.0 * model.gains, model.shifts, model.table(), blanked
        )
        sums, counts = piece_sums(values, model.edges)
        offset_pieces(values, model.edges, np.full(sums.size, sums.sum() / max(counts.sum(), 1.0)))
        limit = OUTLIER_SIGMA * math.sqrt(noise)
        if not is_left:  # Impulses on the beat passed for pulses, and would leave their mark on the profile
            beat = near_phases(blanked, BEAT_REACH)
            blank_outliers(values, model.edges, model.turns, beat, limit)
        model, noise, has_changed = _fit(values, samples, phase, kept, None if is_left else limit)
        blanked = _phases_to_blank(values, samples, model, harmonics)
    subtract_model(values, model.edges, model.turns, model.gains, model.shifts, model.table(), blanked)
    if has_changed:
        _subtract_flux(values, model, samples.smoothing)
    if not earlier and noise < (floor := 2.0 * ACCURACY**2 * np.sum(np.abs(harmonics) ** 2)):
        _add_noise(values, math.sqrt(floor))
    samples.store(values)
    return Subtraction(phase, harmonics, float(before - np.count_nonzero(samples.values)) / values.size)


def _fit(
    values: Float32, samples: Samples, phase: Phase, kept: int, limit: float | None = None
) -> tuple[_Model, float, bool]:
    """The model, the variance of the noise, and whether the source changes.

    It has at least `kept` harmonics. With a `limit` it is taken to be steady, and no sample counts for more.
    """
    edges, turns = _pieces(samples, phase, LONGEST_PIECE)
    period = values.size / max(abs(turns[-1] - turns[0]), 1.0)
    wanted = min(max(BINS_PER_SAMPLE * period, FEWEST_BINS), MOST_BINS, values.size / FEWEST_IN_BIN)
    harmonics = np.zeros(1 << int(math.log2(max(wanted, 16)) - 1), np.complex128)
    model = _Model(edges, turns, np.ones(edges.size - 1), np.zeros(edges.size - 1), harmonics)
    model.kept = min(kept, harmonics.size - 1)
    model.limit = limit or model.limit
    noise = _refit_profile(values, model)

    slopes = np.arange(model.kept + 1) / period * np.abs(harmonics[: model.kept + 1])
    timing = math.sqrt(2.0 * values.size * (slopes @ slopes) / noise) + 1e-9
    piece = max(PIECE_TIMING / timing, period, SHORTEST_PIECE)
    if samples.is_barycentred and not limit and piece < edges[1]:
        edges, turns = _pieces(samples, phase, piece)
        model = _Model(edges, turns, np.ones(edges.size - 1), np.zeros(edges.size - 1), harmonics, model.kept)

    has_changed = False
    for _ in range(0 if limit else MOST_ROUNDS):
        gained = _refit_changes(values, model, noise, values.size / period)
        if gained > 0.0:
            noise, has_changed = _refit_profile(values, model), True
        if gained < WORTHWHILE * noise:
            break
    if not has_changed:  # The first fold placed each sample only to its bin
        noise = _refit_profile(values, model)
    return model, noise, has_changed


def _pieces(samples: Samples, phase: Phase, length: float) -> tuple[Int64, Float64]:
    """The edges of pieces of about this length, and the phase at each."""
    nsamp = samples.values.size
    count = min(max(int(nsamp / length), FEWEST_PIECES), nsamp // 4, MOST_PIECES)
    edges = block_edges(nsamp, scipy.fft.next_fast_len(count, real=True))
    return edges, phase(edges * np.float64(samples.dt))


def _phases_to_blank(values: Float32, samples: Samples, model: _Model, harmonics: Complex128) -> Bool:
    bins = 2 * model.harmonics.size
    if samples.photon:  # The variance of counts follows the profile, though no pulse differs from another
        return np.zeros(bins, bool)
    squares, counts = _fold(values, model)[2:]
    profile = scipy.fft.irfft(harmonics, bins, norm="forward")
    cheap, dear = narrow_pulse(profile), []
    for blanked, held in unsteady_phases(squares, counts, profile, harmonics.size):
        if counts[blanked].sum() < counts.sum() * (CHEAP_SHARE if held > MOST_OF_EXCESS else FREE_SHARE):
            cheap |= blanked
            break
        dear += [] if blanked.all() else [blanked]

    def merit(blanked: Bool) -> float:
        """The power that a faint pulsar would keep over the noise."""
        kept = counts[~blanked].sum() / counts.sum()
        return float(kept**2 / (_noise_level(values, model, blanked) + 1e-30))

    best = max(dear, key=merit, default=None)
    return cheap if best is None or merit(best) < PAYING_POWER * merit(cheap) else best


def _noise_level(values: Float32, model: _Model, blanked: Bool) -> float:
    """The median power of what subtraction would leave, in some short stretches. Lines do not raise it."""
    count = min(STRETCH // int(model.edges[1] + 1) + 1, model.gains.size)
    table, level = model.table(), 0.0
    for first in np.linspace(0, model.gains.size - count, STRETCHES).astype(int):
        pieces, ends = slice(first, first + count), slice(first, first + count + 1)
        edges = model.edges[ends] - model.edges[first]
        stretch = values[model.edges[first] : model.edges[first + count]].copy()
        subtract_model(
            stretch, edges, model.turns[ends], model.gains[pieces], model.shifts[pieces], table, blanked
        )
        level += float(np.median(np.abs(scipy.fft.rfft(stretch * np.hanning(stretch.size))) ** 2))
    return level


def _subtract_flux(values: Float32, model: _Model, smoothing: int) -> None:
    """Take out what follows the gain at every phase, since the profile has no mean and a real pulse has."""
    changes = scipy.fft.rfft(model.gains - model.gains.mean())
    # The trend has already taken the slowest
    changes *= -np.expm1(-0.5 * (math.tau * smoothing / values.size * np.arange(changes.size)) ** 2)
    shape = scipy.fft.irfft(changes, model.gains.size)
    sums, counts = piece_sums(values, model.edges)
    # The flux is zero at some level within the profile. Any more would be another source's.
    profile = model.table()[:, 0]
    mean = np.clip((sums @ shape) / (counts @ shape**2 + 1e-30), -profile.max(), -profile.min())
    offset_pieces(values, model.edges, mean * shape)


def _add_noise(values: Float32, rms: float) -> None:
    rng = np.random.default_rng(0x4449_5448)  # An odd seed, so that it is never a simulation's own noise
    for part in np.array_split(values, 64):
        part += rng.standard_normal(part.size, np.float32) * np.float32(rms) * (part != 0)


def _fold(values: Float32, model: _Model) -> Float64:
    """What the model leaves, by bin: the sums of gain x residual, gain^2, residual^2 and 1."""
    totals = np.zeros((2 * model.harmonics.size, 4))
    fold_residuals(
        values, model.edges, model.turns, model.gains, model.shifts, model.table(), model.limit, totals
    )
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
    # If the profile had a mean over the samples with weight, its gain could follow any slower source
    orders = orders[: model.kept + 1]
    middles = model.harmonics[orders] * np.exp(1j * np.pi * orders / bins)
    model.harmonics[0] -= counts @ scipy.fft.irfft(middles, bins, norm="forward") / counts.sum()
    return noise


def _reach(powers: Float64) -> int:
    """How many of these unit-mean powers, from the first, hold a signal."""
    excess = np.cumsum(np.append(0.0, np.minimum(powers, MOST_POWER) - KEPT_POWER))
    return math.ceil(KEPT_MARGIN * int(excess.argmax()))


def _refit_changes(values: Float32, model: _Model, noise: float, turns: float) -> float:
    """Add the significant changes to the gains and the shifts. Returns the energy that this takes out."""
    totals = np.zeros((model.gains.size, 6))
    project_residuals(values, model.edges, model.turns, model.gains, model.shifts, model.table(), totals)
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
