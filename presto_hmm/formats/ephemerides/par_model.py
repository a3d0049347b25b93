"""What the numbers of a `.par` mean: a spin, an orbit that changes, and a place on the sky.

The file must be in TDB. Errors have the names and the units of `Candidate.errors`, and only those that are
stated are given. What cannot be used raises ValueError.
"""

import math
from decimal import Decimal

from ...constants import ALMOST_OPEN, MAX_SPEED, SECONDS_PER_DAY, SECONDS_PER_YEAR
from ...orbit.changes import Changes, relativistic_terms
from ...orbit.model import Ephemeris, Orbit
from ...series import Header
from ...sky import from_ecliptic, sky_position
from ..coordinates import parse_position, spell
from ..text import parse_number, quote
from .par_file import ParFile


def ephemeris_of(par: ParFile) -> tuple[Ephemeris, Header]:
    """The phase, and a header that dates its time zero. That is an ascending node if there is an orbit."""
    spin, orbit = spin_of(par), None
    if has_orbit(par):
        par.first_of("A1")
        orbit, origin = orbit_of(par), node_of(par)
        epoch = par.date(par.first_of("PEPOCH", "TASC", "T0"))
    else:
        epoch = origin = par.date(par.first_of("PEPOCH"))
    seconds = float(epoch - origin) * SECONDS_PER_DAY
    if orbit is None or not orbit.x:
        return Ephemeris(spin, seconds), header_at(origin)
    return Ephemeris(spin, seconds, orbit, changes=changes_of(par, orbit)), header_at(origin)


def header_at(mjd: Decimal) -> Header:
    """One that holds only a barycentric date."""
    day = math.floor(mjd)
    return Header(nsamp=1, dt=1.0, mjd_day=day, mjd_fraction=float(mjd - day), barycentred=True)


def spin_of(par: ParFile) -> tuple[float, ...]:
    """The frequency, and at least one derivative."""
    key = par.first_of("F0", "P0")
    if not 1e-6 < par.value(key) < 1e6:
        raise ValueError(f"{key} cannot be {par.value(key):g}")
    frequency = par.value(key) if key == "F0" else 1.0 / par.value(key)
    fdot = par.value("F1") if "F1" in par else 0.0 - par.value("P1") * frequency**2
    return frequency, fdot, *(par.value(f"F{order}") for order in par.orders("F")[2:])


def spin_errors(par: ParFile) -> dict[str, float]:
    """Those of freq and fdot."""
    key, frequency = par.first_of("F0", "P0"), spin_of(par)[0]
    fdot = par.error("F1") if "F1" in par else par.error("P1") * frequency**2
    return _stated({"freq": par.error(key) * frequency / par.value(key), "fdot": fdot})


def has_orbit(par: ParFile) -> bool:
    """Whether it has an orbit's size or period."""
    return any(key in par for key in ("A1", "PB", "FB0"))


def orbit_of(par: ParFile) -> Orbit:
    """With time zero at its node. Without A1, its x is 0."""
    key = par.first_of("PB", "FB0")
    if not par.value(key) > 0.0:
        raise ValueError(f"{key} must be above 0")
    pb = par.value(key) * SECONDS_PER_DAY if key == "PB" else 1.0 / par.value(key)
    x, ecc, omega = par.value("A1"), par.value("ECC"), par.value("OM")
    if "EPS1" in par or "EPS2" in par:
        ecc = math.hypot(par.value("EPS1"), par.value("EPS2"))
        omega = math.degrees(math.atan2(par.value("EPS1"), par.value("EPS2")))
    if not (0.0 <= ecc < ALMOST_OPEN and 0.0 <= 2.0 * math.pi * x / pb < MAX_SPEED):
        raise ValueError(f"its orbit is impossible; PB is in days, A1 in lt-s, and ECC below {ALMOST_OPEN}")
    return Orbit(pb, x, 0.0, ecc, omega)


def node_key(par: ParFile) -> str:
    """The key that dates the orbit. psrcat can give both, and then its kind of eccentricity decides."""
    is_keplerian = "ECC" in par and "EPS1" not in par and "EPS2" not in par
    return "T0" if is_keplerian and "T0" in par else par.first_of("TASC", "T0")


def node_of(par: ParFile) -> Decimal:
    """The MJD of the orbit's `tasc`."""
    orbit, key = orbit_of(par), node_key(par)
    return par.date(key) - Decimal(orbit.periastron / SECONDS_PER_DAY if key == "T0" else 0.0)


