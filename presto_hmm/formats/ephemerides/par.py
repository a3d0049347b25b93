"""TEMPO-style ephemerides, as `prepfold -par` reads them."""

import textwrap
from collections.abc import Iterable

from ...constants import SECONDS_PER_DAY
from ...orbit.arrival import ArrivalModel
from ...series import Header
from ..coordinates import spelled_position

STAND_IN = "THE ORBIT IS NOT A MEASUREMENT"  # Stands above an orbit that only mimics a polynomial
FOR_PREPFOLD = "Fitted by presto_hmm for prepfold"  # Marks an orbit whose delay is taken at arrival
TOPOCENTRIC = "The series is topocentric, and so are these values"
_COMMENT_WIDTH = 76  # prepfold reads 79 characters at a time, and would take the rest for a new line


def format_par(name: str, model: ArrivalModel, header: Header) -> str:
    """The text of a `.par`. prepfold keeps 11 characters of the name."""
    values: dict[str, str | float] = {"PSR": name}
    if place := spelled_position(header):
        values["RAJ"], values["DECJ"] = place
    values |= {f"F{order}": term for order, term in enumerate(model.spin)}
    values["PEPOCH"] = header.mjd(model.epoch)
    if header.dm is not None:
        values["DM"] = header.dm
    if model.orbit is not None:
        values |= {
            "BINARY": "BT",
            "PB": model.orbit.pb / SECONDS_PER_DAY,
            "A1": model.orbit.x,
            "E": model.orbit.ecc,
            "OM": model.orbit.omega % 360.0,
            "T0": header.mjd(model.periastron_after_start()),
        }
    values["UNITS"] = "TDB"
    lines = comment_lines(_comments(model, header))
    lines += [
        f"{key:<8}{value if isinstance(value, str) else repr(float(value))}" for key, value in values.items()
    ]
    return "\n".join(lines) + "\n"


def comment_lines(comments: Iterable[str]) -> list[str]:
    """Sentences as the comments of a `.par`."""
    return [f"# {line}" for text in comments for line in textwrap.wrap(text, _COMMENT_WIDTH)]


def _comments(model: ArrivalModel, header: Header) -> list[str]:
    comments = [f"{FOR_PREPFOLD} on the searched time series."]
    if model.stand_in:
        comments.append(f"{STAND_IN}. It stands in for the terms beyond F2, which prepfold ignores.")
    elif model.orbit is not None:
        comments.append(
            "prepfold takes the orbital delay at arrival time, and these elements are fitted in that model. "
            "The physical orbit is in the candidate table, and for tempo2 or PINT in the _timing.par."
        )
    if not model.holds_phase:
        comments.append(
            f"This strays from the candidate's phase by {model.residual:.2g} turns rms. "
            "hmmfold folds with polycos instead."
        )
    if header.mjd_day is None:
        comments.append("The series has no epoch, so MJDs count from its first sample. Fold it with hmmfold.")
    elif not header.barycentred:
        comments.append(f"{TOPOCENTRIC}. Fold it with hmmfold, not -par.")
    return comments
