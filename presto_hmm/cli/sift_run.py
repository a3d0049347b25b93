"""The work of `hmmsift`: read, check, sift, write and report."""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..folding.files import fold_command
from ..formats.atomic import check_writable
from ..formats.tables.sifted import Entry, SiftedBeam, sifted_beam, write_beams, write_sifted
from ..sifting.beams import Beam, compare_beams
from ..sifting.catalogue import KnownPulsar
from ..sifting.smearing import smearing_of
from ..sifting.sources import sift
from ..sifting.tiling import Tiling
from .common import EXIT_FAILURE, report, say
from .sift_inputs import Table, find_mismatch, read_beams, read_known_lists, read_searches

MAX_CLEAN_SHOWN, MAX_FLAGGED_SHOWN = 15, 5


def sift_files(prog: str, names: Sequence[str], arguments: argparse.Namespace) -> int:
    """Sift these tables, and return the exit status. A bad table is reported, and the rest go on."""
    run = _Run(prog, arguments)
    if not names:
        raise InputError("the lists name no table")
    check_writable(run.table.parent)
    known = read_known_lists(prog, arguments.known)
    failures = (run.merge_beams if arguments.beams else run.merge_trials)(names, known)
    return EXIT_FAILURE if failures else 0


class _Run:
    def __init__(self, prog: str, arguments: argparse.Namespace) -> None:
        self.prog, self.arguments = prog, arguments
        self.table = Path(f"{arguments.name}_sifted.ecsv")
        self.page, self.plot = Path(f"{arguments.name}_report.html"), Path(f"{arguments.name}_sifted.png")

    def merge_trials(self, names: Sequence[str], known: Sequence[KnownPulsar]) -> int:
        """Sift one beam, and return the number of tables that could not be read."""
        searches, failures = read_searches(self.prog, names, self.table)
        if not searches:
            return failures
        self._check(searches, "sift each beam apart")
        results = [search.result for search in searches]
        sources = sift(results, known, min_hits=self.arguments.minhits, min_dm=self.arguments.mindm)
        beam = sifted_beam(self.table, sources, searches)
        dms = sorted({result.header.dm or 0.0 for result in results})
        count = sum(len(result.candidates) for result in results)
        notes = {"unreadable_tables": failures, "candidates": count, "trials": len(dms)}
        settings = self._settings("minhits", "mindm", "known", "force")
        self._remove_pictures()
        write_sifted(beam, notes | {"dm_range": [dms[0], dms[-1]]} | settings)
        self._draw(beam.entries, [beam], None)

        say(f"Tables: {len(searches)}{_unread(failures)}, DM {dms[0]:g} to {dms[-1]:g}. Candidates: {count}.")
        if len(dms) > 1 and not any(smearing_of(result.header) for result in results):
            say("The headers give no band, so no DM is fitted, and the flags go by -minhits and -mindm.")
        self._show(beam.entries, known)
        return failures

    def merge_beams(self, names: Sequence[str], known: Sequence[KnownPulsar]) -> int:
        """Compare sifted beams, and return the number of tables that could not be read."""
        beams, failures = read_beams(self.prog, names, self.table)
        if not beams:
            return failures
        self._check(beams, "give only beams that were recorded together")
        width = self.arguments.beamwidth
        tiling = Tiling([beam.header for beam in beams], width and width / 60.0)
        if tiling.offsets is None and len(beams) > 1:
            cause = "the beams have no positions that tell them apart, so only their number counts"
            report(self.prog, cause, "warning")
        sifted = [
            Beam(each.header, [entry.source for entry in each.entries], each.searches) for each in beams
        ]
        entries = []
        for number, found in enumerate(compare_beams(sifted, tiling, known), start=1):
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
        self._show(entries, known)
        return failures

    def _settings(self, *flags: str) -> dict[str, object]:
        return {"sifting": {flag: getattr(self.arguments, flag) for flag in flags}}

    def _check(self, tables: Sequence[Table], advice: str) -> None:
        if mismatch := find_mismatch(tables):
            if not self.arguments.force:
                raise InputError(f"{mismatch}; {advice}, or give -force")
            report(self.prog, mismatch, "warning")

    def _remove_pictures(self) -> None:
        """Those of an earlier run must not stand beside a new table."""
        self.page.unlink(missing_ok=True)
        self.plot.unlink(missing_ok=True)

    def _draw(self, entries: Sequence[Entry], beams: Sequence[SiftedBeam], tiling: Tiling | None) -> None:
        if not self.arguments.noplot:
            from ..plots.dm import plot_dm_curves
            from ..report import write_report

            write_report(self.page, self.table, entries, beams, tiling)
            plot_dm_curves(self.plot, entries, beams, self.table.name)

    def _show(self, entries: Sequence[Entry], known: Sequence[KnownPulsar]) -> None:
        if known:
            lowest, highest = min(pulsar.freq for pulsar in known), max(pulsar.freq for pulsar in known)
            say(f"Known pulsars: {len(known)}, from {lowest:.7g} to {highest:.7g} Hz.")
        clean = [entry for entry in entries if not entry.source.candidate.flags]
        flagged = [entry for entry in entries if entry.source.candidate.flags]
        say(f"Sources: {len(entries)}, of which clean: {len(clean)}.")
        shown = clean[:MAX_CLEAN_SHOWN] + flagged[:MAX_FLAGGED_SHOWN]
        if shown:
            count = "beams" if self.arguments.beams else "hits"
            say("")
            say(
                f"  cand  sigma   beam    freq (Hz)       DM {count:>5}  model       {'dispersion':<19} flags"
            )
        for entry in shown:
            say(_line(entry))
        if len(entries) > len(shown):
            say(f"and {len(entries) - len(shown)} more in the table")
        say("")
        say(f"Wrote {self.table}" + ("" if self.arguments.noplot else f", {self.plot} and {self.page}"))
        if not self.arguments.noplot:
            say(f"To judge and label the sources, open {self.page} in a browser.")
        if clean:
            say(f"To fold the best clean source: {fold_command(self.table, clean[0].number)}")


def _line(entry: Entry) -> str:
    source, found, dm = entry.source, entry.source.candidate, entry.header.dm
    verdict: str = source.verdict
    if source.dispersion and source.verdict == "dispersed":
        verdict = source.dispersion.describe_dm("+-")
    return (
        f"{entry.number:6d} {found.sigma:6.1f} {source.beam_sigma:6.1f} {found.freq:12.6f} "
        f"{'-' if dm is None else format(dm, '.2f'):>8} {len(entry.beam_snrs) or entry.hits:5d}  "
        f"{found.ephemeris.model:<10}  {verdict:<19} {','.join(found.flags)} {source.known}".rstrip()
    )


def _unread(failures: int) -> str:
    return f" ({failures} more could not be read)" if failures else ""