def from_node(par: ParFile) -> ParFile:
    """With a circle dated by its node. tempo2 counts its T0 from OM, but PINT ignores that OM."""
    if not (par.value("OM") and has_orbit(par)) or node_key(par) != "T0" or orbit_of(par).ecc:
        return par
    return par.with_values({"T0": round(node_of(par), 15), "OM": Decimal(0)})


def orbit_errors(par: ParFile) -> dict[str, float]:
    """Those of pb, x, tasc, ecc and omega."""
    key = par.first_of("PB", "FB0")
    errors = {
        "pb": orbit_of(par).pb * par.error(key) / par.value(key),
        "x": par.error("A1"),
        "tasc": par.error(node_key(par)) * SECONDS_PER_DAY,
        "ecc": max(map(par.error, ("ECC", "EPS1", "EPS2"))),
        "omega": par.error("OM"),
    }
    return _stated(errors)


def changes_of(par: ParFile, orbit: Orbit) -> Changes | None:
    """None for a fixed orbit."""
    omdot, pbdot, gamma = par.value("OMDOT") / SECONDS_PER_YEAR, par.value("PBDOT"), par.value("GAMMA")
    if par.word("BINARY").upper() == "DDGR" or ("MTOT" in par and "OMDOT" not in par):
        if not 0.0 <= par.value("M2") < par.value(par.first_of("MTOT")):
            raise ValueError("its masses are impossible: M2 must be below MTOT")
        omdot, pbdot, gamma = relativistic_terms(orbit.pb, orbit.ecc, par.value("MTOT"), par.value("M2"))
    omdot += par.value("XOMDOT") / SECONDS_PER_YEAR
    fb1 = par.value("FB1") if "FB1" in par else -(pbdot + par.value("XPBDOT")) / orbit.pb**2
    higher = [par.value(f"FB{order}") for order in par.orders("FB")[2:]]
    # With T0 the period is from one periastron to the next, so the longitude also gains what omega does
    from_periastron = node_key(par) == "T0"
    changes = Changes(
        epoch=orbit.periastron * from_periastron,
        frequencies=(omdot / 360.0 * from_periastron, fb1, *higher),
        x=par.value("XDOT"),
        ecc=par.value("EDOT"),
        omega=omdot,
        shape=complex(par.value("EPS2DOT"), par.value("EPS1DOT")),
        gamma=gamma,
    )
    rates = (*changes.frequencies, changes.x, changes.ecc, changes.omega, changes.shape, changes.gamma)
    return changes if any(rates) else None


def position_of(par: ParFile) -> tuple[str, str] | None:
    """hh:mm:ss and dd:mm:ss. None if it gives none, or 0, 0."""
    given = [keys for keys in (("RAJ", "DECJ"), ("ELONG", "ELAT")) if keys[0] in par or keys[1] in par]
    for keys in given:
        place = _equatorial(par) if keys[0] == "RAJ" else _ecliptic(par)
        if place is not None:
            return place if sky_position(*place) else None
    if not given:
        return None
    written = " and ".join(f"{key} {quote(par.word(key))}" for key in given[0])
    raise ValueError(f"its position cannot be read from {written}")


def _equatorial(par: ParFile) -> tuple[str, str] | None:
    ra, dec = (_angle(par, key) for key in ("RAJ", "DECJ"))
    in_hours = ra.isdecimal() and len(ra) < 3 and int(ra) < 24  # All that is known may be the hour
    return parse_position(ra, dec, par.word("PSR"), in_hours=in_hours)


def _angle(par: ParFile, key: str) -> str:
    """Three numbers may be a value, a flag and an error, or an angle with spaces. Only the first is read."""
    return par.word(key) if key in par and (par.by_key[key].is_plain or ":" in par.word(key)) else ""


def _ecliptic(par: ParFile) -> tuple[str, str] | None:
    longitude, latitude = parse_number(par.word("ELONG")), parse_number(par.word("ELAT"))
    if longitude is None or latitude is None or abs(longitude) > 360.0 or abs(latitude) > 90.0:
        return None
    return spell(from_ecliptic(longitude, latitude))


def _stated(errors: dict[str, float]) -> dict[str, float]:
    return {name: error for name, error in errors.items() if error > 0.0}
