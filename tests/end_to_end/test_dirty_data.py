"""The whole search on real series, and on simulated ones with interference or a very bright pulsar."""

from dataclasses import replace

import numpy as np
import pytest

from presto_hmm.formats.reading import read_series
from presto_hmm.formats.zaplist import read_zaplist
from presto_hmm.options import SearchOptions
from presto_hmm.search import search
from presto_hmm.simulate import simulate
from scenes import defects
from scenes.dirty import binary, isolated
from scenes.judging import match
from tests.helpers.rates import assert_usually

pytestmark = pytest.mark.slow

NSAMP, DT = 240_000, 1e-3


def clean(result, sigma=2.0):
    return [candidate for candidate in result.candidates if not candidate.flags and candidate.sigma > sigma]


def flags_near(result, hertz):
    return [candidate.flags for candidate in result.candidates if abs(candidate.freq - hertz) < 0.1]


def assert_only_clean(result, *pulsars):
    found = clean(result, 4.0)
    assert len(found) == len(pulsars), [candidate.freq for candidate in found]
    assert all(match(pulsar, NSAMP * DT, found, strict=True) for pulsar in pulsars)


@pytest.mark.parametrize(
    ("root", "period", "tolerance", "flo"),
    [
        ("GBT_J1807-0847", 0.16373, 1e-3, None),
        ("lovell_psr0", 0.22653, 1e-3, None),
        ("lovell_psr2", 0.47660, 1e-3, None),
        ("lovell_psr3", 0.73965, 1e-3, None),
        ("ngc300nicer_bary_nicer_xti_ev", 19.80, 1e-2, 0.01),
    ],
)
def test_the_first_clean_candidate_of_a_real_series_is_its_pulsar(shared_data, root, period, tolerance, flo):
    result = search(read_series(shared_data / "series" / f"{root}.dat"), SearchOptions(flo=flo))
    first, *others = clean(result)
    assert first.freq == pytest.approx(1 / period, rel=tolerance)
    rate = 1 / result.header.dt
    multiples = first.freq * np.arange(1, 17)
    aliases = np.abs(multiples - rate * np.rint(multiples / rate))
    assert all(np.abs(aliases - other.freq).min() > 2 / result.header.duration for other in others)


def test_centaurus_x3_is_found_with_its_catalogued_orbit(shared_data):
    best = search(read_series(shared_data / "series" / "CenX3_IXPE_src.dat")).candidates[0]
    assert not best.flags
    assert best.freq == pytest.approx(0.2085, abs=1e-4)
    assert best.ephemeris.orbit.pb == pytest.approx(2.087 * 86400, rel=0.1)
    assert best.ephemeris.orbit.x == pytest.approx(39.65, rel=0.25)
    assert best.ephemeris.orbit.ecc < 0.1


def test_both_families_of_mains_in_a_lovell_series_are_flagged(shared_data):
    result = search(read_series(shared_data / "series" / "lovell_psr2.dat"))
    assert "mains" in flags_near(result, 49.96)[0]
    assert "mains" in flags_near(result, 50.22)[0]
    assert all(candidate.freq < 40.0 for candidate in clean(result, 4.0))


def test_a_real_series_without_a_pulsar_has_flagged_mains_and_no_candidate_in_its_red_noise(shared_data):
    result = search(read_series(shared_data / "series" / "GBT_Lband_DM0.dat"))
    assert "mains" in flags_near(result, 60.0)[0]
    assert clean(result)[0].freq == pytest.approx(28.76, abs=0.01)
    assert all(candidate.freq > 28.0 for candidate in clean(result))


def test_a_zaplist_removes_the_other_lines_of_that_series(shared_data, tmp_path):
    birds = tmp_path / "all.birds"
    birds.write_text("28.760 0.1 2 0 0\n60.0 0.1 8 1 0\n171.0 0.3 5 1 0\n172.6 0.4 1 0 0\n59.5 0.03 16 1 0\n")
    series = read_series(shared_data / "series" / "GBT_Lband_DM0.dat")
    assert clean(search(series, SearchOptions(zap=read_zaplist(birds))), 2.33) == []


@pytest.mark.parametrize("hertz", [50.0, 60.0])
def test_a_binary_near_a_harmonic_of_wandering_mains_is_the_only_clean_candidate(hertz):
    def check(seed):
        rng = np.random.default_rng(seed)
        pulsar = binary(rng, 300.5, 25.0)
        result = search(defects.wandering_mains(simulate(NSAMP, DT, [pulsar], seed), rng, hertz))
        assert any("mains" in flags for flags in flags_near(result, hertz)[:1])
        assert_only_clean(result, pulsar)

    assert_usually(check)


def test_a_brief_tone_is_transient_and_an_eclipsed_pulsar_is_clean():
    tone = replace(isolated(77.0, 40.0), envelope=lambda times: 1.0 * (np.abs(times - 70.0) < 12.0))
    pulsar = replace(isolated(133.0, 25.0), envelope=lambda times: 1.0 * (np.abs(times - 110.0) > 48.0))

    def check(seed):
        result = search(simulate(NSAMP, DT, [tone, pulsar], seed))
        found = match(tone, NSAMP * DT, result.candidates, strict=True, flagged=True)
        assert found and "transient" in found.flags
        assert_only_clean(result, pulsar)
        assert clean(result, 4.0)[0].ephemeris.model == "constant"  # It has not lost a turn in the eclipse

    assert_usually(check, 10)


@pytest.mark.parametrize(("hertz", "width", "interpulse"), [(1.3, 0.02, 0.0), (21.7, 0.08, 700.0)])
def test_a_very_bright_pulsar_is_one_clean_candidate_and_hides_no_other(hertz, width, interpulse):
    bright, faint = isolated(hertz, 1000.0, width), isolated(83.8, 18.0)
    pulsars = [bright, replace(bright, snr=interpulse, phase=0.5), faint]
    assert_usually(lambda seed: assert_only_clean(search(simulate(NSAMP, DT, pulsars, seed)), bright, faint))
