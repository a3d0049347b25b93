"""A user's `.par` with what a solution adds to it. Every other line stays as it came."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from decimal import Decimal

from ...constants import SECONDS_PER_DAY, SECONDS_PER_YEAR
from ...orbit.model import Ephemeris, Orbit
from . import par_model
from .par_file import Line, ParFile
from .par_reading import Pulsar
from .par_terms import ABOUT_THE_STAR, OF_THE_FIT, is_known, is_title
from .timing_par import periastron_error

#: A value is replaced if its error falls to this fraction, or if it is off by so many errors
IMPROVED, REFUTED = 0.8, 4.0

#: The factor by which an error that is written with one digit may be too small
ROUNDING = 1.5

#: Turns. ELL1 leaves out terms of about f x e^2, and serves while they are below this.
ELL1_LOSS = 1e-3


def portable(pulsar: Pulsar) -> ParFile:
    """Its lines that hold for any arrival times, in a form that both tempo2 and PINT take."""
    par, errors = pulsar.par, pulsar.errors
    kept = [
        line._replace(spelling=line.spelling.upper())
        for line in par.lines
        if line.words and not (OF_THE_FIT.fullmatch(line.key) or is_title(line))
        if line is par.by_key[line.key] or not is_known(line)
    ]
    lines: dict[str, Line | None] = {"P0": None, "P1": None, "UNITS": Line.of("UNITS", "TDB")}
    for order, name in enumerate(("freq", "fdot")):
        if f"P{order}" in par and f"F{order}" not in par:
            lines[f"F{order}"] = Line.of(f"F{order}", pulsar.ephemeris.spin[order], errors.get(name))
    if "PEPOCH" not in par:
        lines["PEPOCH"] = Line.of("PEPOCH", par.word(par.first_of("TASC", "T0")))
    is_plain = not any(key in par for key in ("KIN", "KOM", "H3"))
    if pulsar.ephemeris.orbit and par.word("BINARY").upper() in ("", "T2") and is_plain:
        lines["BINARY"] = Line.of("BINARY", "ELL1" if par_model.node_key(par) == "TASC" else "DD")
    return ParFile(tuple(kept)).with_lines(lines)


def learnt(pulsar: Pulsar, solution: Ephemeris, errors: Mapping[str, float]) -> set[str]:
    """The quantities that a solution of the same kind has improved or refuted."""
    given, (found, sigmas) = pulsar.ephemeris, _at_first_node(solution, errors)
    gaps = {"freq": found.spin[0] - given.spin[0], "fdot": found.spin[1] - given.spin[1]}
    if found.orbit and given.orbit:
        gaps |= {
            name: getattr(found.orbit, name) - getattr(given.orbit, name) for name in ("pb", "x", "tasc")
        }
        gaps["ecc"] = abs(found.orbit.shape - given.orbit.shape)
    stated = _stated_errors(pulsar)
    return {
        name
        for name, gap in gaps.items()
        if name in sigmas
        if sigmas[name] < IMPROVED * stated.get(name, 0.0)
        or abs(gap) > REFUTED * max(sigmas[name], stated.get(name, 0.0))
    }


def updated(
    pulsar: Pulsar, solution: Ephemeris, errors: Mapping[str, float], names: Collection[str]
) -> ParFile:
    """With these quantities from a solution that has the same time zero, spin epoch and changes."""
    par, (found, sigmas) = portable(pulsar), _at_first_node(solution, errors)
    lines: dict[str, Line | None] = {}
    for order, name in enumerate(("freq", "fdot")):
        if name in names:
            lines[f"F{order}"] = Line.of(f"F{order}", found.spin[order], sigmas.get(name))
    if found.orbit and (given := pulsar.ephemeris.orbit):
        taken = {*names, "omega"} if "ecc" in names else set(names)
        orbit = replace(given, **{name: value for name, value in vars(found.orbit).items() if name in taken})
        orbit = replace(orbit, omega=given.omega + math.remainder(orbit.omega - given.omega, 360.0))
        mixed = pulsar.errors | {name: sigma for name, sigma in sigmas.items() if name in taken}
        lines |= _orbit_lines(par, orbit, mixed, taken)
    return par.with_lines(lines)


def with_model(pulsar: Pulsar, model: ParFile) -> ParFile:
    """Another spin and orbit, under the pulsar's name and with its position and DM."""
    star = [line for line in portable(pulsar).lines if ABOUT_THE_STAR.fullmatch(line.key)]
    return ParFile((*star, *(line for line in model.lines if not ABOUT_THE_STAR.fullmatch(line.key))))


