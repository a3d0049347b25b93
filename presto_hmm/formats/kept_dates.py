"""The work that `hmmstack` keeps on a series: ROOT.charts, and the table ROOT.ecsv that describes it.

The table is written last, so where it stands the other is whole. Neither is read by another version.
"""

import dataclasses
from pathlib import Path

from ..candidates import SearchResult
from ..errors import InputError
from ..options import SearchOptions
from ..stacking.dates import Chart, Date
from ..stacking.views import View
from .ecsv import explaining, read_metadata, read_result, write_result


def charts_path(root: Path) -> Path:
    return root.with_name(f"{root.name}.charts")


def table_path(root: Path) -> Path:
    return root.with_name(f"{root.name}.ecsv")


def write_date(root: Path, date: Date, options: SearchOptions, source: Path, fingerprint: str) -> None:
    """Describe a date whose file is `charts_path(root)`. Its own sources are the table's rows."""
    charts = [" ".join(map(str, (*view, *rest))) for view, *rest in map(dataclasses.astuple, date.charts)]
    facts = {
        "duration": date.duration,
        "bins": date.bins,
        "bytes": date.path.stat().st_size,
        "charts": charts,
    }
    result = SearchResult(header=date.header, options=options, candidates=date.found, notes={"kept": facts})
    write_result(table_path(root), result, source=source, extra_meta={"fingerprint": fingerprint})


def read_date(root: Path) -> Date:
    result = read_result(table_path(root))
    with explaining(table_path(root), "it is damaged"):
        facts = result.notes["kept"]
        return Date(
            path=charts_path(root),
            header=result.header,
            duration=facts["duration"],
            bins=facts["bins"],
            found=result.candidates,
            charts=tuple(_chart(*line.split()) for line in facts["charts"]),
        )


def is_kept(root: Path, fingerprint: str) -> bool:
    """Whether the work is whole, and was done on the same series with the same settings."""
    try:
        meta = read_metadata(table_path(root))
        is_whole = meta["kept"]["bytes"] == charts_path(root).stat().st_size
        return bool(meta["fingerprint"] == fingerprint and is_whole and read_date(root))
    except (InputError, OSError, KeyError, TypeError):
        return False


def _chart(nseg: str, steepest: str, is_fine: str, band: str, *rest: str) -> Chart:
    low, step, unit, count, place = rest
    view = View(int(nseg), int(steepest), is_fine == "True")
    return Chart(view, int(band), float(low), float(step), float(unit), int(count), int(place))
