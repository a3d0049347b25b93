"""PulsarX's candidate files, for `psrfold_tim --candfile` and `psrfold_fil --candfile`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...constants import SECONDS_PER_DAY
from ...orbit.arrival import ArrivalModel
from ...series import Header


class Entry(NamedTuple):
    """One candidate to export."""

    number: int
    model: ArrivalModel
    header: Header  #: Whose first sample is the zero of the model's times
    snr: float


def format_spins(entries: Sequence[Entry], pepoch: float) -> str:
    """The layout without orbits, with the spin at the MJD `pepoch`."""
    lines = [f"# Fold with --pepoch {pepoch!r}", "#id dm acc F0 F1 F2 S/N"]
    for number, model, header, snr in entries:
        epoch = (pepoch - (header.mjd_day or 0) - header.mjd_fraction) * SECONDS_PER_DAY
        lines.append(_row(number, header.dm or 0.0, 0.0, *model.spin_at(epoch), snr))
    return "\n".join(lines) + "\n"


def format_orbits(entries: Sequence[Entry]) -> str:
    """The layout with orbits, in which PulsarX ignores F1 and F2.

    It needs a file of its own: PulsarX would apply a row's orbit to any later row that has none.
    """
    lines = ["# Pb in days, OM in radians", "#id dm acc F0 F1 F2 Pb A1 T0 OM ECC S/N"]
    for number, model, header, snr in entries:
        if (orbit := model.orbit) is None:
            raise ValueError(f"candidate {number} has no orbit")
        periastron = header.mjd(model.periastron_after_start())
        elements = (orbit.pb / SECONDS_PER_DAY, orbit.x, periastron, math.radians(orbit.omega), orbit.ecc)
        lines.append(_row(number, header.dm or 0.0, 0.0, model.spin[0], 0.0, 0.0, *elements, snr))
    return "\n".join(lines) + "\n"


def _row(number: int, *values: float) -> str:
    return " ".join([str(number), *(repr(float(value)) for value in values)])
