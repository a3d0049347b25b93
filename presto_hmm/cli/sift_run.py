"""The work of `hmmsift`: read, check, sift, write and report."""

import argparse
import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..folding.files import fold_command
from ..formats.atomic import check_writable
from ..formats.tables.sifted import Entry, RawFold, SiftedBeam, sifted_beam, write_beams, write_sifted
from ..rounding import plus_minus
from ..sifting.beams import Beam, compare_beams
from ..sifting.smearing import smearing_of
from ..sifting.sources import sift
from ..sifting.tiling import Tiling
from .common import EXIT_FAILURE, report, say
from .sift_inputs import Table, find_mismatch, read_beams, read_known_lists, read_searches

MAX_CLEAN_SHOWN, MAX_FLAGGED_SHOWN = 15, 5


def sift_files(prog: str, names: Sequence[str], arguments: argparse.Namespace) -> int:
    """Sift these tables, and return the exit status. A bad table is reported, and the rest go on."""
    flags = {flag: getattr(arguments, flag) for flag in ("noplot", "force", "minhits", "mindm", "beamwidth")}
    sifting = Sifting(prog, arguments.name, known=arguments.known, **flags)
    if not names:
        raise InputError("the lists name no table")
    check_writable(sifting.table.parent)
    if arguments.beams:
        return EXIT_FAILURE if sifting.merge_beams(names) else 0
    beam, notes = sifting.merge_trials(names)
    sifting.write(beam, notes)
    sifting.show_trials(beam, notes)
    return EXIT_FAILURE if notes["unreadable_tables"] else 0


