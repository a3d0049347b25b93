"""Which pulsars are injected, how they are smeared, and what flux they stand for."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from presto_hmm import Ephemeris, Header, InputError, KnownOrbit, Pulsar, SearchOptions, simulate_series
from presto_hmm.sensitivity.cells import plan_cells
from presto_hmm.sensitivity.options import LimitOptions
from presto_hmm.sensitivity.pulse import channel_smears, flux_per_snr, radiometer_flux, smeared_width
from presto_hmm.sensitivity.rounds import Round
from presto_hmm.simulate.injection import inject, inject_many, measure_noise

HOUR = Header(nsamp=28_125_000, dt=128e-6, mjd_day=60000, barycentred=True)


def cells_of(header=HOUR, limits=None, **search):
    return plan_cells(header, SearchOptions(**search), LimitOptions(**limits or {}))


def acceleration(orbit):
    return 299_792_458.0 * orbit.x * (math.tau / orbit.pb) ** 2


def test_the_default_grid_runs_from_isolated_to_the_tightest_orbit_of_each_companion():
    cells = cells_of()
    assert len(cells) == 21 and {cell.spin for cell in cells} == {30.0, 200.0, 600.0}
    assert sum(cell.orbit is None for cell in cells) == 3
    widow, redback = ([cell.orbit for cell in cells if cell.mass == mass] for mass in (0.02, 0.3))
    assert min(orbit.pb for orbit in widow) == 660.0
    assert 550.0 < max(map(acceleration, redback)) < 700.0
    assert [orbit.min_companion_mass for orbit in redback] == pytest.approx([0.3] * 9)


def test_the_default_grid_stays_inside_any_search():
    rng = np.random.default_rng(0)
    for _ in range(200):
        flo, pbmin = 10.0 ** rng.uniform([-1.0, 2.0], [2.5, 4.0])
        fhi, pbmax = np.array([flo, pbmin]) * 10.0 ** rng.uniform(0.001, 2.0, 2)
        amax = 10.0 ** rng.uniform(-1.0, 3.5)
        for cell in cells_of(flo=flo, fhi=fhi, pbmin=pbmin, pbmax=pbmax, amax=amax):
            assert flo <= cell.band[0] <= cell.spin <= cell.band[1] <= min(fhi, 0.5 / HOUR.dt)
            assert not cell.orbit or (pbmin <= cell.orbit.pb <= pbmax and acceleration(cell.orbit) <= amax)
    assert all(cell.orbit is None for cell in cells_of(amax=0.0))


def test_the_search_of_a_known_orbit_is_tried_with_that_orbit():
    known = KnownOrbit(pb=20_000.0, pb_error=0.01, tasc=60000.1, tasc_error=30.0)
    cells = cells_of(orbit=known)
    assert {(cell.orbit.pb, cell.mass) for cell in cells} == {(20_000.0, 0.02), (20_000.0, 0.3)}
    batch, rng = Round(0.01), np.random.default_rng(0)
    assert all(batch.add(0, cells[-1], 10.0, 0.1, rng) for _ in range(30))
    nodes = [pulsar.ephemeris.orbit.tasc for pulsar in batch.pulsars]
    assert (np.mean(nodes), np.std(nodes)) == pytest.approx((8640.0, 30.0), abs=15.0)
    with pytest.raises(InputError, match="known orbit"):
        cells_of(orbit=known, limits={"periods": [5000.0]})


def test_the_lines_of_one_round_never_meet():
    cells, batch, rng = cells_of(limits={"spins": [100.0, 200.0]}), Round(0.5), np.random.default_rng(0)
    added = [batch.add(kind, cell, 10.0, 0.2, rng) for kind, cell in list(enumerate(cells)) * 6]
    assert 15 < sum(added) < len(added)
    tracks = [pulsar.ephemeris.frequency(np.linspace(0.0, 40_000.0, 999)) for pulsar in batch.pulsars]
    lines = sorted((order * track.min(), order * track.max()) for track in tracks for order in (1, 2, 3))
    assert all(later[0] - earlier[1] > 0.49 for earlier, later in itertools.pairwise(lines))


@pytest.mark.parametrize(("spin", "dm"), [(30.0, 0.0), (300.0, 40.0), (500.0, 120.0)])
def test_the_flux_is_that_of_a_pulse_smeared_channel_by_channel(spin, dm):
    header = replace(HOUR, dt=64e-6, dm=dm, low_channel_mhz=1231.5, bandwidth_mhz=288.0, nchan=96)
    rng, count = np.random.default_rng(0), 2_000_000
    radio = rng.uniform(-1.5, 1.5, count) + (centres := 1231.5 + 3.0 * rng.integers(96, size=count))
    late = dm / 2.41e-4 * (radio**-2 - centres**-2) + header.dt * rng.uniform(-0.5, 0.5, count)
    phases = spin * late + rng.normal(0.0, 0.08 / 2.3548, count)
    profile = np.histogram(phases % 1.0, 200, (0.0, 1.0), density=True)[0]  # With a mean flux of 1

    smears = channel_smears(header)
    assert smeared_width(0.08, spin, header.dt, smears) == pytest.approx(2.3548 * phases.std(), rel=0.01)
    snr = math.sqrt(1e6) * profile.std() / 3.0
    assert flux_per_snr(0.08, spin, header.dt, smears, 1e6, 3.0) == pytest.approx(1.0 / snr, rel=0.01)


def test_a_header_without_channels_smears_nothing():
    described = replace(HOUR, dm=50.0, low_channel_mhz=1400.0, bandwidth_mhz=300.0, nchan=1)
    assert channel_smears(HOUR) is None and channel_smears(described) is None


def test_the_radiometer_equation_is_the_usual_one():
    # 8 x 10 Jy / sqrt(2 x 5000 s x 100 MHz) x sqrt(0.1 / 0.9)
    assert radiometer_flux(0.1, 5000.0, 10.0, 100.0, 2) == pytest.approx(0.08 / 3.0)


def test_many_are_injected_as_hmminject_injects_one_and_the_gaps_are_left_alone():
    series = simulate_series(200_000, 1e-3, seed=0)
    series = replace(series, header=replace(series.header, onoff=((0, 149_999), (199_999, 199_999))))
    series.samples[150_000:] = 0.25
    series.samples[20_000:50_000] = np.nan
    pulsars = [Pulsar(Ephemeris((spin,)), 20.0, 0.1) for spin in (17.3, 101.9)]
    noises = [measure_noise(series, pulsar) for pulsar in pulsars]
    singly, together = (replace(series, samples=series.samples.copy()) for _ in range(2))
    for pulsar, noise in zip(pulsars, noises, strict=True):
        inject(singly, pulsar, noise)
    inject_many(together, [(pulsar, noise.local_rms) for pulsar, noise in zip(pulsars, noises, strict=True)])
    np.testing.assert_allclose(together.samples, singly.samples, atol=1e-3)
    assert np.all(together.samples[150_000:199_999] == 0.25)


@pytest.mark.parametrize(
    "given",
    [{"spins": []}, {"spins": 3.0}, {"masses": [0.0]}, {"width": math.nan}, {"seed": 1.5}, {"npol": None}],
)
def test_an_impossible_option_is_refused(given):
    with pytest.raises(InputError, match=next(iter(given))):
        LimitOptions(**given)
