"""NAME_stacked.ecsv: a sifted table, with what each date shows of each source."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...series import Header
from ...stacking.results import StackedSource, StackResult
from .. import ecsv
from .ecsv_text import Column, read_ecsv
from .sifted import Entry, SiftedBeam, write_sifted

STACK = (
    Column("solved", "int64", "", "1 if the spin, and the orbit if there is one, hold on every date"),
    Column("seen", "int64", "", "Dates that show it"),
    Column("seen_alone", "int64", "", "Dates whose own search found it"),
    Column("date_snrs", "string", "", "S/N on each of the metadata's dates; nan where its place is unknown"),
    Column("date_evidence", "string", "", "ln of the likelihood ratio on each of those dates"),
)


def stacked_beam(path: Path, result: StackResult, series: Mapping[int, tuple[Path, Header]]) -> SiftedBeam:
    """What the table holds. `series` has the data file and the header of each index."""
    entries = []
    for number, found in enumerate(result.sources, start=1):
        data, header = series[found.series]
        origin: dict[str, Any] = {"header": header, "data": data, "table": None, "table_cand": None}
        entries.append(Entry(number=number, source=found.source, hits=len(found.source.curve), **origin))
    return SiftedBeam(
        path=path,
        header=result.dates[0],
        options=result.options,
        searches=len(result.dms),
        dms=tuple(dm for dm in result.dms if dm is not None),
        entries=entries,
    )


def write_stacked(beam: SiftedBeam, result: StackResult, unused: Sequence[tuple[Path, str]]) -> None:
    """`unused` has each file that was skipped, and why."""
    notes = {
        "dates": [dataclasses.asdict(header) for header in result.dates],
        "skipped": [{"file": ecsv.relative_name(file, beam.path), "cause": cause} for file, cause in unused],
    }
    write_sifted(beam, notes, STACK, [_cells(found) for found in result.sources])


def read_stacking(path: Path, number: int) -> tuple[bool, tuple[Header, ...]]:
    """Whether a row is solved, and the dates that were stacked. A table that is no stack's has none."""
    table = read_ecsv(path)
    with ecsv.explaining(path, "it is damaged"):
        is_solved = any(int(row["cand"]) == number and row.get("solved") == "1" for row in table.rows)
        return is_solved, tuple(map(ecsv.stored_header, table.meta.get("dates", ())))


def _cells(found: StackedSource) -> dict[str, Any]:
    return {
        "solved": int(found.is_solved),
        "seen": sum(each.is_seen for each in found.dates),
        "seen_alone": sum(each.alone is not None for each in found.dates),
        "date_snrs": " ".join("nan" if math.isnan(each.snr) else f"{each.snr:.1f}" for each in found.dates),
        "date_evidence": " ".join(f"{each.log_ratio:.1f}" for each in found.dates),
    }
