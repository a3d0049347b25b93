"""What -amax and -pbmin allow of a model, and the possible models that can stand in for an impossible one."""

import numpy as np

from ..coherent.families import Keplerian
from ..followup.fitter import HOPELESS, Fitter, Scored
from ..prior import Space
from ..timing.limits import Limits, is_within, nearest_within
from ..timing.phases import Timing, time_pulses

#: An orbit may pass -pbmin or -pbmax by this factor. A user's limit is a round number.
PERIOD_SLACK = 1.2

#: Score that a possible model may lose and be nearly as good: three errors, and half a unit for each
#: parameter that can no longer follow the noise
NOISE_LOSS, PARAMETER_LOSS = 4.5, 0.5

#: It may lose this fraction of the power as well, which jitter or a change of profile can give to a model
JITTER_LOSS = 0.1

#: A source that shows for more of the time than this has no nulls that count
MOSTLY_SEEN = 0.85


def is_orbit_in_range(model: Scored, space: Space) -> bool:
    """Whether a model is an orbit, with a period in the range that was asked for."""
    low, high = space.min_phase / PERIOD_SLACK, space.max_phase * PERIOD_SLACK
    return isinstance(model.solution, Keplerian) and bool(low < model.solution.values[3] < high)


def is_possible(fitter: Fitter, model: Scored) -> bool:
    """Whether an orbit within -amax and -pbmin can give the model's derivatives, where the source shows."""
    solution, space, band = model.solution, fitter.space, fitter.band
    if isinstance(solution, Keplerian) and solution.values[3] > space.max_phase * PERIOD_SLACK:
        return False
    return (
        solution.values.size == 1
        or is_within(solution, band.tau[band.weights > 0.0], _limits(space))
        or is_within(solution, time_pulses(band, solution, model.numharm).tau, _limits(space))
    )


def nearest_possible(fitter: Fitter, model: Scored, timing: Timing, possible: list[Scored]) -> Scored | None:
    """The possible model of the same kind that is nearest to one with this timing, unless none is near.

    An eccentric orbit among the `possible` ones that fits as well shows that the drift can change as fast as
    it does at that periastron, even if the orbit is not measured.
    """
    limits = _limits(fitter.space)
    for other in [] if isinstance(model.solution, Keplerian) else possible:
        if isinstance(other.solution, Keplerian) and other.score > model.score - NOISE_LOSS:
            limits = limits._replace(rate=max(limits.rate, other.solution.periastron_rate))
    solution = nearest_within(timing, limits, HOPELESS)
    return None if solution is None else fitter.measure(solution)


def is_nearly_as_good(fitter: Fitter, model: Scored, best: Scored, timing: Timing) -> bool:
    """Whether noise or jitter can have given the best model, whose timing this is, its lead.

    In a null a free model gathers noise, and what whitening spreads there. So they are compared outside too.
    """
    band, noise = fitter.band, NOISE_LOSS + PARAMETER_LOSS * (best.solution.values.size - 1)
    if model.score > best.score - noise - JITTER_LOSS * best.power:
        return True
    seen = np.isin(band.tau, timing.tau)
    if (share := band.weights @ seen) > MOSTLY_SEEN:
        return False
    own, most = (
        np.linalg.norm(band.follow(each.solution.phase(band.tau))[: best.numharm] @ seen) ** 2 / share
        for each in (model, best)
    )
    return bool(own > (1.0 - JITTER_LOSS) * most - noise)


def _limits(space: Space) -> Limits:
    return Limits(space.max_drift, space.max_phase)
