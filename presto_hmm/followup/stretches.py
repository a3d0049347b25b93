"""Sources that show for one stretch of the observation, as between eclipses or in a scintle.

Over the whole observation such a source is diluted by noise. So it is fitted over its own stretch, and pays
for the choice of that in its score.
"""

import math

import numpy as np

from ..arrays import Complex128, Float64
from ..coherent import guess
from ..coherent.families import Polynomial, Solution
from ..coherent.presence import run_sums
from ..gate.glimpses import Glimpse
from ..gate.ladder import faint_signal
from ..gate.slide import lattice_steps
from ..gate.windows import Window
from ..prior import Space
from ..runtime.jit import vector_kernel
from ..spectrum import Spectrum
from .fitter import Fitter, Scored, by_score, mean_frequencies
from .leads import Lead
from .modelling import NEARLY_PROMISING
from .significance import PROMISING
from .tracking import band_around

#: A stretch begins and ends at one of so many equal steps
STEPS = 64

#: It holds at least and at most this share of the data. Anything shorter is left to be flagged as transient,
#: and anything longer gains too little to pay for its trials.
SHORTEST, LONGEST = 0.14, 0.75

#: The power expected in each harmonic, over the stretch: a pulse 0.1 turns wide at S/N 8.5
SIGNAL = faint_signal(1, 4, 12) * 1.3

#: The weight of each harmonic's power when stretches are compared. A weak harmonic is mostly noise.
GAINS = SIGNAL / (SIGNAL + 3.0)

#: Glimpses are scanned in so many harmonics, and the best are fitted until so many come to nothing
SCANNED_HARMONICS, FAILURES = 5, 2

#: What a glimpse counts towards those if its stretch is refused. Most are sources that show for longer.
TOO_LONG = 0.3

#: A scan reaches this far past a glimpse's ends, as a fraction of the duration
SPILL = 0.125

#: Its steps in frequency and in drift, in bins of the stretch. Each loses a few percent at the third
#: harmonic.
SHIFT_STEP, DRIFT_STEP = 0.12, 0.9

#: A stretch is not believed if the same pulses show outside it at this S/N, on top of this fraction of their
#: strength, which whitening spreads there from a bright source
SEEN_OUTSIDE, LEAKS = 3.5, 0.05


def window_of(glimpse: Glimpse) -> Window:
    """A window along a glimpse's track, which is held still outside its stretch."""
    times = np.clip((np.arange(glimpse.gate.nseg) + 0.5) / glimpse.gate.nseg, *glimpse.stretch)
    track = glimpse.frequency + glimpse.drift * (times - sum(glimpse.stretch) / 2.0)
    return Window(glimpse.gate, -math.inf, -math.inf, track)


