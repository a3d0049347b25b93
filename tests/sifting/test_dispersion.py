"""The verdict of S/N against DM, on curves that are summed from channels."""

import dataclasses

import numpy as np
import pytest

from presto_hmm.constants import SPEED_OF_LIGHT
from presto_hmm.formats.tables.sifted import Entry
from presto_hmm.options import SearchOptions
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.report.words import explain
from presto_hmm.sifting.smearing import pulse_width, smearing_of
from presto_hmm.sifting.sources import sift
from tests.helpers.known_candidates import wandering
from tests.helpers.made_up_tables import HEADER, beam, dispersed, folded, found, peak, plan


def judge(freq, snr, dm, dms, limits=None, header=None, **settings):
    """The best source of a beam with one signal."""
    results = plan(dms, dispersed(freq, snr, dm, dms, **settings), **header or {})
    return sift(results, **limits or {})[0]


@pytest.mark.parametrize(
    ("low", "bandwidth", "nchan"), [(1100.0, 800.0, 64), (120.0, 48.0, 16), (800.0, 200.0, 1200)]
)
@pytest.mark.parametrize("width", [0.04, 0.1, 0.35])
def test_the_expected_loss_is_that_of_pulses_summed_over_the_channels(low, bandwidth, nchan, width):
    smearing = smearing_of(
        dataclasses.replace(HEADER, low_channel_mhz=low, bandwidth_mhz=bandwidth, nchan=nchan)
    )
    delays = 4148.808 / (low + bandwidth * np.arange(nchan) / nchan) ** 2
    assert smearing.sweep == pytest.approx(np.ptp(delays), rel=1e-3)

    def rms(smear):
        turns = np.arange(256) / 256 - smear * delays[:, None] / np.ptp(delays)
        return sum(0.5 ** ((2.0 * (turns % 1.0 - wrap) / width) ** 2) for wrap in (0, 1)).mean(axis=0).std()

    smears = np.array([0.03, 0.1, 0.3, 0.7, 1.5, 4.2])
    assert smearing.kept(width, -smears) == pytest.approx(
        [rms(each) / rms(0.0) for each in smears], abs=0.025
    )


@pytest.mark.parametrize("width", [0.06, 0.1, 0.16])
def test_the_width_comes_from_the_fold_and_else_from_the_harmonics_summed(width):
    assert pulse_width(found(9.0, numharm=16, binned=folded(150.0, width))) == pytest.approx(width, rel=0.12)
    assert pulse_width(found(9.0, snr=40.0, numharm=round(0.8 / width))) == pytest.approx(width, rel=0.35)


@pytest.mark.parametrize("binned", [{}, {"binned": None}], ids=["with folds", "released tables"])
@pytest.mark.parametrize(
    ("freq", "snr", "dm", "dms", "flags", "verdict"),
    [
        pytest.param(6.3, 90, 0, range(12, 30), ("dm0",), "undispersed", id="falls from the lowest trial"),
        pytest.param(6.3, 90, 20, range(12, 30), (), "dispersed", id="peaks among the same trials"),
        pytest.param(1.4, 80, 5, range(12), (), None, id="slow and near"),
        pytest.param(0.6, 20, 0, range(12), (), "cannot tell", id="too slow to tell"),
        pytest.param(0.6, 40, 0, range(0, 900, 10), ("dm0",), "undispersed", id="slow, in a wide plan"),
        pytest.param(312.0, 25, 70, range(10, 131, 20), (), "dispersed", id="coarse trials"),
        pytest.param(312.0, 25, 10, range(10, 131, 20), (), None, id="in the first coarse trial"),
        pytest.param(312.0, 25, 0, range(0, 131, 20), ("dm0",), "undispersed", id="only at DM 0"),
        pytest.param(312.0, 25, 2.6, np.arange(0, 6, 0.05), (), "dispersed", id="the nearest of pulsars"),
        pytest.param(41.0, 600, 0, range(0, 300, 2), ("dm0",), "undispersed", id="bright, with sidelobes"),
        pytest.param(41.0, 600, 120, range(0, 300, 2), (), "dispersed", id="a bright pulsar"),
    ],
)
def test_the_verdict_follows_the_physics(freq, snr, dm, dms, flags, verdict, binned):
    source = judge(freq, snr, dm, list(dms), **binned)
    assert source.candidate.flags == flags
    assert verdict in (None, source.verdict)


