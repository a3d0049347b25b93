"""NAME_sifted.ecsv, the sources of a beam. `ecsv.read_rows` reads it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..series import Header
from ..sifting.sources import Source
from .columns import ERRORS, EXACT, MEASURED, SEEN, candidate_to_row
from .ecsv import StoredSearch, common_metadata, relative_name
from .ecsv_text import Column, write_ecsv

BEAM = (
    Column("beam_sigma", "float64", "", "Significance over all the searches of the beam"),
    Column("hits", "int64", "", "DM trials in which it shows"),
    Column("dm_lo", "float64", "pc / cm3", "Lowest DM at which it shows"),
    Column("dm_hi", "float64", "pc / cm3", "Highest DM at which it shows"),
    Column("known", "string", "", "The known pulsar that it matches", may_be_blank=True),
    Column("file", "string", "", "Data file of the best trial, from this table's directory"),
    Column("table", "string", "", "Table of the best trial, from this table's directory"),
    Column("table_cand", "int64", "", "Its cand in that table"),
)

# Each row carries its own header, so that it still folds when the table is filtered or the others are gone.
FILE_HEADER = Column("file_header", "string", "", "Where the file's header differs from the metadata's; JSON")

SIFTED_COLUMNS = (*MEASURED, *BEAM, *ERRORS, *EXACT, FILE_HEADER, *SEEN)


def write_sifted(
    path: Path, sources: Sequence[Source], searches: Sequence[StoredSearch], notes: Mapping[str, Any]
) -> None:
    """Write the sources of these searches. The options and header in the metadata are the first search's."""
    first = searches[0].result
    meta = common_metadata(path, "sifted", first.options, first.header) | dict(notes)
    write_ecsv(path, SIFTED_COLUMNS, _rows(path, sources, searches), meta)


def _rows(
    path: Path, sources: Sequence[Source], searches: Sequence[StoredSearch]
) -> Iterator[dict[str, Any]]:
    common = searches[0].result.header
    origins = {index: _origin(path, searches[index], common) for index in {s.search for s in sources}}
    for number, source in enumerate(sources, start=1):
        search = searches[source.search]
        dms = [dm for dm, _ in source.curve if dm is not None]
        yield {
            **candidate_to_row(number, source.candidate, search.result.header),
            **origins[source.search],
            "beam_sigma": source.beam_sigma,
            "hits": len(source.curve),
            "dm_lo": min(dms, default=None),
            "dm_hi": max(dms, default=None),
            "known": source.known,
            "table_cand": search.numbers[source.place],
        }


def _origin(path: Path, search: StoredSearch, common: Header) -> dict[str, Any]:
    header = vars(search.result.header)
    return {
        "file": None if search.data is None else relative_name(search.data, path),
        "table": relative_name(search.path, path),
        "file_header": json.dumps({key: header[key] for key in header if header[key] != vars(common)[key]}),
    }
