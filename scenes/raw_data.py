"""Raw data with a dispersed pulsar in them, as the GBT would record them, in filterbank or PSRFITS."""

import struct
from pathlib import Path

import erfa
import numpy as np

from presto_hmm import Ephemeris

START_MJD = 58000.25
DM = 50.0
CHANNELS = 1500.0 - 20.0 * np.arange(16)  # MHz
RADAR = 37.3  # Hz, of the interference that fills the band

_DISPERSION = 1.0 / 2.41e-4  # s MHz^2 cm^3/pc
_GBT = (882_589.65, -4_924_872.32, 3_943_729.348)  # m
_LEVEL, _NOISE = 100.0, 12.0


def _barycentric_delay(times):
    """Light travel time to the barycentre from the GBT, for 17h48m -24d46m, by ERFA alone."""
    days = 2400000.5, START_MJD + times / 86400.0
    earth = erfa.epv00(days[0], days[1] + 69.184 / 86400.0)[1]["p"] * erfa.DAU
    site = np.einsum("nji,j->ni", erfa.c2t00b(*days, *days, 0.0, 0.0), _GBT)
    direction = erfa.s2c(np.radians(267.0), np.radians(-(24 + 46 / 60)))
    return (earth + site) @ direction / erfa.CMPS


def spectra(
    ephemeris: Ephemeris, nsamp: int, dt: float, snr: float, seed=0, *, dm=DM, channels=CHANNELS, dirty=False
) -> np.ndarray:
    """(nsamp, channels) of 8 bits. The ephemeris' times are barycentric, from the first sample on.

    Dirty data have undispersed pulses at S/N 40, a channel that is noisy half of the time, and bursts.
    """
    times = np.arange(nsamp) * dt
    coarse = np.linspace(0.0, nsamp * dt, 200)
    delay = _barycentric_delay(coarse)
    barycentric = times + np.interp(times, coarse, delay - delay[0])
    doppler = 1.0 + (delay[-1] - delay[0]) / coarse[-1]  # Radio frequency here, over that in the plasma
    knots = np.linspace(-1.0, nsamp * dt + 1.0, 20_000)
    phases = ephemeris.phase(knots)
    data = np.empty((nsamp, channels.size), np.uint8)

    def pulses(turns, snr):
        pulse = np.exp(-0.5 * ((turns % 1.0 - 0.5) / 0.064) ** 2)
        return pulse * (snr / (pulse.std() * np.sqrt(data.size)))

    rng = np.random.default_rng(seed)
    everywhere = np.zeros(nsamp)
    if dirty:
        everywhere += pulses(RADAR * times, 40.0)
        everywhere[rng.integers(nsamp - 20, size=10)[:, None] + np.arange(20)] += 4.0
    for channel, frequency in enumerate(channels):
        lag = _DISPERSION * dm * doppler**2 * (frequency**-2 - channels.max() ** -2)
        noise = rng.standard_normal(nsamp)
        if dirty and channel == channels.size // 3:
            noise *= np.where(times % 60.0 < 30.0, 4.0, 1.0)
        power = pulses(np.interp(barycentric - lag, knots, phases), snr) + noise + everywhere
        data[:, channel] = np.rint(_LEVEL + _NOISE * power).clip(0, 255)
    return data


def write_sigproc(path: Path, data: np.ndarray, dt: float, channels=CHANNELS, **changes) -> Path:
    """A filterbank. `changes` replace values of its header, and None leaves one out."""

    def word(text):
        return struct.pack("i", len(text)) + text.encode()

    values = {
        "telescope_id": 6,
        "machine_id": 0,
        "data_type": 1,
        "nchans": channels.size,
        "nbits": 8,
        "nifs": 1,
    }
    values |= {
        "src_raj": 174800.0,
        "src_dej": -244600.0,
        "fch1": channels[0],
        "foff": channels[1] - channels[0],
    }
    values |= {"tstart": START_MJD, "tsamp": dt, **changes}
    header = word("HEADER_START") + word("source_name") + word("Simulated")
    for key, value in values.items():
        if value is not None:
            header += word(key) + struct.pack("i" if isinstance(value, int) else "d", value)
    path.write_bytes(header + word("HEADER_END") + data.tobytes())
    return path


def write_psrfits(
    path: Path, data, dt: float, channels=CHANNELS, block=2048, rows_before=0, **changes
) -> Path:
    """A file in search mode, of as many whole rows as the data fill. `changes` go in its primary header."""
    from astropy.io import fits

    rows, nchan, width = len(data) // block, channels.size, channels[1] - channels[0]
    primary = fits.PrimaryHDU()
    primary.header.update(
        {"FITSTYPE": "PSRFITS", "HDRVER": "3.4", "OBS_MODE": "SEARCH", "TRK_MODE": "TRACK", "TELESCOP": "GBT"}
        | {"OBSERVER": "unset", "PROJID": "unset", "FRONTEND": "unset", "BACKEND": "unset", "FD_POLN": "LIN"}
        | {"SRC_NAME": "Simulated", "RA": "17:48:00.0000", "DEC": "-24:46:00.0000", "BMIN": 0.15}
        | {"OBSFREQ": channels.mean(), "OBSBW": width * nchan, "OBSNCHAN": nchan}
        | {
            "DATE-OBS": "2017-09-04T06:00:00",
            "STT_IMJD": 58000,
            "STT_SMJD": 21600,
            "STT_OFFS": 0.0,
            **changes,
        }
    )
    ones = np.ones((rows, nchan))
    columns = [
        fits.Column("TSUBINT", "D", array=np.full(rows, block * dt)),
        fits.Column("OFFS_SUB", "D", array=(rows_before + np.arange(rows) + 0.5) * block * dt),
        fits.Column("DAT_FREQ", f"{nchan}D", array=ones * channels),
        fits.Column("DAT_WTS", f"{nchan}E", array=ones),
        fits.Column("DAT_OFFS", f"{nchan}E", array=0.0 * ones),
        fits.Column("DAT_SCL", f"{nchan}E", array=ones),
        fits.Column("DATA", f"{block * nchan}B", array=data[: rows * block].reshape(rows, -1)),
    ]
    table = fits.BinTableHDU.from_columns(columns, name="SUBINT")
    table.header.update(
        {"TBIN": dt, "NCHAN": nchan, "CHAN_BW": width, "NPOL": 1, "POL_TYPE": "AA+BB", "NBITS": 8}
        | {"NSBLK": block, "NCHNOFFS": 0, "NSUBOFFS": rows_before}
    )
    with path.open("wb") as file:
        fits.HDUList([primary, table]).writeto(file)
    return path