@pytest.mark.parametrize(
    ("channels", "dms"),
    [
        (slice(90, 91), range(0, 200, 2)),
        (slice(90, 91), range(30, 400, 20)),
        (slice(3, None, 61), range(0, 200, 2)),
        (slice(3, None, 61), range(30, 400, 20)),
        (slice(40, 70), range(0, 200, 2)),
    ],
    ids=str,
)
def test_interference_in_a_part_of_the_band_is_undispersed_too(dms, channels):
    gains = np.zeros(256)
    gains[channels] = 1.0
    results = plan(dms, dispersed(23.7, 60, 0, dms, gains=gains))
    assert all(source.candidate.flags for source in sift(results))


def test_a_pulsar_in_one_scintle_is_clean():
    assert judge(187.0, 30, 24, np.arange(20, 28, 0.2), gains=np.arange(256) // 40 == 2).candidate.flags == ()


def test_the_fitted_dm_lies_between_the_trials_and_its_error_is_honest():
    rng = np.random.default_rng(8)
    pulls, errors = [], []
    for seed in range(60):
        dm = rng.uniform(40.0, 60.0)
        fit = judge(
            17.0, rng.uniform(15, 60), dm, range(20, 81, 3), seed=seed, width=rng.uniform(0.08, 0.3)
        ).dispersion
        pulls.append((fit.dm - dm) / fit.error)
        errors.append(fit.error)
    assert abs(np.mean(pulls)) < 0.35
    assert 0.6 < np.std(pulls) < 1.3
    assert np.median(errors) < 3 / 5


def test_a_bright_hit_is_doubted_only_if_its_neighbours_should_have_shown_it():
    def flags(freq, sigma, **limits):
        return sift(plan(range(100), {50: found(freq, sigma)}), **limits)[0].candidate.flags

    assert [flags(8.0, 20.0), flags(800.0, 20.0)] == [("few_trials",), ()]
    assert [flags(8.0, 20.0, min_hits=1), flags(800.0, 20.0, min_hits=2)] == [(), ("few_trials",)]
    assert flags(800.0, 3.0) == ("few_trials",)  # Noise gives one as good in an eighth of such beams


def test_trials_that_could_not_have_listed_a_frequency_are_not_empty():
    results = plan(range(40), {19: found(8.0, 20.0)})
    others = [dataclasses.replace(result, options=SearchOptions(flo=20.0)) for result in results]
    assert sift([*others[:19], results[19], *others[20:]])[0].candidate.flags == ()


def test_a_lowest_dm_that_is_given_replaces_the_curve():
    assert judge(1.4, 80, 5, range(12), {"min_dm": 2.0}).candidate.flags == ("dm0",)
    source = judge(6.3, 90, 0, range(30), {"min_dm": 0.0})
    assert (source.candidate.flags, source.verdict) == ((), "undispersed")


@pytest.mark.parametrize("flag", ["mains", "transient", "broad"])
def test_strong_dispersion_clears_mains_and_transient(flag):
    clears = flag != "broad"
    source = judge(50.1, 40, 63, range(0, 120, 2), flags=(flag,))
    assert (source.candidate.flags, source.cleared) == (((), (flag,)) if clears else ((flag,), ()))
    assert judge(50.1, 40, 0, range(0, 120, 2), flags=(flag,)).candidate.flags == (flag, "dm0")
    assert judge(50.1, 40, 63, [62.9, 63.0, 63.1], flags=(flag,)).candidate.flags == (flag,)


def test_hum_that_noise_lifts_over_the_threshold_in_one_trial_is_not_cleared():
    [source] = sift(plan(range(0, 200, 4), {88: found(150.01, 5.0, snr=8.0, flags=("mains",))}))
    assert source.candidate.flags == ("mains",)


@pytest.mark.parametrize(
    "header",
    [
        {"bandwidth_mhz": None},
        {"low_channel_mhz": None},
        {"bandwidth_mhz": 0.0},
        {"bandwidth_mhz": 9e3, "nchan": 1},
    ],
)
def test_without_a_band_the_plain_limits_apply(header):
    source = judge(1.4, 80, 5, range(12), header=header)
    assert (source.candidate.flags, source.dispersion, source.verdict) == (("dm0",), None, "cannot tell")


def test_where_no_curve_fits_the_place_of_the_peak_decides():
    sources = sift(beam(peak(1.3, 0, 40.0), peak(1.9, 50, 30.0)))
    assert [source.candidate.flags for source in sources] == [("dm0",), ()]


def test_trials_of_different_depths_and_without_folds_sift_together():
    dms = range(30, 70)
    binary = Ephemeris((61.3,), 0.0, Orbit(3197.0, 0.1, 500.0))
    results = plan(dms, dispersed(binary, 30, 50.4, dms))
    for index, result in enumerate(results[::2]):
        bare = tuple(dataclasses.replace(each, binned=None) for each in result.candidates)
        results[2 * index] = dataclasses.replace(result, candidates=bare, options=SearchOptions(depth=10.0))
    [source] = sift(results)
    assert (source.candidate.flags, source.dispersion.dm) == ((), pytest.approx(50.4, abs=0.3))


@pytest.mark.parametrize("seed", range(6))
def test_any_numbers_give_a_finite_fit_or_none(seed):
    rng = np.random.default_rng(seed)
    dms = np.unique(rng.choice([-1, 1, 1, 1], 30) * 10.0 ** rng.uniform(-6, 4, 30))[: rng.integers(2, 30)]
    snrs = [np.nan, np.inf, 0.0, 1e-9, 1e-3, 7.0, 7.0, 30.0, 1e4, 1e9, 1e200]
    signals = [
        {
            dm: found(freq, rng.uniform(5, 50), snr=float(rng.choice(snrs)))
            for dm in dms
            if rng.random() < share
        }
        for freq, share in zip(10.0 ** rng.uniform(-3, 3, 40), rng.random(40), strict=True)
    ]
    fits = [source.dispersion for source in sift(plan(dms, *signals)) if source.dispersion]
    assert fits
    assert np.isfinite([(fit.odds, fit.misfit, fit.pulsar.snr) for fit in fits]).all()
    assert all(0.0 <= fit.error < np.inf for fit in fits if fit.verdict != "undispersed")


def orbiting(pb, acceleration, errors=0.02):
    """What a search gives for a binary that is past its limits, with these fractional errors."""
    x = acceleration / SPEED_OF_LIGHT * (pb / (2.0 * np.pi)) ** 2
    model = Ephemeris((47.3,), 0.0, Orbit(pb, x, 100.0))
    return model, {"flags": ("unphysical",), "errors": {"pb": errors * pb, "x": errors * x}}


@pytest.mark.parametrize(("pb", "acceleration"), [(1500.0, 900.0), (450.0, 300.0), (300.0, 20_000.0)])
def test_a_dispersed_source_with_a_measured_orbit_is_clean_past_the_limits_of_the_search(pb, acceleration):
    model, fields = orbiting(pb, acceleration)
    source = judge(model, 40, 63, range(0, 120, 2), **fields)
    assert (source.candidate.flags, source.cleared) == ((), ("unphysical",))
    assert judge(model, 40, 0, range(0, 120, 2), **fields).candidate.flags == ("unphysical", "dm0")
    assert judge(model, 40, 63, [62.9, 63.0, 63.1], **fields).candidate.flags == ("unphysical",)


@pytest.mark.parametrize(
    ("model", "fields"),
    [
        pytest.param(*orbiting(60.0, 900.0), id="too short"),
        pytest.param(*orbiting(300.0, 1e5), id="too fast"),
        pytest.param(*orbiting(5000.0, 3000.0), id="too heavy"),
        pytest.param(*orbiting(1500.0, 900.0, errors=0.2), id="not measured"),
        pytest.param(orbiting(1500.0, 900.0)[0], {"flags": ("unphysical",)}, id="without errors"),
        pytest.param(Ephemeris((47.3, 2e-4), 1800.0), {"flags": ("unphysical",)}, id="polynomial"),
        pytest.param(wandering(47.3, 3600.0), {"flags": ("unphysical",)}, id="track"),
    ],
)
def test_dispersion_does_not_excuse_a_model_that_is_no_measured_orbit_of_stars(model, fields):
    source = judge(model, 40, 63, range(0, 120, 2), **fields)
    assert (source.verdict, source.candidate.flags, source.cleared) == ("dispersed", ("unphysical",), ())


def test_the_report_says_why_a_flag_was_cleared():
    model, fields = orbiting(1500.0, 900.0)
    source = judge(model, 40, 63, range(0, 120, 2), **fields | {"flags": ("mains", "unphysical")})
    entry = Entry(number=1, source=source, header=HEADER, hits=9, data=None, table=None, table_cand=None)
    assert [text for word, text, _ in explain(entry, [entry]) if word == "cleared"] == [
        "The search flagged it mains, but it is strongly dispersed.",
        "The search flagged it unphysical, but it is dispersed, in an orbit that stars can have.",
    ]
    assert not any(is_doubt for _, _, is_doubt in explain(entry, [entry]))
