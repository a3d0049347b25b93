"""Putting the page together. Users' text reaches it only as JSON, and the scripts show it only as text."""

import html
import json
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

from ..formats.atomic import write_whole
from ..formats.tables.sifted import Entry, SiftedBeam
from ..sifting.tiling import Tiling
from .contents import report_contents
from .panels import Panel

SCRIPTS = ("plots.js", "panels.js", "labels.js", "import.js", "filter.js", "list.js", "detail.js", "main.js")


def write_report(
    path: Path,
    table: Path,
    entries: Sequence[Entry],
    beams: Sequence[SiftedBeam],
    tiling: Tiling | None,
    panels: Mapping[int, Sequence[Panel]] | None = None,
) -> None:
    """Write the page for the entries of `table`.

    `tiling` is None for one beam that was sifted alone. `panels` are more plots, by an entry's number.
    """
    contents = report_contents(table, entries, beams, tiling, panels or {})
    parts = {
        "title": html.escape(contents["name"]),
        "style": _asset("page.css"),
        "script": "\n".join(map(_asset, SCRIPTS)),
        # No text can end the element or open a comment in it without a "<"
        "contents": json.dumps(contents, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    }
    page = re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], _asset("page.html"))
    write_whole(path, page)


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")
