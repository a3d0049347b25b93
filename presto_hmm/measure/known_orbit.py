"""A source as one of the orbits that the user gave, which leaves only its spin and its x to measure."""

from dataclasses import replace

import numpy as np

from ..coherent.families import InFamily
from ..followup.fitter import Scored
from ..followup.known_orbit import as_orbit
from ..timing.uncertainty import precision

#: An x is measured if it is at least so many of its errors
LEAST_SIZE = 3.0


def measured_in_family(model: Scored) -> Scored | None:
    """A fit in the family as an orbit, with errors that count what was known. None if x does not show."""
    solution = model.solution
    assert isinstance(solution, InFamily)
    family, (spin, turns, _, _) = solution.family, solution.values
    known = np.array([0.0, 1.0 / (spin * (family.x_error or family.largest)), 1.0, 1.0])
    matrix = precision(model.fit, model.numharm) + np.diag(known**2)
    scale = 1.0 / np.sqrt(np.diag(matrix))
    errors = scale * np.sqrt(np.diag(np.linalg.inv(matrix * np.outer(scale, scale))))
    if turns < LEAST_SIZE * errors[1]:
        return None
    errors *= [1.0 / spin, 1.0 / spin, family.node_error, family.period_error]
    orbit, named = as_orbit(model), dict(zip(("freq", "x", "tasc", "pb"), errors.tolist(), strict=True))
    return replace(orbit, fit=replace(orbit.fit, errors=named))
