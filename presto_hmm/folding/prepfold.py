"""Work out the prepfold command for a candidate, and write the files that it needs. None calls TEMPO."""

import os
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..arrays import Float64
from ..arrival import ArrivalModel
from ..errors import InputError
from ..formats.ecsv import Row
from ..formats.par import format_par
from ..formats.polycos import format_polycos
from ..formats.reading import locate, read_series
from ..series import Header
from .files import as_argument, is_dated, pulsar_name, series_polycos, write_text
from .raw import RawData, barycentric_clock, seconds_between
from .refit import fit_for_prepfold
from .staging import obstacle, with_date, write_copy

#: prepfold pastes the name of its plot into a shell command, unquoted, so -o may hold nothing else
_UNSAFE = re.compile(r"[^A-Za-z0-9_.+/-]|^-")
_LONGEST_NAME = 100  # Of the output's directory, and of its root. PGPLOT cuts long paths.
_BLOCK = 1024  # Samples that prepfold reads from a series at a time
_FLAGS_WITH_FILES = ("-mask", "-ignorechan")


@dataclass(frozen=True, kw_only=True)
class Output:
    """Where a fold goes, and what the user adds to its command."""

    directory: Path
    name: str  #: Root of the files' names
    extra: tuple[str, ...] = ()  #: Flags for prepfold


@dataclass(kw_only=True)
class Job:
    """One run of prepfold."""

    arguments: list[str] = field(default_factory=list)
    cwd: Path | None = None
    scratch: list[Path] = field(default_factory=list)  #: Files, then their folder, to remove after the run
    remarks: list[str] = field(default_factory=list)  #: What the user should know

    def command(self) -> str:
        """The job as a line for a shell."""
        line = shlex.join(self.arguments)
        return line if self.cwd is None else f"(cd {shlex.quote(str(self.cwd))} && {line})"

    def refer_to(self, path: Path) -> str:
        """A path as the job must spell it."""
        return as_argument(path) if self.cwd is None else os.path.abspath(path)


def series_job(row: Row, data: Path, output: Output) -> Job:
    """Fold the searched series, or another of the same observation and frame."""
    files, series = locate(data), read_series(data)
    target = with_date(series.header)
    header = _dated_like(row.header, target)
    if header.barycentred != target.barycentred:
        frames = ("topocentric", "barycentred")
        raise InputError(
            f"{data}: it is {frames[target.barycentred]}, "
            f"and the searched series was {frames[header.barycentred]}"
        )
    if target.nsamp < 2 * _BLOCK:
        raise InputError(f"{data}: prepfold needs {2 * _BLOCK} samples or more, and it has {target.nsamp}")

    job, folded = _new_job(output), files.data
    if reason := obstacle(files, series):
        folder = output.directory / f"{output.name}_series"  # Out of the way of `hmmsearch *.dat`
        folder.mkdir(exist_ok=True)
        folded, inf = write_copy(folder / _safe(files.root.name), series)
        job.scratch = [folded, inf, folder]
        job.remarks.append(f"{files.data}: {reason}, so a copy is folded")

    start = seconds_between(header, target)
    _check_overlap(job, data, header, start, target.duration)
    model = fit_for_prepfold(row.candidate.ephemeris, header)
    if header.barycentred and model.holds_phase:
        par = _place(output, ".par", format_par(pulsar_name(row.number), model, header))
        flags = ["-par", job.refer_to(par)]
        _remark_on_stand_in(job, row, model)
    elif _fits_flags(model, output):
        flags = _model_flags(model, header, start)
        _remark_on_stand_in(job, row, model)
    elif (start, target.duration) == (0.0, header.duration):
        flags = _polyco_flags(job, row, output, ".polycos", series_polycos(row.number, row.candidate, header))
    else:
        text = _polycos(row, target, lambda times: times + start)
        flags = _polyco_flags(job, row, output, "_fold.polycos", text)
    parts = {"-npart": _part_count(target, row.candidate.freq)}
    return _complete(job, output, flags, parts, [folded])


def raw_job(row: Row, raw: RawData, output: Output) -> Job:
    """Fold the raw data from which the searched series was made."""
    job = _new_job(output)
    if raw.header is None:
        header, clock = row.header, None
    else:
        header = _dated_like(row.header, raw.header)
        clock = _series_clock(raw.header, raw.top_channel_mhz, header, dated=is_dated(row.header))
    model = fit_for_prepfold(row.candidate.ephemeris, header)
    start = 0.0 if clock is None else float(clock(np.zeros(1))[0])
    if raw.header is not None:
        _check_overlap(job, raw.files[0], header, start, raw.header.duration)

    if _fits_flags(model, output) and (clock is not None or is_dated(header)):
        flags = _model_flags(model, header, start) + ([] if header.barycentred else ["-topo"])
        _remark_on_stand_in(job, row, model)
        if clock is None and len(model.spin) > 1:
            job.remarks.append(
                "PRESTO's readfile is absent, so the raw data are taken to start with the series"
            )
    elif raw.header is not None and clock is not None:
        flags = _polyco_flags(job, row, output, "_raw.polycos", _polycos(row, raw.header, clock))
    else:
        raise InputError(
            f"{raw.files[0]}: folding candidate {row.number} in it needs PRESTO's readfile on PATH"
        )

    defaults: dict[str, float] = {} if header.dm is None else {"-dm": header.dm}
    if header.dm is None and "-dm" not in output.extra:
        job.remarks.append("the series had no DM, so the raw data are folded at DM 0; add -- -dm VALUE")
    if raw.header is not None and raw.header.nchan:
        defaults["-nsub"] = _subband_count(raw.header.nchan)
    return _complete(job, output, flags, defaults, raw.files)


