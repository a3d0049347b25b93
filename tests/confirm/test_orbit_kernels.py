"""The phase, the fit and the scan across observations, against plain NumPy."""

import math
from dataclasses import replace

import numpy as np
import pytest

import presto_hmm as hmm
from presto_hmm.confirm.orbits import elements, evidence
from presto_hmm.confirm.orbits.advice import best_date
from presto_hmm.confirm.orbits.evidence import Joint
from presto_hmm.confirm.orbits.fitting import Nodes, Prior, fit, misfits
from presto_hmm.confirm.orbits.flaws import wander_of
from presto_hmm.confirm.orbits.models import Model
from presto_hmm.confirm.orbits.scan import scan_periods
from presto_hmm.confirm.orbits.sightings import Sighting

NO_PRIOR = Prior(np.zeros(7), np.array([0.0, 1e26, 0.0, 0.0, 0.0, 0.0, 0.0]))
OFFSETS = np.linspace(-700.0, 700.0, 16)


def random_ephemeris(rng, ecc):
    pb = rng.uniform(900.0, 30_000.0)
    orbit = hmm.Orbit(
        pb, rng.uniform(0.2, 1.5) * pb / 1e4, rng.uniform(0, pb), ecc, rng.uniform(0, 360) * (ecc > 0)
    )
    return hmm.Ephemeris((rng.uniform(5.0, 600.0), -2e-14), 300.0, orbit)


def sightings_of(ephemeris, middles, error, rng):
    return [
        Sighting(
            middle=middle,
            offsets=OFFSETS,
            phases=ephemeris.phase(middle + OFFSETS) - ephemeris.phase(middle) + rng.normal(0.3, error, 16),
            weights=np.full(16, error**-2.0),
            own_chi2=11.0,
            terms=4,
            measured=2,
            snr=12.0,
            limit=40.0,
        )
        for middle in middles
    ]


@pytest.mark.parametrize("ecc", [0.0, 1e-4, 0.3, 0.9])
def test_the_elements_give_the_phase_of_their_ephemeris_and_its_derivatives(ecc):
    rng = np.random.default_rng(round(1e4 * ecc))
    for middle in (0.0, -3e6, 2e7):
        ephemeris = random_ephemeris(rng, ecc)
        values = elements.elements_of(ephemeris)
        phases = elements.phases_at(values[None, :], middle, OFFSETS)[0]
        assert np.ptp(phases - ephemeris.phase(middle + OFFSETS)) < 1e-4
        local = elements.local_ephemeris(values, middle - 700.0, 1400.0)
        assert np.ptp(phases - local.phase(OFFSETS + 700.0)) < 1e-4

        steps = np.diag([1e-6, 1e-13, 1e-5, 1e-5, 1e-5 / (abs(middle) + 700.0), 1e-5, 1e-5])
        up, down = (elements.phases_at(values + sign * steps, middle, OFFSETS) for sign in (1.0, -1.0))
        numeric = (up - down).T / (2.0 * np.diag(steps))
        error = np.abs(elements.slopes_at(values, middle, OFFSETS) - numeric).max(axis=0)
        assert np.all(error < 5e-3 * np.abs(numeric).max(axis=0))


def test_a_fit_recovers_an_eccentric_orbit_with_errors_that_are_true():
    rng = np.random.default_rng(3)
    truth = hmm.Ephemeris((44.0,), orbit=hmm.Orbit(8800.0, 1.4, 1000.0, 0.3, 70.0))
    values, distances = elements.elements_of(truth), []
    for _ in range(40):
        nodes = Nodes.of(sightings_of(truth, rng.uniform(0.0, 2e5, 8), 0.02, rng))
        start = values * [1.0, 1.0, 1.05, 1.0, 1.0, 0.5, 0.5]
        [found], [chi2] = fit(nodes, start[None, :], elements.ECCENTRIC, NO_PRIOR)
        parts, normal = misfits(nodes, found)
        assert chi2 == pytest.approx(parts.sum(), abs=0.1)
        distances.append((found - values) @ normal @ (found - values))
    assert np.mean(distances) == pytest.approx(6.0, abs=1.6)  # Chi-squared, with six elements free


