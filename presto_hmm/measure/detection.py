"""Everything that is measured of one source."""

import math
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from ..arrays import Float64
from ..candidates import Candidate, TrackView
from ..coherent.demodulation import Demodulator
from ..coherent.families import Solution
from ..followup.fitter import Fitter, Scored
from ..followup.significance import harmonic_sums, log_tail, sigma_of
from ..followup.tracking import band_around
from ..hmm.forward import MAX_STEP
from ..hmm.viterbi import viterbi_path
from ..prior import Space
from ..samples.subtraction import Subtraction
from ..spectrum import Spectrum, inverse
from ..timing.uncertainty import parameter_errors
from .aliases import gap_aliases, likeliest_alias
from .choice import simplest_model
from .harmonics import fundamental, harmonic_powers
from .inspection import Inspection, inspect
from .physics import is_possible
from .rivals import is_orbit

FOLD_HARMONICS = 32

#: A source from this sigma up is folded as soon as it is found. Noise gives one in 15 files.
INSPECTED_SIGMA = 1.5

#: Barycentring by whole samples moves the pulses by 0.29 samples rms. This leaves room for noise, about a
#: polynomial of up to so many terms.
SAWTOOTH_RMS, SMOOTH_TERMS = 0.4, 4

#: No model follows that sawtooth in a source with less power
SAWTOOTH_POWER = 100.0

#: A lower fundamental must keep this share of the power that was found, or this much power
KEPT_SHARE, KEPT_POWER = 0.25, 50.0

#: The view reaches past a track by so many bins of one segment, or by this fraction of its sweep
VIEW_MARGIN, VIEW_SWEEP = 5.0, 0.25

#: The most harmonics that are summed in the view. Higher ones drift out of a cell within a segment.
VIEW_HARMONICS = 4


@dataclass(frozen=True)
class Detection:
    """A candidate, and the model by which it is taken out of the data."""

    candidate: Candidate
    solution: Solution
    score: float
    inspection: Inspection = field(default_factory=Inspection)
    subtraction: Subtraction | None = None  #: Set once it is out of the samples
    lines: int = 0  #: The harmonics to clear again in each spectrum that is made after that


def identify(spectrum: Spectrum, space: Space, nseg: int, best: Scored, track_score: float) -> Detection:
    """Settle a source's fundamental, its harmonics and its model, from the best fit on a rung so far."""
    score = max(track_score, -math.inf if best.is_track else best.score)
    part = spectrum.during(best.stretch)
    detection = _measure(part, space, nseg, best, fundamental(part, best.solution), score)
    if _is_lost(detection, best):
        detection = _measure(part, space, nseg, best, best.solution, score)
    if detection.candidate.sigma < INSPECTED_SIGMA:
        return detection
    inspection = inspect(spectrum, detection.candidate)
    if inspection.factor != 1.0 and "harmonic" not in detection.candidate.flags:
        moved = _measure(part, space, nseg, best, detection.solution.scaled(inspection.factor), score)
        if not _is_lost(moved, best):
            detection, inspection = moved, inspect(spectrum, moved.candidate)
    return replace(detection, candidate=inspection.applied(detection.candidate), inspection=inspection)


def _is_lost(detection: Detection, found: Scored) -> bool:
    """Whether a move to a lower fundamental has left behind the lines that were found.

    They would then stay in the spectrum, and be found over and over.
    """
    ratio = found.solution.values[0] / detection.solution.values[0]
    return bool(ratio > 1.5 and 0.5 * detection.candidate.snr**2 < min(KEPT_SHARE * found.power, KEPT_POWER))


def _measure(
    spectrum: Spectrum, space: Space, nseg: int, best: Scored, solution: Solution, score: float
) -> Detection:
    """The source whose fundamental follows `solution`."""
    powers = harmonic_powers(Demodulator(spectrum, solution), space.numharm)
    numharm = max(_best_sum(powers), min(2, powers.size))
    solution = likeliest_alias(spectrum, solution, numharm)
    best = replace(best, fit=replace(best.fit, solution=solution, powers=powers), numharm=numharm)
    model, coherent = simplest_model(spectrum, space, best, nseg)
    if model.is_track or model.doubts:
        model = _without_sawtooth(spectrum, space, model, nseg)
    score = max(score, coherent)
    solution = model.fit.solution
    order = math.ceil((space.low - 1.0) / Demodulator(spectrum, solution).high)
    if order <= 1:
        return Detection(describe(spectrum, space, model, score, nseg), solution, score)
    # It spins slower than the band that was asked for, so what was found is a harmonic
    scaled = replace(model, fit=replace(model.fit, solution=solution.scaled(order)))
    harmonic = Fitter.along(spectrum, space, scaled, nseg).polish(scaled.solution)
    return Detection(
        replace(describe(spectrum, space, harmonic, score, nseg), flags=("harmonic",)), solution, score
    )


