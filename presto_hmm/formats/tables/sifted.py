"""NAME_sifted.ecsv, the sources of a beam or of several. `ecsv.read_rows` reads it for folding."""

import base64
import dataclasses
import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ...candidates import BinnedFold
from ...errors import InputError
from ...options import SearchOptions
from ...series import Header
from ...sifting.dispersion import Dispersion, Peak
from ...sifting.sources import Source
from .. import ecsv
from ..ecsv import Row, StoredSearch
from .columns import ERRORS, EXACT, MEASURED, SEEN, candidate_to_row
from .ecsv_text import Column, read_ecsv, unescape, write_ecsv

MOST_POINTS = (
    500  # Of a stored curve. Interference shows in thousands of trials, and CSV readers limit a cell.
)

BEAM = (
    Column("beam_sigma", "float64", "", "Significance over all the searches"),
    Column("hits", "int64", "", "DM trials in which it shows"),
    Column("dm_lo", "float64", "pc / cm3", "Lowest DM at which it shows"),
    Column("dm_hi", "float64", "pc / cm3", "Highest DM at which it shows"),
    Column("dm_fit", "float64", "pc / cm3", "DM at which the expected curve of S/N peaks"),
    Column("dm_fit_err", "float64", "pc / cm3", "One-sigma error of dm_fit"),
    Column("dm_verdict", "string", "", "dispersed, undispersed or cannot tell"),
    Column("dm_odds", "float64", "", "log10 of the odds of a pulsar against a signal at DM 0"),
    Column("cleared", "string", "", "Flags of the search that its dispersion overrules", may_be_blank=True),
    Column("known", "string", "", "The known pulsar that it matches", may_be_blank=True),
    Column("file", "string", "", "Data file of the best trial, from this table's directory"),
    Column("table", "string", "", "Table of the best trial, from this table's directory"),
    Column("table_cand", "int64", "", "Its cand in that table"),
)

BEAMS = (
    Column("beam", "string", "", "Sifted table of the best beam, from this table's directory"),
    Column("beam_cand", "int64", "", "Its cand in that table"),
    Column("beams", "int64", "", "Beams in which it shows"),
    Column("beam_snrs", "string", "", "Each of those, counted from 1 in the metadata's beams, and its S/N"),
)

FOLDED = (
    Column("dm_fold", "float64", "pc / cm3", "DM from the fold of the raw data"),
    Column("dm_fold_err", "float64", "pc / cm3", "One-sigma error of dm_fold"),
    Column("fold_snr", "float64", "", "S/N of that fold"),
    Column("fold_file", "string", "", "Its .pfd, from this table's directory"),
    Column("fold_bands", "string", "", "The band's edges in MHz, and the fold against radio frequency"),
)

CURVES = (
    Column("dm_curve", "string", "", "DM, sigma and S/N of the trials in which it shows"),
    Column("dm_model", "string", "", "Trials missed, misfit, and the curves of a pulsar and of DM 0"),
)

# Each row carries its own header, so that it still folds when the table is filtered or the others are gone.
FILE_HEADER = Column("file_header", "string", "", "Where the file's header differs from the metadata's; JSON")


@dataclass(frozen=True, kw_only=True)
class RawFold:
    """What a source's fold in the raw data shows."""

    dm: float  #: NaN if the fold is too faint to tell
    error: float
    snr: float
    band_mhz: tuple[float, float]  #: The outer edges
    bands: BinnedFold  #: Its rows are equal parts of the band, the lowest first, at that DM
    file: Path | None = None  #: prepfold's .pfd


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One row of a sifted table."""

    number: int  #: Its `cand`
    source: Source
    header: Header  #: Of the best trial
    hits: int  #: Trials in which it shows. A stored curve may hold fewer.
    data: Path | None  #: The best trial's series
    table: Path | None  #: Its table
    table_cand: int | None
    beam: int = 0  #: The best beam, as a place among those that were compared
    beam_cand: int | None = None
    beam_snrs: Mapping[int, float] = dataclasses.field(default_factory=dict)
    fold: RawFold | None = None


@dataclass(frozen=True, kw_only=True)
class SiftedBeam:
    """One beam's sifted table."""

    path: Path
    header: Header  #: Of any of its trials
    options: SearchOptions
    searches: int
    dms: tuple[float, ...]  #: Of the trials, ascending. A table of the first release does not list them.
    entries: Sequence[Entry]


