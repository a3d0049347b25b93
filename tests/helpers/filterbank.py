"""A SIGPROC filterbank with a dispersed pulsar in it, as a telescope would record it."""

import struct

import erfa
import numpy as np

START_MJD = 58000.25
DM = 50.0
_CHANNELS = 1500.0 - 20.0 * np.arange(16)  # MHz
_DISPERSION = 1.0 / 2.41e-4  # s MHz^2 cm^3/pc
_GBT = (882_589.65, -4_924_872.32, 3_943_729.348)  # m


def _barycentric_delay(times):
    """Light travel time to the barycentre from the GBT, for 17h48m -24d46m, by ERFA alone."""
    days = 2400000.5, START_MJD + times / 86400.0
    earth = erfa.epv00(days[0], days[1] + 69.184 / 86400.0)[1]["p"] * erfa.DAU
    site = np.einsum("nji,j->ni", erfa.c2t00b(*days, *days, 0.0, 0.0), _GBT)
    direction = erfa.s2c(np.radians(267.0), np.radians(-(24 + 46 / 60)))
    return (earth + site) @ direction / erfa.CMPS


def write_filterbank(path, ephemeris, nsamp, dt, snr, seed=0):
    """Write 16 channels of 8 bits. The ephemeris' times are barycentric, from the first sample on."""
    times = np.arange(nsamp) * dt
    coarse = np.linspace(0.0, nsamp * dt, 200)
    delay = _barycentric_delay(coarse)
    barycentric = times + np.interp(times, coarse, delay - delay[0])
    knots = np.linspace(-1.0, nsamp * dt + 1.0, 20_000)
    phases = ephemeris.phase(knots)

    data = np.empty((nsamp, _CHANNELS.size), np.uint8)
    rng = np.random.default_rng(seed)
    for channel, frequency in enumerate(_CHANNELS):
        lag = _DISPERSION * DM * (frequency**-2 - _CHANNELS[0] ** -2)
        turn = np.interp(barycentric - lag, knots, phases) % 1.0
        pulse = np.exp(-0.5 * ((turn - 0.5) / 0.064) ** 2)
        pulse *= snr / (pulse.std() * np.sqrt(data.size))
        data[:, channel] = np.rint(100.0 + 12.0 * (pulse + rng.standard_normal(nsamp)))

    def word(text):
        return struct.pack("i", len(text)) + text.encode()

    integers = {"telescope_id": 6, "machine_id": 0, "data_type": 1, "nchans": 16, "nbits": 8, "nifs": 1}
    reals = {"src_raj": 174800.0, "src_dej": -244600.0, "fch1": 1500.0, "foff": -20.0}
    reals |= {"tstart": START_MJD, "tsamp": dt}
    header = word("HEADER_START") + word("source_name") + word("Simulated")
    header += b"".join(word(key) + struct.pack("i", value) for key, value in integers.items())
    header += b"".join(word(key) + struct.pack("d", value) for key, value in reals.items())
    path.write_bytes(header + word("HEADER_END") + data.tobytes())
    return path
