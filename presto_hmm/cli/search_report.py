"""What `hmmsearch` prints when a search ends."""

import contextlib
import shlex
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..batch.jobs import LISTED, Summary
from ..batch.outputs import table_path
from ..candidates import Candidate
from ..errors import InputError
from ..folding.files import as_argument, fold_command
from ..formats.ecsv import read_result
from ..rounding import with_error
from ..series import Header
from .common import escaped

_HEADINGS = (
    "cand",
    "sigma",
    "S/N",
    "freq (Hz)",
    "period (ms)",
    "harm",
    "model",
    "Pb (s)",
    "x (lt-s)",
    "e",
    "flags",
)
_LEFT_ALIGNED = ("model", "flags", "file")
_NAMED_DIRECTORIES = 4  # More of them would make the hmmsift command too long to read


def describe_search(summary: Summary, seconds: float) -> str:
    """The report on one file. Its last line folds the best clean candidate, if there is one."""
    job, notes = summary.job, summary.notes
    band = " from {:.6g} to {:.6g} Hz".format(*notes["band"]) if "band" in notes else ""
    if summary.skipped:
        lines = [f"{escaped(job.files.data)}: skipped, since {escaped(table_path(job.root))} is up to date"]
    else:
        lines = [f"{escaped(job.files.data)}: searched{band} in {duration(seconds)}"]
    if "threshold" in notes:
        lines.append(f"Threshold of the Viterbi score: {notes['threshold']:.2f}")
    lines.append(f"{_count(summary).capitalize()}.")
    if summary.best:
        listed = sorted(summary.best, key=lambda entry: entry[0])
        lines += ["", *table_lines(_HEADINGS, [_cells(number, candidate) for number, candidate in listed])]
        if summary.count > len(listed):
            lines.append(f"  and {summary.count - len(listed)} more in {escaped(table_path(job.root))}")
        lines += [line for number, candidate in listed for line in _remarks(number, candidate)]
    lines += ["", f"Masked: {_masked(summary) or 'nothing'}"]
    if summary.written:
        lines += ["Wrote:", *(f"  {escaped(path)}" for path in summary.written)]
    if summary.clean_count:
        lines += [
            "",
            "Fold the best clean candidate with:",
            fold_command(table_path(job.root), summary.best[0][0]),
        ]
    return "\n".join(lines)


def describe_briefly(summary: Summary) -> str:
    """One line on one file of several."""
    parts = [_count(summary)]
    if summary.clean_count:
        best = summary.best[0][1]
        parts.append(f"best {best.sigma:.1f} sigma at {best.freq:.6f} Hz")
    if masked := _masked(summary):
        parts.append(f"masked {masked}")
    return f"{escaped(summary.job.files.data)}: {'up to date; ' * summary.skipped}{'; '.join(parts)}"


@dataclass
class Tally:
    """What the closing summary of many files needs. It holds none of their candidates."""

    searched: int = 0
    skipped: int = 0
    failed: int = 0
    count: int = 0
    clean_count: int = 0
    headers: dict[Path, Header] = field(default_factory=dict)  #: By table
    data: dict[Path, Path] = field(default_factory=dict)  #: The series of each table
    directories: set[Path] = field(default_factory=set)  #: Of the outputs; at most one too many to name
    started: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        """Since the run began."""
        return time.monotonic() - self.started

    def add(self, summary: Summary) -> None:
        """Count one more file."""
        if summary.error is not None:
            self.failed += 1
            return
        self.skipped += summary.skipped
        self.searched += not summary.skipped
        self.count += summary.count
        self.clean_count += summary.clean_count
        if len(self.directories) <= _NAMED_DIRECTORIES:
            self.directories.add(summary.job.root.parent)
        table = table_path(summary.job.root)
        with contextlib.suppress(
            InputError
        ):  # A cluster's workers may see files that this machine cannot yet
            self.headers[table], self.data[table] = read_result(table).header, summary.job.files.data

    def describe(self) -> str:
        """The closing summary."""
        from .search_sources import find_leaders  # Only now: a search of one file does not sift

        total = self.searched + self.skipped + self.failed
        lines = [
            f"{total} files in {duration(self.seconds)}: "
            f"{self.searched} searched, {self.skipped} up to date, {self.failed} failed."
        ]
        if self.directories:
            lines.append(f"{_count(self).capitalize()}.")
        leaders, doubted = find_leaders(self.headers, LISTED) if self.count else ([], 0)
        if doubted:
            lines.append(
                f"Comparing the DM trials casts doubt on {doubted} more source{'s' * (doubted > 1)}."
            )
        if leaders:
            rows = [
                (*_cells(each.number, each.candidate)[:-1], str(each.trials), escaped(self.data[each.table]))
                for each in leaders
            ]
            lines += ["", "The best clean sources, each in its best file:"]
            lines += table_lines((*_HEADINGS[:-1], "hits", "file"), rows)
        if 0 < len(self.directories) <= _NAMED_DIRECTORIES:
            tables = " ".join(map(_tables_in, sorted(self.directories)))
            lines += ["", "Merge the DM trials of one observation with:", f"hmmsift -o beam {tables}"]
        if leaders:
            lines += [
                "",
                "Fold the best clean candidate with:",
                fold_command(leaders[0].table, leaders[0].number),
            ]
        return "\n".join(lines)


def _count(counted: Summary | Tally) -> str:
    if not counted.count:
        return "no candidates"
    flagged = counted.count - counted.clean_count
    return f"{counted.count} candidate{'s' * (counted.count > 1)}" + (f", {flagged} flagged" * bool(flagged))


def _masked(summary: Summary) -> str:
    masked = summary.notes.get("masked", {})
    return ", ".join(f"{100.0 * share:.3g}% {reason}" for reason, share in masked.items() if share > 0.0)


def _cells(number: int, candidate: Candidate) -> tuple[str, ...]:
    orbit, errors = candidate.ephemeris.orbit, candidate.errors
    return (
        str(number),
        f"{candidate.sigma:.1f}",
        f"{candidate.snr:.1f}",
        f"{candidate.freq:.6f}",
        f"{1e3 / candidate.freq:.6f}",
        str(candidate.numharm),
        candidate.ephemeris.model,
        with_error(orbit.pb, errors.get("pb"), 6) if orbit else "-",
        with_error(orbit.x, errors.get("x"), 4) if orbit else "-",
        with_error(orbit.ecc, errors.get("ecc"), 3) if orbit and orbit.ecc else "-",
        ",".join(candidate.flags),
    )


def _remarks(number: int, candidate: Candidate) -> Iterator[str]:
    if candidate.aliases:
        others = ", ".join(f"{freq:.6f}" for freq in candidate.aliases)
        yield f"  cand {number}: these frequencies fit about equally well: {others} Hz"
    if candidate.visible:
        yield "  cand {}: it shows only from {:.0f} to {:.0f} s".format(number, *candidate.visible)


def table_lines(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Columns as wide as their contents."""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    layout = "".join(
        f"  {{:{'<' if heading in _LEFT_ALIGNED else '>'}{width}}}"
        for heading, width in zip(headings, widths, strict=True)
    )
    return [layout.format(*row).rstrip() for row in (headings, *rows)]


def _tables_in(directory: Path) -> str:
    """A shell's pattern for the tables in a directory."""
    return f"{shlex.quote(as_argument(directory))}/*_HMM.ecsv"


def duration(seconds: float) -> str:
    """In the unit that suits it."""
    if seconds < 120.0:
        return f"{seconds:.1f} s"
    return f"{seconds / 60.0:.1f} min" if seconds < 7200.0 else f"{seconds / 3600.0:.1f} h"
