"""An HMM in phase, which turns a rough frequency track into one that folds.

The track's own HMM adds powers, so it cannot tell when a pulse has slipped a turn. Here a state is a phase
and its rate, both counted from a guide. The rate walks at random, and each step of the data votes on the
phase through the pulse's profile.
"""

import math

import numpy as np

from ..arrays import Complex128, Float32, Float64, Int64
from ..runtime.jit import vector_kernel

#: States in one turn, the most of them that the phase moves in a step, and the most that this changes by
PHASES, MOST_RATE, MOST_CHANGE = 32, 16, 8


def likeliest_phase(amplitudes: Complex128, profile: Complex128, guide: Float64, roughness: float) -> Float64:
    """The phase at each step, turns.

    `amplitudes` is (harmonics, steps), taken along `guide`. `profile` is what each harmonic's would add up to
    along the true phase. `roughness` is the rms second difference of that phase.
    """
    turns = np.outer(np.arange(1, profile.size + 1), np.arange(PHASES) / PHASES)
    votes = 2.0 * ((profile.conj()[:, None] * amplitudes).T @ np.exp(-2j * np.pi * turns)).real
    bends = np.append([0.0, 0.0], np.diff(guide, 2))
    changes = np.arange(-MOST_CHANGE, MOST_CHANGE + 1) / PHASES
    costs = 0.5 * ((bends[:, None] + changes) / math.hypot(roughness, 0.5 / PHASES)) ** 2
    path = np.empty(guide.size, np.int64)
    best_path(np.ascontiguousarray(votes, np.float32), costs.astype(np.float32), path)
    return guide + path / PHASES


@vector_kernel
def best_path(votes: Float32, costs: Float32, path: Int64) -> None:
    """Fill `path` with the unwrapped phases that have the most votes, less the costs of changing rate.

    `votes` is (steps, phases), and `costs` is (steps, changes), with no change in the middle.
    """
    steps, phases = votes.shape
    rates, most = 2 * MOST_RATE + 1, costs.shape[1] // 2
    best = np.empty((steps, rates, phases), np.float32)  # By the rate that leads into the phase
    before = np.empty(phases, np.float32)
    for step in range(steps):
        for rate in range(rates):
            for phase in range(phases):
                before[phase] = -1e30 if step else 0.0
            for earlier in range(max(rate - most, 0), min(rate + most + 1, rates) if step else 0):
                cost, row = costs[step, rate - earlier + most], best[step - 1, earlier]
                for phase in range(phases):
                    before[phase] = max(before[phase], row[phase] - cost)
            now = (rate - MOST_RATE) % phases
            for phase in range(phases):
                best[step, rate, now] = before[phase] + votes[step, now]
                now = now + 1 if now + 1 < phases else 0

    rate, at = 0, 0
    for state in range(rates * phases):
        if best[steps - 1, state // phases, state % phases] > best[steps - 1, rate, at]:
            rate, at = state // phases, state % phases
    for step in range(steps - 1, 0, -1):
        path[step] = at
        at -= rate - MOST_RATE
        top, chosen = np.float32(-1e30), rate
        for earlier in range(max(rate - most, 0), min(rate + most + 1, rates)):
            score = best[step - 1, earlier, at % phases] - costs[step, rate - earlier + most]
            if score > top:
                top, chosen = score, earlier
        rate = chosen
    path[0] = at
