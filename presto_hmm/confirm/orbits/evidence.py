"""The evidence for a fit, which gives the odds between aliases, between kinds of orbit and against none.

It is Laplace's approximation, summed over the flaws that the fit may have. Its errors cover those flaws as
far as the data leave them likely.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...arrays import Float64
from ...constants import SOLAR_MASS_SECONDS
from .elements import (
    CIRCULAR,
    COUNT,
    E_COS,
    ECCENTRIC,
    FDOT,
    FREQ,
    ISOLATED,
    LONGITUDE,
    RATE,
    X,
    most_eccentric,
    shift,
)
from .fitting import Nodes, Prior, covariance_roots, linearised
from .flaws import WANDER_CHANCE, Flaws, wander_of
from .models import SHOWS, Model, spare_checks, spare_terms
from .sightings import Sighting

#: Prior probabilities
KIND_SHARES = {ISOLATED: 0.3, CIRCULAR: 0.5, ECCENTRIC: 0.2}

#: Periods, sizes and eccentricities are even in their logarithms, each over about this range of it
LOG_RANGE = 10.0
LEAST_ECCENTRICITY = 1e-4

#: Below this mass function, in solar masses, a companion is a planet. Those are so much rarer.
PLANET_MASS_FUNCTION, PLANET_SHARE = 1e-7, 0.01

#: The chance that the phases scatter for a reason that no flaw covers, and the most by which that may raise
#: the errors
MISFIT_CHANCE, MOST_ERROR_SCALE = 0.01, 30.0

#: In the errors, a flaw counts as this power of its probability. One of 5% with far wider errors than the
#: rest then leaves the truth outside three errors in 1.5% of fits, and the plain variance in 2.5%.
TAIL_POWER = 0.7

#: A flaw with less probability adds nothing to the errors
NEGLIGIBLE = 1e-6

#: The phases are linear in a step of up to this fraction of x and of the rate, as much in the eccentricity,
#: and four times as many radians of the orbit
LINEAR_STEP = 0.05


@dataclass(frozen=True)
class Joint:
    """Some of the sightings, ready to be fitted together."""

    members: tuple[int, ...]
    sightings: list[Sighting]
    nodes: Nodes
    loose: Nodes  #: With room for the flaws
    own_chi2: float
    left_out: float  #: The limits of the others
    flaws: Flaws

    @classmethod
    def of(
        cls,
        sightings: Sequence[Sighting],
        members: tuple[int, ...],
        frequency: float,
        prior: Prior,
        free: int,
    ) -> Self:
        inside = [sightings[index] for index in members]
        nodes, has_node = Nodes.of(inside), bool(prior.precisions[LONGITUDE])
        return cls(
            members=members,
            sightings=inside,
            nodes=nodes,
            loose=nodes.loosened(inside, frequency),
            own_chi2=sum(sighting.own_chi2 for sighting in inside),
            left_out=sum(s.limit for s in sightings) - sum(s.limit for s in inside),
            flaws=Flaws.of(inside, frequency, is_binary=free > ISOLATED, has_node=has_node),
        )


class _Fits(NamedTuple):
    """The best linear step under each flaw."""

    chi2: Float64  #: (flaws,)
    unmoved: Float64  #: (flaws,) The same, without the step in the elements
    log_volumes: Float64  #: (flaws,) Of the errors, with those of the unknowns over their priors'
    steps: Float64  #: (flaws, elements + unknowns)
    roots: Float64  #: (flaws, elements + unknowns, free + unknowns) Of the covariance


def assess(values: Float64, free: int, joint: Joint, prior: Prior, *, loose: bool = False) -> Model:
    """The model at a best fit, which was `loose` or not. Each sighting that is left out costs its limit."""
    fits, flaws, count = (
        _step_under_each_flaw(values, free, joint, prior, loose),
        joint.flaws,
        len(joint.members),
    )
    if free > ISOLATED:
        fits = _within(fits, *(rate - values[RATE] for rate in prior.rates))
        fits = _linear_only(fits, values, joint.nodes)
    given = prior.given * (free > ISOLATED)
    excess, spare = fits.chi2 - joint.own_chi2, spare_terms(joint.sightings, free) + given
    scales = np.sqrt(np.clip(excess / max(spare, 1), 1.0, MOST_ERROR_SCALE**2))
    misfit = math.log(MISFIT_CHANCE) - 0.5 * excess / scales**2 - max(spare, 1) * np.log(scales) - 1.0
    scales = np.where(misfit > -0.5 * excess, scales, 1.0)
    logs = flaws.log_shares + fits.log_volumes + np.logaddexp(-0.5 * excess, misfit)
    log_total, best = float(np.logaddexp.reduce(logs)), int(np.argmax(logs))
    shares = np.exp(logs - log_total)

    step, spread = _averaged(fits, scales, shares)
    moved, root = values + step[:COUNT], np.zeros((COUNT, COUNT))
    if free > ISOLATED:
        moved[RATE] = min(max(moved[RATE], prior.rates[0]), prior.rates[1])
    root[:free, :free] = np.linalg.qr(spread[:free].T)[1].T
    wanders, scatters = (float(shares[kind].sum()) for kind in (flaws.wanders, flaws.scatters))
    if wanders + scatters > SHOWS:  # Its unknowns are then those of the likelier kind of flaw
        shown = shares * (flaws.wanders if wanders > scatters else flaws.scatters)
        step, spread = _averaged(fits, scales, shown / shown.sum())
    shifts, seconds = slice(COUNT + count, COUNT + 2 * count), _wander_seconds(values)
    return Model(
        values=moved,
        root=root,
        free=free,
        log_weight=log_total - 0.5 * joint.left_out + _log_prior(moved, root, free, prior),
        members=joint.members,
        excess=float(excess[best]),
        spare=spare,
        checks=spare_checks(joint.sightings, free, moved[FREQ] * moved[X] * moved[RATE] ** 2) + given,
        error_scale=float(scales[best]),
        wanders=wanders,
        scatters=scatters,
        offsets=step[COUNT : COUNT + count],
        shifts=np.array([step[shifts], np.linalg.norm(spread[shifts], axis=1)]).T * seconds,
    )


def _averaged(fits: _Fits, scales: Float64, shares: Float64) -> tuple[Float64, Float64]:
    """The mean of the steps, and a root of their covariance about it."""
    step, tails = shares @ fits.steps, shares**TAIL_POWER
    parts = np.concatenate([fits.roots * scales[:, None, None], (fits.steps - step)[:, :, None]], axis=2)
    return step, np.hstack(list((parts * np.sqrt(tails / tails.sum())[:, None, None])[shares > NEGLIGIBLE]))


def _wander_seconds(values: Float64) -> float:
    return wander_of(values[RATE]) / values[RATE] if values[RATE] else 0.0


def _step_under_each_flaw(values: Float64, free: int, joint: Joint, prior: Prior, loose: bool) -> _Fits:
    """Least squares in the elements and the flaws' unknowns. The latter are eliminated first."""
    nodes, flaws = joint.nodes, joint.flaws
    rows = linearised(joint.loose if loose else nodes, values)
    owners = np.repeat(np.eye(nodes.middles.size), np.diff(nodes.bounds), axis=1)
    late = -wander_of(values[RATE]) * rows[LONGITUDE]  # A later node is a lesser longitude
    unknowns = np.vstack([owners * rows[FREQ], owners * late, flaws.rotations])
    known = rows[[*range(free), COUNT]]  # The derivatives, then the residuals

    weighted, across = unknowns * nodes.weights, flaws.roots.swapaxes(1, 2)
    lower = np.linalg.cholesky(np.eye(len(unknowns)) + across @ (weighted @ unknowns.T) @ flaws.roots)
    whitening = np.linalg.solve(lower, across)
    taken = whitening @ (weighted @ known.T)
    sums = (known * nodes.weights) @ known.T - taken.swapaxes(1, 2) @ taken

    away = prior.values - values
    away[LONGITUDE] = math.remainder(away[LONGITUDE], 2.0 * math.pi)
    # What the data do not measure is as uncertain as its prior is wide, and no more
    widths = np.array([math.inf, math.inf, values[X] or 1.0, math.inf, values[RATE] or 1.0, 0.4, 0.4])
    phase = shift(joint.sightings[0].middle)[LONGITUDE] / 2.0
    bounds = np.diag(prior.precisions + widths**-2.0) + np.outer(phase, phase)
    roots, log_volumes = covariance_roots(sums[:, :free, :free] + bounds[:free, :free])
    pulls = (sums[:, None, free, :free] + (prior.precisions * away)[:free]) @ roots
    steps = roots @ pulls.swapaxes(1, 2)

    size, back = len(unknowns), whitening.swapaxes(1, 2)
    both = np.zeros((len(roots), COUNT + size, 1 + free + size))  # The step, then the root
    both[:, :free, : 1 + free] = np.concatenate([steps, roots], axis=2)
    both[:, COUNT:, : 1 + free] = -back @ taken[:, :, :free] @ both[:, :free, : 1 + free]
    both[:, COUNT:, :1] += back @ taken[:, :, free:]
    both[:, COUNT:, 1 + free :] = back
    unmoved = sums[:, free, free] + prior.precisions @ away**2
    return _Fits(
        chi2=unmoved - np.sum(pulls**2, axis=(1, 2)),
        unmoved=unmoved,
        log_volumes=log_volumes - np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1),
        steps=both[:, :, 0],
        roots=both[:, :, 1:],
    )


