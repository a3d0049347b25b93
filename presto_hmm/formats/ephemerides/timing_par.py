"""The physical ephemeris, as a `.par` for tempo2 and PINT.

The orbit is written in Damour and Deruelle's model, DD, which takes the delay at emission as `Orbit` does.
BT follows that only to first order in v/c, and ELL1 drops terms in the eccentricity that a tight orbit shows.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from ...constants import SECONDS_PER_DAY
from ...orbit.model import Ephemeris, Orbit
from ...series import Header
from ..coordinates import NOWHERE, spelled_position
from ..text import exact_mjd
from .par import comment_lines
from .par_file import Line, ParFile

#: The keys that may hold each quantity of a candidate
KEYS = {
    "freq": ("F0",),
    "fdot": ("F1",),
    "pb": ("PB", "FB0"),
    "x": ("A1",),
    "tasc": ("TASC", "T0"),
    "ecc": ("ECC", "EPS1", "EPS2"),
    "omega": ("OM",),
}


def format_timing_par(
    name: str,
    ephemeris: Ephemeris,
    header: Header,
    *,
    errors: Mapping[str, float] | None = None,
    fitted: Collection[str] = (),
    comments: Sequence[str] = (),
) -> str:
    """The text of `timing_par`. The quantities named in `fitted` may be varied by a timing program."""
    par = timing_par(name, ephemeris, header, errors or {})
    return format_with_comments(par, [key for name in fitted for key in KEYS[name]], comments)


def format_with_comments(par: ParFile, free: Collection[str], comments: Sequence[str]) -> str:
    """Its text under these comments, and a warning if it has no true position."""
    if (par.word("RAJ"), par.word("DECJ")) == NOWHERE:
        comments = [*comments, "THE POSITION IS A PLACEHOLDER. Only barycentric arrival times will fit."]
    return "".join(f"{line}\n" for line in comment_lines(comments)) + par.text(free)


def timing_par(name: str, ephemeris: Ephemeris, header: Header, errors: Mapping[str, float]) -> ParFile:
    """An ephemeris whose times count from the first sample of a barycentred, dated `header`.

    `errors` is as in `Candidate.errors`: by the names of KEYS, with times in seconds.
    """
    if not header.barycentred or header.mjd_day is None:
        raise ValueError("a timing ephemeris needs a barycentred series with an epoch")
    if ephemeris.track_times or ephemeris.changes:
        raise ValueError("a timing ephemeris cannot hold a free track or a changing orbit")
    ra, dec = spelled_position(header) or NOWHERE
    lines = [Line.of("PSRJ", "_".join(name.split())), Line.of("RAJ", ra), Line.of("DECJ", dec)]
    for order, term in enumerate(ephemeris.spin):
        lines.append(Line.of(f"F{order}", term, errors.get(("freq", "fdot", "")[min(order, 2)])))
    lines += [Line.of("PEPOCH", exact_mjd(header, ephemeris.epoch)), Line.of("DM", header.dm or 0.0)]
    if ephemeris.orbit is not None:
        lines += _binary(ephemeris.orbit, header, errors)
    return ParFile((*lines, Line.of("UNITS", "TDB")))  # PRESTO's barycentric time. tempo2 would assume TCB.


def periastron_error(orbit: Orbit, errors: Mapping[str, float]) -> float:
    """In days, or 0 if it is unknown. The node is the better measured: periastron moves with omega."""
    if "tasc" not in errors:
        return 0.0
    return math.hypot(errors["tasc"], errors.get("omega", 0.0) * orbit.pb / 360.0) / SECONDS_PER_DAY


def _binary(orbit: Orbit, header: Header, errors: Mapping[str, float]) -> Iterator[Line]:
    if not orbit.ecc:  # PINT would ignore its OM
        orbit = replace(orbit, omega=0.0)
    yield Line.of("BINARY", "DD")
    yield Line.of("PB", orbit.pb / SECONDS_PER_DAY, errors.get("pb", 0.0) / SECONDS_PER_DAY)
    yield Line.of("A1", orbit.x, errors.get("x"))
    yield Line.of("T0", exact_mjd(header, orbit.periastron), periastron_error(orbit, errors))
    yield Line.of("ECC", orbit.ecc, errors.get("ecc"))
    yield Line.of("OM", orbit.omega % 360.0, errors.get("omega"))
