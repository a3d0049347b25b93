"""Reading raw files' headers and masks, and the traps in them."""

import os
import struct

import numpy as np
import pytest

from presto_hmm import InputError
from presto_hmm.folding.raw import RawData, describe_raw, find_mask
from presto_hmm.formats.rawdata.coverage import masked_share
from presto_hmm.formats.rawdata.headers import read_observation
from presto_hmm.raw.checks import check_new_mask, given_mask_warnings, header_warnings
from scenes.raw_data import CHANNELS, START_MJD, write_psrfits, write_sigproc

DATA, DT = np.zeros((4096, 16), np.uint8), 1e-3


def two_parts(folder, kind, gap_rows=0):
    """Named so that a glob puts the second first."""
    if kind == "fits":
        second = write_psrfits(folder / "obs_10.fits", DATA, DT, rows_before=2 + gap_rows)
        return [second, write_psrfits(folder / "obs_9.fits", DATA, DT)]
    second = write_sigproc(folder / "obs_10.fil", DATA, DT, tstart=START_MJD + (2 + gap_rows) * 2.048 / 86400)
    return [second, write_sigproc(folder / "obs_9.fil", DATA, DT)]


def write_mask(path, by_interval, channels=(), intervals=(), mjd=START_MJD):
    numbers = [16, len(by_interval), 2400, len(channels), *channels, len(intervals), *intervals]
    numbers += [*map(len, by_interval), *(each for some in by_interval if len(some) < 16 for each in some)]
    path.write_bytes(struct.pack(f"=6d{len(numbers)}i", 10.0, 4.0, mjd, 2.4, 1200.0, 20.0, *numbers))
    return path


@pytest.mark.parametrize("kind", ["fil", "fits"])
def test_the_parts_of_an_observation_are_put_in_order_with_their_gap(tmp_path, kind):
    files = two_parts(tmp_path, kind, gap_rows=1)
    observation = read_observation(files)
    header = observation.header
    assert observation.files == (files[1], files[0])
    assert (header.nsamp, header.dt, header.mjd()) == (5 * 2048, DT, START_MJD)
    assert (header.low_channel_mhz, header.bandwidth_mhz, header.nchan) == (1200.0, 320.0, 16)
    assert not list(header_warnings(observation, barycentre=True))


@pytest.mark.parametrize("kind", ["fil", "fits"])
def test_presto_reads_the_same_start_and_length(presto, tmp_path, kind):
    for files in (two_parts(tmp_path, kind)[:1], two_parts(tmp_path, kind, gap_rows=3)):
        ours = read_observation(files)
        theirs = describe_raw(ours.files)
        assert (ours.header.nsamp, ours.block) == (theirs.header.nsamp, theirs.block)
        assert ours.header.mjd() == pytest.approx(theirs.header.mjd(), abs=1e-10)


@pytest.mark.parametrize(("given", "expected"), [(238.5, 238.5), ("*", 0.0)])
def test_psrfits_tells_its_coherent_dm(tmp_path, given, expected):
    file = write_psrfits(tmp_path / "obs.sf", DATA, DT, CHAN_DM=given)
    assert read_observation([file]).coherent_dm == expected


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "overlap by 4.096 s"),
        ({"tstart": START_MJD + 1.0}, "s apart"),
        ({"src_raj": 180000.0}, "they point at"),
        ({"fch1": 1520.0}, "channels or samples differ"),
        ({"nifs": 2}, "sum them"),
        ({"nbits": 12}, "16 channels of 12 bits"),
        ({"nchans": 1}, "is a time series"),
        ({"tsamp": None}, "no tsamp"),
        ({"tsamp": 0.0}, "sample time"),
        ({"tstart": None}, "no time for the start"),
        ({"foff": -200.0}, "no possible frequencies"),
    ],
)
def test_a_file_that_does_not_belong_or_cannot_be_used_is_named(tmp_path, changes, words):
    files = [
        write_sigproc(tmp_path / "a.fil", DATA, DT),
        write_sigproc(tmp_path / "b.fil", DATA, DT, **changes),
    ]
    with pytest.raises(InputError, match=rf"b\.fil.*{words}"):
        read_observation(files)