def _within(fits: _Fits, lowest: float, highest: float) -> _Fits:
    """The fits, if the step in the rate must lie in a range. Its error is then at most half of that."""
    errors = np.linalg.norm(fits.roots[:, RATE], axis=1)
    along = fits.roots[:, RATE] / errors[:, None]
    response = (fits.roots @ along[:, :, None])[:, :, 0]  # Of everything to one error of the rate
    forced = (np.clip(fits.steps[:, RATE], lowest, highest) - fits.steps[:, RATE]) / errors
    left = np.minimum(0.5 * (highest - lowest) / errors, 1.0)
    return fits._replace(
        chi2=fits.chi2 + forced**2,
        log_volumes=fits.log_volumes + np.log(left),
        steps=fits.steps + forced[:, None] * response,
        roots=fits.roots - (1.0 - left)[:, None, None] * response[:, :, None] * along[:, None, :],
    )


def _linear_only(fits: _Fits, values: Float64, nodes: Nodes) -> _Fits:
    """The fits, without the steps that are too long for what they promise to hold."""
    steps = fits.steps
    turned = steps[:, LONGITUDE, None] + steps[:, RATE, None] * nodes.middles
    sizes = np.hstack([steps[:, [X, RATE]] / values[[X, RATE]], steps[:, E_COS:COUNT], turned / 4.0])
    is_linear = np.abs(sizes).max(axis=1) < LINEAR_STEP
    is_linear &= np.hypot(*(values[E_COS:] + steps[:, E_COS:COUNT]).T) < most_eccentric(values)
    return fits._replace(chi2=np.where(is_linear, fits.chi2, fits.unmoved), steps=steps * is_linear[:, None])


