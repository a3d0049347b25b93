"""The worked example at full size (the paper's section 3.5), and the run time (section 5)."""

import math
import time
import timeit

import numpy as np
from matplotlib.axes import Axes

from presto_hmm.candidates import TrackView
from presto_hmm.hmm.viterbi import advance_scores, viterbi_path
from presto_hmm.options import SearchOptions
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.paper import search_paper, segments_for_orbit
from presto_hmm.simulate import simulate

from . import common
from .common import DURATION, FREQUENCY, Outcome, Settings


def tracking(settings: Settings) -> Outcome:
    pulsar = common.source(settings.generator("tracking"), common.SNR_PER_MJY)
    series = simulate(common.NSAMP, common.DT, [pulsar], settings.seed)
    search_paper(series, SearchOptions(paper=True))  # Fills the caches
    start = time.process_time()
    result = search_paper(series, SearchOptions(paper=True))
    seconds = time.process_time() - start
    best, overview = result.candidates[0], result.overview
    assert overview is not None and best.view is not None

    figure = common.new_figure(6.0)
    axes = figure.subplot_mosaic([["subbands", "cells"], ["track", "track"]])
    axes["subbands"].hist(overview.scores, range(78, int(best.loglike) + 4, 3), color="0.5", log=True)
    axes["subbands"].axvline(overview.threshold, color="C0", linestyle="--")
    axes["subbands"].set(xlabel="Best L in a subband", ylabel="Subbands")
    spectrogram, scores = common.end_scores(series, common.subband_options(shift=0.0))
    grid = spectrogram.grid
    axes["cells"].plot((grid.first_bin + np.arange(grid.cells)) * grid.cell_width, scores, "k", linewidth=0.6)
    axes["cells"].axhline(overview.threshold, color="C0", linestyle="--", label="Threshold")
    axes["cells"].set(xlabel="Frequency at which the path ends (Hz)", ylabel="L")
    axes["cells"].legend()
    _draw_track(axes["track"], best.view, pulsar.ephemeris)

    flagged = sum(bool(candidate.flags) for candidate in result.candidates)
    error = np.abs(best.view.track - pulsar.ephemeris.frequency(best.view.times)).max() / grid.cell_width
    swing = FREQUENCY * 2.0 * math.pi * common.X / common.PB
    recipe = segments_for_orbit(FREQUENCY, Orbit(common.PB, common.X, 0.0, common.ECC), DURATION)
    rows = [
        ("N_T from the recipe", "32", str(recipe)),
        ("best L", "345.18", f"{best.loglike:.1f} ({best.sigma:.1f} sigma)"),
        ("subbands above the threshold", "6", f"{len(result.candidates)} ({flagged} flagged)"),
        ("lowest L of the 100 subbands", "84.27", f"{overview.scores.min():.2f}"),
        ("range of the path, Hz", "225.0176-225.0272", f"{best.freq_lo:.4f}-{best.freq_hi:.4f}"),
        ("range of the true frequency, Hz", "", f"{FREQUENCY - swing:.4f}-{FREQUENCY + swing:.4f}"),
        ("largest error of the path, bins", "", f"{error:.1f}"),
        ("CPU time for 100 subbands, s", "24 (Viterbi alone)", f"{seconds:.2f} (FFTs included)"),
    ]
    return Outcome(rows, figure)


def _draw_track(axes: Axes, view: TrackView, truth: Ephemeris) -> None:
    image = axes.pcolormesh(view.times, 1e3 * (view.frequencies - FREQUENCY), view.powers.T, cmap="Greys")
    times = np.linspace(0.0, DURATION, 400)
    axes.plot(times, 1e3 * (truth.frequency(times) - FREQUENCY), "C0", linewidth=1.0, label="Injected")
    axes.plot(view.times, 1e3 * (view.track - FREQUENCY), "C3.", label="Viterbi path")
    axes.set(xlabel="Time (s)", ylabel=f"Frequency - {FREQUENCY} Hz (mHz)")
    axes.legend(loc="upper right", ncols=2)
    axes.figure.colorbar(image, label="Power")


def runtime(settings: Settings) -> Outcome:
    generator = settings.generator("runtime")
    segments = 2 ** np.arange(3, 10)
    sweep, whole = np.array(
        [_seconds(generator, count, settings.trials(50)) for count in segments.tolist()]
    ).T

    figure = common.new_figure()
    axes = figure.subplots()
    axes.loglog(segments, 1.5e-2 * segments, color="0.5", label="The paper's fit, on its own machine")
    axes.loglog(segments, whole, "C1s-", label="Scores and path, with the whole trellis kept")
    axes.loglog(segments, sweep, "C0o-", label="Scores alone: what every subband costs here")
    axes.set_xticks(segments, [str(count) for count in segments])
    axes.set(xlabel="N_T", ylabel="Time for 3120 bins (s)")
    axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0))
    exponent = np.polyfit(np.log(segments[2:]), np.log(sweep[2:]), 1)[0]
    rows = [
        ("scores of one subband at N_T = 32, s", "0.24 or 0.48", f"{sweep[2]:.1e}"),
        ("the same with the whole trellis and the path, s", "", f"{whole[2]:.1e}"),
        ("exponent of N_T, from 32 to 512", "1", f"{exponent:.2f}"),
    ]
    return Outcome(rows, figure)


def _seconds(generator: np.random.Generator, segments: int, repeats: int) -> list[float]:
    """The least time, which is the least disturbed, of the sweep and of a full trace."""
    powers = generator.standard_exponential((segments, 3120), dtype=np.float32)
    calls = (lambda: advance_scores(np.zeros(3120, dtype=np.float32), powers), lambda: viterbi_path(powers))
    return [min(timeit.repeat(call, number=1, repeat=repeats)) for call in calls]
