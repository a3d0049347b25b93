"""How the paper's method cuts time into segments and frequency into cells and subbands."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from ..arrays import Bool, Int64
from ..errors import InputError
from ..options import SearchOptions
from ..orbit.model import Orbit
from ..series import Header

DEFAULT_SEGMENTS = 32
MIN_LEVEL_CELLS = 32  # A power divided by the mean of n cells cannot exceed n


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The layout of one spectrogram. Cell 0 is the lowest in the band."""

    dt: float  #: Sample time, s
    bounds: Int64  #: (segments + 1,) First sample of each segment, and the end of the last
    length: int  #: Samples in each transform: a segment, padded to a length that is quick
    band: tuple[float, float]  #: Hz
    first_bin: int  #: Fourier bin of cell 0
    subbands: Int64  #: (subbands + 1,) First cell of each, and the end of the last
    subband_cells: float  #: N_Q, the mean number of cells in a whole subband
    blocks: Int64  #: Likewise, the cells that share one noise level. They may reach outside a narrow band.
    usable: Bool  #: For each cell of the blocks, whether it is not zapped

    @property
    def segments(self) -> int:
        """N_T."""
        return self.bounds.size - 1

    @property
    def cells(self) -> int:
        """Cells in the band."""
        return int(self.subbands[-1])

    @property
    def cell_width(self) -> float:
        """Hz."""
        return 1.0 / (self.length * self.dt)

    @property
    def band_in_blocks(self) -> slice:
        """Where the band lies among the cells of the blocks."""
        return slice(-int(self.blocks[0]), self.cells - int(self.blocks[0]))


def segments_for_orbit(frequency: float, orbit: Orbit, duration: float) -> int:
    """The paper's N_T: the least power of two at which the frequency drifts by one bin a segment at most.

    That is N_T >= T sqrt(|df/dt|). The paper takes the orbit to be circular; in an eccentric one the
    acceleration at periastron is higher by 1 / (1 - e)^2.
    """
    drift = frequency * orbit.x * (2.0 * math.pi / (orbit.pb * (1.0 - orbit.ecc))) ** 2
    return 2 ** math.ceil(math.log2(max(duration * math.sqrt(drift), 1.0)))


def plan_grid(header: Header, options: SearchOptions) -> Grid:
    """Lay out the search, over the band that was asked for as far as the data hold it."""
    segments = DEFAULT_SEGMENTS if options.nseg is None else options.nseg
    bounds = _segment_bounds(header, segments)
    # The padding is a few per cent at most, which correlates neighbouring powers by its square
    length = next_fast_len(int(np.diff(bounds).max()), real=True)
    span = length * header.dt
    end_bin = (length + 1) // 2  # The powers at zero and at the Nyquist frequency are not exponential

    low, high = options.lowest_frequency, min(options.fhi, 0.5 / header.dt)
    if low >= high:
        raise InputError(f"-flo {low:g} Hz is not below the Nyquist frequency, {high:g} Hz")
    first_bin, stop_bin = max(1, int(_bin_above(low * span))), min(end_bin, int(_bin_above(high * span)))
    if first_bin >= stop_bin:
        raise InputError(
            f"{segments} segments have a Fourier bin every {1 / span:g} Hz, and none from {low:g} to"
            f" {high:g} Hz; widen the band or lower -nseg"
        )
    cells = stop_bin - first_bin

    subband_cells = min(max(options.subband * span, 1.0), max((high - low) * span, 1.0))
    starts = _bin_above(low * span + subband_cells * np.arange(1, cells / subband_cells + 2)) - first_bin
    subbands = np.unique(np.clip(np.append(starts, [0, cells]), 0, cells))
    blocks = _level_blocks(subbands, subband_cells, segments)
    if cells < MIN_LEVEL_CELLS:
        start = min(max(first_bin - (MIN_LEVEL_CELLS - cells) // 2, 1), end_bin - MIN_LEVEL_CELLS)
        blocks = np.array([start, start + MIN_LEVEL_CELLS]) - first_bin

    grid = Grid(
        dt=header.dt,
        bounds=bounds,
        length=length,
        band=(low, high),
        first_bin=first_bin,
        subbands=subbands,
        subband_cells=min(subband_cells, cells),
        blocks=blocks,
        usable=_unzapped(options.zap, span, first_bin + int(blocks[0]), int(blocks[-1] - blocks[0])),
    )
    if not grid.usable[grid.band_in_blocks].any():
        raise InputError(f"the zaplist covers the whole band, {low:g} to {high:g} Hz")
    return grid


def _segment_bounds(header: Header, segments: int) -> Int64:
    """Equal segments, to within a sample, from the first real sample to the last."""
    # A pair of one sample is how PRESTO marks the end of its padding
    spans = [(on, off + 1) for on, off in header.onoff if off > on] or [(0, header.nsamp)]
    start, stop = max(min(on for on, _ in spans), 0), min(max(off for _, off in spans), header.nsamp)
    shortest = 2 * (MIN_LEVEL_CELLS + 1)
    if stop - start < segments * shortest:
        raise InputError(
            f"too short to search in {segments} segments: each needs {shortest} samples, and there are"
            f" {stop - start} in all"
        )
    return start + np.arange(segments + 1, dtype=np.int64) * (stop - start) // segments


def _bin_above(position: float | np.ndarray) -> Int64:
    """The first bin at or above a position, forgiving the rounding of a frequency that falls on a bin."""
    return np.ceil(np.asarray(position) - 1e-6).astype(np.int64)


def _level_blocks(subbands: Int64, subband_cells: float, segments: int) -> Int64:
    """The subbands, joined where they have too few cells to give a noise level.

    Dividing by the mean of n cells trims every high power, and along a path that lowers the rate of high
    scores by about exp(-3 N_T / n). With n under N_T, the paper's threshold would be out of noise's reach.
    """
    least = max(MIN_LEVEL_CELLS, segments)
    starts = subbands[: -1 : math.ceil(least / subband_cells)]
    starts = starts[(starts == 0) | (subbands[-1] - starts >= least // 2)]
    return np.append(starts, subbands[-1])


def _unzapped(zap: tuple[tuple[float, float], ...], span: float, first_bin: int, count: int) -> Bool:
    """Which of `count` bins touch no zapped range. A bin reaches half-way to its neighbours."""
    usable = np.ones(count, dtype=np.bool_)
    ranges = np.array(zap, dtype=np.float64).reshape(-1, 2) * span - first_bin
    for start, stop in np.clip(np.floor(ranges + np.array([0.5, 1.5])), 0, count).astype(np.int64):
        usable[start:stop] = False
    return usable
