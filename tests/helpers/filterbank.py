"""A SIGPROC filterbank with a dispersed pulsar in it, as a telescope would record it."""

from scenes.raw_data import DM, START_MJD, spectra, write_sigproc

__all__ = ["DM", "START_MJD", "write_filterbank"]


def write_filterbank(path, ephemeris, nsamp, dt, snr, seed=0):
    """Write 16 channels of 8 bits. The ephemeris' times are barycentric, from the first sample on."""
    return write_sigproc(path, spectra(ephemeris, nsamp, dt, snr, seed), dt)
