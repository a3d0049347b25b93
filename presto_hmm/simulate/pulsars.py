"""Synthetic pulsars, in white noise or added to real data.

A pulse is a Gaussian, wrapped around the turn and without its mean. It is built from the harmonics that stay
below the Nyquist frequency, as behind an ideal anti-alias filter, so an injection adds no aliased lines.
S/N is that of a matched filter, sqrt(sum (signal - mean)^2) / rms, over the harmonics that are kept.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Float32, Float64
from ..constants import SOLAR_MASS_SECONDS
from ..errors import InputError
from ..orbit.model import PULSAR_MASS, Ephemeris
from ..runtime.jit import vector_kernel
from ..series import Header, TimeSeries

EPOCH_MJD = 60000  # Of every simulated series
PHASE_TOLERANCE = 1e-4  # Error allowed in the interpolated phase, as a fraction of the pulse width
LONGEST_BLOCK = 4096  # Samples between exact phases. The solution of Kepler's equation is then a small cost.
MAX_SNR = 1e12  # Keeps the samples within float32
ENVELOPE_STEPS = 4096
BLOCKS_PER_CHUNK = 1 << 14
# The size of the profile's table. Taking the nearest entry then misplaces under 1e-4 of the power.
MIN_ENTRIES, ENTRIES_PER_HARMONIC = 4096, 256
FWHM_PER_SIGMA = math.sqrt(8.0 * math.log(2.0))


@dataclass(frozen=True)
class Pulsar:
    """A source to inject."""

    ephemeris: Ephemeris
    snr: float  #: Over the whole series, with the envelope applied
    width: float = 0.15  #: Full width at half maximum, turns
    phase: float = 0.0  #: The ephemeris' phase at the peak of the pulse, turns
    #: Relative amplitude at an array of times in seconds, for eclipses or scintillation. It is followed in
    #: 4096 steps or more.
    envelope: Callable[[Float64], Float64] | None = None


def simulate(nsamp: int, dt: float, pulsars: Iterable[Pulsar] = (), seed: int = 0) -> TimeSeries:
    """A barycentred series of white Gaussian noise of unit variance, with these pulsars in it."""
    samples = np.random.default_rng(seed).standard_normal(nsamp, dtype=np.float32)
    for pulsar in pulsars:
        add_pulsar(samples, dt, pulsar)
    return TimeSeries(simulated_header(nsamp, dt), samples)


def simulated_header(nsamp: int, dt: float) -> Header:
    """A header that PRESTO's programs accept, for a series made from nothing."""
    return Header(
        nsamp=nsamp,
        dt=dt,
        mjd_day=EPOCH_MJD,
        barycentred=True,
        dm=0.0,
        source="Simulated",
        telescope="Parkes",  # The paper's, with the band of its Table 1
        ra="00:00:00.0000",
        dec="00:00:00.0000",
        band="Radio",
        low_channel_mhz=1231.5,
        bandwidth_mhz=288.0,
        nchan=96,
    )


def add_pulsar(samples: Float32, dt: float, pulsar: Pulsar, noise_rms: float = 1.0) -> None:
    """Add a pulsar to samples in place, at its S/N in white noise of this rms. Sample i is at time i dt."""
    if samples.dtype != np.float32 or samples.ndim != 1 or not samples.flags.c_contiguous:
        raise InputError("samples must be a contiguous one-dimensional array of float32")
    harmonics = profile_harmonics(pulsar, samples.size, dt)
    entries = 1 << math.ceil(math.log2(max(MIN_ENTRIES, ENTRIES_PER_HARMONIC * harmonics.size)))
    table = np.fft.irfft(np.append(0.0, harmonics), entries)

    block = _block_length(pulsar, samples.size, dt)
    gains = _gains(pulsar, samples.size, dt, block)
    lengths = np.diff(np.append(np.arange(0, samples.size, block), samples.size))
    energy = np.mean(table**2) * np.sum(lengths * gains**2)
    if not 0.0 < energy < math.inf:
        raise InputError("the pulsar's envelope must be finite, and not zero throughout")
    profile = (table * (pulsar.snr * noise_rms / math.sqrt(energy))).astype(np.float32)

    for first in range(0, gains.size, BLOCKS_PER_CHUNK):
        chunk = gains[first : first + BLOCKS_PER_CHUNK]
        nodes = (first + 0.5 * np.arange(2 * chunk.size + 1)) * (block * dt)
        phases = pulsar.ephemeris.phase(nodes) - pulsar.phase
        _add_pulses(samples[first * block : (first + chunk.size) * block], block, phases, chunk, profile)


