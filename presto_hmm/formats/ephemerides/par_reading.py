"""A TEMPO-style `.par` as a target: its spin, its Keplerian orbit and their errors."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from ...candidates import Candidate
from ...confirm.results import Target
from ...constants import MAX_ECCENTRICITY, MAX_SPEED, SECONDS_PER_DAY
from ...errors import InputError
from ...orbit.model import Ephemeris, Orbit
from ...series import Header
from ..series.inf import LAST_MJD
from ..text import exact_number, parse_number, quote, read_lines
from .par import STAND_IN

MAX_BYTES = 4 << 20

#: Other spellings of the parameters that are read
SYNONYMS = {"F": "F0", "P": "P0", "E": "ECC", "RA": "RAJ", "DEC": "DECJ", "PSRJ": "PSR", "PSRB": "PSR"}
NUMBERS = (
    *("F0", "F1", "P0", "P1", "PEPOCH", "DM", "EPHVER", "OMDOT"),
    *("PB", "FB0", "A1", "T0", "TASC", "ECC", "OM", "EPS1", "EPS2"),
)
WORDS = ("PSR", "RAJ", "DECJ", "UNITS")

#: TCB runs faster than TDB by this fraction, and the two agreed at this MJD (IAU 2006, resolution B3)
TCB_RATE, TCB_ORIGIN = 1.550519768e-8, Decimal("43144.0003725")


@dataclass
class _Par:
    exact: dict[str, Decimal] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    words: dict[str, str] = field(default_factory=dict)

    def get(self, key: str) -> float:
        return float(self.exact.get(key, 0))

    def need(self, *keys: str) -> str:
        """The first of these that is given."""
        for key in keys:
            if key in self.exact:
                return key
        raise ValueError(f"it has no {' or '.join(keys)}")


def read_par(path: str | os.PathLike[str]) -> tuple[Target, list[str]]:
    """The target, and remarks on what of the file is not used."""
    lines = read_lines(path, MAX_BYTES, "a .par file")
    try:
        par = _parse(lines)
        target = _target(par, any(STAND_IN in line for line in lines))
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{path}: {error}") from None
    unused = par.get("OMDOT") and target.candidate.ephemeris.orbit
    return target, [f"{path}: OMDOT is not used, so the orbit holds only near T0"] if unused else []


def parameters(lines: Iterable[str]) -> Iterator[tuple[int, str, list[str]]]:
    """The number of each line that holds more than a comment, its key as we spell it, and its other words."""
    for number, line in enumerate(lines, start=1):
        if words := line.partition("#")[0].split():
            yield number, SYNONYMS.get(words[0].upper(), words[0].upper()), words[1:]


def _parse(lines: list[str]) -> _Par:
    par = _Par()
    for number, key, rest in parameters(lines):
        if key in WORDS and rest:
            par.words.setdefault(key, rest[0])
        elif key in NUMBERS:
            values = [value for value in map(parse_number, rest[:3]) if value is not None]
            if not values or parse_number(rest[0]) is None:
                raise ValueError(f"line {number}: {key} needs a number, not {quote(' '.join(rest))}")
            if key in par.exact:
                raise ValueError(f"line {number}: a second {key}; give the ephemeris of one pulsar")
            par.exact[key] = exact_number(rest[0])
            # After the value comes a fit flag and then the error, or as in psrcat the error alone
            if len(values) == 3 or (len(values) == 2 and rest[1] not in ("0", "1", "2")):
                par.errors[key] = abs(values[-1])
    return par


def _target(par: _Par, stand_in: bool) -> Target:
    # Without UNITS, tempo2 writes TCB and marks its files with EPHVER 5
    is_tcb = par.words.get("UNITS", "TCB" if par.get("EPHVER") == 5 else "").upper() in ("TCB", "SI")
    pace = 1.0 - TCB_RATE * is_tcb

    def date(key: str) -> Decimal:
        if not 0 <= par.exact[key] < LAST_MJD:
            raise ValueError(f"{key} is not an MJD")
        return par.exact[key] - (par.exact[key] - TCB_ORIGIN) * Decimal(TCB_RATE * is_tcb)

    frequency, fdot, errors = _spin(par)
    epoch = origin = date(par.need("PEPOCH", "TASC", "T0") if "A1" in par.exact else par.need("PEPOCH"))
    orbit = None
    if {"A1", "PB", "FB0"} & par.exact.keys():
        orbit, orbit_errors = _orbit(par)
        orbit, errors = replace(orbit, pb=orbit.pb * pace, x=orbit.x * pace), errors | orbit_errors
        node = par.need("TASC", "T0")
        origin = date(node) - Decimal(orbit.pb * orbit.omega / 360.0 / SECONDS_PER_DAY * (node == "T0"))
    seconds = float(epoch - origin) * SECONDS_PER_DAY
    ephemeris = Ephemeris((frequency / pace, fdot), seconds, orbit if orbit and orbit.x else None)
    if stand_in:
        ephemeris, errors = Ephemeris((float(ephemeris.frequency(seconds)), frequency), seconds), {}
    reach = ephemeris.orbit.pb if ephemeris.orbit else 0.0
    track = ephemeris.frequency(seconds + np.linspace(0.0, reach, 512))
    header = Header(
        nsamp=1,
        dt=1.0,
        mjd_day=math.floor(origin),
        mjd_fraction=float(origin - math.floor(origin)),
        barycentred=True,
        dm=par.get("DM") if "DM" in par.exact else None,
        source=par.words.get("PSR", ""),
        ra=par.words.get("RAJ", ""),
        dec=par.words.get("DECJ", ""),
    )
    candidate = Candidate(
        sigma=math.nan,
        snr=math.nan,
        ephemeris=ephemeris,
        freq=ephemeris.spin[0],
        freq_lo=float(track.min()),
        freq_hi=float(track.max()),
        numharm=1,
        nseg=1,
        loglike=math.nan,
        errors={name: error for name, error in errors.items() if error > 0.0},
    )
    return Target(candidate, header, observed=False)


def _spin(par: _Par) -> tuple[float, float, dict[str, float]]:
    key = par.need("F0", "P0")
    if not 1e-6 < par.get(key) < 1e6:
        raise ValueError(f"{key} cannot be {par.get(key):g}")
    frequency = par.get(key) if key == "F0" else 1.0 / par.get(key)
    errors = {"freq": par.errors.get(key, 0.0) * frequency / par.get(key)}
    if "P1" in par.exact and "F1" not in par.exact:
        scale = frequency**2 * (1e-15 if abs(par.get("P1")) > 1e-5 else 1.0)  # TEMPO's own unit is 1e-15
        return frequency, -par.get("P1") * scale, errors | {"fdot": par.errors.get("P1", 0.0) * scale}
    return frequency, par.get("F1"), errors | {"fdot": par.errors.get("F1", 0.0)}


def _orbit(par: _Par) -> tuple[Orbit, dict[str, float]]:
    """With time zero at its node."""
    key, x = par.need("PB", "FB0"), par.get(par.need("A1"))
    if not par.get(key) > 0.0:
        raise ValueError(f"{key} must be above 0")
    pb = par.get(key) * SECONDS_PER_DAY if key == "PB" else 1.0 / par.get(key)
    errors = {
        "pb": pb * par.errors.get(key, 0.0) / par.get(key),
        "x": par.errors.get("A1", 0.0),
        "tasc": par.errors.get(par.need("TASC", "T0"), 0.0) * SECONDS_PER_DAY,
        "ecc": max(par.errors.get(name, 0.0) for name in ("ECC", "EPS1", "EPS2")),
        "omega": par.errors.get("OM", 0.0),
    }
    ecc, omega = par.get("ECC"), par.get("OM")
    if {"EPS1", "EPS2"} & par.exact.keys():
        ecc = math.hypot(par.get("EPS1"), par.get("EPS2"))
        omega = math.degrees(math.atan2(par.get("EPS1"), par.get("EPS2")))
    if not (0.0 <= ecc <= MAX_ECCENTRICITY and 0.0 <= 2.0 * math.pi * x / pb < MAX_SPEED):
        raise ValueError(
            f"its orbit is impossible; PB is in days, A1 in lt-s, and ECC must be at most {MAX_ECCENTRICITY}"
        )
    return Orbit(pb, x, 0.0, ecc, omega), errors
