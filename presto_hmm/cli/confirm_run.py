"""The work of `hmmconfirm`: read the series one at a time, confirm, write and report."""

import argparse
import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..candidates import SearchResult
from ..confirm.pipeline import confirm_candidate
from ..confirm.results import Confirmation
from ..errors import InputError
from ..folding.files import fold_command, pulsar_name
from ..folding.pulsars import candidate_to_fold
from ..formats.atomic import check_writable, write_whole
from ..formats.ecsv import write_result
from ..formats.ephemerides.arrivals import format_arrivals, format_solution
from ..formats.reading import locate, read_header, read_series
from ..formats.tables.confirmed import write_confirmed
from ..formats.targets import StoredTarget
from ..runtime.jit import before_compiling
from ..series import TimeSeries
from .common import EXIT_FAILURE, describe, report, say
from .confirm_inputs import read_source
from .confirm_report import show
from .terminal import Terminal

#: The tables that fold the detections are named for their rows
FOLD_TABLE = re.compile(r"row\d+\.ecsv")


@dataclass(frozen=True)
class Outputs:
    """The names of what a run writes."""

    table: Path
    par: Path
    tim: Path
    plot: Path
    folds: Path  #: A folder


def confirm_files(prog: str, names: Sequence[str], arguments: argparse.Namespace) -> int:
    """Confirm in these series, and return the exit status. A bad one is reported, and the rest go on."""
    source: Path = arguments.source
    stored = read_source(prog, arguments)
    name = arguments.name or str(source.with_name(re.sub(r"_(HMM|sifted|stacked)$", "", source.stem)))
    stem = f"{name}_cand{stored.number}"
    ends = (".par", ".tim", ".png", "_folds")
    outputs = Outputs(Path(f"{name}_confirmed.ecsv"), *(Path(stem + end) for end in ends))
    check_writable(outputs.table.parent)
    _protect([str(source), *names, *arguments.known, *filter(None, [arguments.orbit])], outputs)
    for remark in stored.remarks:
        report(prog, remark, "warning")

    try:
        with Terminal(prog) as terminal, before_compiling(terminal.compiling):
            feed = _Feed(terminal)
            feed.choose(names, stored)
            result = confirm_candidate(
                stored.target,
                feed,
                after_mjd=arguments.after,
                ncpus=arguments.ncpus,
                progress=feed.progress,
                overwrite=True,
            )
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    files = [stored.data if epoch.place is None else feed.read[epoch.place] for epoch in result.epochs]
    for epoch, file in zip(result.epochs, files, strict=True):
        for note in () if epoch.is_spare else epoch.notes:
            skipped = epoch.role == "skipped"
            report(prog, f"{file}: {'skipped: ' * skipped}{note}", "error" if skipped else "warning")
    for remark in result.remarks:
        report(prog, f"{source}: {remark}", "warning")
    if all(epoch.role == "skipped" for epoch in result.epochs if epoch.place is not None):
        return EXIT_FAILURE

    written, commands = _write(result, files, outputs, stored)
    write_confirmed(outputs.table, result, files, feed.unread, source=source, number=stored.number)
    if not arguments.noplot:
        from ..plots.confirmation import plot_confirmation

        plot_confirmation(outputs.plot, result, f"{source.name}: candidate {stored.number}")
        written.append(outputs.plot)
    show(result, files, [outputs.table, *written], commands)
    return EXIT_FAILURE if feed.unread or any(epoch.role == "skipped" for epoch in result.epochs) else 0


def _protect(inputs: Sequence[str], outputs: Outputs) -> None:
    targets = {os.path.realpath(path) for path in vars(outputs).values()}
    for name in inputs:
        place = os.path.realpath(name)
        if os.path.exists(name) and (place in targets or os.path.dirname(place) in targets):
            raise InputError(f"{name}: an output would replace this input; give another -o")


def _write(
    result: Confirmation, files: Sequence[Path | None], outputs: Outputs, stored: StoredTarget
) -> tuple[list[Path], list[str]]:
    """Write the files for other programs, in place of an earlier run's. Gives them and the fold commands."""
    stale = [path for path in outputs.folds.glob("*") if FOLD_TABLE.fullmatch(path.name)]
    for path in (outputs.table, outputs.par, outputs.tim, outputs.plot, *stale):
        path.unlink(missing_ok=True)
    written, commands = [], []
    if result.solutions:
        written.append(
            write_whole(outputs.par, format_solution(result, pulsar_name(stored.number), stored.pulsar))
        )
    if any(epoch.arrivals for epoch in result.epochs):
        names = [file.stem if file else "" for file in files]
        written.append(write_whole(outputs.tim, format_arrivals(result, names)))
    for row, (epoch, file) in enumerate(zip(result.epochs, files, strict=True), start=1):
        if candidate := candidate_to_fold(result, epoch):
            outputs.folds.mkdir(exist_ok=True)
            table = outputs.folds / f"row{row}.ecsv"
            alone = SearchResult(header=epoch.header, options=result.target.options, candidates=(candidate,))
            write_result(table, alone, source=file)
            commands.append(fold_command(table))
    return written, commands


@dataclass
class _Feed:
    """The series, read as they are asked for. On a TTY it shows a bar, and in a log a line for each."""

    terminal: Terminal
    chosen: list[Path] = field(default_factory=list)
    read: list[Path] = field(default_factory=list)
    unread: list[tuple[Path, str]] = field(default_factory=list)
    _stage: str = ""

    def choose(self, names: Sequence[str], stored: StoredTarget) -> None:
        """Each series once. The discovery's goes first, named or not."""
        found: dict[str, Path] = {}
        for name in names:
            try:
                data = locate(name).data
                found.setdefault(os.path.realpath(data), data)
            except InputError as error:
                self._fail(Path(name), error)
        with contextlib.suppress(InputError):
            if found and stored.data and read_header(stored.data) == stored.target.header:
                place = os.path.realpath(stored.data)
                found = {place: found.pop(place, stored.data)} | found
        self.chosen = list(found.values())

    def __len__(self) -> int:
        return len(self.chosen)

    def __iter__(self) -> Iterator[TimeSeries]:
        for count, path in enumerate(self.chosen, start=1):
            if not self.terminal.has_bar:
                say(f"Series {count} of {len(self.chosen)}: {path}")
            try:
                held = [read_series(path)]
            except (InputError, OSError) as error:
                self._fail(path, error)
                continue
            self.read.append(path)
            yield held.pop()  # Nothing here keeps the samples while the next are read

    def progress(self, stage: str, fraction: float) -> None:
        if self.terminal.has_bar:
            self.terminal.progress(stage, fraction)
        elif stage == "second look" != self._stage:
            say("Searching again, with what the detections allow")
        self._stage = stage

    def _fail(self, path: Path, error: Exception) -> None:
        self.unread.append((path, describe(error).removeprefix(f"{path}: ")))
        self.terminal.report(describe(error), "error")
