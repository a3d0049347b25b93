"""Candidate files for the programs that fold many candidates in one pass."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..formats import prepfold_multi, pulsarx
from ..formats.ecsv import Row
from ..orbit.arrival import NOTICEABLE, ArrivalModel
from .files import as_argument, pulsar_name, write_text
from .refit import fit_orbit, fit_series


@dataclass
class Export:
    """What was written."""

    commands: dict[Path, str] = field(default_factory=dict)  #: By file, how to fold it
    remarks: list[str] = field(default_factory=list)  #: What the files could not carry


def export_prepfold_multi(rows: Sequence[Row], root: Path) -> Export:
    """Write ROOT_prepfold_multi.txt. A candidate that needs an orbit gets the closest cubic, and a remark."""
    models = [fit_series(row.candidate.ephemeris, row.header) for row in rows]
    text = prepfold_multi.format_candidates(
        (pulsar_name(row.number), row.header.dm or 0.0, model.spin_at(0.0))
        for row, model in zip(rows, models, strict=True)
    )
    path = write_text(Path(f"{root}_prepfold_multi.txt"), text)
    frame = [] if rows[0].header.barycentred else ["-topo"]
    command = shlex.join(["prepfold_multi", *frame, "-candfile", as_argument(path)])
    return Export({path: f"{command} RAW_FILES"}, _losses("prepfold_multi", rows, models))


def export_pulsarx(rows: Sequence[Row], root: Path) -> Export:
    """Write ROOT_pulsarx.cands for the candidates without an orbit, and ROOT_pulsarx_orbits.cands."""
    models = [
        fit_series(row.candidate.ephemeris, row.header)
        if row.candidate.ephemeris.orbit is None
        else fit_orbit(row.candidate.ephemeris, row.header, terms=1)
        for row in rows
    ]
    entries = [
        pulsarx.Entry(row.number, model, row.header, row.candidate.snr)
        for row, model in zip(rows, models, strict=True)
    ]
    header = rows[0].header
    pepoch = header.mjd(0.5 * header.duration)
    spins, orbits = (
        [e for e in entries if (e.model.orbit is not None) == wanted] for wanted in (False, True)
    )
    export = Export(remarks=_losses("PulsarX", rows, models))
    for ending, text in (
        ("pulsarx", spins and pulsarx.format_spins(spins, pepoch)),
        ("pulsarx_orbits", orbits and pulsarx.format_orbits(orbits)),
    ):
        path = Path(f"{root}_{ending}.cands")
        if not text:
            path.unlink(missing_ok=True)  # An earlier export's would pass for part of this one
            continue
        flags = shlex.join(["--pepoch", repr(pepoch), "--candfile", as_argument(write_text(path, text))])
        program, data = ("psrfold_tim", "DAT_FILE") if header.barycentred else ("psrfold_fil", "RAW_FILES")
        export.commands[path] = f"{program} {flags} --template TEMPLATE -f {data}"
    if header.barycentred:
        export.remarks.append(
            "PulsarX does not barycentre, so these barycentric values suit a .dat and not the raw data"
        )
    return export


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
