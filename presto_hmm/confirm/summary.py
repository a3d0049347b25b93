"""The verdict over all the series, and the solutions as the user sees them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from ..arrays import Complex128
from ..constants import SECONDS_PER_DAY
from .looking.visits import Visit, sigma_of_chance
from .orbits.advice import next_date
from .orbits.models import group_aliases, probabilities, solution_of
from .orbits.solving import Joined
from .results import CERTAIN, Confirmation, Target

#: Solutions are listed until no more than this probability is left, and at most so many
UNLISTED, MOST_LISTED = 1e-4, 200

#: Only chances below this add up. Higher ones are rough, and hundreds of them would turn that into a signal.
TELLING = 0.05


def combined_log_chance(visits: Sequence[Visit]) -> float:
    """ln of the chance that noise gives such a set of results in the series that count.

    For each k, that k of n series do as well as the kth best is no likelier than C(n, k) p^k. The best k is
    taken, and pays for the choice.
    """
    logs = np.sort(
        [v.log_chance for v in visits if v.counts and not v.is_stacked and v.log_chance is not None]
    )
    ranks = np.arange(1, logs.size + 1)
    ways = gammaln(logs.size + 1) - gammaln(ranks + 1) - gammaln(logs.size - ranks + 1)
    shares = ranks**-2.0 / np.sum(ranks**-2.0)
    bounds = (ways + ranks * logs - np.log(shares))[(ranks == 1) | (logs < math.log(TELLING))]
    bound = float(np.min(bounds, initial=3.0))
    return bound if bound < -30.0 or logs.size == 1 else math.log(-math.expm1(-math.exp(bound)))


def summarise(
    target: Target,
    visits: Sequence[Visit],
    joined: Joined | None,
    template: Complex128,
    after_mjd: float | None,
) -> Confirmation:
    """The record of the work."""
    epochs = tuple(visit.epoch(template) for visit in visits)
    result = Confirmation(target=target, epochs=epochs, sigma=sigma_of_chance(combined_log_chance(visits)))
    if joined is None or not joined.models:
        return replace(result, scan=joined.scan if joined else None)
    groups = group_aliases(joined.models, joined.span)
    best = [replace(g[0], log_weight=np.logaddexp.reduce([model.log_weight for model in g])) for g in groups]
    shares = probabilities(best)
    needed = min(int(np.searchsorted(np.cumsum(shares), 1.0 - UNLISTED)) + 1, len(groups))
    epoch = target.candidate.ephemeris.epoch
    listed = zip(groups[: min(needed, MOST_LISTED)], shares, strict=False)
    complete = joined.complete and (needed <= MOST_LISTED or bool(shares[0] >= CERTAIN))
    is_given = not target.observed and target.candidate.ephemeris.orbit is not None
    solutions = tuple(solution_of(group, float(share), epoch, is_given=is_given) for group, share in listed)
    result = replace(result, solutions=solutions, complete=complete, scan=joined.scan)
    if result.solved:
        return result
    held = sorted((v for v in visits if v.seen and v.in_solution), key=lambda v: v.header.duration)
    usual = held[len(held) // 2]
    assert usual.seen is not None
    last = max(visit.start + visit.header.duration for visit in visits if visit.role != "skipped")
    last = max(last, ((after_mjd or 0.0) - target.header.mjd()) * SECONDS_PER_DAY)
    half = usual.header.duration / 2.0
    return replace(
        result, next_mjd=target.header.mjd(next_date(best, usual.seen.sighting, last + half) - half)
    )
