"""Fit any phase model to the data, by raising the coherent time step by step."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Complex128, Float32, Float64
from ..narrowband import Narrowband
from .beam import SPREAD, carrying_harmonic, group_gains, make_cloud, score_cloud
from .families import Solution

#: Neighbours tried at each level of `anneal`. Six parameters need several hundred.
WIDE_CLOUD = 256
MAX_CLOUD_DIMENSIONS = 6


@dataclass(frozen=True)
class Fit:
    """A phase model and what it finds in the data."""

    solution: Solution
    powers: Float64  #: Coherent power of each harmonic, with mean 1 in noise
    metric: Float64  #: Covariance over time of the phase's derivatives by the parameters, turns^2
    scatter: float  #: Variance of the phase residuals, over what noise explains


def anneal(band: Narrowband, solution: Solution, group: int, signal: Float64) -> Fit:
    """From a model that holds over `group` steps, to one that holds throughout."""
    while group < band.tau.size:
        solution = _climb(band, solution, group, min(2 * group, band.tau.size), signal)
        group *= 2
    return polish(band, solution, signal)


def polish(band: Narrowband, solution: Solution, signal: Float64) -> Fit:
    """Climb to the nearest peak of the coherent power."""
    steps = band.tau.size
    solution = _climb(band, solution, steps, steps, signal)
    amplitudes = band.follow(solution.phase(band.tau))
    sums = amplitudes.sum(axis=1)
    powers = np.abs(sums) ** 2
    slopes = _centred(solution.slopes(band.tau), band.weights, steps)
    orders = np.arange(1, band.harmonics + 1)
    residuals = ((orders * sums.conj()) @ amplitudes).imag
    scatter = (residuals @ residuals) / (0.5 * (orders**2 @ powers) + 1e-30)
    return Fit(solution, powers, (slopes * band.weights) @ slopes.T, float(scatter))


def _climb(band: Narrowband, solution: Solution, group: int, longer: int, signal: Float64) -> Solution:
    """Maximise the score with `longer` steps coherent, for a model that was fitted with `group`."""
    amplitudes = band.follow(solution.phase(band.tau))
    slopes, limits = solution.slopes(band.tau), solution.step_limits()
    gains = group_gains(band.weights, longer, signal)
    spread = SPREAD / carrying_harmonic(signal)
    step = np.zeros(len(slopes))

    if longer > group and len(slopes) <= MAX_CLOUD_DIMENSIONS:
        mixing, shapes = _whiten(slopes, band.weights, group, spread / limits)
        cloud, scores = _cloud(len(slopes)) * np.float32(spread), np.empty(WIDE_CLOUD, np.float32)
        real, imag = amplitudes.real.astype(np.float32), amplitudes.imag.astype(np.float32)
        score_cloud(real, imag, shapes.astype(np.float32), cloud, longer, gains, scores)
        step = cloud[:, scores.argmax()] @ mixing

    # Newton's method, with the curvature that a steady signal would give
    mixing, shapes = _whiten(slopes, band.weights, longer, 0.3 * spread / limits)
    starts, orders = np.arange(0, band.tau.size, longer), np.arange(1, band.harmonics + 1)
    best, move = -1.0, np.zeros_like(step)
    for _ in range(10):
        turned = _turn(amplitudes, (step + move) @ slopes)
        sums = np.add.reduceat(turned, starts, axis=1)
        terms = gains.T * (sums.real**2 + sums.imag**2)
        gain = terms.sum() - best
        if gain < 0.0:
            move *= 0.3
            continue
        best, step = best + gain, step + move
        if gain < (0.02 if longer == band.tau.size else 0.2):
            break
        pull = np.repeat(orders[:, None] * gains.T * sums.conj(), longer, axis=1)[:, : band.tau.size]
        curvature = 2.0 * math.pi * (orders**2 @ terms.sum(axis=1)) + 1e-30
        move = (shapes @ (pull * turned).imag.sum(axis=0) / curvature) @ mixing
        move *= 1.0 + starts.size * band.harmonics / (
            best + starts.size * band.harmonics
        )  # Noise adds no curvature
    return solution.moved(step, band.tau)


@functools.cache
def _cloud(dimensions: int) -> Float32:
    return make_cloud(dimensions, WIDE_CLOUD)


def _turn(amplitudes: Complex128, phase: Float64) -> Complex128:
    turn = np.exp(-2j * np.pi * phase)
    return amplitudes * np.cumprod(np.broadcast_to(turn, amplitudes.shape), axis=0)


def _centred(slopes: Float64, weights: Float64, group: int) -> Float64:
    """The derivatives, less their mean in each group: a group's own phase is free."""
    starts = np.arange(0, weights.size, group)
    means = np.add.reduceat(slopes * weights, starts, axis=1) / (np.add.reduceat(weights, starts) + 1e-30)
    return slopes - np.repeat(means, group, axis=1)[:, : weights.size]


def _whiten(slopes: Float64, weights: Float64, group: int, stiffness: Float64) -> tuple[Float64, Float64]:
    """Independent steps of the parameters that each change the phase by one turn rms, and those changes."""
    centred = _centred(slopes, weights, group)
    metric = (centred * weights) @ centred.T + np.diag(stiffness**2)
    scale = 1.0 / np.sqrt(np.diag(metric) + 1e-30)
    root = np.linalg.cholesky(metric * np.outer(scale, scale) + 1e-12 * np.eye(len(slopes)))
    mixing = np.linalg.inv(root) * scale
    return mixing, mixing @ centred
