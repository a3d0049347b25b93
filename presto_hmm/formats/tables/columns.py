"""The columns of a candidate table, and a candidate as one row of them."""

import base64
import math
from binascii import a2b_base64
from collections.abc import Mapping
from typing import Any

from ...candidates import BinnedFold, Candidate
from ...constants import SECONDS_PER_DAY, SPEED_OF_LIGHT
from ...orbit.model import Ephemeris, Orbit
from ...series import Header
from .ecsv_text import Column, unescape

MEASURED = (
    Column("cand", "int64", "", "Rank when the table was written"),
    Column("sigma", "float64", "", "Significance over the whole search of one file"),
    Column("snr", "float64", "", "Matched-filter S/N"),
    Column("freq", "float64", "Hz", "Spin frequency; without an orbit, the mean frequency"),
    Column("freq_lo", "float64", "Hz", "Lowest apparent frequency"),
    Column("freq_hi", "float64", "Hz", "Highest apparent frequency"),
    Column("fdot", "float64", "Hz / s", "Frequency derivative at the epoch"),
    Column("accel", "float64", "m / s2", "c fdot / freq, with the sign that accelsearch gives it"),
    Column("epoch", "float64", "d", "MJD to which the spin refers"),
    Column("dm", "float64", "pc / cm3", "Dispersion measure"),
    Column("numharm", "int64", "", "Harmonics summed"),
    Column("nseg", "int64", "", "Number of segments"),
    Column("loglike", "float64", "", "Viterbi score"),
    Column("model", "string", "", "constant, polynomial, circular, eccentric or track"),
    Column("pb", "float64", "s", "Orbital period"),
    Column("x", "float64", "lsec", "Projected semi-major axis, in light-seconds"),
    Column("tasc", "float64", "d", "MJD of the ascending node"),
    Column("ecc", "float64", "", "Eccentricity"),
    Column("omega", "float64", "deg", "Longitude of periastron"),
    Column("mass_function", "float64", "solMass", "Mass function"),
    Column("min_companion_mass", "float64", "solMass", "For an edge-on orbit and a pulsar of 1.4 solMass"),
    Column("flags", "string", "", "Reasons for doubt; empty for a clean candidate", may_be_blank=True),
)

ERRORS = tuple(
    Column(f"{column.name}_err", "float64", column.unit, f"One-sigma error of {column.name}")
    for column in MEASURED
    if column.name in ("freq", "fdot", "accel", "pb", "x", "tasc", "ecc", "omega")
)

#: What the phase model needs besides. An MJD in one float is good only to a microsecond.
EXACT = (
    Column("epoch_seconds", "float64", "s", "The epoch, after the first sample"),
    Column("tasc_seconds", "float64", "s", "The ascending node, after the first sample"),
    Column("spin", "string", "", "Frequency and its derivatives at the epoch, in Hz and s"),
    Column("track_times", "string", "", "Knots of a free track, in s after the first sample"),
    Column("track_phases", "string", "", "Turns added at those knots"),
)

#: What the samples showed. Tables may lack these.
SEEN = (
    Column("visible_from", "float64", "s", "Start of the stretch in which it shows, after the first sample"),
    Column("visible_to", "float64", "s", "End of that stretch"),
    Column("aliases", "string", "", "Other spin frequencies that fit about as well, in Hz"),
    Column("fold", "string", "", "The binned fold: its step, then its shares and its cells in base64"),
)

COLUMNS = MEASURED + ERRORS + EXACT + SEEN

#: The columns that a candidate is rebuilt from. The others follow from these, or are errors.
ESSENTIAL = (
    *("cand", "sigma", "snr", "freq", "freq_lo", "freq_hi", "numharm", "nseg", "loglike", "flags"),
    *("pb", "x", "ecc", "omega", *(column.name for column in EXACT)),
)

_STORED_ERRORS = {"freq": 1.0, "fdot": 1.0, "pb": 1.0, "x": 1.0, "ecc": 1.0, "omega": 1.0}
_STORED_ERRORS["tasc"] = SECONDS_PER_DAY  # A candidate's units per unit of the column
_ERROR_COLUMNS = tuple((name, f"{name}_err", scale) for name, scale in _STORED_ERRORS.items())


