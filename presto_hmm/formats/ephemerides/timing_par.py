"""The physical ephemeris, as a `.par` for tempo2 and PINT.

The orbit is written in Damour and Deruelle's model, DD, which takes the delay at emission as `Orbit` does.
BT follows that only to first order in v/c, and ELL1 drops terms in the eccentricity that a tight orbit shows.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from ...constants import SECONDS_PER_DAY
from ...orbit.model import Ephemeris, Orbit
from ...series import Header
from ..coordinates import NOWHERE, spelled_position
from ..text import exact_mjd
from .par import comment_lines


class _Parameter(NamedTuple):
    key: str  #: In the file
    value: str
    column: str = ""  #: Its name in the candidate table
    error: float | None = None  #: In the file's unit


def format_timing_par(
    name: str,
    ephemeris: Ephemeris,
    header: Header,
    *,
    errors: Mapping[str, float] | None = None,
    fitted: Collection[str] = (),
    comments: Sequence[str] = (),
) -> str:
    """The text for an ephemeris whose times count from the first sample of a barycentred, dated `header`.

    `errors` is as in `Candidate.errors`: by the names freq, fdot, pb, x, tasc, ecc and omega, with times in
    seconds. The parameters named in `fitted` get the flag that lets a timing program vary them.
    """
    if not header.barycentred or header.mjd_day is None:
        raise ValueError("a timing ephemeris needs a barycentred series with an epoch")
    if ephemeris.track_times:
        raise ValueError("a timing ephemeris cannot hold a free track")
    ra, dec = spelled_position(header) or NOWHERE
    if (ra, dec) == NOWHERE:
        comments = [*comments, "THE POSITION IS A PLACEHOLDER. Only barycentric arrival times will fit."]
    parameters = [_Parameter("PSRJ", "_".join(name.split())), _Parameter("RAJ", ra), _Parameter("DECJ", dec)]
    parameters += _spin(ephemeris, header, errors or {})
    parameters.append(_Parameter("DM", repr(float(header.dm or 0.0))))
    if ephemeris.orbit is not None:
        parameters += _binary(ephemeris.orbit, header, errors or {})
    parameters.append(_Parameter("UNITS", "TDB"))  # PRESTO's barycentric time. tempo2 would assume TCB.
    lines = comment_lines(comments)
    lines += [_line(parameter, parameter.column in fitted) for parameter in parameters]
    return "\n".join(lines) + "\n"


def _spin(ephemeris: Ephemeris, header: Header, errors: Mapping[str, float]) -> Iterator[_Parameter]:
    for order, term in enumerate(ephemeris.spin):
        column = ("freq", "fdot", "")[min(order, 2)]
        yield _Parameter(f"F{order}", repr(float(term)), column, errors.get(column))
    yield _Parameter("PEPOCH", exact_mjd(header, ephemeris.epoch))


def _binary(orbit: Orbit, header: Header, errors: Mapping[str, float]) -> Iterator[_Parameter]:
    def scaled(column: str, scale: float = 1.0) -> float | None:
        return errors[column] * scale if column in errors else None

    periastron_error = None
    if "tasc" in errors:  # The node is the better measured: periastron moves with omega
        seconds = math.hypot(errors["tasc"], scaled("omega", orbit.pb / 360.0) or 0.0)
        periastron_error = seconds / SECONDS_PER_DAY
    yield _Parameter("BINARY", "DD")
    yield _Parameter("PB", repr(float(orbit.pb / SECONDS_PER_DAY)), "pb", scaled("pb", 1.0 / SECONDS_PER_DAY))
    yield _Parameter("A1", repr(float(orbit.x)), "x", scaled("x"))
    yield _Parameter("T0", exact_mjd(header, orbit.periastron), "tasc", periastron_error)
    yield _Parameter("ECC", repr(float(orbit.ecc)), "ecc", scaled("ecc"))
    yield _Parameter("OM", repr(float(orbit.omega % 360.0)), "omega", scaled("omega"))


def _line(parameter: _Parameter, free: bool) -> str:
    words = [f"{parameter.key:<7}", f"{parameter.value:<24}"]
    if parameter.error is not None and 0.0 < parameter.error < math.inf:
        words += [str(int(free)), f"{parameter.error:.3g}"]
    elif free:
        words.append("1")
    return " ".join(words).rstrip()
