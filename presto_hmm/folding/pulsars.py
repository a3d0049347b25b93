"""A pulsar with an ephemeris as a candidate in some data, which is then folded like any other."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Float64
from ..candidates import Candidate
from ..confirm.orbits.departures import predicted
from ..confirm.results import Confirmation, Epoch
from ..errors import InputError
from ..formats.coordinates import spelled_position
from ..formats.ecsv import Row
from ..formats.ephemerides.par import FOR_PREPFOLD
from ..formats.ephemerides.par_reading import Pulsar, as_candidate, not_applied
from ..formats.reading import read_header
from ..orbit.arrival import TOLERANCE, ArrivalModel
from ..orbit.model import Ephemeris
from ..series import Header, seconds_between
from ..sky import EARTH_SPEED, degrees_apart, sky_position
from .files import is_dated
from .raw import RawData, barycentric_clock

#: Of the spline that holds what a fixed orbit cannot. They follow the second harmonic of a hundred orbits.
_KNOTS = 1601

#: Turns by which a wrong position may drift the pulse before that is worth a warning
_SLIGHT_DRIFT = 0.05


def pulsar_row(pulsar: Pulsar, data: RawData | Path) -> Row:
    """Its phase in the data's own frame and time."""
    if isinstance(data, Path):
        path, header = data, read_header(data)
        top_channel = _top_channel(header)
    elif data.header is None:
        raise InputError(f"{data.files[0]}: folding a .par in it needs PRESTO's readfile on PATH")
    else:
        path, header, top_channel = (
            data.files[0],
            replace(data.header, dm=pulsar.header.dm),
            data.top_channel_mhz,
        )
    if is_dated(header) != is_dated(pulsar.header):
        raise InputError(f"{path}: only one of it and the .par has a date, so they cannot be matched")
    if header.barycentred and not pulsar.header.barycentred:
        raise InputError(f"{path}: it is barycentred, and the .par is topocentric")
    times = np.linspace(0.0, header.duration, _KNOTS)
    if header.barycentred == pulsar.header.barycentred:
        readings = times + seconds_between(pulsar.header, header)
    else:
        readings = _barycentric(pulsar, path, header, top_channel)(times)
    ephemeris = _following(pulsar, times, readings)
    return Row(
        1, as_candidate(ephemeris, 0.0, header.duration), header, data if isinstance(data, Path) else None
    )


def pulsar_warnings(pulsar: Pulsar, row: Row) -> list[str]:
    """What may spoil its fold."""
    warnings = list(pulsar.remarks)
    if pulsar.left_out:
        warnings.append(f"{not_applied(pulsar.left_out)}, so let prepfold search")
    header = row.header
    apart = (
        degrees_apart(pulsar.header, header)
        if header.barycentred and sky_position(header.ra, header.dec)
        else 0.0
    )
    if math.radians(apart) * EARTH_SPEED * row.candidate.freq * header.duration > _SLIGHT_DRIFT:
        warnings.append(
            f"the series was barycentred {apart:.3g} degrees from its position, so the pulse may drift"
        )
    return warnings


def candidate_to_fold(result: Confirmation, epoch: Epoch) -> Candidate | None:
    """What was detected in an observation or else, once that is known, where the pulsar must be in it."""
    target, header = result.target, epoch.header
    if epoch.place is None or epoch.is_spare or epoch.role == "skipped":
        return None
    if epoch.candidate:
        return epoch.candidate
    if result.solved:
        known = result.solutions[0].ephemeris
    elif not target.observed and target.candidate.ephemeris.orbit:
        known = target.candidate.ephemeris
    else:
        return None
    ephemeris = predicted(target, known, seconds_between(target.header, header), header.duration)
    return as_candidate(ephemeris, 0.0, header.duration)


def _top_channel(header: Header) -> float:
    """MHz, or 0 if the band is unknown."""
    if not (header.low_channel_mhz and header.bandwidth_mhz and header.nchan):
        return 0.0
    return header.low_channel_mhz + abs(header.bandwidth_mhz) * (1.0 - 1.0 / header.nchan)


def _barycentric(
    pulsar: Pulsar, path: Path, header: Header, top_channel: float
) -> Callable[[Float64], Float64]:
    """From the data's time to the pulsar's. Its own position is better than where the telescope pointed."""
    place = spelled_position(pulsar.header) or spelled_position(header)
    if place is None:
        raise InputError(f"{path}: it is topocentric, and neither it nor the .par has a position")
    origin = replace(pulsar.header, dm=header.dm if top_channel else 0.0)
    try:
        return barycentric_clock(replace(header, ra=place[0], dec=place[1]), top_channel or 1e6, origin)
    except InputError:
        raise InputError(f"{path}: it is topocentric, so folding a .par in it needs PRESTO's bary") from None


def _following(pulsar: Pulsar, times: Float64, readings: Float64) -> Ephemeris:
    """An ephemeris with a fixed orbit that has, at these times, the pulsar's phase at those readings."""
    whole = pulsar.ephemeris
    if FOR_PREPFOLD in pulsar.par.comments:
        phases = ArrivalModel(whole.spin, whole.epoch, whole.orbit).phase(readings)
    else:
        phases = whole.phase(readings)
    local = whole.during(float(readings[0]), float(times[-1]))
    left = phases - local.phase(times)
    if np.std(left) < 0.1 * TOLERANCE:
        return local
    return replace(local, track_times=tuple(times.tolist()), track_phases=tuple((left - left[0]).tolist()))