def candidate_to_row(number: int, candidate: Candidate, header: Header) -> dict[str, Any]:
    """Values by column name. What was not measured is left out."""
    ephemeris = candidate.ephemeris
    row = {
        "cand": number,
        "sigma": candidate.sigma,
        "snr": candidate.snr,
        "freq": candidate.freq,
        "freq_lo": candidate.freq_lo,
        "freq_hi": candidate.freq_hi,
        "epoch": header.mjd(ephemeris.epoch),
        "dm": header.dm,
        "numharm": candidate.numharm,
        "nseg": candidate.nseg,
        "loglike": candidate.loglike,
        "model": ephemeris.model,
        "flags": ",".join(candidate.flags),
        "epoch_seconds": ephemeris.epoch,
        "spin": _join(ephemeris.spin),
        "track_times": _join(ephemeris.track_times),
        "track_phases": _join(ephemeris.track_phases),
        "aliases": _join(candidate.aliases),
        "fold": _pack(candidate.binned) if candidate.binned else None,
    }
    if candidate.visible:
        row["visible_from"], row["visible_to"] = candidate.visible
    for name, column, scale in _ERROR_COLUMNS:
        if name in candidate.errors:
            row[column] = candidate.errors[name] / scale
    if len(ephemeris.spin) > 1 and ephemeris.model != "track":  # A track's spline holds drift of its own
        row["fdot"] = ephemeris.spin[1]
        row["accel"] = SPEED_OF_LIGHT * ephemeris.spin[1] / candidate.freq
        if "fdot" in candidate.errors:
            row["accel_err"] = SPEED_OF_LIGHT * candidate.errors["fdot"] / candidate.freq
    if (orbit := ephemeris.orbit) is not None:
        row.update(pb=orbit.pb, x=orbit.x, tasc=header.mjd(orbit.tasc), tasc_seconds=orbit.tasc)
        row.update(mass_function=orbit.mass_function, min_companion_mass=orbit.min_companion_mass)
        if orbit.ecc or orbit.omega:
            row.update(ecc=orbit.ecc, omega=orbit.omega)
    return row


def row_to_candidate(row: Mapping[str, str]) -> Candidate:
    """Rebuild a candidate from the text of its cells. Raises ValueError if they make no sense."""
    freq, freq_lo, freq_hi = _finite(row, "freq"), _finite(row, "freq_lo"), _finite(row, "freq_hi")
    if freq <= 0.0 or freq_lo > freq_hi:
        raise ValueError("freq is not positive, or freq_lo is above freq_hi")
    return Candidate(
        sigma=float(row["sigma"] or "nan"),
        snr=float(row["snr"] or "nan"),
        ephemeris=_ephemeris(row),
        freq=freq,
        freq_lo=freq_lo,
        freq_hi=freq_hi,
        numharm=int(row["numharm"]),
        nseg=int(row["nseg"]),
        loglike=float(row["loglike"] or "nan"),
        errors={
            name: float(text) * scale for name, column, scale in _ERROR_COLUMNS if (text := row.get(column))
        },
        flags=tuple(filter(None, map(str.strip, unescape(row["flags"]).split(",")))),
        binned=_unpack(row["fold"]) if row.get("fold") else None,
        aliases=_split(row, "aliases") if row.get("aliases") else (),
        visible=(_finite(row, "visible_from"), _finite(row, "visible_to")) if row.get("visible_to") else None,
    )


def _pack(fold: BinnedFold) -> str:
    return f"{fold.step!r} {base64.b64encode(fold.shares).decode()} {base64.b64encode(fold.cells).decode()}"


def _unpack(text: str) -> BinnedFold:
    words = text.split(maxsplit=2)
    if len(words) == 3:
        step, shares, cells = float(words[0]), a2b_base64(words[1]), a2b_base64(words[2])
        if 0.0 < step < math.inf and any(shares) and cells and len(cells) % len(shares) == 0:
            return BinnedFold(cells=cells, step=step, shares=shares)
    raise ValueError("its fold is incomplete")


def _ephemeris(row: Mapping[str, str]) -> Ephemeris:
    orbit = None
    if row["pb"]:
        pb, x, tasc = (_finite(row, name) for name in ("pb", "x", "tasc_seconds"))
        ecc, omega = (_finite(row, name) if row[name] else 0.0 for name in ("ecc", "omega"))
        if pb <= 0.0 or x < 0.0 or not 0.0 <= ecc < 1.0:
            raise ValueError("pb, x or ecc is impossible")
        orbit = Orbit(pb, x, tasc, ecc, omega)
    spin, times, phases = _split(row, "spin"), _split(row, "track_times"), _split(row, "track_phases")
    if not spin or len(times) != len(phases) or (times and times[-1] <= times[0]):
        raise ValueError("the spin or the track is incomplete")
    return Ephemeris(spin, _finite(row, "epoch_seconds"), orbit, times, phases)


def _finite(row: Mapping[str, str], name: str) -> float:
    value = float(row[name] or "nan")
    if not math.isfinite(value):
        raise ValueError(f"{name} is missing or not finite")
    return value


def _join(values: tuple[float, ...]) -> str:
    return " ".join([repr(float(value)) for value in values])


def _split(row: Mapping[str, str], name: str) -> tuple[float, ...]:
    if not row[name]:
        return ()
    values = tuple(map(float, row[name].split()))
    if not all(map(math.isfinite, values)):
        raise ValueError(f"{name} is not finite")
    return values