def _dated_like(searched: Header, target: Header) -> Header:
    """The searched header. If it has no epoch, it is taken to start with the data to fold."""
    if is_dated(searched):
        return searched
    return replace(searched, mjd_day=target.mjd_day, mjd_fraction=target.mjd_fraction)


def _series_clock(
    raw: Header, top_channel_mhz: float, series: Header, *, dated: bool
) -> Callable[[Float64], Float64]:
    """From seconds into the raw data to seconds into the series."""
    if not series.barycentred:
        start = seconds_between(series, raw)
        return lambda times: times + start
    clock = barycentric_clock(raw, top_channel_mhz, series)
    if dated:
        return clock
    return lambda times: clock(times) - clock(np.zeros(1))


def _check_overlap(job: Job, data: Path, searched: Header, start: float, duration: float) -> None:
    if start > searched.duration or start + duration < 0.0:
        job.remarks.append(
            f"{data}: it starts {start:+.6g} s from the searched series and does not overlap it, "
            "so the ephemeris may not hold"
        )


def _fits_flags(model: ArrivalModel, output: Output) -> bool:
    """Whether -f and -bin will do. -f holds where the fold begins, which -start moves."""
    return model.holds_phase and not ("-start" in output.extra and len(model.spin) > 1)


def _model_flags(model: ArrivalModel, header: Header, start: float) -> list[str]:
    """The model for a fold that begins so many seconds into the series."""
    values = dict(zip(("-f", "-fd", "-fdd"), model.spin_at(start)[: len(model.spin)], strict=False))
    flags = []
    if (orbit := model.orbit) is not None:
        flags = ["-bin"]
        values |= {"-pb": orbit.pb, "-x": orbit.x, "-e": orbit.ecc, "-w": orbit.omega % 360.0}
        values["-To"] = header.mjd(model.periastron_after_start())
    return flags + [word for flag, value in values.items() for word in (flag, repr(float(value)))]


def _remark_on_stand_in(job: Job, row: Row, model: ArrivalModel) -> None:
    if model.stand_in:
        job.remarks.append(
            f"candidate {row.number} has no measured orbit: the one that prepfold shows stands in for its "
            f"{row.candidate.ephemeris.model}"
        )


def _polycos(row: Row, target: Header, clock: Callable[[Float64], Float64]) -> str:
    """Polycos in the frame of the data to fold."""
    phase = row.candidate.ephemeris.phase
    header = replace(target, dm=row.header.dm)
    stop = 1.01 * target.duration + 1.0
    return format_polycos(pulsar_name(row.number), lambda times: phase(clock(times)), header, -1.0, stop)


def _polyco_flags(job: Job, row: Row, output: Output, ending: str, text: str) -> list[str]:
    return ["-psr", pulsar_name(row.number), "-polycos", job.refer_to(_place(output, ending, text))]


def _place(output: Output, ending: str, text: str) -> Path:
    """A file with this text. One that the search wrote is used, but never replaced: it may be edited."""
    path = output.directory / f"{output.name}{ending}"
    if ending.startswith(".") and path.exists():
        if path.read_bytes() == text.encode():
            return path
        path = output.directory / f"{output.name}_fold{ending}"
    return write_text(path, text)


def _part_count(header: Header, frequency: float) -> int:
    """The most sub-integrations, up to 64, that lose little data.

    prepfold gives each a whole number of blocks and drops the rest, which can be half of a short series.
    """
    blocks = header.nsamp // _BLOCK
    most = max(min(64, blocks, int(header.duration * frequency / 5.0)), 2)  # It wants 5 turns in each
    counts = range(most, max(most // 3, 1), -1)
    return min(counts, key=lambda count: max(blocks % count, blocks // 50))


def _subband_count(nchan: int) -> int:
    """A divisor of the number of channels. prepfold stops if none of its own few choices is one."""
    most = min(max(32, nchan // 8), 128)
    return next(count for count in (*range(most, 1, -1), nchan) if nchan % count == 0)


def _safe(name: str) -> str:
    return _UNSAFE.sub("_", name[-_LONGEST_NAME:])


def _new_job(output: Output) -> Job:
    """A job that runs in the output's directory if prepfold cannot be given that directory's name."""
    directory = str(output.directory)
    return Job(cwd=None if _safe(directory) == directory else Path(os.path.abspath(directory)))


def _complete(
    job: Job, output: Output, flags: list[str], defaults: Mapping[str, float], data: Sequence[Path]
) -> Job:
    """Put the command together. The user's flags come last, and so win."""
    root = Path(_safe(output.name)) if job.cwd else output.directory / _safe(output.name)
    job.arguments = ["prepfold", "-noxwin", "-o", str(root), *flags]
    job.arguments += [
        w for flag, value in defaults.items() if flag not in output.extra for w in (flag, str(value))
    ]
    for before, word in zip(("", *output.extra), output.extra, strict=False):
        names_file = before in _FLAGS_WITH_FILES and os.path.exists(word)
        job.arguments.append(job.refer_to(Path(word)) if names_file else word)
    job.arguments += [job.refer_to(path) for path in data]
    return job
