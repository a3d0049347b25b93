"""Flux and orbital period (the paper's section 4), interference (appendix C) and spin-down (appendix E)."""

import math

import numpy as np

from presto_hmm.arrays import Float64
from presto_hmm.hmm.threshold import noise_threshold
from presto_hmm.series import TimeSeries
from presto_hmm.simulate import Pulsar, simulate
from presto_hmm.simulate.pulsars import radiometer_snr

from . import common
from .common import DURATION, FAP, PB, SEGMENTS, SHIFT, SNR_PER_MJY, Outcome, Settings, best_score


def _narrow(generator: np.random.Generator, flux_mjy: float, pb: float = PB) -> TimeSeries:
    pulsar = common.source(generator, SNR_PER_MJY * flux_mjy, pb)
    return common.narrow_series(generator, common.fundamental(pulsar, SHIFT))


def _scores(generator: np.random.Generator, fluxes: Float64, trials: int) -> Float64:
    return np.array([[best_score(_narrow(generator, flux)) for _ in range(trials)] for flux in fluxes])


def flux(settings: Settings) -> Outcome:
    generator, trials = settings.generator("flux"), 15 if settings.quick else 50
    threshold = noise_threshold((True,) * SEGMENTS, 10.0 * DURATION / SEGMENTS, FAP).value
    wide, fine = np.geomspace(0.01, 10.0, 10), np.linspace(0.1, 1.0, 10 if settings.quick else 37)
    scores = _scores(generator, wide, trials)
    detected = np.mean(_scores(generator, fine, trials) > threshold, axis=1)
    at_one, at_half = _scores(generator, np.array([1.0, 0.5]), settings.trials(300))

    figure = common.new_figure()
    left, right = figure.subplots(1, 2)
    for share in (68, 95, 99):
        left.fill_between(
            wide, *np.percentile(scores, [50 - share / 2, 50 + share / 2], axis=1), color="C0", alpha=0.25
        )
    left.loglog(wide, np.median(scores, axis=1), "k", label="Median, 68, 95 and 99%")
    left.axhline(threshold, color="0.5", linestyle="--", label="Threshold")
    left.plot(1.0, 345.18, "C3o", label="The paper's example")
    right.plot(fine, detected, "C0o", markersize=4)
    right.axvline(0.5, color="C3", linestyle="--", label="The paper's limit")
    for axes, name in ((left, "L"), (right, "Share detected")):
        axes.set(xlabel=f"Flux density (mJy, at S/N {SNR_PER_MJY:g} per mJy)", ylabel=name)
        axes.legend()

    median = np.median(scores, axis=1)
    half = SNR_PER_MJY * np.interp(0.5, np.sort(detected), fine)
    radiometer = radiometer_snr(
        common.source(generator, 1.0),
        common.NSAMP,
        common.DT,
        flux_mjy=1.0,
        sefd_jy=21 / 0.64,
        bandwidth_mhz=288,
    )
    faint = scores[wide < 0.2]
    rows = [
        ("S/N of 1 mJy by the radiometer equation", "", f"{radiometer:.0f}"),
        (
            f"L at S/N 40: mean, scatter of {at_one.size}",
            "345.18",
            f"{at_one.mean():.0f}, {at_one.std():.0f}",
        ),
        ("median L at 0.1 mJy and below", "about 90", f"{np.median(faint):.1f}"),
        ("detections at 0.1 mJy and below", "6 of 200", f"{np.sum(faint > threshold)} of {faint.size}"),
        ("exponent of L - N_T from 1 to 2.15 mJy", "2", _exponent(wide[6:8], median[6:8] - SEGMENTS)),
        ("exponent of L - N_T from 4.6 to 10 mJy", "2", _exponent(wide[8:], median[8:] - SEGMENTS)),
        ("detections at 0.5 mJy", "almost all", f"{np.sum(at_half > threshold)} of {at_half.size}"),
        ("S/N at which half are detected", "", f"{half:.1f}"),
    ]
    return Outcome(rows, figure)


def _exponent(x: Float64, y: Float64) -> str:
    return f"{math.log(y[1] / y[0]) / math.log(x[1] / x[0]):.2f}"


