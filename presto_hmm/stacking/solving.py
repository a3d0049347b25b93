"""What may be claimed for all the dates. An orbit is left to the solver of `hmmconfirm`, with its checks."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..candidates import Candidate
from ..confirm.looking.expectation import band_trials, expect, rejection_limit, terms_of
from ..confirm.looking.vetting import frame_of
from ..confirm.orbits.elements import FDOT
from ..confirm.orbits.models import group_aliases, probabilities, solution_of
from ..confirm.orbits.sightings import sighting_of
from ..confirm.orbits.solving import FEWEST_FOR_ISOLATED, SHORTEST_FOR_ISOLATED, join
from ..confirm.results import CERTAIN, JointSolution, Target
from ..orbit.model import Ephemeris
from .isolated import Fit
from .measuring import as_polynomial, common_shape, fold_of
from .results import Appearance
from .stack import Stack

#: The solver is given the best few dates, and at least so many
FEWEST, MOST = 4, 12

#: The ln LR from which a date's best peak is seldom noise
SURE = 4.0

#: The least `Fit.steadiness` of a pulsar that is called isolated
STEADY = 1.0


def solve(
    stack: Stack, dates: Sequence[Appearance], best: int, candidate: Candidate, is_joined: bool
) -> JointSolution | None:
    """The one solution, in the time of the best date, that holds nearly all the dates that show a source.

    Unless one orbit has joined the dates already, a faint date's best peak is too often the wrong one.
    """
    seen = sorted(
        (
            p
            for p, each in enumerate(dates)
            if each.is_seen and (is_joined or each.alone or each.log_ratio > SURE)
        ),
        key=lambda p: (p != best, -dates[p].snr),
    )
    if len(seen := seen[:MOST]) < FEWEST:
        return None
    origin, sightings = stack.members[best], []
    shape = common_shape([each.profile for each in dates if each.is_seen and each.profile is not None])
    for member, appearance in ((stack.members[place], dates[place]) for place in seen):
        assert appearance.ephemeris is not None
        own = appearance.alone.ephemeris if appearance.alone else appearance.ephemeris
        fold = fold_of(member, replace(appearance, ephemeris=own))
        own = own if appearance.alone else as_polynomial(own, member.date.duration)
        limit = rejection_limit(band_trials(candidate.freq, member.date.duration), 0.0)
        measured = terms_of(own) if appearance.alone else 2
        sighting = sighting_of(
            fold, own, shape, start=member.start - origin.start, measured=measured, limit=limit
        )
        sightings.append(replace(sighting, frame=frame_of(origin.date.header, member.date.header)))
    expected = expect(Target(candidate, origin.date.header, stack.options))
    joined = join(sightings, replace(expected, sighting=sightings[0], is_binary=False))
    if not (joined.models and joined.complete):
        return None
    group = group_aliases(joined.models, joined.span)[0]
    shares = dict(zip(map(id, joined.models), probabilities(joined.models).tolist(), strict=True))
    solution = solution_of(group, sum(shares[id(model)] for model in group), 0.5 * origin.date.duration)
    is_whole = 0 in group[0].members and len(group[0].members) >= max(
        np.ceil(0.8 * len(seen)), group[0].free - 1, FEWEST
    )
    return solution if is_whole and solution.probability >= CERTAIN and solution.measured else None


def steady_spin(
    stack: Stack, fit: Fit, local: Ephemeris, middle: float
) -> tuple[Ephemeris | None, dict[str, float]]:
    """An isolated pulsar on one date, and its errors. It has a spin-down only if the dates measure one.

    There is no ephemeris if the dates are too few, too close or too faint to rule an orbit out.
    """
    middles = [member.middle for member, ratio in zip(stack.members, fit.ratios, strict=True) if ratio > 0.0]
    if (
        len(middles) < FEWEST_FOR_ISOLATED
        or np.ptp(middles) < SHORTEST_FOR_ISOLATED
        or fit.steadiness < STEADY
    ):
        return None, {}
    errors = {"freq": math.hypot(fit.errors[0], fit.errors[1] * middle)}
    if abs(fit.values[FDOT]) > 3.0 * fit.errors[1]:
        return local, errors | {"fdot": fit.errors[1]}
    return replace(local, spin=local.spin[:1]), errors
