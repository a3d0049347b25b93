"""The paper's method from end to end: spectrogram, Viterbi, the best path of each subband, threshold."""

import math

import numpy as np

from ..arrays import Float32, Float64, Int64
from ..candidates import Candidate, Overview, SearchResult, TrackView
from ..hmm.noise import noise_maxima
from ..hmm.threshold import noise_threshold
from ..hmm.viterbi import advance_scores, viterbi_path
from ..options import SearchOptions
from ..orbit.model import Ephemeris
from ..progress import Progress, silent
from ..series import TimeSeries
from .flags import flag_paths
from .grid import Grid, plan_grid
from .spectrogram import Spectrogram, make_spectrogram

MAX_VIEWS = 10  # Of all, and of the clean. With very many segments, each is as large as the spectrogram.
VIEW_MARGIN = 8  # Cells on each side of a path


def search_paper(
    series: TimeSeries, options: SearchOptions, *, ncpus: int = 1, progress: Progress = silent
) -> SearchResult:
    """List each subband whose best path passes the paper's threshold. The samples are left as they are."""
    grid = plan_grid(series.header, options)
    spectrogram = make_spectrogram(series, grid, ncpus=ncpus, progress=_part(progress, 0.0, 0.3))
    scores = np.zeros(grid.cells, dtype=np.float32)
    advance_scores(scores, spectrogram.powers)  # Across the whole band, so that no subband's edge cuts a path
    best = np.maximum.reduceat(scores, grid.subbands[:-1]).astype(np.float64)

    live = tuple(spectrogram.live.tolist())
    threshold = noise_threshold(
        live, grid.subband_cells, options.fap, band_cells=grid.cells, progress=_part(progress, 0.3, 0.6)
    )
    level_cells = round(float(np.median(np.diff(grid.blocks))))
    noise = noise_maxima(live, grid.cells, level_cells, progress=_part(progress, 0.6, 0.95))

    usable = grid.usable[grid.band_in_blocks]
    searched = np.logical_or.reduceat(usable, grid.subbands[:-1])
    passed = np.flatnonzero(searched & (best > threshold.value))
    passed = passed[np.argsort(-best[passed], kind="stable")]
    paths = np.array(
        [_best_path(spectrogram, scores, subband) for subband in passed.tolist()], dtype=np.int64
    )
    sigmas = noise.sigma(best[passed], int(np.count_nonzero(usable)))
    flags = flag_paths(spectrogram, paths, sigmas, threshold.value)
    viewed = {*range(MAX_VIEWS), *[i for i, doubts in enumerate(flags) if not doubts][:MAX_VIEWS]}
    candidates = tuple(
        _candidate(spectrogram, paths[i], float(best[subband]), float(sigmas[i]), flags[i], i in viewed)
        for i, subband in enumerate(passed)
    )
    progress("candidates", 1.0)

    middles = (grid.first_bin + (grid.subbands[:-1] + grid.subbands[1:] - 1) / 2) * grid.cell_width
    masked = {"gaps": 1.0 - spectrogram.real_samples / series.samples.size, "zapped": 1.0 - usable.mean()}
    return SearchResult(
        header=series.header,
        options=options,
        candidates=candidates,
        overview=Overview(frequencies=middles, scores=best, threshold=threshold.value),
        notes={
            "band": [float(edge) for edge in grid.band],
            "masked": {reason: float(share) for reason, share in masked.items() if share > 0.0},
            "threshold": threshold.value,
            "threshold_err": threshold.error,
            "threshold_err_bootstrap": threshold.bootstrap_error,
            "tail_slope": threshold.slope,
        },
    )


def _part(progress: Progress, start: float, stop: float) -> Progress:
    return lambda stage, fraction: progress(stage, start + fraction * (stop - start))


def _best_path(spectrogram: Spectrogram, scores: Float32, subband: int) -> Int64:
    """Trace the best path that ends in a subband. It stays within N_T cells of its end."""
    grid = spectrogram.grid
    first, stop = grid.subbands[subband : subband + 2]
    end = int(first + np.argmax(scores[first:stop]))
    low = max(end - grid.segments, 0)
    return low + viterbi_path(spectrogram.powers[:, low : end + grid.segments], end=end - low)[1]


def _candidate(
    spectrogram: Spectrogram, path: Int64, score: float, sigma: float, flags: tuple[str, ...], viewed: bool
) -> Candidate:
    grid = spectrogram.grid
    track = (grid.first_bin + path).astype(np.float64) * grid.cell_width
    seen = track[spectrogram.live]
    return Candidate(
        sigma=sigma,
        snr=math.sqrt(2.0 * max(score - grid.segments, 0.0)),
        ephemeris=_ephemeris(grid, track, float(seen.mean())),
        freq=float(seen.mean()),
        freq_lo=float(seen.min()),
        freq_hi=float(seen.max()),
        numharm=1,
        nseg=grid.segments,
        loglike=score,
        flags=flags,
        view=_view(spectrogram, path, track) if viewed else None,
    )


def _ephemeris(grid: Grid, track: Float64, frequency: float) -> Ephemeris:
    """The integral of the track, once a 1-2-1 average has smoothed its steps."""
    start, stop = grid.bounds[[0, -1]] * grid.dt
    offsets = np.convolve(np.pad(track - frequency, 1, mode="edge"), [0.25, 0.5, 0.25], mode="valid")
    phases = np.append(0.0, np.cumsum(offsets)) * (stop - start) / grid.segments
    return Ephemeris(
        spin=(frequency,),
        epoch=float(start + stop) / 2.0,
        track_times=tuple(np.linspace(start, stop, grid.segments + 1).tolist()),
        track_phases=tuple(phases.tolist()),
    )


def _view(spectrogram: Spectrogram, path: Int64, track: Float64) -> TrackView:
    grid = spectrogram.grid
    low, high = max(path.min() - VIEW_MARGIN, 0), min(path.max() + VIEW_MARGIN + 1, grid.cells)
    return TrackView(
        powers=np.where(spectrogram.live[:, None], spectrogram.powers[:, low:high], np.float32(np.nan)),
        times=(grid.bounds[:-1] + grid.bounds[1:]) * (grid.dt / 2.0),
        frequencies=(grid.first_bin + np.arange(low, high)) * grid.cell_width,
        track=track,
    )
