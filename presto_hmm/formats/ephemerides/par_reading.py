"""A `.par` as a pulsar to look for or to fold."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...candidates import Candidate
from ...confirm.results import Target
from ...errors import InputError
from ...orbit.model import Ephemeris
from ...series import Header
from ..text import exact_number
from . import par_model
from .par import FOR_PREPFOLD, STAND_IN, TOPOCENTRIC
from .par_file import ParFile
from .par_terms import ORBIT, SPIN, check_lines, left_out

#: Hz/s and Hz/s^2. The torques on accreting pulsars and magnetars stay below these F1 and F2.
STRONGEST_TORQUE = (1e-8, 1e-14)

#: Hz/s. An F1 with a smaller error has counted turns for over a day, so it is not that of one observation.
TIMED_FDOT_ERROR = 1e-10

#: The terms of the spin and the orbit that do not grow with time, or that `Candidate.errors` has a name for
_NAMED = ("F0", "F1", "P0", "P1", "PEPOCH", "PB", "FB0", "A1", "T0", "TASC", "ECC", "OM", "EPS1", "EPS2")


@dataclass(frozen=True, kw_only=True)
class Pulsar:
    """All that a `.par` says."""

    par: ParFile  #: In TDB
    ephemeris: Ephemeris
    header: Header  #: The date of its time zero, and its name, position and DM
    errors: dict[str, float]  #: As in `Candidate`
    doubts: tuple[Ephemeris, ...]  #: As in `Target`
    left_out: tuple[str, ...]  #: The terms that may move the phase, and that `ephemeris` lacks
    remarks: tuple[str, ...]  #: Of anything else that could not be used, without the file's name

    @property
    def is_timed(self) -> bool:
        """Whether its spin terms are the pulsar's own, and not what an orbit did to one observation."""
        if FOR_PREPFOLD in self.par.comments or self.errors.get("fdot", 0.0) > TIMED_FDOT_ERROR:
            return False
        return all(
            abs(term) < most for term, most in zip(self.ephemeris.spin[1:], STRONGEST_TORQUE, strict=False)
        )


def read_pulsar(path: str | os.PathLike[str]) -> Pulsar:
    """Read a `.par` that has a spin."""
    with reading(path) as par:
        ephemeris, origin = par_model.ephemeris_of(par)
        header, remarks = _described(par, origin)
        return Pulsar(
            par=par,
            ephemeris=ephemeris,
            header=replace(header, barycentred=TOPOCENTRIC not in par.comments),
            errors=par_model.spin_errors(par) | (par_model.orbit_errors(par) if ephemeris.orbit else {}),
            doubts=tuple(par_model.ephemeris_of(other)[0] for other in with_rates_off(par)),
            left_out=tuple(left_out(par, ephemeris.spin[0])),
            remarks=remarks,
        )


def not_applied(names: Sequence[str]) -> str:
    """The start of a warning."""
    return f"{', '.join(names)} may move the phase, and {'are' if len(names) > 1 else 'is'} not applied"


def as_target(pulsar: Pulsar) -> tuple[Target, list[str]]:
    """What to look for on other dates, and the warnings. A target without errors gets the widest search."""
    ephemeris, errors, remarks = pulsar.ephemeris, dict(pulsar.errors), list(pulsar.remarks)
    doubts = pulsar.doubts
    if STAND_IN in pulsar.par.comments:
        ephemeris = Ephemeris((float(ephemeris.frequency(ephemeris.epoch)),), ephemeris.epoch)
    elif not pulsar.is_timed:
        if names := [f"F{order}" for order, term in enumerate(ephemeris.spin) if order and term]:
            remarks.append(f"{', '.join(names)}: taken for an orbit's doing, and not carried to other dates")
        ephemeris, doubts = replace(ephemeris, spin=ephemeris.spin[:1]), ()
        errors.pop("fdot", None)
    if pulsar.left_out:
        remarks.append(f"{not_applied(pulsar.left_out)}, so the search is wider")
        errors = {}
    candidate = as_candidate(ephemeris, ephemeris.epoch, ephemeris.orbit.pb if ephemeris.orbit else 0.0)
    target = Target(replace(candidate, errors=errors), pulsar.header, observed=False)
    return replace(target, doubts=doubts, left_out=pulsar.left_out), remarks


def as_candidate(ephemeris: Ephemeris, start: float, duration: float) -> Candidate:
    """One that no search has scored, with the frequencies that it has over this time."""
    track = ephemeris.frequency(start + np.linspace(0.0, duration, 512))
    return Candidate(
        sigma=math.nan,
        snr=math.nan,
        ephemeris=ephemeris,
        freq=ephemeris.spin[0],
        freq_lo=float(track.min()),
        freq_hi=float(track.max()),
        numharm=1,
        nseg=1,
        loglike=math.nan,
    )


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[ParFile]:
    """The file in TDB. Whatever is found wrong with it becomes an InputError."""
    par = ParFile.read(path)
    try:
        check_lines(par)
        with np.errstate(over="raise", invalid="raise"):
            yield par_model.from_node(par.in_tdb())
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    except ArithmeticError:
        raise InputError(f"{path}: its numbers are too large or too small for a pulsar") from None


def _described(par: ParFile, origin: Header) -> tuple[Header, tuple[str, ...]]:
    """The header with the pulsar's name, DM and position, and a remark if that cannot be read."""
    header = replace(origin, source=par.word("PSR"), dm=par.value("DM") if "DM" in par else None)
    try:
        ra, dec = par_model.position_of(par) or ("", "")
    except ValueError as error:
        return header, (f"{error}, so it is not used",)
    return replace(header, ra=ra, dec=dec), ()


def with_rates_off(par: ParFile) -> Iterator[ParFile]:
    """The file with each term that grows with time, in turn, off by its error."""
    for key, line in par.by_key.items():
        if (SPIN.fullmatch(key) or ORBIT.fullmatch(key)) and key not in _NAMED and par.error(key):
            yield par.with_values({key: par.exact(key) + exact_number(line.error or "0")})
