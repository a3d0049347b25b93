"""The work of `hmmsift`: read, check, sift, write and report."""

import argparse
import os
import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..errors import InputError
from ..formats.atomic import check_writable
from ..formats.ecsv import StoredSearch, read_metadata, read_search
from ..formats.known import read_known
from ..formats.sifted import write_sifted
from ..series import Header
from ..sifting.catalogue import KnownPulsar
from ..sifting.observation import difference
from ..sifting.sources import Source, sift
from .common import EXIT_FAILURE, report

MAX_CLEAN_SHOWN, MAX_FLAGGED_SHOWN = 15, 5


def sift_files(prog: str, names: Sequence[str], arguments: argparse.Namespace) -> int:
    """Sift these tables, and return the exit status. A bad table is reported, and the rest go on."""
    table, plot = Path(f"{arguments.name}_sifted.ecsv"), Path(f"{arguments.name}_sifted.png")
    check_writable(table.parent)
    known = _read_known_lists(arguments.known)
    searches, failures = _read_tables(prog, names, table)
    if not searches:
        if failures:
            return EXIT_FAILURE
        raise InputError(f"{table}: it is the output, and no other table was given")
    searches.sort(key=lambda search: (search.result.header.dm or 0.0, search.path))
    if mismatch := _find_mismatch(searches):
        if not arguments.force:
            raise InputError(f"{mismatch}; sift each beam apart, or give -force")
        report(prog, mismatch, "warning")

    results = [search.result for search in searches]
    sources = sift(results, known, min_hits=arguments.minhits, min_dm=arguments.mindm)
    dms = sorted({result.header.dm or 0.0 for result in results})
    notes = {
        "searches": len(searches),
        "unreadable_tables": failures,
        "candidates": sum(len(result.candidates) for result in results),
        "trials": len(dms),
        "dm_range": [dms[0], dms[-1]],
        "sifting": {key: getattr(arguments, key) for key in ("minhits", "mindm", "known", "force")},
    }
    plot.unlink(missing_ok=True)  # An earlier plot must not stand beside a new table
    write_sifted(table, sources, searches, notes)
    if not arguments.noplot:
        from ..plots.dm import plot_dm_curves

        plot_dm_curves(plot, sources, dms, table.name)

    unread = f" ({failures} more could not be read)" if failures else ""
    _say(f"Tables: {len(searches)}{unread}, DM {dms[0]:g} to {dms[-1]:g}. Candidates: {notes['candidates']}.")
    if known:
        lowest, highest = min(pulsar.freq for pulsar in known), max(pulsar.freq for pulsar in known)
        _say(f"Known pulsars: {len(known)}, from {lowest:.7g} to {highest:.7g} Hz.")
    _show(sources, searches, table, None if arguments.noplot else plot)
    return EXIT_FAILURE if failures else 0


def _read_known_lists(names: Iterable[str]) -> list[KnownPulsar]:
    known = []
    for name in names:
        files = sorted(Path(name).glob("*.par")) if os.path.isdir(name) else [Path(name)]
        if not files:
            raise InputError(f"{name}: this directory holds no .par file")
        known += [pulsar for file in files for pulsar in read_known(file)]
    return known


def _read_tables(prog: str, names: Sequence[str], output: Path) -> tuple[list[StoredSearch], int]:
    """Each distinct search once, and the number of tables that could not be read."""
    from tqdm import tqdm

    searches: list[StoredSearch] = []
    by_header: dict[Header, list[StoredSearch]] = {}
    repeats: list[str] = []
    errors: list[str] = []
    target = os.path.realpath(output)
    for name in tqdm(names, unit="table", leave=False, delay=1.0, disable=None):
        if os.path.realpath(name) == target and os.path.exists(name):
            if read_metadata(name).get("kind") != "sifted":
                raise InputError(f"{name}: the output would replace this input; give another -o")
            continue  # A glob such as *.ecsv has caught the last run's output
        try:
            search = read_search(name)
        except InputError as error:
            errors.append(str(error))
            continue
        twins = by_header.setdefault(search.result.header, [])
        if any(_is_same_search(search, twin) for twin in twins):
            repeats.append(name)
        else:
            twins.append(search)
            searches.append(search)
    for message in dict.fromkeys(errors):
        report(prog, message)
    if repeats:
        more = f", as are {len(repeats) - 1} more" if len(repeats) > 1 else ""
        report(prog, f"{repeats[0]}: it repeats an earlier table and is left out{more}", "warning")
    return searches, len(set(errors))


def _is_same_search(one: StoredSearch, other: StoredSearch) -> bool:
    """Of two with one header. A copy counts, however it is sorted."""
    found = [{(each.freq, each.ephemeris) for each in search.result.candidates} for search in (one, other)]
    return one.result.options == other.result.options and found[0] == found[1]


def _find_mismatch(searches: Sequence[StoredSearch]) -> str | None:
    """Compare each search with the one before in DM, where little may differ, and with the first."""
    for index, search in enumerate(searches[1:]):
        for other in (searches[index], searches[0]):
            if cause := difference(search.result.header, other.result.header):
                return f"{search.path} and {other.path} are from different observations: {cause}"
    return None


def _show(
    sources: Sequence[Source], searches: Sequence[StoredSearch], table: Path, plot: Path | None
) -> None:
    clean = [i for i, source in enumerate(sources) if not source.candidate.flags]
    flagged = [i for i, source in enumerate(sources) if source.candidate.flags]
    _say(f"Sources: {len(sources)}, of which clean: {len(clean)}.")
    shown = clean[:MAX_CLEAN_SHOWN] + flagged[:MAX_FLAGGED_SHOWN]
    if shown:
        _say("")
        _say("  cand  sigma   beam    freq (Hz)       DM  hits  model       flags")
    for index in shown:
        source, found = sources[index], sources[index].candidate
        dm = searches[source.search].result.header.dm
        _say(
            f"{index + 1:6d} {found.sigma:6.1f} {source.beam_sigma:6.1f} {found.freq:12.6f} "
            f"{'-' if dm is None else format(dm, '.2f'):>8} {len(source.curve):5d}  "
            f"{found.ephemeris.model:<10}  {','.join(found.flags)} {source.known}".rstrip()
        )
    if len(sources) > len(shown):
        _say(f"and {len(sources) - len(shown)} more in the table")
    _say("")
    _say(f"Wrote {table}" + (f" and {plot}" if plot else ""))
    if clean:
        name = f"./{table}" if str(table).startswith(("-", "@")) else str(table)
        _say(f"To fold the best clean source: hmmfold {shlex.quote(name)} -cand {clean[0] + 1}")


def _say(line: str) -> None:
    """Print a line, whatever a name in it holds and the terminal can show."""
    shown = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)
    encoding = sys.stdout.encoding or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding))