def scan(spectrum: Spectrum, space: Space, glimpse: Glimpse) -> tuple[float, Polynomial, tuple[float, float]]:
    """The most coherent power that a steady drift finds near a glimpse, with its model and its stretch."""
    (start, stop), nseg, cell = glimpse.stretch, glimpse.gate.nseg, glimpse.gate.cell
    middle, length = (start + stop - 1.0) / 2.0, stop - start
    sweep = abs(glimpse.drift) * (0.5 * length + SPILL) + 4.0 * cell
    harmonics = space.harmonics_at(glimpse.frequency + sweep, SCANNED_HARMONICS)
    band = band_around(spectrum, np.array([glimpse.frequency]), sweep, max(nseg, STEPS // 4), harmonics)
    steps = band.tau.size
    line = np.array([glimpse.frequency - glimpse.drift * middle, glimpse.drift])
    shifts = _grid(SHIFT_STEP / length, 1.5 * cell)
    drifts = _grid(DRIFT_STEP / length**2, lattice_steps(cell)[0] / length)
    part = slice(max(round((start - SPILL) * steps), 0), round((stop + SPILL) * steps))
    amplitudes = np.ascontiguousarray(band.follow(Polynomial(line).phase(band.tau))[:, part])
    power, shift, drift, first, last = _scan(
        amplitudes, band.weights[part], band.tau[part] - middle, shifts, drifts, GAINS[:harmonics]
    )
    stretch = (part.start + first) / steps, (part.start + last) / steps
    return power, Polynomial(line + np.array([shift - drift * middle, drift])), stretch


def _grid(step: float, reach: float) -> Float64:
    return step * np.arange(-round(reach / step), round(reach / step) + 1.0)


def fit_stretch(
    spectrum: Spectrum, space: Space, solution: Solution, stretch: tuple[float, float], nseg: int
) -> Scored | None:
    """The best model in a stretch, whose ends are moved to suit it. None if it grows or shrinks too far."""
    model = None
    for _ in range(3):
        part = spectrum.during(stretch)
        fitter = Fitter.around(part, space, mean_frequencies(solution, max(nseg, STEPS // 4)), SIGNAL)
        model = fitter.polish(solution)
        if model.score < NEARLY_PROMISING:
            break
        model = max([model, *fitter.polynomials(model, 3), *_bent(fitter, model)], key=by_score)
        solution, before = model.solution, stretch
        if (found := likeliest_stretch(spectrum, space, solution, stretch)) is None:
            return None
        if (stretch := found) == before:
            break
    return model


def _bent(fitter: Fitter, model: Scored) -> list[Scored]:
    """The model with a third term, if it has fewer."""
    if model.solution.values.size >= 3:
        return []
    band = fitter.band
    start = guess.match_phase(
        guess.polynomial(band.centre, 3), band.tau, model.solution.phase(band.tau), band.weights
    )
    return [fitter.polish(start[0])]


def likeliest_stretch(
    spectrum: Spectrum, space: Space, solution: Solution, near: tuple[float, float] = (0.0, 1.0)
) -> tuple[float, float] | None:
    """The stretch in which a model finds most power, if it is the only one and of a length that counts."""
    track = mean_frequencies(solution, STEPS)
    held = track[int(near[0] * STEPS) : math.ceil(near[1] * STEPS)]
    harmonics = space.harmonics_at(held.max(), SCANNED_HARMONICS)
    # Far from where it was fitted, a model may run off to anywhere
    band = band_around(spectrum, held, 16.0 + np.ptp(held), STEPS // 2, harmonics)
    amplitudes = np.ascontiguousarray(band.follow(solution.phase(band.tau)))
    inside, share = run_sums(amplitudes), run_sums(band.weights)
    best = int(np.argmax(GAINS[:harmonics] @ np.abs(inside) ** 2 / (share + 1e-3)))
    if not SHORTEST <= share[best] <= LONGEST:
        return None
    start, stop = (int(ends[best]) for ends in np.triu_indices(STEPS + 1, 1))
    beyond = np.r_[: max(start - 1, 0), stop + 1 : STEPS]  # The true ends lie within a step
    rest, strength = band.weights[beyond].sum(), float(np.linalg.norm(inside[:, best]))
    outside = np.vdot(inside[:, best], amplitudes[:, beyond].sum(axis=1)).real / strength
    # A fitted model finds half a unit of power in noise for each parameter
    noise = math.sqrt(0.5 * rest) * (SEEN_OUTSIDE + math.sqrt(max(solution.values.size - 4, 0)))
    return (start / STEPS, stop / STEPS) if outside < noise + LEAKS * strength * rest / share[best] else None


def confined(spectrum: Spectrum, space: Space, model: Scored, nseg: int) -> Scored | None:
    """A model of all the data, fitted again over the one stretch in which it finds its source, if any."""
    if (stretch := likeliest_stretch(spectrum, space, model.solution)) is None:
        return None
    start = model.solution
    if model.is_track:
        part = spectrum.during(stretch)
        fitter = Fitter.around(part, space, mean_frequencies(start, max(nseg, STEPS // 4)), SIGNAL)
        if not (coherent := [*fitter.polynomials(model, 5), *fitter.orbits(model)]):
            return None
        start = max(coherent, key=by_score).solution
    return fit_stretch(spectrum, space, start, stretch, nseg)


@vector_kernel
def _scan(
    amplitudes: Complex128, weights: Float64, tau: Float64, shifts: Float64, drifts: Float64, gains: Float64
) -> tuple[float, float, float, int, int]:
    """The highest weighted power of any shift, drift and run of steps, and those."""
    harmonics, steps = amplitudes.shape
    count = shifts.size
    sums, shares = np.zeros((steps + 1, 2 * harmonics, count), np.float32), np.zeros(steps + 1)
    turns, powers = np.empty((steps, 2, count)), np.empty(count, np.float32)
    cos, sin = np.empty(count), np.empty(count)
    for step in range(steps):
        shares[step + 1] = shares[step] + weights[step]
        for k in range(count):
            angle = math.tau * shifts[k] * tau[step]
            turns[step, 0, k], turns[step, 1, k] = math.cos(angle), math.sin(angle)
    best = (0.0, 0.0, 0.0, 0, steps)
    for drift in drifts:
        for step in range(steps):
            angle = math.pi * drift * tau[step] ** 2
            chirp = turned = complex(math.cos(angle), -math.sin(angle))
            for k in range(count):
                cos[k], sin[k] = 1.0, 0.0
            for harmonic in range(harmonics):
                value = amplitudes[harmonic, step] * turned * math.sqrt(gains[harmonic])
                turned *= chirp
                for k in range(count):
                    c = cos[k] * turns[step, 0, k] - sin[k] * turns[step, 1, k]
                    s = sin[k] * turns[step, 0, k] + cos[k] * turns[step, 1, k]
                    cos[k], sin[k], row = c, s, 2 * harmonic
                    sums[step + 1, row, k] = sums[step, row, k] + (value.real * c + value.imag * s)
                    sums[step + 1, row + 1, k] = sums[step, row + 1, k] + (value.imag * c - value.real * s)
        for start in range(0, steps, 2):
            for stop in range(start + 2, steps + 1, 2):
                share = shares[stop] - shares[start]
                if not SHORTEST <= share <= LONGEST:
                    continue
                for k in range(count):
                    powers[k] = 0.0
                for row in range(2 * harmonics):
                    for k in range(count):
                        powers[k] += (sums[stop, row, k] - sums[start, row, k]) ** 2
                for k in range(count):
                    if powers[k] > best[0] * share:
                        best = (powers[k] / share, shifts[k], drift, start, stop)
    return best


def follow_stretches(spectrum: Spectrum, space: Space, glimpses: list[Glimpse]) -> list[Lead]:
    """The best fits over a stretch, from some glimpses."""
    scans = sorted(
        ((*scan(spectrum, space, each), window_of(each)) for each in glimpses), key=lambda entry: -entry[0]
    )
    fitted: list[Lead] = []
    tried: list[float] = []
    failures = FAILURES * math.sqrt(space.depth)
    for power, solution, stretch, window in scans:
        frequency = float(solution.values @ [1.0, sum(stretch) / 2.0 - 0.5])
        if failures <= 0 or not power:
            break
        if any(abs(frequency - other) < STEPS for other in tried):
            continue
        tried.append(frequency)
        if model := fit_stretch(spectrum, space, solution, stretch, window.gate.nseg):
            fitted.append(Lead(window, model))
            failures -= model.score < PROMISING
        else:
            failures -= TOO_LONG
    return fitted
