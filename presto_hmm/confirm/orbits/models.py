"""A fitted solution with its evidence, which gives the odds between aliases and between kinds of orbit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Float64
from ...constants import SOLAR_MASS_SECONDS
from ..results import JointSolution
from .elements import (
    CIRCULAR,
    COUNT,
    E_COS,
    E_SIN,
    ECCENTRIC,
    FDOT,
    FREQ,
    ISOLATED,
    LONGITUDE,
    RATE,
    X,
    ephemeris_of,
    shift,
)
from .fitting import Nodes, Prior, covariance_root, misfits
from .sightings import Sighting

#: Prior probabilities
KIND_SHARES = {ISOLATED: 0.3, CIRCULAR: 0.5, ECCENTRIC: 0.2}

#: Periods, sizes and eccentricities are even in their logarithms, each over about this range of it
LOG_RANGE = 10.0
LEAST_ECCENTRICITY = 1e-4

#: The chance that the model lacks something, such as a precession or the true position, and the most by
#: which that may raise the errors
FLAW_CHANCE, MOST_ERROR_SCALE = 0.01, 30.0

#: Solutions are one alias if they count the same orbits, to this many radians over all the observations
SAME_ALIAS = 1.0


@dataclass(frozen=True, kw_only=True)
class Model:
    """Elements with Gaussian errors."""

    values: Float64
    root: Float64  #: R, with R R^T the covariance
    free: int = ECCENTRIC  #: Its kind
    log_weight: float = 0.0  #: ln of its evidence, or of its share
    members: tuple[int, ...] = ()  #: The sightings that it was fitted to
    excess: float = 0.0  #: Chi-squared above that of their own curves
    spare: int = 0  #: The terms of those curves, less what was fitted. It is about what `excess` should be.
    checks: int = 0  #: The same, counting only the terms that stand out from the noise
    error_scale: float = 1.0

    @property
    def fits(self) -> bool:
        """Whether its chi-squared is within chance."""
        return self.excess < allowed_excess(self.spare)


def allowed_excess(spare: int) -> float:
    """The chi-squared that noise seldom passes, with so many spare measurements."""
    return max(spare, 0) + 4.0 * math.sqrt(2.0 * max(spare, 0)) + 8.0


def spare_terms(sightings: Sequence[Sighting], free: int) -> int:
    """`Model.spare`. The spin-down comes mostly from its prior."""
    return sum(sighting.terms for sighting in sightings) - (free - 1)


def spare_checks(sightings: Sequence[Sighting], free: int) -> int:
    """`Model.checks`."""
    return sum(sighting.measured for sighting in sightings) - (free - 1)


def assess(
    values: Float64, free: int, sightings: Sequence[Sighting], members: tuple[int, ...], prior: Prior
) -> Model:
    """Laplace's approximation at a best fit. Each sighting that is left out costs its limit."""
    inside = [sightings[index] for index in members]
    chi2, normal = misfits(Nodes.of(inside), values)
    away = values - prior.values
    away[LONGITUDE] = math.remainder(away[LONGITUDE], 2.0 * math.pi)
    excess = chi2.sum() - sum(s.own_chi2 for s in inside) + (prior.precisions @ away**2)
    # What the data do not measure is as uncertain as its prior is wide, and no more
    widths = np.array([math.inf, math.inf, values[X] or 1.0, math.inf, values[RATE] or 1.0, 0.4, 0.4])
    phase = shift(inside[0].middle)[LONGITUDE] / 2.0
    root, log_volume = covariance_root(
        normal + np.diag(prior.precisions + widths**-2.0) + np.outer(phase, phase), free
    )
    spare = spare_terms(inside, free)
    scale = min(math.sqrt(max(excess / max(spare, 1), 1.0)), MOST_ERROR_SCALE)
    exact = -0.5 * excess
    flawed = math.log(FLAW_CHANCE) - 0.5 * excess / scale**2 - max(spare, 1) * math.log(scale) - 1.0
    scale = scale if flawed > exact else 1.0
    left_out = sum(s.limit for s in sightings) - sum(s.limit for s in inside)
    log_weight = (
        np.logaddexp(exact, flawed) - 0.5 * left_out + log_volume + _log_prior(values, root, free, prior)
    )
    return Model(
        values=values,
        root=root * scale,
        free=free,
        log_weight=float(log_weight),
        members=members,
        excess=float(excess),
        spare=spare,
        checks=spare_checks(inside, free),
        error_scale=scale,
    )