def profile_harmonics(pulsar: Pulsar, nsamp: int, dt: float) -> Float64:
    """The cosine amplitudes, from the fundamental up, of a pulse train of mean 1 in this series."""
    if not 1e-4 <= pulsar.width <= 1.0:
        raise InputError(f"the pulse width must be from 0.0001 to 1 turn, not {pulsar.width:g}")
    if not 0.0 <= pulsar.snr <= MAX_SNR:
        raise InputError(f"the S/N must be from 0 to {MAX_SNR:g}, not {pulsar.snr:g}")
    with np.errstate(all="ignore"):  # An absurd frequency overflows, and is refused below
        fastest = float(np.max(np.abs(pulsar.ephemeris.frequency(np.linspace(0.0, nsamp * dt, 1025)))))
    if not 1e-100 < fastest < 0.5 / dt:
        raise InputError(
            f"the pulsar reaches {fastest:g} Hz, but must lie below the Nyquist frequency, {0.5 / dt:g} Hz"
        )
    spread = 2.0 * math.pi * pulsar.width / FWHM_PER_SIGMA
    count = math.ceil(min(0.5 / (dt * fastest) - 1.0, 5.0 / spread))  # Past 5, amplitudes are under 4e-6
    return 2.0 * np.exp(-0.5 * (spread * np.arange(1, count + 1)) ** 2)


def radiometer_snr(
    pulsar: Pulsar,
    nsamp: int,
    dt: float,
    *,
    flux_mjy: float,
    sefd_jy: float,
    bandwidth_mhz: float,
    npol: int = 2,
) -> float:
    """The S/N of a pulsar of this mean flux density, where the system's own is T_sys / gain = `sefd_jy`."""
    variance = 0.5 * np.sum(profile_harmonics(pulsar, nsamp, dt) ** 2)
    return flux_mjy / radiometer_noise(sefd_jy, bandwidth_mhz, dt, npol) * math.sqrt(nsamp * variance)


def radiometer_noise(sefd_jy: float, bandwidth_mhz: float, seconds: float, npol: int) -> float:
    """The rms, in mJy, of a mean over so many seconds."""
    return 1e3 * sefd_jy / math.sqrt(npol * 1e6 * bandwidth_mhz * seconds)


def edge_on_x(pb: float, mass: float) -> float:
    """The projected semi-major axis, lt-s, of an edge-on orbit of `pb` s with a companion of so many suns."""
    return mass * (SOLAR_MASS_SECONDS * (pb / math.tau / (PULSAR_MASS + mass)) ** 2) ** (1 / 3)


def _block_length(pulsar: Pulsar, nsamp: int, dt: float) -> int:
    """The longest block over which a parabola through its ends and middle follows the phase."""
    block = LONGEST_BLOCK
    while pulsar.envelope is not None and block > 2 and block * ENVELOPE_STEPS > nsamp:
        block //= 2
    while block > 2:
        starts = np.linspace(0.0, max(nsamp - block, 0), min(nsamp // block + 1, 1024))
        first, quarter, middle, last = pulsar.ephemeris.phase(
            (starts + block * np.array([[0.0], [0.25], [0.5], [1.0]])) * dt
        )
        error = 0.375 * (first - quarter) + 0.75 * (middle - quarter) - 0.125 * (last - quarter)
        if np.max(np.abs(error)) < PHASE_TOLERANCE * pulsar.width:
            break
        block //= 2
    return block


def _gains(pulsar: Pulsar, nsamp: int, dt: float, block: int) -> Float64:
    """The envelope in the middle of each block."""
    times = np.minimum(np.arange(0, nsamp, block) + 0.5 * block, nsamp) * dt
    return np.ones_like(times) * (1.0 if pulsar.envelope is None else pulsar.envelope(times))


@vector_kernel
def _add_pulses(samples: Float32, block: int, phases: Float64, gains: Float64, profile: Float32) -> None:
    """Block b has its exact phases at 2b, 2b + 1 and 2b + 2. The profile's size is a power of two."""
    entries = profile.size
    mask = np.uint64(entries - 1)
    for b in range(gains.size):
        first = phases[2 * b]
        half, whole = phases[2 * b + 1] - first, phases[2 * b + 2] - first
        start = (first - np.floor(first)) * entries + 0.5
        slope = (4.0 * half - whole) * entries / block
        curve = (2.0 * whole - 4.0 * half) * entries / (block * block)
        gain = np.float32(gains[b])
        part = samples[b * block : (b + 1) * block]
        for i in range(part.size):
            entry = np.uint64(np.int64(start + i * (slope + i * curve))) & mask
            part[i] += gain * profile[entry]