def test_the_evidence_and_the_errors_under_each_flaw_are_those_of_the_full_covariance():
    rng, truth = np.random.default_rng(6), hmm.Ephemeris((311.0,), orbit=hmm.Orbit(14_000.0, 0.05, 4000.0))
    sightings = sightings_of(truth, [0.0, 3e4, 1.1e5, 2.5e5, 9e5], 0.01, rng)
    joint = Joint.of(sightings, tuple(range(5)), 311.0, NO_PRIOR, elements.CIRCULAR)
    [values], _ = fit(joint.nodes, elements.elements_of(truth)[None, :], elements.CIRCULAR, NO_PRIOR)
    fits = evidence._step_under_each_flaw(values, elements.CIRCULAR, joint, NO_PRIOR, False)

    slopes = np.vstack([elements.slopes_at(values, one.middle, OFFSETS) for one in sightings])
    left = np.concatenate(
        [s.phases - elements.phases_at(values[None], s.middle, OFFSETS)[0] for s in sightings]
    )
    zeros = np.repeat(np.eye(5), 16, axis=0)
    late = -wander_of(values[elements.RATE]) * slopes[:, [elements.LONGITUDE]]
    unknowns = np.hstack([zeros * slopes[:, [elements.FREQ]], zeros * late, joint.flaws.rotations.T])
    design, logs = np.hstack([slopes[:, [0, 2, 3, 4]], zeros]), []
    for root, chi2, spread in zip(joint.flaws.roots, fits.chi2, fits.roots, strict=True):
        added = np.hstack([unknowns @ root, 1e-13 * slopes[:, [elements.FDOT]]])
        lower = np.linalg.cholesky(0.01**2 * np.eye(80) + added @ added.T)
        axes, upper = np.linalg.qr(np.linalg.solve(lower, design))
        white = np.linalg.solve(lower, left + values[elements.FDOT] * slopes[:, elements.FDOT])
        assert chi2 == pytest.approx(np.sum((white - axes @ (axes.T @ white)) ** 2), abs=0.05)
        errors = np.linalg.norm(np.linalg.inv(upper), axis=1)[:4]
        assert np.linalg.norm(spread[[0, 2, 3, 4]], axis=1) == pytest.approx(errors, rel=0.01)
        logs.append(-np.log(np.diag(lower)).sum() - np.log(np.abs(np.diag(upper))).sum())
    assert np.ptp(logs) > 3.0
    assert fits.log_volumes - fits.log_volumes[0] == pytest.approx(np.subtract(logs, logs[0]), abs=0.02)


def test_a_loose_fit_finds_the_orbit_through_nodes_that_are_far_from_linear():
    rng, orbit = np.random.default_rng(7), hmm.Orbit(7000.0, 0.4, 1000.0)
    middles, shifts = np.arange(8) * 91_300.0, rng.uniform(-100.0, 100.0, 8)
    sightings = [
        sightings_of(hmm.Ephemeris((311.0,), orbit=replace(orbit, tasc=1000.0 + shift)), [middle], 0.02, rng)[
            0
        ]
        for middle, shift in zip(middles, shifts, strict=True)
    ]
    joint = Joint.of(sightings, tuple(range(8)), 311.0, NO_PRIOR, elements.CIRCULAR)
    start = elements.elements_of(hmm.Ephemeris((311.0,), orbit=orbit))[None, :]
    [values], [chi2] = fit(joint.loose, start, elements.CIRCULAR, NO_PRIOR)
    assert chi2 < 170.0 < 1e4 < fit(joint.nodes, start, elements.CIRCULAR, NO_PRIOR)[1][0]
    model = evidence.assess(values, elements.CIRCULAR, joint, NO_PRIOR, loose=True)
    assert model.shows_wander
    assert np.abs(np.diff(model.shifts[:, 0] - shifts, 2)).max() < 2.0  # The period takes up their trend


def test_the_scan_starts_from_the_true_count_of_orbits_with_the_least_squares_circle():
    rng = np.random.default_rng(4)
    truth = hmm.Ephemeris((311.0,), orbit=hmm.Orbit(14_000.0, 0.05, 4000.0))
    sightings = sightings_of(truth, [0.0, 3e4, 1.1e5, 2.5e5, 9e5, 2.2e6], 0.01, rng)
    scan = scan_periods(Nodes.of(sightings), 311.002, 1e-5, 1e-2)
    start = scan.starts[0]
    assert abs(start[elements.RATE] - 2.0 * math.pi / 14_000.0) * 2.2e6 < 0.4

    def weighted(curve):
        return (
            curve - curve.mean() - (1.0 - math.sqrt(scan.trust)) * np.polyfit(OFFSETS, curve, 1)[0] * OFFSETS
        )

    angles = [start[elements.RATE] * (one.middle + OFFSETS) for one in sightings]
    design = np.vstack([np.array([weighted(c) for c in (OFFSETS, np.cos(a), np.sin(a))]).T for a in angles])
    phases = np.concatenate([weighted(one.phases) for one in sightings])
    frequency, along, across = np.linalg.lstsq(design, phases, rcond=None)[0]
    assert start[elements.FREQ] == pytest.approx(frequency, abs=5e-5)
    assert start[elements.X] == pytest.approx(math.hypot(along, across) / 311.0, rel=0.02)
    assert scan.curve.periods[np.argmin(scan.curve.misfits)] == pytest.approx(14_000.0, rel=0.02)


def test_the_advised_date_is_one_at_which_two_aliases_differ():
    gap, rng = 4e5, np.random.default_rng(5)
    aliases = [hmm.Ephemeris((30.0,), orbit=hmm.Orbit(gap / count, 0.02, 0.0)) for count in (60, 61)]
    models = [Model(values=elements.elements_of(alias), root=np.zeros((7, 7))) for alias in aliases]
    [like] = sightings_of(aliases[0], [0.0], 0.02, rng)

    def chi2(date):
        return np.var(aliases[0].phase(date + OFFSETS) - aliases[1].phase(date + OFFSETS)) * 16 / 0.02**2

    date = best_date(models, like, gap)
    assert gap < date < 2.0 * gap
    assert chi2(gap + 1400.0) < 1.0 < 25.0 < chi2(date)
