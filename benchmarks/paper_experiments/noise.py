"""The noise tail, the threshold and its errors (the paper's section 3.4 and appendix D)."""

import math

import numpy as np
from matplotlib.figure import Figure

from presto_hmm.hmm.threshold import Threshold, noise_threshold
from presto_hmm.paper import search_paper

from .common import DURATION, FAP, SEGMENTS, Outcome, Settings, narrow_series, new_figure, subband_options


def threshold(settings: Settings) -> Outcome:
    live, cells = (True,) * SEGMENTS, 10.0 * DURATION / SEGMENTS
    fit = noise_threshold(live, cells, FAP)
    rows = [
        ("threshold", "96.2", f"{fit.value:.2f}"),
        ("tail slope", "0.51", f"{fit.slope:.3f}"),
        ("delta-method error", "0.052", f"{fit.error:.3f}"),
        ("bootstrap error", "0.037", f"{fit.bootstrap_error:.3f}"),
    ]
    if not settings.quick:
        fits = [fit, *(noise_threshold(live, cells, FAP, seed=100 * settings.seed + i) for i in range(7))]
        values, slopes = np.array([(each.value, each.slope) for each in fits]).T
        rows += [
            ("threshold over 8 seeds: mean, scatter", "", f"{values.mean():.2f}, {values.std(ddof=1):.2f}"),
            ("tail slope over 8 seeds: mean, scatter", "", f"{slopes.mean():.3f}, {slopes.std(ddof=1):.3f}"),
        ]

    generator, trials = settings.generator("threshold"), settings.trials(3000)
    results = (search_paper(narrow_series(generator), subband_options()) for _ in range(trials))
    sigmas = np.array([candidate.sigma for result in results for candidate in result.candidates])
    rows += [
        (f"noise subbands above the threshold, of {trials}", "10%", _share(sigmas.size, trials)),
        ("those above 2.33 sigma, which should be 1%", "", _share(int(np.sum(sigmas > 2.3263)), trials)),
    ]
    return Outcome(rows, _figure(fit))


def _share(count: int, trials: int) -> str:
    return f"{100 * count / trials:.1f} +- {100 * math.sqrt(count) / trials:.1f}%"


def _figure(fit: Threshold) -> Figure:
    figure = new_figure()
    tail, resampled = figure.subplots(1, 2)
    edges = fit.cut + 0.5 * np.arange(2 * np.ptp(fit.tail) + 2)
    density = np.histogram(fit.tail, edges)[0] * fit.fraction / (0.5 * fit.tail.size)
    tail.stairs(density, edges, fill=True, color="0.75", label="Noise")
    line = fit.fraction * fit.slope * np.exp(-fit.slope * (edges - fit.cut))
    tail.plot(edges, line, "C3--", label=f"Fit, slope {fit.slope:.2f}")
    tail.axvline(fit.value, color="C0", label=f"Threshold {fit.value:.2f}")
    tail.set(xlabel="L", ylabel="Probability density", yscale="log")
    tail.legend()

    resampled.hist(fit.resampled, 40, density=True, color="0.75", label="Bootstrap")
    for error, style, name in ((fit.error, "C3", "Delta method"), (fit.bootstrap_error, "C0", "Bootstrap")):
        resampled.axvline(fit.value - error, color=style, linestyle="--", label=f"{name} ±{error:.3f}")
        resampled.axvline(fit.value + error, color=style, linestyle="--")
    resampled.set(xlabel="Threshold", ylabel="Probability density", ylim=(0, 0.65 / fit.bootstrap_error))
    resampled.legend(loc="upper left", framealpha=1.0)
    return figure
