"""A candidate's parameters as lines of text."""

import math

from ..candidates import Candidate
from ..constants import SECONDS_PER_DAY, SPEED_OF_LIGHT
from ..rounding import with_error
from ..series import Header
from .canvas import printable

_WIDTH = 23  # Characters that fit the column of values
_ALIASES = 2  # Lines that the page has room for


def parameter_lines(candidate: Candidate, header: Header, number: int) -> list[tuple[str, str]]:
    """Labels and values, with the flags second. An empty pair separates groups."""
    ephemeris, errors = candidate.ephemeris, candidate.errors
    lines = [
        ("Candidate", str(number)),
        ("Flags", printable(", ".join(candidate.flags) or "none", _WIDTH)),
        ("Significance", f"{candidate.sigma:.1f} sigma"),
        ("S/N", f"{candidate.snr:.1f}"),
        ("Harmonics", str(candidate.numharm)),
        ("Viterbi score", f"{candidate.loglike:.1f} in {candidate.nseg} segment{'s' * (candidate.nseg > 1)}"),
        ("", ""),
        ("Model", ephemeris.model),
        ("Frequency", f"{with_error(candidate.freq, errors.get('freq'), 9)} Hz"),
        ("Period", f"{1e3 / candidate.freq:.8g} ms"),
    ]
    if candidate.aliases:
        shown, more = candidate.aliases[:_ALIASES], len(candidate.aliases) - _ALIASES
        values = [f"{alias:.8g} Hz" for alias in shown]
        values[-1] += f", {more} more" * (more > 0)
        lines += zip(("Aliases", ""), values, strict=False)
    if candidate.visible:
        lines.append(("Visible", "{:.5g} to {:.5g} s".format(*candidate.visible)))
    if ephemeris.orbit is None and len(ephemeris.spin) > 1:
        fdot = ephemeris.spin[1]
        lines += [
            ("Drift", f"{with_error(fdot, errors.get('fdot'), 4)} Hz/s"),
            ("Acceleration", f"{SPEED_OF_LIGHT * fdot / candidate.freq:.3g} m/s\xb2"),
        ]
    if (orbit := ephemeris.orbit) is not None:
        tasc_error = errors.get("tasc", math.nan) / SECONDS_PER_DAY
        lines += [
            ("Orbit, Pb", f"{with_error(orbit.pb, errors.get('pb'), 6)} s"),
            ("a sin i", f"{with_error(orbit.x, errors.get('x'), 5)} lt-s"),
            ("Tasc (MJD)", with_error(header.mjd(orbit.tasc), tasc_error, 11)),
        ]
        if orbit.ecc > 0.0:
            lines += [
                ("Eccentricity", with_error(orbit.ecc, errors.get("ecc"), 3)),
                ("Periastron", f"{with_error(orbit.omega, errors.get('omega'), 4)}\xb0"),
            ]
        lines.append(("Companion", f"\N{GREATER-THAN OR EQUAL TO} {orbit.min_companion_mass:.3g} M\N{SUN}"))
    return [*lines, ("", ""), *_observation_lines(header)]


def _observation_lines(header: Header) -> list[tuple[str, str]]:
    lines = [
        ("Source", printable(header.source, _WIDTH - 4)),
        ("Telescope", printable(header.telescope, _WIDTH - 4)),
        ("DM", "" if header.dm is None else f"{header.dm:g} pc/cm\xb3"),
        ("Start (MJD)", "" if header.mjd_day is None else f"{header.mjd():.6f}"),
        ("Frame", "barycentric" if header.barycentred else "topocentric"),
        ("Length", f"{header.duration:.6g} s"),
        ("Sample time", f"{1e3 * header.dt:.6g} ms"),
    ]
    return [(label, value) for label, value in lines if value]