def _log_prior(values: Float64, root: Float64, free: int, prior: Prior) -> float:
    """ln of the prior's density, times Laplace's factors of sqrt(2 pi)."""
    errors = np.linalg.norm(root, axis=1)
    band = 0.006 * abs(values[FREQ]) + errors[FREQ]
    density = KIND_SHARES[free] / band * math.sqrt(prior.precisions[FDOT] / (2.0 * math.pi))
    if free > ISOLATED:
        mass_function = values[X] ** 3 * values[RATE] ** 2 / SOLAR_MASS_SECONDS
        density /= 2.0 * math.pi * LOG_RANGE**2 * values[RATE] * math.hypot(values[X], errors[X])
        density /= 1.0 + mass_function  # Few companions outweigh a neutron star
    if free == ECCENTRIC:
        ecc = math.hypot(*values[E_COS:], *errors[E_COS:], LEAST_ECCENTRICITY)
        density /= 2.0 * math.pi * LOG_RANGE * ecc**2
    return math.log(density) + 0.5 * free * math.log(2.0 * math.pi)


def probabilities(models: Sequence[Model]) -> Float64:
    """Their shares of the total weight."""
    logs = np.array([model.log_weight for model in models])
    shares = np.exp(logs - logs.max(initial=-np.inf))
    return shares / (shares.sum() or 1.0)


def group_aliases(models: Sequence[Model], span: float) -> list[list[Model]]:
    """The models that count the same orbits, together. Groups and their members come likeliest first."""
    groups: list[list[Model]] = []
    rates = np.empty(len(models))
    for model in sorted(models, key=lambda model: -model.log_weight):
        rate = model.values[RATE] if model.free > ISOLATED else -1.0
        same = np.flatnonzero(np.abs(rates[: len(groups)] - rate) < min(SAME_ALIAS / span, 0.5 * abs(rate)))
        if same.size:
            groups[same[0]].append(model)
        else:
            rates[len(groups)] = rate
            groups.append([model])
    return sorted(groups, key=lambda group: -np.logaddexp.reduce([model.log_weight for model in group]))


def solution_of(group: Sequence[Model], probability: float, epoch: float) -> JointSolution:
    """A group's best model, with errors that also cover the others as far as they are likely."""
    best = group[0]
    covariance = best.root @ best.root.T
    # The node is given where it is independent of the period
    pivot = -covariance[LONGITUDE, RATE] / covariance[RATE, RATE] if best.free > ISOLATED else 0.0
    ephemeris = ephemeris_of(best.values, epoch, pivot)
    orbit = ephemeris.orbit
    move = np.eye(COUNT)
    move[FREQ, FDOT], move[LONGITUDE, RATE] = epoch, orbit.tasc if orbit else 0.0
    spread = np.zeros((COUNT, COUNT))
    for model, share in zip(group, probabilities(group), strict=True):
        away, root = move @ (model.values - best.values), move @ model.root
        away[LONGITUDE] = math.remainder(away[LONGITUDE], 2.0 * math.pi)
        spread += share * (root @ root.T + np.outer(away, away))
    sigmas = np.sqrt(np.diag(spread))
    errors = {"freq": sigmas[FREQ], "fdot": sigmas[FDOT]}
    if orbit is not None:
        rate = best.values[RATE]
        errors |= {"pb": orbit.pb * sigmas[RATE] / rate, "x": sigmas[X], "tasc": sigmas[LONGITUDE] / rate}
    if orbit is not None and orbit.ecc:
        along = best.values[[E_COS, E_SIN]] / orbit.ecc
        across, shape = np.array([-along[1], along[0]]), spread[E_COS:, E_COS:]
        errors["ecc"] = math.sqrt(along @ shape @ along)
        errors["omega"] = min(math.degrees(math.sqrt(across @ shape @ across) / orbit.ecc), 180.0)
    return JointSolution(
        ephemeris=ephemeris,
        errors={name: float(error) for name, error in errors.items()},
        probability=probability,
        chi2=max(best.excess, 0.0),
        dof=max(best.spare, 0),
        error_scale=best.error_scale,
    )