def surface(settings: Settings) -> Outcome:
    generator, trials = settings.generator("surface"), settings.trials(20)
    periods = np.linspace(1000.0, 5600.0, 10)
    counts = [4, *range(16, 129, 16)] if settings.quick else list(range(4, 129, 4))
    # A tail of 300 gives the threshold to about 1, which is ample on a surface that spans 300
    thresholds = [
        noise_threshold((True,) * n, 10.0 * DURATION / n, FAP, tail_scores=300).value for n in counts
    ]
    excess = np.empty((periods.size, trials, len(counts)))
    for row, trial in np.ndindex(periods.size, trials):
        series = _narrow(generator, 1.0, float(periods[row]))
        excess[row, trial] = np.subtract([best_score(series, n) for n in counts], thresholds)
    mean = excess.mean(axis=1)
    recipe = DURATION * 2.0 * math.pi / periods * math.sqrt(common.FREQUENCY * common.X)

    figure = common.new_figure(4.0)
    axes = figure.subplots()
    figure.colorbar(axes.pcolormesh(counts, periods, mean, cmap="RdBu_r"), label="Mean of L - threshold")
    axes.plot(recipe, periods, "k--", label="The recipe, before rounding up")
    axes.plot(np.array(counts)[mean.argmax(axis=1)], periods, "ko", label="Best N_T")
    axes.set(xlabel="N_T", ylabel="Orbital period (s)")
    axes.legend()
    row, column = np.unravel_index(mean.argmax(), mean.shape)
    shortest = excess[0, :, counts.index(64)]
    rows = [
        ("peak: N_T, Pb in s", "16-36, over 4500", f"{counts[column]}, {periods[row]:.0f}"),
        ("L - threshold at the peak", "", f"{mean.max():.0f}"),
        ("detections at Pb = 1000 s, N_T = 64", "detected", f"{np.sum(shortest > 0)} of {trials}"),
        ("L - threshold there", "", f"{shortest.mean():.0f}"),
    ]
    middle = (mean.max() + mean.min()) / 2  # Where the colours turn from red to blue
    for count, paper in ((24, "3000"), (36, "2000")):
        if count in counts:
            turn = np.interp(middle, np.maximum.accumulate(mean[:, counts.index(count)]), periods)
            rows.append((f"Pb at which N_T = {count} turns from red to blue, s", paper, f"{turn:.0f}"))
    return Outcome(rows, figure)


def interference(settings: Settings) -> Outcome:
    """10 of the 288 MHz of one-bit data are driven to all ones, which takes away their noise and signal.

    The paper does not say when, so two cases: always, and half of the time in bursts of about a second.
    The bursts' edges must keep their own frequencies, so this series is not shifted.
    """
    generator, dt, share = settings.generator("interference"), 2e-3, 10 / 288
    nsamp = round(DURATION / dt)
    saturated = share * math.sqrt(96 * dt / common.DT)  # 96 channels of +-1, in units of the rms at this dt
    scores = []
    for _ in range(settings.trials(30)):
        pulsar = common.fundamental(common.source(generator, SNR_PER_MJY))
        hit, rest = (_part_of_band(generator, pulsar, part, nsamp, dt) for part in (share, 1.0 - share))
        bursts = np.logical_xor.accumulate(generator.random(nsamp, dtype=np.float32) < dt)
        cases = (np.where(when, np.float32(saturated), hit.samples) for when in (False, True, bursts))
        scores.append([best_score(TimeSeries(rest.header, rest.samples + case), shift=0.0) for case in cases])
    clean, always, sometimes = np.array(scores).T
    rows = [
        (f"L without interference, mean of {clean.size}", "345.18", common.mean_and_error(clean)),
        ("fall in L with the channels always hit", "10.39", common.mean_and_error(clean - always)),
        ("fall in L with the channels hit half of the time", "", common.mean_and_error(clean - sometimes)),
    ]
    return Outcome(rows)


def _part_of_band(
    generator: np.random.Generator, pulsar: Pulsar, share: float, nsamp: int, dt: float
) -> TimeSeries:
    """The channels that hold this share of the signal's amplitude and of the noise's variance."""
    weaker = Pulsar(pulsar.ephemeris, pulsar.snr * math.sqrt(share), pulsar.width)
    series = simulate(nsamp, dt, [weaker], int(generator.integers(2**63)))
    return TimeSeries(series.header, series.samples * np.float32(math.sqrt(share)))


def spindown(settings: Settings) -> Outcome:
    generator, fdot = settings.generator("spindown"), -9.8e-13
    scores = np.empty((settings.trials(100), 2))
    for trial in range(len(scores)):
        pulsar, seed = common.source(generator, SNR_PER_MJY), generator.integers(2**63)
        for column, rate in enumerate((0.0, fdot)):
            same_noise = np.random.default_rng(seed)
            scores[trial, column] = best_score(
                common.narrow_series(same_noise, common.fundamental(pulsar, SHIFT, rate))
            )
    steady, braking = scores.T
    rows = [
        (
            f"L with spin-down: mean, scatter of {len(scores)}",
            "371.27",
            f"{braking.mean():.0f}, {braking.std():.0f}",
        ),
        (
            "largest change in L, in the same noise",
            "26.09, in other noise",
            f"{np.abs(braking - steady).max():.3f}",
        ),
        ("drift over the observation, bins", "", f"{abs(fdot) * DURATION**2 / SEGMENTS:.0e}"),
    ]
    return Outcome(rows)
