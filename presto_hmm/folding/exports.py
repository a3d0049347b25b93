"""Candidate files for the programs that fold many candidates in one pass, and the commands that fold them."""

import os
import shlex
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..formats.atomic import remove_matching, write_whole
from ..formats.ecsv import Row
from ..formats.exports import prepfold_multi, pulsarx
from ..orbit.arrival import NOTICEABLE, ArrivalModel
from .files import as_argument, pulsar_name
from .job import Job
from .prepfold import raw_layout, subband_count
from .raw import RawData
from .refit import fit_series, fit_with_orbit

_TEMPLATE = "include/template/meerkat_fold.template"  # In PulsarX's source. Its README folds with this one.


@dataclass
class Export:
    """What was written."""

    commands: dict[Path, str] = field(default_factory=dict)  #: By file, how to fold it
    remarks: list[str] = field(default_factory=list)  #: What the files could not carry
    notes: list[str] = field(default_factory=list)  #: What else the user should know


def export_prepfold_multi(
    rows: Sequence[Row], root: Path, raw: RawData | None = None, extra: Sequence[str] = ()
) -> Export:
    """Write ROOT_prepfold_multi.txt. A candidate that needs an orbit gets the closest cubic, and a remark."""
    models = [fit_series(row.candidate.ephemeris, row.header) for row in rows]
    text = prepfold_multi.format_candidates(
        (pulsar_name(row.number), row.header.dm or 0.0, model.spin_at(0.0))
        for row, model in zip(rows, models, strict=True)
    )
    path = write_whole(Path(f"{root}_prepfold_multi.txt"), text)
    export = Export(remarks=_losses("prepfold_multi", rows, models))

    header = rows[0].header
    job = Job(directory=root.parent, name=root.name, program="prepfold_multi", extra=tuple(extra))
    if raw is not None and raw.header is not None:
        layout = raw_layout(job, raw, rows)
    else:
        layout = {"-nsub": subband_count(header.nchan)} if header.nchan else {}
    frame = [] if header.barycentred else ["-topo"]
    job.compose([*frame, "-candfile", job.spell(path)], layout, () if raw is None else raw.files)
    if raw is None:
        job.arguments.append("RAW_FILES")
        export.notes.append(
            "prepfold_multi folds only raw data: name them after the table, to fill in RAW_FILES"
        )
    export.commands[path] = job.command()
    return export


def export_pulsarx(
    rows: Sequence[Row], root: Path, data: RawData | Path | None = None, extra: Sequence[str] = ()
) -> Export:
    """Write ROOT_pulsarx.cands for the candidates without an orbit, and ROOT_pulsarx_orbits.cands.

    Without `data`, each candidate is folded in its own series. Each of several gets its own files.
    """
    models = [
        fit_series(row.candidate.ephemeris, row.header)
        if row.candidate.ephemeris.orbit is None
        else fit_with_orbit(row.candidate.ephemeris, row.header, terms=1)
        for row in rows
    ]
    export = Export(remarks=_losses("PulsarX", rows, models))
    header = rows[0].header
    if header.barycentred and isinstance(data, RawData):
        export.remarks.append(
            "PulsarX does not barycentre, so these barycentric values suit a .dat and not the raw data"
        )
    groups: dict[tuple[str, ...], list[pulsarx.Entry]] = {}  # By the start of the command that folds them
    for row, model in zip(rows, models, strict=True):
        entry = pulsarx.Entry(row.number, model, row.header, row.candidate.snr)
        groups.setdefault(_pulsarx_input(data or row.data), []).append(entry)
    if any("DAT_FILE" in start for start in groups):
        export.notes.append("a series is not there as a .dat: name one after the table, to fill in DAT_FILE")

    # An earlier export's files would pass for part of this one. PulsarX's own .cands stay.
    remove_matching(root, r"_pulsarx(_series\d+)?(_orbits)?\.cands")
    pepoch = header.mjd(0.5 * header.duration)
    if len(groups) > 1:
        whole = _write_pulsarx(
            f"{root}_pulsarx", [entry for group in groups.values() for entry in group], pepoch
        )
        export.notes += [f"{path} holds the candidates of every series together" for path in whole]
    for number, (start, entries) in enumerate(groups.items(), start=1):
        name = f"{root}_pulsarx" + (f"_series{number}" if len(groups) > 1 else "")
        for path in _write_pulsarx(name, entries, pepoch):
            flags = ["--pepoch", repr(pepoch), "--candfile", as_argument(path)]
            flags += ["-o", as_argument(path.with_suffix("")), *_archive_flags(start[0], extra, export)]
            export.commands[path] = shlex.join([start[0], *flags, *extra, *start[1:]])
    return export


def _pulsarx_input(data: RawData | Path | None) -> tuple[str, ...]:
    """The program that folds these data, and the words that name them."""
    if isinstance(data, RawData):
        flags = ["--psrfits"] * data.psrfits + ["--cont"] * (len(data.files) > 1)
        return ("psrfold_fil", *flags, "-f", *map(as_argument, data.files))
    series = None if data is None else data.with_suffix(".dat")
    return ("psrfold_tim", "-f", as_argument(series) if series and series.is_file() else "DAT_FILE")


def _archive_flags(program: str, extra: Sequence[str], export: Export) -> list[str]:
    """PulsarX insists on a template that it can open, though it reads one only to write archives."""
    if any(word.partition("=")[0] == "--template" for word in extra):
        return []
    if installed := shutil.which(program):
        prefix = Path(installed).resolve().parents[1]
        for template in (prefix / _TEMPLATE, prefix / "PulsarX" / _TEMPLATE):
            if template.is_file():
                return ["--template", str(template)]
    note = f"PulsarX will make plots but no archives; for those, add -- --template PulsarX/{_TEMPLATE}"
    if note not in export.notes:
        export.notes.append(note)
    return ["--noarch"] * ("--noarch" not in extra) + ["--template", os.devnull]


def _write_pulsarx(name: str, entries: Sequence[pulsarx.Entry], pepoch: float) -> list[Path]:
    written = []
    if spins := [entry for entry in entries if entry.model.orbit is None]:
        written.append(write_whole(Path(f"{name}.cands"), pulsarx.format_spins(spins, pepoch)))
    if orbits := [entry for entry in entries if entry.model.orbit is not None]:
        written.append(write_whole(Path(f"{name}_orbits.cands"), pulsarx.format_orbits(orbits)))
    return written


def _losses(program: str, rows: Sequence[Row], models: Sequence[ArrivalModel]) -> list[str]:
    """A remark for each kind of model that the format fails."""
    lost: dict[str, list[str]] = {}
    for row, model in zip(rows, models, strict=True):
        ephemeris = row.candidate.ephemeris
        if model.residual > NOTICEABLE:
            kind = "drift" if model.orbit else "orbit" if ephemeris.orbit else ephemeris.model
            lost.setdefault(kind, []).append(str(row.number))
    return [
        f"{program} cannot carry the {kind} of candidate{'s' * (len(numbers) > 1)} {', '.join(numbers)}: "
        "the closest fit is written, but only hmmfold -cand folds it in full"
        for kind, numbers in lost.items()
    ]
