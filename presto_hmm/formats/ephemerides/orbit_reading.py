"""A `.par` as an orbit alone, whose pulsar is still to find."""

import os

import numpy as np

from ...options import KnownOrbit
from ...orbit.changes import Changes
from . import par_model
from .par import STAND_IN
from .par_reading import not_applied, reading, with_rates_off
from .par_terms import left_out

#: The error of an A1 that has none, as a fraction of it
USUAL_X_ERROR = 0.1


def read_orbit(path: str | os.PathLike[str]) -> KnownOrbit:
    """Read PB and TASC with their errors, or FB0 and T0, and what else a `.par` has of an orbit."""
    return read_with_remarks(path)[0]


def read_with_remarks(path: str | os.PathLike[str]) -> tuple[KnownOrbit, list[str]]:
    """The orbit, and a warning if the file has terms that are left out."""
    with reading(path) as par:
        if STAND_IN in par.comments:
            raise ValueError("its orbit is no measurement: it only stands in for a polynomial")
        orbit, node, errors = par_model.orbit_of(par), par_model.node_of(par), par_model.orbit_errors(par)
        for name, key in (("pb", par.first_of("PB", "FB0")), ("tasc", par_model.node_key(par))):
            if name not in errors:
                raise ValueError(f"its {key} has no error; give one after the value, in the same unit")
        changes, *doubts = (
            par_model.changes_of(each, par_model.orbit_of(each)) or Changes(frequencies=(0.0, 0.0))
            for each in (par, *with_rates_off(par))
        )
        shifts = [np.subtract(each.frequencies, changes.frequencies) for each in (changes, *doubts)]
        known = KnownOrbit(
            pb=orbit.pb,
            pb_error=errors["pb"],
            tasc=float(node),
            tasc_error=errors["tasc"],
            x=orbit.x,
            x_error=errors.get("x", USUAL_X_ERROR * orbit.x),
            ecc=orbit.ecc,
            omega=orbit.omega,
            omdot=changes.omega,
            rates=changes.frequencies,
            rate_errors=tuple(np.linalg.norm(shifts, axis=0).tolist()),
        )
        names = left_out(par, 0.0) + [key for key in ("XDOT", "EDOT", "EPS1DOT", "EPS2DOT") if par.value(key)]
        return known, [f"{path}: {not_applied(names)}"] * bool(names)