@pytest.mark.parametrize("write", [write_sigproc, write_psrfits])
@pytest.mark.parametrize("size", [0, 10, 100, 250, 2880, 4000, 9000, 40_003])
def test_a_file_that_is_cut_anywhere_gets_a_line(tmp_path, write, size):
    os.truncate(file := write(tmp_path / "obs", DATA, DT), size)
    try:
        (line,) = header_warnings(read_observation([file]), barycentre=True)
    except InputError as error:
        line = str(error)
    assert line.startswith(f"{file}: ")


@pytest.mark.parametrize(
    ("changes", "words", "is_cured"),
    [
        ({"telescope_id": 99}, "Earth's centre.*telescope_id.*-nobary", True),
        ({"telescope_id": 2}, "telescope Ooty", True),
        ({"src_dej": -1214.0}, "sign.*-00:12:14.*PSRFITS.*-nobary", False),
        ({"src_raj": 0.0, "src_dej": 0.0}, "no position", True),
        ({"barycentric": 1}, "barycentred already", True),
    ],
)
def test_what_presto_would_barycentre_wrongly_gets_advice(tmp_path, changes, words, is_cured):
    observation = read_observation([write_sigproc(tmp_path / "obs.fil", DATA, DT, **changes)])
    with pytest.raises(InputError, match=words):
        raise InputError(*header_warnings(observation, barycentre=True))
    assert is_cured == (not list(header_warnings(observation, barycentre=False)))


def test_ascending_channels_and_a_small_declination_trouble_only_a_filterbank(tmp_path):
    fits = write_psrfits(tmp_path / "obs.fits", DATA, DT, CHANNELS[::-1], DEC="-00:12:14.0")
    assert not list(header_warnings(read_observation([fits]), barycentre=True))
    filterbank = write_sigproc(tmp_path / "obs.fil", DATA, DT, CHANNELS[::-1])
    with pytest.raises(InputError, match=r"ascend.*highest channel first"):
        list(header_warnings(read_observation([filterbank]), barycentre=True))


def test_a_cell_that_is_masked_twice_counts_once(tmp_path):
    mask = write_mask(tmp_path / "a.mask", [[], [0, 5], range(16), [7]], channels=[0, 1], intervals=[3])
    assert masked_share(mask) == (2 + 3 + 16 + 16) / 64
    os.truncate(mask, mask.stat().st_size - 4)
    with pytest.raises(InputError, match="cut short"):
        masked_share(mask)


def test_a_mask_over_most_of_the_data_stops_a_run_unless_it_is_given(tmp_path):
    observation = read_observation([write_sigproc(tmp_path / "obs.fil", DATA, DT)])
    mask = write_mask(tmp_path / "a.mask", [range(12)] * 2)
    with pytest.raises(InputError, match=r"75%.*-nomask"):
        check_new_mask(mask)
    with pytest.raises(InputError, match=r"a\.stats beside it"):
        list(given_mask_warnings(mask, observation))
    (tmp_path / "a.stats").touch()
    assert ["75%" in line for line in given_mask_warnings(mask, observation)] == [True]
    with pytest.raises(InputError, match="not those of"):
        list(given_mask_warnings(write_mask(mask, [[]], mjd=START_MJD + 0.01), observation))


def test_hmmfold_finds_the_mask_that_hmmpipe_made(tmp_path):
    observation = read_observation([write_sigproc(tmp_path / "obs.fil", DATA, DT)])
    (tmp_path / "beam_pipe/mask").mkdir(parents=True)
    mask = write_mask(tmp_path / "beam_pipe/mask/beam_rfifind.mask", [[]])
    assert find_mask(RawData(files=observation.files, header=observation.header), tmp_path) == mask
