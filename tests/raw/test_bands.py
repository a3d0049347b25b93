"""The DM that a fold's sub-bands give, on folds that are made up channel by channel."""

import hashlib
import math
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from presto_hmm import Ephemeris, InputError, Orbit
from presto_hmm.formats.rawdata.pfd import Cube, read_pfd
from presto_hmm.formats.tables.sifted import read_sifted, write_sifted
from presto_hmm.raw.bands import measure_fold

CHANNELS = np.linspace(1200.0, 1600.0, 128).reshape(32, 4)
TIMES, DT, BINS = np.linspace(50.0, 3550.0, 36), 64e-6, 32
SOURCE = SimpleNamespace(ephemeris=Ephemeris((300.0,), orbit=Orbit(pb=3000.0, x=0.2, tasc=0.0)), numharm=8)


def made_up(dm, snr, seed, index=0.0, masked=(), channels=CHANNELS):
    """A fold at DM 50, with a bandpass, of a pulsar whose DM may differ."""
    slopes = (channels**-2 - channels.max() ** -2) / 2.41e-4
    late = dm * slopes - np.rint(50.0 * (slopes - slopes[:, -1:]) / DT) * DT
    turns = np.arange(BINS) / BINS - (SOURCE.ephemeris.frequency(TIMES)[:, None, None] * late)[..., None]
    pulses = (0.5 ** (2.0 * (turns % 1.0 - 0.5) / 0.1) ** 2 * channels[..., None] ** index).sum(axis=2)
    pulses -= pulses.mean(axis=2, keepdims=True)
    profiles = pulses * (snr / np.linalg.norm(pulses)) + np.random.default_rng(seed).normal(size=pulses.shape)
    profiles[:, masked] = 0.0
    gains = np.linspace(1.0, 3.0, len(channels))[:, None]
    return Cube(
        profiles=gains * (profiles + 1e4), channels_mhz=channels, times=TIMES, dt=DT, barycentred=True
    )


@pytest.mark.slow
@pytest.mark.parametrize(("snr", "index", "masked"), [(12, 0, []), (20, -6, []), (40, -1.5, [0, 1, 2, 9])])
def test_the_errors_are_true(snr, index, masked):
    dms = np.random.default_rng(0).uniform(49.8, 50.2, 80)
    folds = [measure_fold(made_up(dm, snr, i, index, masked), SOURCE, 50.0) for i, dm in enumerate(dms)]
    misses = np.array([(fold.dm - dm) / fold.error for fold, dm in zip(folds, dms, strict=True)])
    assert 0.75 < np.sqrt(np.mean(misses**2)) < 1.25
    assert abs(misses.mean()) < 0.35
    assert np.mean([fold.snr for fold in folds]) == pytest.approx(snr, rel=0.15)


def test_an_orbit_that_changes_the_spin_over_a_long_sweep_does_not_smear_the_fold():
    low = np.linspace(140.0, 160.0, 32)[:, None]
    fold = measure_fold(made_up(50.001, 30.0, 0, channels=low), SOURCE, 50.0)
    assert fold.snr == pytest.approx(30.0, rel=0.1)
    assert abs(fold.dm - 50.001) < 3.0 * fold.error < 0.003


def test_noise_gives_no_dm_and_a_picture_of_unit_variance_with_gaps_where_it_is_masked():
    folds = [measure_fold(made_up(50.0, 0.0, seed, masked=[2, 3]), SOURCE, 50.0) for seed in range(20)]
    assert all(math.isnan(fold.dm) for fold in folds)
    assert [share == 0 for share in folds[0].bands.shares] == [row == 1 for row in range(16)]
    assert np.std([fold.bands.sigmas[2:] for fold in folds]) == pytest.approx(1.0, abs=0.06)
    assert math.isnan(measure_fold(made_up(50.0, 9.0, 0, masked=range(32)), SOURCE, 50.0).dm)


def test_what_is_not_a_fold_is_refused(tmp_path):
    (tmp_path / "a.pfd").write_bytes(bytes(range(200)))
    with pytest.raises(InputError, match=r"a\.pfd: is cut short"):
        read_pfd(tmp_path / "a.pfd")


def test_the_frozen_table_of_hmmpipe_opens_whole_and_is_written_back_alike(tmp_path):
    frozen = Path(__file__).parents[1] / "frozen/v1_folded_sifted.ecsv"
    assert hashlib.sha256(frozen.read_bytes()).hexdigest()[:16] == "099d46a012b85671"
    beam = read_sifted(frozen)
    interference, pulsar = (entry.fold for entry in beam.entries)
    assert interference is None
    assert (pulsar.dm, pulsar.error) == pytest.approx((50.28, 0.17), abs=0.01)
    assert pulsar.band_mhz == pytest.approx((1190.0, 1510.0), abs=0.2)
    assert pulsar.file.name == "beam_cand2_61.70Hz_Cand.pfd"
    assert [row for row, share in enumerate(pulsar.bands.shares) if not share] == [10]
    assert np.linalg.norm(pulsar.bands.sigmas.sum(axis=0)) / 15**0.5 == pytest.approx(pulsar.snr, rel=0.1)
    write_sifted(replace(beam, path=tmp_path / "copy_sifted.ecsv"), {})
    copy = read_sifted(tmp_path / "copy_sifted.ecsv").entries[1].fold
    assert replace(copy, file=copy.file.resolve()) == pulsar