def _without_sawtooth(spectrum: Spectrum, space: Space, model: Scored, nseg: int) -> Scored:
    """A smooth and possible model, if barycentring by whole samples can have made the rest of this one."""
    if not (spectrum.samples and spectrum.samples.is_barycentred and model.power > SAWTOOTH_POWER):
        return model
    fitter = Fitter.along(spectrum, space, model, nseg)
    tau, weights = fitter.band.tau, fitter.band.weights
    sample = fitter.band.centre * spectrum.samples.dt / spectrum.duration  # In turns
    for smooth in chain(fitter.polynomials(model, SMOOTH_TERMS), fitter.orbits(model)):
        offsets = model.solution.phase(tau) - smooth.solution.phase(tau)
        rms = math.sqrt(weights @ (offsets - weights @ offsets) ** 2)
        if rms < SAWTOOTH_RMS * sample and is_possible(fitter, smooth):
            chosen = simplest_model(spectrum, space, smooth, nseg)[0]
            if not (chosen.is_track or chosen.doubts):
                return chosen
            return model if is_orbit(smooth) else smooth  # That orbit is not one to report
    return model


def describe(spectrum: Spectrum, space: Space, model: Scored, score: float, nseg: int) -> Candidate:
    """The candidate for a fitted model."""
    solution, duration = model.fit.solution, spectrum.duration
    signal = Demodulator(spectrum, solution)
    fold = signal.fold(FOLD_HARMONICS)
    powers = np.abs(fold.amplitudes.sum(axis=0)) ** 2
    numharm = _best_sum(powers[: space.numharm])
    # Each fitted parameter draws half a unit of power out of the noise
    excess = powers[:numharm].sum() - numharm - 0.5 * solution.values.size
    ephemeris = solution.ephemeris(duration)
    freq = ephemeris.spin[0] if ephemeris.orbit else signal.mean / duration
    view, loglike = _view(spectrum, space, signal, solution, nseg, min(numharm, VIEW_HARMONICS))
    return Candidate(
        sigma=sigma_of(score, space.depth),
        snr=float(np.sqrt(2.0 * max(excess, 0.0))),
        ephemeris=ephemeris,
        freq=freq,
        freq_lo=signal.low / duration,
        freq_hi=signal.high / duration,
        numharm=numharm,
        nseg=nseg,
        loglike=loglike,
        errors=parameter_errors(model.fit, model.numharm, duration),
        flags=model.doubts,
        visible=spectrum.stretch and (spectrum.stretch[0] * duration, spectrum.stretch[1] * duration),
        view=view,
        fold=fold,
        aliases=gap_aliases(signal, numharm, freq),
    )


def _best_sum(powers: Float64) -> int:
    return min(harmonic_sums(powers.size), key=lambda count: log_tail(powers[:count].sum(), count))


def _view(
    spectrum: Spectrum, space: Space, signal: Demodulator, solution: Solution, nseg: int, harmonics: int
) -> tuple[TrackView, float]:
    """The spectrogram around a source, and the sum of the powers along its Viterbi path."""
    span = signal.high - signal.low
    cell = nseg / (2.0 * max(harmonics, 2))
    margin = max(VIEW_MARGIN * nseg, VIEW_SWEEP * span)
    harmonics = space.harmonics_at(signal.high + margin, harmonics)
    band = band_around(spectrum, np.array([signal.low, signal.high]), margin, nseg, harmonics)
    weights = band.weights.reshape(nseg, -1).sum(axis=1)
    filled, gains = weights > 0.0, np.repeat(inverse(weights)[:, None], harmonics, axis=1)
    low, cells = signal.low - margin, int((span + 2.0 * margin) / cell) + 1
    powers = band.spectrogram(nseg, low, cell, cells, gains)
    loglike, path = viterbi_path(powers, max(harmonics, MAX_STEP) + 1)
    frequencies = (low + cell * np.arange(cells)) / spectrum.duration
    view = TrackView(
        powers=np.where(filled[:, None], powers / harmonics, np.nan).astype(np.float32),
        times=(np.arange(nseg) + 0.5) / nseg * spectrum.duration,
        frequencies=frequencies,
        track=frequencies[path],
    )
    return view, float(loglike)
