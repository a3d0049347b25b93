"""What a timing program will make of a `.par` and some arrival times, with a JUMP for each observation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from ...arrays import Float64
from ...confirm.results import Epoch
from ...series import seconds_between
from .par_file import ParFile
from .par_model import ephemeris_of

#: Keys that are freed together, the most useful first
FITTED = (("F0",), ("TASC",), ("T0",), ("A1",), ("PB",), ("FB0",), ("EPS1", "EPS2"), ("ECC", "OM"), ("F1",))

#: A fit may move a value by so many of its tolerances
MOST_MOVE = 2.5

#: A fit is linear if a step leaves residuals within this chi-squared of those that it promised
LINEAR = 0.5

#: Turns by which the JUMPs may be wrong after a step. At half a turn, pulses are miscounted.
LINEAR_JUMP = 0.25

_NUDGE = 1e-3  # Of a tolerance, for derivatives


@dataclass(frozen=True)
class Timings:
    """The observations that have arrival times."""

    epochs: Sequence[Epoch]

    @property
    def spare(self) -> int:
        """The arrival times that the JUMPs leave."""
        return sum(len(epoch.arrivals) - 1 for epoch in self.epochs)

    def jumps(self, par: ParFile) -> list[float]:
        """What brings each observation's pulses to the phase of the first's, s."""
        ephemeris, origin = ephemeris_of(par)
        phases = []
        for epoch in self.epochs:
            times, errors = _arrivals(epoch)
            phases.append(_mean(ephemeris.phase(seconds_between(origin, epoch.header) + times), errors))
        return [math.remainder(phases[0] - phase, 1.0) / ephemeris.spin[0] for phase in phases]

    def chi2(self, par: ParFile) -> float:
        """With the best JUMPs."""
        return float(np.sum(self._residuals(par) ** 2))

    def measured(self, par: ParFile, tolerances: Mapping[str, float]) -> list[str]:
        """The keys that can be left free. `tolerances` has the largest error that each may be given by a fit.

        The fit is tried, since a timing program knows no prior: it must converge, and stay near the values.
        """
        groups = [keys for keys in FITTED if all(tolerances.get(key, 0.0) > 0.0 for key in keys)]
        if self.spare < 2:
            return []
        residuals, free = self._residuals(par), list[str]()
        slopes = {}  # By one tolerance
        for key in (key for keys in groups for key in keys):
            nudged = self._moved(par, {key: _NUDGE * tolerances[key]})
            slopes[key] = np.zeros_like(residuals) if nudged is None else (nudged - residuals) / _NUDGE
        for keys in groups:
            trial = [*free, *keys]
            design = np.column_stack([slopes[key] for key in trial])
            covariance = np.linalg.inv(design.T @ design + 1e-9 * np.eye(len(trial)))
            step = -covariance @ design.T @ residuals
            if len(trial) >= self.spare or np.diag(covariance).max() > 1.0 or np.abs(step).max() > MOST_MOVE:
                continue
            # The programs' derivatives are not quite ours, so their steps differ along what is worst measured
            sizes, axes = np.linalg.eigh(covariance)
            scales = {key: tolerances[key] for key in trial}
            moves = step, step + math.sqrt(sizes[-1]) * axes[:, -1]
            if all(self._follows(par, scales, move, residuals + design @ move) for move in moves):
                free = trial
        return free

    def _follows(self, par: ParFile, scales: Mapping[str, float], move: Float64, promised: Float64) -> bool:
        """Whether the residuals after a move, in units of those scales, are as the derivatives promised.

        So must each observation's phase be, since its JUMP takes a linear step too.
        """
        steps = {key: size * scales[key] for key, size in zip(scales, move, strict=True)}
        after = self._moved(par, steps)
        if after is None or float(np.sum((after - promised) ** 2)) >= LINEAR:
            return False
        start, half, whole = (self._phases(_stepped(par, steps, share)) for share in (0.0, 0.5, 1.0))
        return bool(np.ptp(2.0 * (whole - 2.0 * half + start)) < LINEAR_JUMP)

    def _moved(self, par: ParFile, steps: Mapping[str, float]) -> Float64 | None:
        """The residuals after some steps, or None if they make the orbit impossible."""
        try:
            return self._residuals(_stepped(par, steps))
        except ValueError:
            return None

    def _phases(self, par: ParFile) -> Float64:
        """At the start of each observation, with their whole turns."""
        ephemeris, origin = ephemeris_of(par)
        return ephemeris.phase([seconds_between(origin, epoch.header) for epoch in self.epochs])

    def _residuals(self, par: ParFile) -> Float64:
        """From the nearest pulse and from each observation's mean, in units of their errors."""
        ephemeris, origin = ephemeris_of(par)
        parts = [np.empty(0)]
        for epoch in self.epochs:
            times, errors = _arrivals(epoch)
            local = ephemeris.during(seconds_between(origin, epoch.header), epoch.header.duration)
            phases = local.phase(times)
            late = ((phases - _mean(phases, errors) + 0.5) % 1.0 - 0.5) / local.spin[0]
            parts.append((late - np.average(late, weights=errors**-2.0)) / errors)
        return np.concatenate(parts)


def _stepped(par: ParFile, steps: Mapping[str, float], share: float = 1.0) -> ParFile:
    return par.with_values({key: par.exact(key) + Decimal(share * step) for key, step in steps.items()})


def _arrivals(epoch: Epoch) -> Float64:
    """Their times, and their errors."""
    return np.array([(arrival.time, arrival.error) for arrival in epoch.arrivals]).T


def _mean(phases: Float64, errors: Float64) -> float:
    """On the circle, in turns."""
    return float(np.angle(errors**-2.0 @ np.exp(2j * math.pi * (phases % 1.0)))) / (2.0 * math.pi)