@dataclasses.dataclass
class Sifting:
    """One sifted table and its pictures. The fields after the name are the flags of `hmmsift`."""

    prog: str
    name: str
    known: Sequence[str] = ()
    noplot: bool = False
    force: bool = False
    minhits: int | None = None
    mindm: float | None = None
    beamwidth: float | None = None

    def __post_init__(self) -> None:
        self.table = Path(f"{self.name}_sifted.ecsv")
        self.page, self.plot = Path(f"{self.name}_report.html"), Path(f"{self.name}_sifted.png")
        self.pulsars = read_known_lists(self.prog, self.known)

    def merge_trials(self, names: Sequence[str]) -> tuple[SiftedBeam, dict[str, Any]]:
        """Sift one beam, and give the notes for its table too."""
        searches, failures = read_searches(self.prog, names, self.table)
        if not searches:
            raise SystemExit(EXIT_FAILURE)  # Each table has had its line
        self._check(searches, "sift each beam apart")
        results = [search.result for search in searches]
        sources = sift(results, self.pulsars, min_hits=self.minhits, min_dm=self.mindm)
        dms = sorted({result.header.dm or 0.0 for result in results})
        count = sum(len(result.candidates) for result in results)
        self._has_band = any(smearing_of(result.header) for result in results)
        notes = {"unreadable_tables": failures, "candidates": count, "trials": len(dms)}
        settings = self._settings("minhits", "mindm", "known", "force")
        return sifted_beam(self.table, sources, searches), notes | {"dm_range": [dms[0], dms[-1]]} | settings

    def write(self, beam: SiftedBeam, notes: Mapping[str, Any]) -> None:
        """Write the table of one beam, and its pictures."""
        self._remove_pictures()
        write_sifted(beam, notes)
        self._draw(beam.entries, [beam], None)

    def show_trials(self, beam: SiftedBeam, notes: Mapping[str, Any]) -> None:
        """Print what `merge_trials` found."""
        (low, high), unread = notes["dm_range"], _unread(notes["unreadable_tables"])
        say(f"Tables: {beam.searches}{unread}, DM {low:g} to {high:g}. Candidates: {notes['candidates']}.")
        if notes["trials"] > 1 and not self._has_band:
            say("The headers give no band, so no DM is fitted, and the flags go by -minhits and -mindm.")
        self._show(beam.entries)

    def merge_beams(self, names: Sequence[str]) -> int:
        """Compare sifted beams, and return the number of tables that could not be read."""
        beams, failures = read_beams(self.prog, names, self.table)
        if not beams:
            return failures
        self._check(beams, "give only beams that were recorded together")
        width = self.beamwidth
        tiling = Tiling([beam.header for beam in beams], width and width / 60.0)
        if tiling.offsets is None and len(beams) > 1:
            cause = "the beams have no positions that tell them apart, so only their number counts"
            report(self.prog, cause, "warning")
        sifted = [
            Beam(each.header, [entry.source for entry in each.entries], each.searches) for each in beams
        ]
        entries = []
        for number, found in enumerate(compare_beams(sifted, tiling, self.pulsars), start=1):
            entry = beams[found.beam].entries[found.place]
            entry = dataclasses.replace(entry, beam=found.beam, beam_cand=entry.number, beam_snrs=found.snrs)
            entries.append(dataclasses.replace(entry, number=number, source=found.source))
        count = sum(len(beam.entries) for beam in beams)
        notes = {"unreadable_tables": failures, "candidates": count}
        self._remove_pictures()
        write_beams(self.table, entries, beams, notes | self._settings("beamwidth", "known", "force"))
        self._draw(entries, beams, tiling)

        size = "" if tiling.offsets is None else f", taken to be {60.0 * tiling.width:.3g} arcmin wide"
        say(f"Beams: {len(beams)}{_unread(failures)}{size}. Their sources: {count}.")
        self._show(entries)
        return failures

    def _settings(self, *flags: str) -> dict[str, object]:
        return {"sifting": {flag: getattr(self, flag) for flag in flags}}

    def _check(self, tables: Sequence[Table], advice: str) -> None:
        if mismatch := find_mismatch(tables):
            if not self.force:
                raise InputError(f"{mismatch}; {advice}, or give -force")
            report(self.prog, mismatch, "warning")

    def _remove_pictures(self) -> None:
        """Those of an earlier run must not stand beside a new table."""
        self.page.unlink(missing_ok=True)
        self.plot.unlink(missing_ok=True)

    def _draw(self, entries: Sequence[Entry], beams: Sequence[SiftedBeam], tiling: Tiling | None) -> None:
        if not self.noplot:
            from ..plots.dm import plot_dm_curves
            from ..report import Image, write_report

            panels = {
                entry.number: [Image(**_against_frequency(entry.fold))] for entry in entries if entry.fold
            }
            write_report(self.page, self.table, entries, beams, tiling, panels)
            plot_dm_curves(self.plot, entries, beams, self.table.name)

    def _show(self, entries: Sequence[Entry]) -> None:
        if known := self.pulsars:
            lowest, highest = min(pulsar.freq for pulsar in known), max(pulsar.freq for pulsar in known)
            say(f"Known pulsars: {len(known)}, from {lowest:.7g} to {highest:.7g} Hz.")
        clean = [entry for entry in entries if not entry.source.candidate.flags]
        flagged = [entry for entry in entries if entry.source.candidate.flags]
        say(f"Sources: {len(entries)}, of which clean: {len(clean)}.")
        shown = clean[:MAX_CLEAN_SHOWN] + flagged[:MAX_FLAGGED_SHOWN]
        if shown:
            count = "beams" if shown[0].beam_snrs else "hits"
            say("")
            say(
                f"  cand  sigma   beam    freq (Hz)       DM {count:>5}  model       {'dispersion':<19} flags"
            )
        for entry in shown:
            say(_line(entry))
        if len(entries) > len(shown):
            say(f"and {len(entries) - len(shown)} more in the table")
        say("")
        say(f"Wrote {self.table}" + ("" if self.noplot else f", {self.plot} and {self.page}"))
        if not self.noplot:
            say(f"To judge and label the sources, open {self.page} in a browser.")
        if clean:
            say(f"To fold the best clean source: {fold_command(self.table, clean[0].number)}")


def _against_frequency(fold: RawFold) -> dict[str, Any]:
    """The report's panel for a fold of the raw data."""
    rows = fold.bands.sigmas
    rows[[not share for share in fold.bands.shares]] = math.nan
    dm = "too faint for a DM" if math.isnan(fold.dm) else f"DM {plus_minus(fold.dm, fold.error, 5)}"
    return {"title": f"Raw data: {dm}", "rows": rows, "y_range": fold.band_mhz, "y_name": "Frequency (MHz)"}


def _line(entry: Entry) -> str:
    source, found, dm = entry.source, entry.source.candidate, entry.header.dm
    verdict: str = source.verdict
    if source.dispersion and source.verdict == "dispersed":
        verdict = source.dispersion.describe_dm("+-")
    if entry.fold and not math.isnan(entry.fold.dm):
        verdict = plus_minus(entry.fold.dm, entry.fold.error, 5, "+-")
    return (
        f"{entry.number:6d} {found.sigma:6.1f} {source.beam_sigma:6.1f} {found.freq:12.6f} "
        f"{'-' if dm is None else format(dm, '.2f'):>8} {len(entry.beam_snrs) or entry.hits:5d}  "
        f"{found.ephemeris.model:<10}  {verdict:<19} {','.join(found.flags)} {source.known}".rstrip()
    )


def _unread(failures: int) -> str:
    return f" ({failures} more could not be read)" if failures else ""