def own_share(par: ParFile, key: str) -> float:
    """The share of a value's stated error that is left once the others are held fixed.

    In a round orbit, T0 and PB have large errors only because OM and OMDOT do. The node is known far better.
    """
    if key not in ("T0", "PB") or not par.error(key) or "T0" not in par:
        return 1.0
    days = par_model.orbit_of(par).pb / SECONDS_PER_DAY
    degrees = (
        par.error("OM") if key == "T0" else par.error("OMDOT") * days * SECONDS_PER_DAY / SECONDS_PER_YEAR
    )
    borrowed = ROUNDING * days * degrees / 360.0 / par.error(key)
    return math.sqrt(max(1.0 - borrowed**2, 0.0))


def _at_first_node(solution: Ephemeris, errors: Mapping[str, float]) -> tuple[Ephemeris, dict[str, float]]:
    """With the node that is nearest to time zero, from which the file's rates count."""
    if (orbit := solution.orbit) is None:
        return solution, dict(errors)
    node_error = math.hypot(errors["tasc"], errors["pb"] * round(orbit.tasc / orbit.pb))
    moved = replace(orbit, tasc=math.remainder(orbit.tasc, orbit.pb))
    return replace(solution, orbit=moved), {**errors, "tasc": node_error}


def _stated_errors(pulsar: Pulsar) -> dict[str, float]:
    """A value without an error is as good as its last digit. A zero is meant exactly."""
    par = pulsar.par
    rounded = par.with_lines(
        {
            key: Line.of(key, par.word(key), par.last_digit(key))
            for key in ("F0", "F1", "P0", "PB", "FB0", "A1", "T0", "TASC", "ECC", "EPS1", "EPS2")
            if par.value(key)
        }
    )
    orbital = par_model.orbit_errors(rounded) if pulsar.ephemeris.orbit else {}
    stated = par_model.spin_errors(rounded) | orbital | pulsar.errors
    shares = {"tasc": own_share(par, "T0"), "pb": own_share(par, "PB")}
    return {name: error * shares.get(name, 1.0) for name, error in stated.items()}


def _orbit_lines(
    par: ParFile, orbit: Orbit, errors: Mapping[str, float], names: set[str]
) -> dict[str, Line | None]:
    """The lines that hold these elements, in the file's own terms where those can hold them."""
    lines: dict[str, Line | None] = {}
    if "pb" in names and "PB" in par:
        lines["PB"] = Line.of("PB", orbit.pb / SECONDS_PER_DAY, errors["pb"] / SECONDS_PER_DAY)
    if "pb" in names and "FB0" in par:
        lines["FB0"] = Line.of("FB0", 1.0 / orbit.pb, errors["pb"] / orbit.pb**2)
    if "x" in names:
        lines["A1"] = Line.of("A1", orbit.x, errors["x"])
    key = par_model.node_key(par)
    if "ecc" in names:
        lines |= dict.fromkeys(("ECC", "OM", "EPS1", "EPS2"))
        if key == "TASC" and par.value("F0") * orbit.x * orbit.ecc**2 < ELL1_LOSS:
            lines["EPS1"] = Line.of("EPS1", orbit.shape.imag, errors.get("ecc"))
            lines["EPS2"] = Line.of("EPS2", orbit.shape.real, errors.get("ecc"))
        else:
            lines |= {"TASC": None, "BINARY": Line.of("BINARY", "DD")} if key == "TASC" else {}
            lines["ECC"] = Line.of("ECC", orbit.ecc, errors.get("ecc"))
            lines["OM"] = Line.of("OM", orbit.omega, errors.get("omega"))
            key = "T0"
    origin = par_model.node_of(par)
    if key == "TASC" and "tasc" in names:
        date = origin + Decimal(orbit.tasc / SECONDS_PER_DAY)
        lines[key] = Line.of(key, f"{date:.15f}", errors["tasc"] / SECONDS_PER_DAY)
    elif key == "T0" and names & {"tasc", "ecc"}:
        date = origin + Decimal(orbit.periastron / SECONDS_PER_DAY)
        lines[key] = Line.of(key, f"{date:.15f}", periastron_error(orbit, errors))
    return lines
