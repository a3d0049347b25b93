"""Fit any phase model to the data, by raising the coherent time step by step."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Bool, Complex128, Float32, Float64
from ..runtime.jit import kernel
from . import pulses
from .algebra import centred, covariances, whiten
from .beam import SPREAD, carrying_harmonic, group_gains, make_cloud, score_cloud
from .families import Solution
from .guess import match_phase
from .narrowband import Narrowband
from .presence import held_run

#: Neighbours tried for each model in a beam, and how many of them may go on. Six parameters need hundreds.
WIDE_CLOUD, OFFSPRING = 256, 8

#: How much wider these clouds are than the quick follow-up's, and the passes before coherence is raised.
#: Faint eccentric sources start far from their peak, and many more of them reach it with both.
WIDER, SETTLING = 1.1, 2

#: The span of a coherent fit grows by this much of the observation at each end, at each level
GROWTH = 0.04

#: A model that holds over the first fraction of the data has nowhere left to grow. With under the second, it
#: has too little to grow from.
STEADY, LEAST_HELD = 0.94, 0.15

#: With this power a source's own harmonics are a better guide than the nearest of the pulse shapes
OWN_SHAPE = 150.0

#: A climb ends when a step gains less power than this
CONVERGED = 0.02


@dataclass(frozen=True)
class Fit:
    """A phase model and what it finds in the data."""

    solution: Solution
    powers: Float64  #: Coherent power of each harmonic, with mean 1 in noise
    sums: Complex128  #: The amplitudes whose powers those are
    metric: Float64  #: Covariance over time of the phase's derivatives by the parameters, turns^2
    scatter: float  #: Variance of the phase residuals, over what noise explains
    held: float  #: Fraction of the data in the run over which the model holds
    #: One-sigma errors by column name, where more is known than the curvature at the peak. Times are in
    #: units of the observation, and the errors of freq and fdot are fractions of the spin frequency.
    errors: dict[str, float] | None = None


class Stage(NamedTuple):
    """How much of the data is coherent at one level of a beam search."""

    group: int  #: Steps
    used: Bool  #: (steps,)


def anneal(band: Narrowband, solution: Solution, group: int, signal: Float64, width: int) -> Fit:
    """From a model that holds over `group` steps to one that holds throughout, by a beam of some width."""
    steps = band.tau.size
    groups = [min(group << level, steps) for level in range(math.ceil(math.log2(steps / group)) + 1)]
    stages = [Stage(size, np.ones(steps, bool)) for size in [group] * SETTLING + groups]
    return polish(band, _beam(band, solution, stages, signal, width), signal)


def extend(band: Narrowband, solution: Solution, run: slice, signal: Float64, width: int) -> Fit:
    """From a run of steps in which a model holds, outwards."""
    first, last, steps, index = run.start, run.stop, band.tau.size, np.arange(band.tau.size)
    growth = max(round(GROWTH * steps), 1)
    # The ends of the stretch are where the model had begun to slip, so the first stage leaves them out
    trim = min(2 * growth, (last - first) // 4)
    reaches = [-trim, *range(-trim, max(first, steps - last) + growth, growth)]
    stages = [Stage(steps, (index >= first - reach) & (index < last + reach)) for reach in reaches]
    stages = [stage for stage in stages if band.weights @ stage.used > 0.1]
    return polish(band, _beam(band, solution, stages, signal, width), signal)


def _beam(band: Narrowband, solution: Solution, stages: list[Stage], signal: Float64, width: int) -> Solution:
    """A beam search through stages, for a model that was fitted at the first.

    The beam holds phases. At each stage they all move in the plane that touches the family of models at
    the best of them, so any family will do.
    """
    spread = WIDER * SPREAD / carrying_harmonic(signal)
    cloud = _cloud(solution.values.size) * np.float32(spread)
    phases = solution.phase(band.tau)[None, :]
    for before, stage in itertools.pairwise(stages):
        anchor, slopes, weights = solution.phase(band.tau), solution.slopes(band.tau), _share(band, before)
        mixing, shapes = whiten(slopes, weights, band.tau.size, np.zeros(len(slopes)))
        phases = anchor + ((phases - anchor) * weights) @ shapes.T @ shapes
        mixing, shapes = whiten(slopes, weights, before.group, spread / solution.step_limits())
        gains = group_gains(band.weights * stage.used, stage.group, signal)
        scores, directions = np.empty((len(phases), WIDE_CLOUD), np.float32), shapes.astype(np.float32)
        for (real, imag), row in zip(band.follow_each(phases) * stage.used, scores, strict=True):
            score_cloud(real, imag, directions, cloud, stage.group, gains, row)
        points = np.argpartition(-scores, OFFSPRING, axis=1)[:, :OFFSPRING]
        best = np.argsort(-np.take_along_axis(scores, points, axis=1), axis=None, kind="stable")[:width]
        phases = phases[best // OFFSPRING] + cloud[:, points.ravel()[best]].T @ mixing @ slopes
        solution = match_phase(solution, band.tau, phases[0], _share(band, stage), passes=2)[0]
    return solution


def _share(band: Narrowband, stage: Stage) -> Float64:
    weights = band.weights * stage.used
    return weights / weights.sum()


def polish(band: Narrowband, solution: Solution, signal: Float64) -> Fit:
    """Climb to the nearest peak of the coherent power."""
    return measure(band, _climb(band, solution, signal))


def measure(band: Narrowband, solution: Solution) -> Fit:
    """What a model finds as it stands."""
    steps = band.tau.size
    amplitudes = band.follow(solution.phase(band.tau))
    sums = amplitudes.sum(axis=1)
    powers = np.abs(sums) ** 2
    slopes = centred(solution.slopes(band.tau), band.weights, steps)
    orders = np.arange(1, band.harmonics + 1)
    residuals = ((orders * sums.conj()) @ amplitudes).imag
    scatter = (residuals @ residuals) / (0.5 * (orders**2 @ powers) + 1e-30)
    held = band.weights[held_run(amplitudes, band.weights)].sum()
    return Fit(solution, powers, sums, covariances(slopes, band.weights), float(scatter), float(held))


def _climb(band: Narrowband, solution: Solution, signal: Float64) -> Solution:
    """Maximise the summed power, and then for a faint source the power of the likeliest pulse shape."""
    amplitudes = band.follow(solution.phase(band.tau))
    stiffness = 0.3 * SPREAD / carrying_harmonic(signal) / solution.step_limits()
    mixing, shapes = whiten(solution.slopes(band.tau), band.weights, band.tau.size, stiffness)
    step, sums = np.zeros(len(shapes) + 1), np.empty(band.harmonics, np.complex128)
    power = _newton(amplitudes, shapes, (signal / (1.0 + signal)).astype(np.complex128), False, step, sums)
    if power < OWN_SHAPE and band.harmonics > 1:
        _newton(amplitudes, shapes, pulses.likeliest(sums), True, step, sums)
    return solution.moved(step[:-1] @ mixing, band.tau, band.weights)


@kernel
def _newton(
    amplitudes: Complex128, shapes: Float64, gains: Complex128, locked: bool, step: Float64, sums: Complex128
) -> float:
    """Newton's method for a steady signal. Moves `step`, fills in `sums`, and gives the peak.

    The step holds the amount of each shape, and last a constant phase. What is maximised is the sum of gain x
    power or, if the harmonics are `locked`, the power of the pulse whose harmonics the gains are.
    """
    harmonics, steps = amplitudes.shape
    count = shapes.shape[0]
    turned, trial = np.empty((harmonics, steps), np.complex128), np.empty(harmonics, np.complex128)
    move, best = np.zeros(count + 1), -1.0
    for _ in range(10):
        for harmonic in range(harmonics):
            trial[harmonic] = 0.0
        for k in range(steps):
            phase = step[count] + move[count]
            for i in range(count):
                phase += (step[i] + move[i]) * shapes[i, k]
            turn = power = complex(math.cos(math.tau * phase), -math.sin(math.tau * phase))
            for harmonic in range(harmonics):
                turned[harmonic, k] = amplitudes[harmonic, k] * power
                trial[harmonic] += turned[harmonic, k]
                power *= turn
        total = curvature = 0.0
        for harmonic in range(harmonics):
            expected = gains[harmonic] if locked else gains[harmonic] * trial[harmonic]
            term = (expected.conjugate() * trial[harmonic]).real
            total, curvature = total + term, curvature + (harmonic + 1) ** 2 * term
        gain = (total * abs(total) if locked else total) - best
        if gain < 0.0:
            for i in range(count + 1):
                move[i] *= 0.3
            continue
        best += gain
        for harmonic in range(harmonics):
            sums[harmonic] = trial[harmonic]
        for i in range(count + 1):
            step[i], move[i] = step[i] + move[i], 0.0
        if gain < CONVERGED or curvature <= 0.0:
            break
        # In a sum of powers, noise adds no curvature
        scale = (1.0 if locked else 1.0 + harmonics / (best + harmonics)) / (math.tau * curvature)
        for k in range(steps):
            pull = 0.0
            for harmonic in range(harmonics):
                expected = gains[harmonic] if locked else gains[harmonic] * trial[harmonic]
                pull += (harmonic + 1) * scale * (expected.conjugate() * turned[harmonic, k]).imag
            for i in range(count):
                move[i] += pull * shapes[i, k]
            move[count] += pull * locked
    return best


@functools.cache
def _cloud(dimensions: int) -> Float32:
    return make_cloud(dimensions, WIDE_CLOUD)