def _log_prior(values: Float64, root: Float64, free: int, prior: Prior) -> float:
    """ln of the prior's density, times Laplace's factors of sqrt(2 pi)."""
    errors = np.linalg.norm(root, axis=1)
    band = 0.006 * abs(values[FREQ]) + errors[FREQ]
    density = prior.share * KIND_SHARES[free] / band * math.sqrt(prior.precisions[FDOT] / (2.0 * math.pi))
    if free > ISOLATED:
        slowest, fastest = prior.rates
        periods = min(math.log(fastest / slowest), LOG_RANGE) if slowest else LOG_RANGE
        x = math.hypot(values[X], errors[X])
        ranges = np.array([LOG_RANGE * x, 2.0 * math.pi, periods * values[RATE]])
        peaks = np.sqrt(prior.precisions[[X, LONGITUDE, RATE]] / (2.0 * math.pi))  # Of those that are given
        density *= float(np.prod(np.maximum(1.0 / ranges, peaks)))
        mass_function = values[X] ** 3 * values[RATE] ** 2 / SOLAR_MASS_SECONDS
        density /= 1.0 + mass_function  # Few companions outweigh a neutron star
        density *= PLANET_SHARE + (1.0 - PLANET_SHARE) * mass_function / (
            mass_function + PLANET_MASS_FUNCTION
        )
    if free == ECCENTRIC:
        ecc = math.hypot(*values[E_COS:], *errors[E_COS:], LEAST_ECCENTRICITY)
        density /= 2.0 * math.pi * LOG_RANGE * ecc**2
    return math.log(density) + 0.5 * free * math.log(2.0 * math.pi)


def assess_alone(values: Float64, free: int, sighting: Sighting, prior: Prior) -> Model:
    """The errors that one sighting gives to its own curve. Whatever flaw it has is a part of that."""
    joint = Joint.of([sighting], (0,), values[FREQ], prior, free)
    flaws = joint.flaws
    none = Flaws(np.zeros(1), 0.0 * flaws.roots[:1], flaws.wanders[:1], flaws.scatters[:1], flaws.rotations)
    model = assess(values, free, replace(joint, flaws=none), replace(prior, rates=(0.0, math.inf)))
    return replace(model, values=values, members=(), wanders=WANDER_CHANCE)
