"""Each part of the stack against a plain twin, or against what it must give in noise."""

import math
from dataclasses import replace

import numpy as np
import pytest

from presto_hmm import Ephemeris, Header, Pulsar, SearchOptions, simulate_series
from presto_hmm.conditioning import condition
from presto_hmm.confirm.orbits.sightings import fold_along
from presto_hmm.progress import silent
from presto_hmm.stacking import boxes, likelihood, ratios, views
from presto_hmm.stacking.dates import prepare
from presto_hmm.stacking.planning import plan_stacks

DURATION, DT, SPIN = 600.0, 2e-3, 41.3
BAND = SearchOptions(flo=30.0, fhi=49.0)


def spectrum_with(drift, snr, seed=0):
    """A pulsar whose spin is SPIN in the middle, and moves by so many bins."""
    ephemeris = Ephemeris((SPIN, drift / DURATION**2), DURATION / 2.0)
    return condition(simulate_series(round(DURATION / DT), DT, [Pulsar(ephemeris, snr, 0.1)], seed))


@pytest.mark.parametrize("drift", [0.0, 2.6, -8.0, 25.0])
def test_each_view_that_holds_a_drift_peaks_at_the_pulsar(drift):
    charts = list(views.score_spectrum(spectrum_with(drift, 10.0), replace(BAND, depth=3.0), 1))
    holding = [chart for chart in charts if chart.view.reach > abs(drift)]
    assert holding
    for chart in holding:
        peak = chart.low + chart.step * (np.flatnonzero(chart.values == chart.values.max()).mean() + 0.5)
        # The HMM's scores are filed under the spin at the end
        expected = SPIN + 0.5 * drift / DURATION * (chart.view.nseg > 1)
        assert abs(peak - expected) * DURATION < (0.15 if chart.view.is_fine else 4.0 * chart.view.cell), (
            chart.view
        )


@pytest.mark.parametrize(("view", "drift"), [(views.View(1, 9), 6.0), (views.View(2, 7), -20.0)])
def test_a_narrow_band_gives_the_track_and_the_snr(view, drift):
    spectrum = spectrum_with(drift, 9.0)
    matches = views.match_band(spectrum, view, views.pulse_in(spectrum, 2, BAND), SPIN - 0.1, SPIN + 0.08)
    share, spins, drifts = next(views.best_tracks(matches, np.ones(matches.values.shape[2]), 1))
    assert share > math.log(0.9)
    assert spins == pytest.approx(
        SPIN + drift / DURATION**2 * (matches.times - DURATION / 2.0), abs=matches.cell
    )
    assert drifts == pytest.approx(drift / DURATION**2, abs=1.5 * matches.drift)
    peaks = matches.values.max(axis=(1, 2)).astype(float) - views.PARTS * 20.0
    assert peaks.sum() / matches.unit == pytest.approx(9.0, abs=2.5)


def test_the_tail_that_is_extrapolated_is_that_of_the_highest_of_many_gaussians():
    from scipy.special import log_ndtr

    unit, trials = 16.0, 300
    exact = np.diff(np.exp(trials * log_ndtr((np.arange(257) - 80.0) / unit)))
    counts = np.random.default_rng(0).multinomial(1_000_000, exact / exact.sum()).astype(float)
    counts[190:200] += 2.0  # Sources
    for snr in (3.0, 4.5):
        table = ratios.ratio_table(counts, unit, snr)
        assert 0.8 < table @ exact < 1.1


def test_boxes_are_the_means_of_their_cells():
    rng = np.random.default_rng(0)
    cells = rng.exponential(size=200) ** 4
    firsts, steps, widths = np.array([0.3, 5.0]), np.array([1.7, 9.1]), np.array([3.4, 27.3])
    bounds, products = np.array([0, 50, 60]), np.full(60, 2.0)
    boxes._multiply_means(np.concatenate([[1.0], cells, [1.0]]), firsts, steps, widths, bounds, products)
    fine = np.repeat(cells, 10)
    lows = np.concatenate([firsts[0] + steps[0] * np.arange(50), firsts[1] + steps[1] * np.arange(10)])
    sizes = np.repeat(widths, [50, 10])
    plain = [
        fine[round(10 * low) : round(10 * (low + size))].mean() for low, size in zip(lows, sizes, strict=True)
    ]
    assert products == pytest.approx(2.0 * np.maximum(plain, 1e-4))


