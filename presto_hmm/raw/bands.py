"""A source's DM, from the phases of its pulse in the sub-bands of a fold.

The DM trials keep only the S/N of each sum, while a fold keeps phases. Let c be a harmonic of a sub-band's
profile, in units of its noise. Turn each c by the delay of some DM, and sum them with weights of unit norm.
With the pulse's own harmonics unknown, ln L is then the sum over harmonics of |sum|^2 s / (1 + s), where s is
the harmonic's expected power. The weights are a power law, whose index is averaged over.
"""

import math

import numpy as np

from ..arrays import Complex128, Float64
from ..candidates import BinnedFold, Candidate
from ..formats.rawdata.pfd import Cube
from ..formats.tables.sifted import RawFold

DISPERSION = 1.0 / 2.41e-4  # s MHz^2 per pc/cm^3. PRESTO's own value, since its delays are being undone.
INDICES = np.array([2.0, 0.0, -1.5, -3.0, -5.0])  # Of S/N against radio frequency
REACH, POINTS = 1.0, 201  # DMs are tried to so many turns across the band, then again around the peak
LEAST_SNR = 6.0  # In a fainter fold the best DM may be a peak of the noise
DEAD = 1e-3  # A sub-band with less than this share of the usual variance is masked
DOPPLER = 1e-4  # The share by which the DM is in doubt if prepfold has not allowed for the Earth's motion
MOST_ROWS = 16  # Of the picture. More would hide a faint pulse.


def measure_fold(cube: Cube, candidate: Candidate, dm: float) -> RawFold:
    """What a fold shows that was made with this candidate's ephemeris, at this DM."""
    bins = cube.profiles.shape[2]
    orders = np.arange(1, (bins + 1) // 2)
    # An orbit changes the turns that a delay is worth from one part to the next
    freqs = candidate.ephemeris.frequency(cube.times)
    delays, slopes = _delays(cube, dm)
    parts = np.fft.rfft(cube.profiles)[:, :, orders]
    parts *= np.exp(2j * np.pi * freqs[:, None, None] * delays[:, None] * orders)
    harmonics, is_live = _in_units_of_noise(parts)

    turns = (slopes - slopes.mean()) * freqs.mean()  # For each unit of DM
    centres = cube.channels_mhz.mean(axis=1)
    summed = min(max(candidate.numharm, 2), orders.size)
    offset, error, snr = 0.0, math.nan, 0.0
    if is_live.sum() > 1 and summed:
        offset, error, snr = _fit(harmonics[is_live, :summed], turns[is_live], centres[is_live])
    if snr < LEAST_SNR:
        offset, error = 0.0, math.nan
    aligned = harmonics * np.exp(2j * np.pi * offset * turns[:, None] * orders)
    channels = cube.channels_mhz.ravel()
    half = (channels[1] - channels[0]) / 2.0
    return RawFold(
        dm=math.nan if math.isnan(error) else dm + offset,
        error=error if cube.barycentred else math.hypot(error, DOPPLER * dm),
        snr=snr,
        band_mhz=(round(float(channels[0] - half), 3), round(float(channels[-1] + half), 3)),
        bands=_picture(aligned, is_live, bins),
    )


def _delays(cube: Cube, dm: float) -> tuple[Float64, Float64]:
    """How late each sub-band's pulse is at the fold's DM, and how much later for each unit more, in s."""
    slopes = DISPERSION * (cube.channels_mhz**-2 - cube.channels_mhz.max() ** -2)
    removed = np.rint(dm * (slopes - slopes[:, -1:]) / cube.dt) * cube.dt  # To the top of the sub-band
    return (dm * slopes - removed).mean(axis=1), slopes.mean(axis=1)


def _in_units_of_noise(parts: Complex128) -> tuple[Complex128, np.ndarray]:
    """The sum of the parts as (subbands, harmonics), and which sub-bands hold data.

    The scatter of the parts gives the noise, so it takes in red noise and interference.
    """
    variances = parts.var(axis=0, ddof=1) * len(parts)
    by_band = variances.mean(axis=1) if variances.size else np.zeros(len(variances))
    is_live = by_band > DEAD * np.quantile(by_band, 0.75)
    harmonics = np.zeros(variances.shape, complex)
    if is_live.any():
        by_order = (variances[is_live] / by_band[is_live, None]).mean(axis=0)
        harmonics[is_live] = parts.sum(axis=0)[is_live] / np.sqrt(np.outer(by_band[is_live], by_order))
    return harmonics, is_live


def _fit(harmonics: Complex128, turns: Float64, centres: Float64) -> tuple[float, float, float]:
    """The median offset in DM, its error, and the S/N at the best offset."""
    orders = np.arange(1, harmonics.shape[1] + 1)
    weights = (centres / centres.mean()) ** INDICES[:, None]
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    offsets = np.linspace(-REACH, REACH, POINTS) / np.ptp(turns)
    for _ in range(3):
        turned = harmonics * np.exp(2j * np.pi * offsets[:, None, None] * turns[:, None] * orders)
        powers = np.abs(weights @ turned) ** 2  # (offsets, indices, harmonics)
        totals = powers.sum(axis=2)
        best = powers[np.unravel_index(totals.argmax(), totals.shape)]
        log_likelihood = powers @ (1.0 - 1.0 / np.maximum(best, 1.0))
        mass = np.exp(log_likelihood - log_likelihood.max()).sum(axis=1)
        low, middle, high = np.interp((0.159, 0.5, 0.841), (mass.cumsum() - mass / 2.0) / mass.sum(), offsets)
        reach = min(4.0 * (high - low) + offsets[1] - offsets[0], np.ptp(offsets) / 2.0)
        offsets = middle + np.linspace(-reach, reach, POINTS)
    return float(middle), float(high - low) / 2.0, math.sqrt(2.0 * max((best - 1.0).sum(), 0.0))


def _picture(harmonics: Complex128, is_live: np.ndarray, bins: int) -> BinnedFold:
    """The S/N of each bin, in a few equal bands."""
    subbands = len(harmonics)
    rows = next((count for count in range(MOST_ROWS, 3, -1) if subbands % count == 0), subbands)
    live = is_live.reshape(rows, -1).sum(axis=1)
    summed = harmonics.reshape(rows, subbands // rows, -1).sum(axis=1) / np.sqrt(np.maximum(live, 1))[:, None]
    profiles = np.fft.irfft(np.pad(summed, ((0, 0), (1, 0))), bins, norm="ortho")
    return BinnedFold.of(profiles, live if live.any() else np.ones(rows))
