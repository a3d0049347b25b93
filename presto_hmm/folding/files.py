"""The ephemeris files that a search leaves for prepfold and for timing programs."""

import shlex
from pathlib import Path

from ..candidates import Candidate
from ..formats.atomic import write_whole
from ..formats.ephemerides.par import format_par
from ..formats.ephemerides.polycos import EARLIEST_MJD, Polycos, format_polycos
from ..formats.ephemerides.timing_par import format_timing_par
from ..orbit.model import Ephemeris
from ..series import Header
from .refit import fit_for_prepfold, fit_series

#: What follows ROOT in the name of an ephemeris, whether a search or hmmfold wrote it
FOLD_FILE_PATTERN = r"_HMM_cand\d+(_fold|_raw|_timing)?\.(par|polycos)"


def write_fold_files(root: Path, number: int, candidate: Candidate, header: Header) -> list[Path]:
    """Write ROOT_HMM_candN.par, and ROOT_HMM_candN.polycos where no `.par` can hold the phase."""
    model = fit_for_prepfold(candidate.ephemeris, header)
    texts = {"par": format_par(pulsar_name(number), model, header)}
    if not model.holds_phase and is_dated(header):
        texts["polycos"] = series_polycos(number, candidate, header).text
    return [write_whole(Path(f"{root}_HMM_cand{number}.{suffix}"), text) for suffix, text in texts.items()]


def write_timing_par(root: Path, number: int, candidate: Candidate, header: Header) -> Path | None:
    """Write ROOT_HMM_candN_timing.par, if the series is barycentred and has an epoch."""
    if not (header.barycentred and is_dated(header)):
        return None
    ephemeris = candidate.ephemeris
    comments = ["Measured by presto_hmm, for tempo2 and PINT. prepfold needs the other .par."]
    if ephemeris.track_times:
        cubic = fit_series(ephemeris, header)
        ephemeris = Ephemeris(cubic.spin, cubic.epoch)
        comments.append(
            "THE CANDIDATE IS A FREE TRACK, with no physical model. "
            f"This is the closest cubic, which strays from it by {cubic.residual:.2g} turns rms."
        )
    text = format_timing_par(
        pulsar_name(number), ephemeris, header, errors=candidate.errors, comments=comments
    )
    return write_whole(Path(f"{root}_HMM_cand{number}_timing.par"), text)


def fold_command(table: Path, number: int = 1) -> str:
    """The shell command that folds a candidate of a table."""
    return shlex.join(["hmmfold", as_argument(table), "-cand", str(number)])


def pulsar_name(number: int) -> str:
    """What a candidate is called in its ephemerides."""
    return f"HMM{number}"


def is_dated(header: Header) -> bool:
    """Whether prepfold takes the epoch for one."""
    return header.mjd_day is not None and header.mjd_day >= EARLIEST_MJD


def series_polycos(number: int, candidate: Candidate, header: Header) -> Polycos:
    """Polycos in the time frame of the series."""
    return format_polycos(pulsar_name(number), candidate.ephemeris.phase, header, -1.0, header.duration + 1.0)


def as_argument(path: Path) -> str:
    """A path that no program will take for a flag, or for a list of arguments."""
    return f"./{path}" if str(path).startswith(("-", "@")) else str(path)
