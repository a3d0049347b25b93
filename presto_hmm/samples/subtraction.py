"""Taking bright sources out of the samples.

Each one's model is subtracted. What still differs from pulse to pulse cannot be modelled, so the phases at
which it shows are given no weight.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..arrays import Bool, Complex128, Float32, Float64
from ..spectrum import Samples
from .binning import Phase
from .blanking import narrow_pulse, near_phases, unsteady_phases
from .residuals import blank_outliers, offset_pieces, piece_sums, subtract_model
from .source_model import NO_LIMIT, WORTHWHILE, SourceModel, fit_changes, fit_profile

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

#: Sources spoil another's fit if they add this much to the variance, which is about 1
HIDING_VARIANCE = 0.03


@dataclass(frozen=True)
class Subtraction:
    """What was taken out of the samples."""

    phase: Phase
    harmonics: Complex128  #: Of the mean profile before any of it was blanked, from the zeroth
    blanked: float  #: The share of the samples that lost their weight
    model: SourceModel
    flux: Float64  #: (pieces,) What was taken at every phase
    scale: float  #: That of the samples at the time
    is_left: bool  #: Whether blanking left enough of the pulse for its changes to be fitted

    @property
    def variance(self) -> float:
        """What the mean profile added to that of the samples."""
        return 2.0 * float(np.sum(np.abs(self.harmonics) ** 2))


def subtract_source(samples: Samples, phase: Phase) -> Subtraction:
    """Take the source with this phase out of the samples."""
    values = samples.unpack()
    subtraction = _subtract(values, samples, phase, None)
    samples.store(values)
    return subtraction


def subtract_again(samples: Samples, sources: Sequence[Subtraction], settled: int) -> list[Subtraction]:
    """Put back the sources that were fitted beside later ones, and fit them afresh now that those are out.

    A source's changes follow the lines of another too, which leaves mirror images of those lines. Those can
    pass for a later source's changes, or for the whole of a fainter one. The first `settled` sources have
    been through this together.
    """
    again, values, wrong = list(sources), None, 0.0  # The energy that earlier models may have got wrong
    for index, source in enumerate(sources):
        later, is_changing = sources[max(index + 1, settled) :], source.model.changes > WORTHWHILE
        if sum(other.variance for other in later) > HIDING_VARIANCE:
            wrong = math.inf
        elif later and is_changing:
            wrong += source.model.changes
        if wrong > (0.0 if is_changing else source.variance * samples.values.size):
            values = samples.unpack() if values is None else values
            source.model.subtract(values, -samples.scale / source.scale)
            offset_pieces(values, source.model.edges, -samples.scale / source.scale * source.flux)
            again[index] = _subtract(values, samples, source.phase, source)
    if values is not None:
        samples.store(values)
    return again


def _subtract(values: Float32, samples: Samples, phase: Phase, earlier: Subtraction | None) -> Subtraction:
    """Fit a source, blank what cannot be fitted, and fit the rest again."""
    before, kept = np.count_nonzero(values), earlier.model.kept if earlier else 0
    model = fit_profile(values, samples, phase, kept)
    mean = earlier.harmonics if earlier else model.harmonics[: model.kept + 1]
    profile = _profile(mean, model)
    is_left = earlier.is_left if earlier else bool(samples.photon) or _is_left(profile, narrow_pulse(profile))
    if is_left:
        fit_changes(values, samples, phase, model)
        mean = earlier.harmonics if earlier else model.harmonics[: model.kept + 1]
    blanked = _phases_to_blank(values, samples, model, mean)
    is_left = is_left and _is_left(profile, blanked)
    if model.scatter[1, blanked].any() and (model.changes or not is_left):
        # What was fitted to the unsteady phases would be wrongly applied to the rest
        limit = NO_LIMIT if is_left else OUTLIER_SIGMA * math.sqrt(model.noise)
        _blank(values, model, blanked, limit)
        model = fit_profile(values, samples, phase, kept, limit)
        if is_left:
            fit_changes(values, samples, phase, model)
        blanked = _phases_to_blank(values, samples, model, mean)
    model.subtract(values, 1.0, blanked)
    flux = _subtract_flux(values, model, samples.smoothing) if model.changes else 0.0 * model.gains
    if not earlier and model.noise < (floor := ACCURACY**2 * profile.var()):
        _add_noise(values, math.sqrt(floor))
    lost = float(before - np.count_nonzero(values)) / values.size + (earlier.blanked if earlier else 0.0)
    return Subtraction(phase, mean, lost, model, flux, samples.scale, is_left)


def _profile(harmonics: Complex128, model: SourceModel) -> Float64:
    """In the model's phase bins."""
    return scipy.fft.irfft(harmonics, 2 * model.harmonics.size, norm="forward")


def _is_left(profile: Float64, blanked: Bool) -> bool:
    return bool(profile[~blanked].var() > LEFT_VARIANCE * profile.var())


def _blank(values: Float32, model: SourceModel, blanked: Bool, limit: float) -> None:
    """Zero some phases, and the samples beside them that pass a limit. The rest are left without a mean."""
    model.subtract(values, 0.0, blanked)
    sums, counts = piece_sums(values, model.edges)
    offset_pieces(values, model.edges, np.full(sums.size, sums.sum() / max(counts.sum(), 1.0)))
    if limit < NO_LIMIT:  # Impulses on the beat passed for pulses, and would leave their mark on the profile
        blank_outliers(values, model.edges, model.turns, near_phases(blanked, BEAT_REACH), limit)


def _phases_to_blank(values: Float32, samples: Samples, model: SourceModel, mean: Complex128) -> Bool:
    profile = _profile(mean, model)
    if samples.photon:  # The variance of counts follows the profile, though no pulse differs from another
        return np.zeros(profile.size, bool)
    squares, counts = model.scatter
    cheap, dear = narrow_pulse(profile), []
    for blanked, held in unsteady_phases(squares, counts, profile, mean.size):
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


def _noise_level(values: Float32, model: SourceModel, blanked: Bool) -> float:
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


def _subtract_flux(values: Float32, model: SourceModel, smoothing: int) -> Float64:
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
    return mean * shape


def _add_noise(values: Float32, rms: float) -> None:
    rng = np.random.default_rng(0x4449_5448)  # An odd seed, so that it is never a simulation's own noise
    for part in np.array_split(values, 64):
        part += rng.standard_normal(part.size, np.float32) * np.float32(rms) * (part != 0)