def sifted_beam(path: Path, sources: Sequence[Source], searches: Sequence[StoredSearch]) -> SiftedBeam:
    """What the table of these searches' sources holds. The options and the header are the first search's."""
    entries = []
    for number, source in enumerate(sources, start=1):
        search = searches[source.search]
        origin: dict[str, Any] = {"header": search.result.header, "data": search.data, "table": search.path}
        cand = search.numbers[source.place]
        entries.append(Entry(number=number, source=source, hits=len(source.curve), table_cand=cand, **origin))
    first = searches[0].result
    dms = tuple(sorted({dm for search in searches if (dm := search.result.header.dm) is not None}))
    return SiftedBeam(
        path=path,
        header=first.header,
        options=first.options,
        searches=len(searches),
        dms=dms,
        entries=entries,
    )


def entries_to_show(entries: Sequence[Entry], most: int) -> list[Entry]:
    """The best clean entries, then the best flagged. Strong signals are worth seeing even when in doubt."""
    clean = [entry for entry in entries if not entry.source.candidate.flags]
    flagged = [entry for entry in entries if entry.source.candidate.flags]
    return (clean[: most - min(len(flagged), most // 4)] + flagged)[:most]


def write_sifted(
    beam: SiftedBeam,
    notes: Mapping[str, Any],
    columns: Sequence[Column] = (),
    cells: Sequence[Mapping[str, Any]] = (),
) -> None:
    """Write the table of one beam. A program may add columns of its own, with `cells` for each entry."""
    meta = ecsv.common_metadata(beam.path, "sifted", beam.options, beam.header) | {"searches": beam.searches}
    meta |= {**notes, "dms": " ".join(map(repr, map(float, beam.dms)))}
    rows = zip_longest(_rows(beam.path, beam.entries, beam.header, ()), cells, fillvalue=dict[str, Any]())
    write_ecsv(beam.path, _columns(*columns), ({**row, **more} for row, more in rows), meta)


def write_beams(
    path: Path, entries: Sequence[Entry], beams: Sequence[SiftedBeam], notes: Mapping[str, Any]
) -> None:
    """Write the table of several beams. The options and the header in the metadata are the first's."""
    names = [ecsv.relative_name(beam.path, path) for beam in beams]
    meta = ecsv.common_metadata(path, "sifted", beams[0].options, beams[0].header)
    meta |= {"searches": sum(beam.searches for beam in beams), **notes}
    meta["beams"] = [
        {"table": name, "ra": beam.header.ra, "dec": beam.header.dec}
        for name, beam in zip(names, beams, strict=True)
    ]
    write_ecsv(path, _columns(*BEAMS), _rows(path, entries, beams[0].header, names), meta)


def read_sifted(path: Path) -> SiftedBeam:
    """Read the table of one beam."""
    meta = ecsv.read_metadata(path)
    if meta.get("kind") != "sifted":
        raise InputError(f"{path}: it is the table of one search; sift each beam first, without -beams")
    if "beams" in meta:
        raise InputError(f"{path}: it holds several beams already; give the table of each")
    rows, table = ecsv.read_rows(path), read_ecsv(path)
    with ecsv.explaining(path, "it is damaged"):
        return SiftedBeam(
            path=path,
            header=rows[0].header if rows else ecsv.stored_header(meta["header"]),
            options=ecsv.stored_options(meta["options"]),
            searches=max(int(meta["searches"]), 1),
            dms=_numbers(meta.get("dms", "")),
            entries=[_entry(path, row, cells) for row, cells in zip(rows, table.rows, strict=True)],
        )


def _columns(*more: Column) -> tuple[Column, ...]:
    return (*MEASURED, *BEAM, *more, *FOLDED[:-1], *ERRORS, *EXACT, FILE_HEADER, *SEEN, *CURVES, FOLDED[-1])


def _rows(
    path: Path, entries: Sequence[Entry], common: Header, beams: Sequence[str]
) -> Iterator[dict[str, Any]]:
    origins: dict[tuple[Path | None, int], dict[str, Any]] = {}
    for entry in entries:
        source, key = entry.source, (entry.table, id(entry.header))
        if key not in origins:
            origins[key] = _origin(path, entry, common)
        row = candidate_to_row(entry.number, source.candidate, entry.header)
        row.update(origins[key], beam_sigma=source.beam_sigma, hits=entry.hits, table_cand=entry.table_cand)
        row.update(known=source.known, dm_verdict=source.verdict, cleared=",".join(source.cleared))
        points = [(*point, snr) for point, snr in zip(source.curve, source.snrs, strict=False)]
        if dms := [dm for dm, _ in source.curve if dm is not None]:
            row.update(dm_lo=dms[0], dm_hi=dms[-1], dm_curve=_curve_text(points))
        if fit := source.dispersion:
            model = (fit.missed, fit.misfit, *vars(fit.pulsar).values(), *vars(fit.interference).values())
            row.update(dm_fit=fit.dm, dm_fit_err=fit.error, dm_odds=fit.odds)
            row["dm_model"] = " ".join([f"{value:.8g}" for value in model])
        if entry.fold:
            row.update(_fold_cells(path, entry.fold))
        if beams:
            row.update(beam=beams[entry.beam], beam_cand=entry.beam_cand, beams=len(entry.beam_snrs))
            row["beam_snrs"] = " ".join(f"{beam + 1} {snr:.1f}" for beam, snr in entry.beam_snrs.items())
        yield row


def _origin(path: Path, entry: Entry, common: Header) -> dict[str, Any]:
    header = vars(entry.header)
    return {
        "file": entry.data and ecsv.relative_name(entry.data, path),
        "table": entry.table and ecsv.relative_name(entry.table, path),
        "file_header": json.dumps({key: header[key] for key in header if header[key] != vars(common)[key]}),
    }


def _fold_cells(path: Path, fold: RawFold) -> dict[str, Any]:
    packed = [base64.b64encode(part).decode() for part in (fold.bands.shares, fold.bands.cells)]
    return {
        "dm_fold": fold.dm,
        "dm_fold_err": fold.error,
        "fold_snr": fold.snr,
        "fold_file": fold.file and ecsv.relative_name(fold.file, path),
        "fold_bands": " ".join([*map(repr, (*fold.band_mhz, fold.bands.step)), *packed]),
    }


def _curve_text(points: list[tuple[float | None, float, float]]) -> str:
    if len(points) > MOST_POINTS:
        best, stride = max(points, key=lambda point: point[1]), math.ceil(len(points) / (MOST_POINTS - 2))
        points = [each for i, each in enumerate(points) if i % stride == 0 or each in (best, points[-1])]
    return " ".join([f"{float(dm)!r} {sigma:.2f} {snr:.2f}" for dm, sigma, snr in points if dm is not None])


def _entry(path: Path, row: Row, cells: Mapping[str, str]) -> Entry:
    found, values = row.candidate, _numbers(cells.get("dm_curve", ""))
    curve: tuple[tuple[float | None, float], ...] = tuple(zip(values[0::3], values[1::3], strict=True))
    if not curve:  # The first release kept only its ends
        ends = {float(cells[name]): math.nan for name in ("dm_lo", "dm_hi") if cells[name]}
        best = {} if row.header.dm is None else {row.header.dm: found.sigma}
        curve = tuple(sorted((ends | best).items()))
    source = Source(
        candidate=found,
        search=0,
        place=0,
        beam_sigma=float(cells["beam_sigma"] or "nan"),
        curve=curve,
        known=unescape(cells["known"]),
        snrs=values[2::3],
        dispersion=_dispersion(cells) if cells.get("dm_model") else None,
        cleared=tuple(filter(None, cells.get("cleared", "").split(","))),
    )
    return Entry(
        number=row.number,
        source=source,
        header=row.header,
        hits=int(cells["hits"]),
        data=row.data,
        table=_named(path, cells["table"]),
        table_cand=int(cells["table_cand"]) if cells["table_cand"] else None,
        fold=_fold(path, cells) if cells.get("fold_bands") else None,
    )


def _named(path: Path, cell: str) -> Path | None:
    return Path(os.path.dirname(os.path.realpath(path)), unescape(cell)) if cell else None


def _fold(path: Path, cells: Mapping[str, str]) -> RawFold:
    low, high, step, shares, packed = cells["fold_bands"].split()
    bands = BinnedFold(cells=base64.b64decode(packed), step=float(step), shares=base64.b64decode(shares))
    if len(bands.cells) % len(bands.shares):
        raise ValueError(f"the fold_bands of cand {cells['cand']} is incomplete")
    dm, error, snr = (float(cells[name] or "nan") for name in ("dm_fold", "dm_fold_err", "fold_snr"))
    file = _named(path, cells["fold_file"])
    return RawFold(dm=dm, error=error, snr=snr, band_mhz=(float(low), float(high)), bands=bands, file=file)


def _dispersion(cells: Mapping[str, str]) -> Dispersion:
    model = _numbers(cells["dm_model"])
    if len(model) != 12 or not all(map(math.isfinite, model)) or min(model[4], model[9]) <= 0.0:
        raise ValueError(f"the dm_model of cand {cells['cand']} is incomplete")
    dm, error, odds = (float(cells[name] or "nan") for name in ("dm_fit", "dm_fit_err", "dm_odds"))
    curves = {"pulsar": Peak(*model[2:7]), "interference": Peak(*model[7:])}
    return Dispersion(dm=dm, error=error, odds=odds, missed=int(model[0]), misfit=model[1], **curves)


def _numbers(text: str) -> tuple[float, ...]:
    return tuple(map(float, str(text).split()))
