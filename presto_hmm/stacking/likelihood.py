"""The likelihood ratio of a phase model on one date, with nothing left to a grid.

Each date has a pulse phase and a brightness of its own, which are averaged over here. The pulse's shape, and
whether the pulsar scintillates, are the same on all dates. So each such guess has a ratio of its own, and
they are averaged only once the dates are multiplied.
"""

import functools
import math

import numpy as np

from ..arrays import Complex128, Float32, Float64
from ..coherent import pulses
from ..coherent.narrowband import Narrowband, evened, extract
from ..confirm.pulse import HARMONICS, gaussian, unit
from ..runtime.jit import vector_kernel
from ..spectrum import Spectrum
from .ratios import matched_tables

#: Widths and heights of interpulses at just half a turn. The search lists such a pulsar at twice its spin
#: while it is faint, but a stack has the S/N to see its odd harmonics.
INTERPULSES, INTERPULSE_SHARE = ((0.085, 0.5), (0.06, 0.75), (0.11, 0.75)), 0.01

_SIGNS = (-1.0) ** np.arange(1, HARMONICS + 1)
SHAPES = np.vstack(
    [pulses.SHAPES[:, :HARMONICS], *(gaussian(w) * (1.0 + h * _SIGNS) for w, h in INTERPULSES)]
)
SHARES = np.append(pulses.SHARES, [INTERPULSE_SHARE] * len(INTERPULSES))

#: ln of the prior of each guess: each shape if the pulsar is steady, and then each if it scintillates
LOG_SHARES = np.log(np.tile(SHARES / SHARES.sum() / 2.0, 2))

PHASES = 48

#: The mean square of the harmonic number in a usual pulse
SHARPNESS = 4.0

#: The S/N for which a table holds the LR: from the first figure to the second, in so many steps to a unit
LOWEST, HIGHEST, STEPS = -6.0, 12.0, 32

#: Harmonics above this frequency are smeared away, Hz. The first few count wherever they lie.
SMEARED, FEWEST_HARMONICS = 3500.0, 4

#: Bins by which the third harmonic may drift in a step of a narrow band
STEP_DRIFT = 0.4


def harmonics_in(spectrum: Spectrum, spin: float, numharm: int) -> int:
    """How many are matched. It is 0 if the samples are too coarse for the spin."""
    wanted = min(max(int(SMEARED / spin), FEWEST_HARMONICS), HARMONICS, numharm)
    return min(wanted, int(spectrum.top_frequency / spin))


def narrow_band(spectrum: Spectrum, low: float, high: float, drift: float, numharm: int) -> Narrowband | None:
    """The spins between two in Hz, for drifts up to so many Hz/s. None if the spectrum does not hold them."""
    if not (harmonics := harmonics_in(spectrum, high, numharm)):
        return None
    steps = 8 * math.ceil(max(spectrum.duration * math.sqrt(3.0 * drift / STEP_DRIFT), 16) / 8)
    band = extract(spectrum, low * spectrum.duration, high * spectrum.duration, steps, harmonics)
    return evened(band, spectrum, 8)


def follow(band: Narrowband, phases: Float64) -> Complex128:
    """The profile along each of some phase models, which are given at the band's steps."""
    sums = band.follow_each(phases).sum(axis=3)
    return sums[:, 0] + 1j * sums[:, 1]


def log_ratios(profiles: Complex128, snr: float) -> Float64:
    """ln LR by (profile, guess), for a pulsar whose usual S/N on this date is `snr`."""
    outputs = np.hstack([profiles.real, profiles.imag]).astype(np.float32) @ _filters(profiles.shape[1])
    means = np.empty((len(profiles), 2, len(SHAPES)))
    _mean_ratios(outputs.reshape(len(profiles), -1, PHASES), _tables(round(snr, 1)), means)
    return np.log(means.reshape(len(profiles), -1))


def log_mean(logs: Float64) -> Float64:
    """ln of the mean over the guesses, which are the last axis."""
    logs = logs + LOG_SHARES
    top = logs.max(axis=-1)
    return top + np.log(np.exp(logs - top[..., None]).sum(axis=-1))


def shape_of(guess: int, harmonics: int = HARMONICS) -> Complex128:
    """The template of a guess."""
    return unit(SHAPES[guess % len(SHAPES), :harmonics])


@functools.lru_cache(maxsize=HARMONICS)
def _filters(harmonics: int) -> Float32:
    """What turns the real and imaginary parts of a profile into the S/N of each shape at each phase."""
    turns = np.exp(2j * math.pi * np.outer(np.arange(1, harmonics + 1), np.arange(PHASES)) / PHASES)
    filters = math.sqrt(2.0) * unit(SHAPES[:, :harmonics]).conj().T[:, :, None] * turns[:, None, :]
    return np.vstack([filters.real, -filters.imag]).reshape(2 * harmonics, -1).astype(np.float32)


@functools.lru_cache(maxsize=128)
def _tables(snr: float) -> Float64:
    return np.ascontiguousarray(matched_tables(snr, np.arange(LOWEST * STEPS, HIGHEST * STEPS + 1) / STEPS).T)


@vector_kernel
def _mean_ratios(outputs: Float32, tables: Float64, means: Float64) -> None:
    last = np.float32(len(tables) - 1)
    for trial in range(outputs.shape[0]):
        for shape in range(outputs.shape[1]):
            steady = scintillating = 0.0
            for phase in range(PHASES):
                level = outputs[trial, shape, phase] * np.float32(STEPS) + np.float32(0.5 - LOWEST * STEPS)
                index = np.uint32(min(max(level, np.float32(0.0)), last))
                steady, scintillating = steady + tables[index, 0], scintillating + tables[index, 1]
            means[trial, 0, shape], means[trial, 1, shape] = steady / PHASES, scintillating / PHASES