def test_the_likelihood_is_the_mean_over_phase_and_brightness_and_has_a_mean_of_1_in_noise():
    rng = np.random.default_rng(0)
    profiles = (rng.standard_normal((4000, 6)) + 1j * rng.standard_normal((4000, 6))) / math.sqrt(2.0)
    assert np.exp(likelihood.log_ratios(profiles, 1.3)).mean(axis=0) == pytest.approx(1.0, abs=0.08)
    shape = likelihood.shape_of(4, 6)
    profile = profiles[0] + 3.0 * shape * np.exp(0.7j * np.arange(1, 7))
    turns = np.exp(2j * np.pi * np.outer(np.arange(1000) / 1000, np.arange(1, 7)))
    snrs, (factors, shares) = math.sqrt(2.0) * (turns @ (profile * shape.conj())).real, ratios.STEADY
    plain = sum(w * np.exp(4.0 * r * snrs - 8.0 * r**2).mean() for r, w in zip(factors, shares, strict=True))
    assert likelihood.log_ratios(profile[None, :], 4.0)[0, 4] == pytest.approx(math.log(plain), abs=0.1)


def test_a_dates_own_source_is_out_of_its_spectrum_until_it_is_put_back(tmp_path):
    pulsar = Pulsar(Ephemeris((SPIN, 2e-5)), 10.0, 0.15)
    series = simulate_series(round(DURATION / DT), DT, [pulsar], 0)
    date = prepare(series, BAND, tmp_path / "date", 1, silent, False)

    def powers(spectrum):
        return np.abs(fold_along(spectrum, date.found[0].ephemeris).amplitudes.sum(axis=0)[:3]) ** 2

    assert powers(date.spectrum([0])) == pytest.approx(powers(condition(series)), rel=0.25, abs=0.5)
    assert powers(date.spectrum()).sum() < 5.0


def header(day, dm, **more):
    facts = {"ra": "18:00:00", "dec": "-24:00:00", "low_channel_mhz": 1200.0, "bandwidth_mhz": 300.0}
    return replace(
        Header(nsamp=600_000, dt=1e-3, mjd_day=60000 + day, barycentred=True, dm=dm, **facts), **more
    )


def test_dates_at_slightly_different_dms_are_one_stack_and_lists_of_dms_are_matched():
    plan = plan_stacks(dict(enumerate([header(5, 24.4), header(0, 24.38), header(9, 24.5)])), BAND)
    assert [(trial.dm, trial.series) for trial in plan.trials] == [(24.4, {0: 1, 1: 0, 2: 2})]
    headers = [header(0, dm) for dm in (10.0, 12.0, 14.0)] + [
        header(1, dm) for dm in (10.1, 12.1, 14.1, 30.0)
    ]
    plan = plan_stacks(dict(enumerate(headers)), BAND)
    assert [list(trial.series.values()) for trial in plan.trials] == [[0, 3], [1, 4], [2, 5], [6]]


def test_series_that_cannot_be_stacked_are_named_with_the_cause():
    headers = [header(0, 5.0, ra="06:00:00"), header(1, 5.0), header(2, 5.0), header(2, 5.0, nsamp=1000)]
    headers += [header(3, 5.0, barycentred=False), header(4, 5.0, mjd_day=None), header(5, 5.0, dt=0.1)]
    plan = plan_stacks(dict(enumerate(headers)), BAND)
    causes = {0: "another part of the sky", 4: "topocentric", 5: "no epoch", 6: "is below -flo"}
    assert plan.used == [1, 2]
    assert plan.skipped.keys() == causes.keys()
    assert all(cause in plan.skipped[index] for index, cause in causes.items())
    assert plan.notes == [(3, "another series of its observation is used")]
