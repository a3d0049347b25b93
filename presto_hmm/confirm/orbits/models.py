"""A fitted solution, and how several are listed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Float64
from ..results import JointSolution
from .elements import COUNT, E_COS, E_SIN, ECCENTRIC, FDOT, FREQ, ISOLATED, LONGITUDE, RATE, X, ephemeris_of
from .flaws import WANDER_CHANCE
from .sightings import Sighting

#: A flaw shows if it has this probability
SHOWS = 0.95

#: An orbit is measured if its period and its size are known to these fractions. With larger errors the valley
#: of good fits bends, and reaches much further than they say.
PERIOD_ERROR, SIZE_ERROR = 0.02, 0.08

#: It also needs so many spare measurements. With fewer, an eccentric orbit of any period would fit as well.
FEWEST_CHECKS = 3

#: A drift stands out from so many of its errors
SEEN_DRIFT = 2.5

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
    wanders: float = WANDER_CHANCE  #: The probability that its node wanders
    scatters: float = 0.0  #: And that its frequencies scatter, from timing noise or a wrong barycentre
    offsets: Float64 = field(default_factory=lambda: np.empty(0))  #: (members,) Of their frequencies, Hz
    #: (members, 2) How late the node of each is, and the error of that, s
    shifts: Float64 = field(default_factory=lambda: np.empty((0, 2)))

    @property
    def is_flawed(self) -> bool:
        """Whether a constant spin and orbit do not fit."""
        return self.wanders + self.scatters > SHOWS

    @property
    def shows_wander(self) -> bool:
        """Whether that is likelier to be the node's doing than the frequencies'."""
        return self.is_flawed and self.wanders > self.scatters

    @property
    def scatter(self) -> float:
        """The rms of its offsets, Hz."""
        return float(np.sqrt(np.mean(self.offsets**2))) if self.offsets.size else 0.0

    def as_seen_in(self, member: int) -> Float64:
        """Its values, with the frequency and the node that one of its sightings has."""
        values, place = self.values.copy(), self.members.index(member)
        values[FREQ] += self.offsets[place]
        values[LONGITUDE] -= values[RATE] * self.shifts[place, 0]
        return values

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


def spare_checks(sightings: Sequence[Sighting], free: int, drift: float = math.inf) -> int:
    """`Model.checks`, for an orbit whose drift reaches so many Hz/s. One too small to see checks nothing."""
    return sum(s.measured if drift > SEEN_DRIFT * s.drift_error else 1 for s in sightings) - (free - 1)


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


def solution_of(
    group: Sequence[Model], probability: float, epoch: float, *, is_given: bool = False
) -> JointSolution:
    """A group's best model, with errors that also cover the others as far as they are likely.

    `is_given` says that an ephemeris vouches for the orbit, which then needs no spare measurements.
    """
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
    is_narrow = not orbit or (errors["pb"] < PERIOD_ERROR * orbit.pb and errors["x"] < SIZE_ERROR * orbit.x)
    return JointSolution(
        ephemeris=ephemeris,
        errors={name: float(error) for name, error in errors.items()},
        probability=probability,
        chi2=max(best.excess, 0.0),
        dof=max(best.spare, 0),
        error_scale=best.error_scale,
        measured=bool(is_narrow and (is_given or best.checks >= FEWEST_CHECKS or not orbit)),
        scatter=best.scatter if best.is_flawed and not best.shows_wander else 0.0,
    )
