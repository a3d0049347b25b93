"""Measured values as text, to the second digit of their errors."""

import math
from collections.abc import Mapping

from .orbit.model import Orbit


def decimals_of(error: float) -> int:
    """The decimals that show two digits of an error, if a float has them."""
    return min(max(1 - math.floor(math.log10(error)), 0), 15)


def with_error(value: float, error: float | None, digits: int = 12) -> str:
    """A value with its error in the last two places, as 1.234(56). Without one, it has so many digits."""
    if error is None or not 0.0 < error < math.inf:
        return f"{value:.{digits}g}"
    size = max(abs(value), error)
    if size < 1e-3:
        power = math.floor(math.log10(size))
        return f"{with_error(value / 10.0**power, error / 10.0**power, digits)}e{power}"
    decimals = decimals_of(error)
    return f"{value:.{decimals}f}({max(round(error * 10.0**decimals), 1)})"


def plus_minus(value: float, error: float | None, digits: int, sign: str = "\N{PLUS-MINUS SIGN}") -> str:
    """The same with the error spelled out, as 1.234 +- 0.056."""
    if error is None or not 0.0 < error < math.inf:
        return f"{value:.{digits}g}"
    decimals = decimals_of(error)
    return f"{value:z.{decimals}f} {sign} {error:.{decimals}f}"


def describe_orbit(orbit: Orbit, errors: Mapping[str, float]) -> str:
    """Its period, size and shape, as in "Pb 780.05(21) s, x 0.014998(12) lt-s, circular"."""
    pb, x = with_error(orbit.pb, errors.get("pb"), 6), with_error(orbit.x, errors.get("x"), 4)
    shape = f"e {with_error(orbit.ecc, errors.get('ecc'), 3)}" if orbit.ecc else "circular"
    return f"Pb {pb} s, x {x} lt-s, {shape}"
