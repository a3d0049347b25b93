"""hmmfold: fold candidates with prepfold, or export them for other folding programs."""

from __future__ import annotations

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from .common import EXIT_FAILURE, Parser, describe, guard, report

if TYPE_CHECKING:
    from ..folding.job import Job
    from ..folding.raw import RawData
    from ..formats.ecsv import Row

PROG = "hmmfold"

_EXAMPLES = """\
examples:
  hmmfold obs_HMM.ecsv                         the best clean candidate, in the series that was searched
  hmmfold obs_HMM.ecsv -cand 2 obs.fil         candidate 2, in the raw data
  hmmfold beam_sifted.ecsv -cand clean -print  the commands for every clean candidate
  hmmfold J1748-2446A.par obs.fil              the pulsar of an ephemeris, in any data
  hmmfold obs_HMM.ecsv -- -nosearch -n 32      what follows -- goes to prepfold
  hmmfold beam_sifted.ecsv -export pulsarx     a candidate file for PulsarX
"""
_RAW_SUFFIXES = (".fil", ".fb", ".fits", ".sf")  # Those that prepfold knows without being told
_RAW_FORMAT_FLAGS = ("-filterbank", "-psrfits")


def make_parser() -> Parser:
    """The program's flags."""
    parser = Parser(
        PROG,
        "Fold candidates from hmmsearch or hmmsift with PRESTO's prepfold, each with its orbit or track.",
        usage="%(prog)s [flags] TABLE [DATA ...] [-- prepfold flags]",
        epilog=_EXAMPLES,
    )
    add = parser.add_argument
    add("table", metavar="TABLE", type=Path, help="a ROOT_HMM.ecsv, a NAME_sifted.ecsv, or a .par")
    add(
        "data",
        metavar="DATA",
        type=Path,
        nargs="*",
        default=[],
        help="raw files (SIGPROC filterbank or PSRFITS) or one time series (default: the one searched)",
    )
    add(
        "-cand",
        metavar="N",
        type=_choice,
        action="extend",
        help="a number, a list such as 1,4-6, clean or all (default: the best clean one; to export, all)",
    )
    add("-outdir", metavar="DIR", type=Path, help="where the outputs go (default: beside the table)")
    add("-print", dest="only_print", action="store_true", help="print the commands, and do not run them")
    add(
        "-export",
        choices=("pulsarx", "prepfold_multi"),
        action="append",
        help="write a candidate file for that program, and print the command that folds it",
    )
    return parser


def run_program(argv: Sequence[str]) -> int:
    """Run hmmfold with these arguments, and return its exit status."""
    return guard(PROG, lambda: _run(list(argv)))


def main() -> None:
    """The entry point."""
    sys.exit(run_program(sys.argv[1:]))


def _choice(text: str) -> list[range | str]:
    """An argument type: ranges of candidates' numbers, and the words `all` and `clean`."""
    chosen: list[range | str] = []
    for word in text.split(","):
        ends = re.fullmatch(r"0*([1-9]\d{0,8})(?:-(\d{1,9}))?", word.strip(), re.ASCII)
        if ends and (numbers := range(int(ends[1]), int(ends[2] or ends[1]) + 1)):
            chosen.append(numbers)
        elif word in ("all", "clean"):
            chosen.append(word)
        else:
            raise argparse.ArgumentTypeError(
                f"needs numbers from 1, as in 1,4-6, or all or clean, not {text!r}"
            )
    return chosen


def _run(words: list[str]) -> int:
    extra: list[str] = []
    if "--" in words:
        split = words.index("--")
        # Before the table, -- has its usual meaning: that file names follow
        if not words[split + 1 : split + 2] or not words[split + 1].endswith((".ecsv", ".par")):
            words, extra = words[:split], words[split + 1 :]
    parser = make_parser()
    args = parser.parse_args(words)
    programs = list(dict.fromkeys(args.export or ()))
    if programs and args.only_print:
        parser.error("-export folds nothing, so it takes no -print")
    if len(programs) > 1 and extra:
        parser.error("the flags after -- suit one program, so give one -export")

    from ..folding.job import Job
    from ..formats.ecsv import read_rows
    from ..formats.targets import is_table

    data = _data(args.data, extra)
    if is_table(args.table):
        rows, name, pulsar = read_rows(args.table), args.table.stem, ""
    else:
        rows, name, pulsar = _from_par(args.table, data)
    rows = _select(rows, args.cand or (["all"] if args.export else None), args.table)
    if not rows:
        report(PROG, f"{args.table}: no {'clean ' * (args.cand == ['clean'])}candidates", "note")
        return 0
    directory = args.table.parent if args.outdir is None else args.outdir
    directory.mkdir(parents=True, exist_ok=True)
    if programs != ["pulsarx"]:  # Which has no use for one
        _point_out_mask(data, extra, args.table.parent)
    if programs:
        _export(rows, directory / name, programs, data, extra)
        return 0
    return _fold(rows, args, Job(directory=directory, name=name, extra=tuple(extra), pulsar=pulsar), data)


def _from_par(path: Path, data: RawData | Path | None) -> tuple[list[Row], str, str]:
    """Its one row, the start of the outputs' names, and the pulsar's name."""
    from ..folding.pulsars import pulsar_row, pulsar_warnings
    from ..formats.ephemerides.par_reading import read_pulsar

    pulsar = read_pulsar(path)
    if data is None:
        raise InputError(f"{path}: a .par names no data; give a time series or raw files after it")
    row = pulsar_row(pulsar, data)
    for warning in pulsar_warnings(pulsar, row):
        report(PROG, f"{path}: {warning}", "warning")
    first = data if isinstance(data, Path) else data.files[0]
    return [row], f"{path.stem}_{first.stem}", pulsar.header.source


def _select(rows: list[Row], chosen: list[range | str] | None, table: Path) -> list[Row]:
    clean = [row for row in rows if not row.candidate.flags]
    if chosen is None:
        return (clean or rows)[:1]
    selected: dict[int, Row] = {}
    for choice in chosen:
        if isinstance(choice, str):
            found = clean if choice == "clean" else rows
        elif not (found := [row for row in rows if row.number in choice]):
            raise InputError(f"{table}: has no candidate {choice.start} among its {len(rows)}")
        selected |= {row.number: row for row in found}
    return list(selected.values())


def _data(paths: list[Path], extra: list[str]) -> RawData | Path | None:
    """The raw data or the one series that was named. None stands for each row's own series."""
    from ..folding.raw import describe_raw

    format_flags = [flag for flag in extra if flag in _RAW_FORMAT_FLAGS]
    if paths and (format_flags or all(path.suffix in _RAW_SUFFIXES for path in paths)):
        if missing := [path for path in paths if not path.is_file()]:
            raise InputError(f"{missing[0]}: no such file")
        return describe_raw(paths, format_flags)
    if len(paths) > 1:
        raise InputError(f"{paths[1]}: give one time series, or only raw files ({', '.join(_RAW_SUFFIXES)})")
    return paths[0] if paths else None


def _point_out_mask(data: RawData | Path | None, extra: Sequence[str], table_folder: Path) -> None:
    from ..folding.raw import RawData, find_mask

    if isinstance(data, RawData) and "-mask" not in extra and (mask := find_mask(data, table_folder)):
        flag = shlex.join(["-mask", str(mask)])
        report(PROG, f"{mask}: this rfifind mask is not applied unless you add -- {flag}", "note")


def _export(
    rows: list[Row], root: Path, programs: list[str], data: RawData | Path | None, extra: list[str]
) -> None:
    from ..folding.exports import export_prepfold_multi, export_pulsarx

    if isinstance(data, Path) and "prepfold_multi" in programs:
        raise InputError(f"{data}: prepfold_multi folds only raw data ({', '.join(_RAW_SUFFIXES)})")
    if isinstance(data, Path) and not data.with_suffix(".dat").is_file():
        raise InputError(f"{data}: PulsarX folds a .dat or raw data, and this is neither")
    for program in programs:
        if program == "pulsarx":
            export = export_pulsarx(rows, root, data, extra)
        else:
            assert not isinstance(data, Path)
            export = export_prepfold_multi(rows, root, data, extra)
        for path, command in export.commands.items():
            _print(f"Wrote {path}. Fold it with:\n  {command}")
        for remark in export.remarks:
            report(PROG, remark, "warning")
        for note in export.notes:
            report(PROG, note, "note")


def _fold(rows: list[Row], args: argparse.Namespace, common: Job, data: RawData | Path | None) -> int:
    """Fold each row, with what their jobs have in common. One that fails is reported, and the rest go on."""
    from ..formats.atomic import check_writable

    runs = not args.only_print and shutil.which("prepfold") is not None
    if runs:
        check_writable(common.directory)
    failed = False
    for row in rows:
        try:
            job = common.for_candidate(row.number)
            _plan(job, row, data, args.table)
            for remark in job.remarks:
                report(PROG, remark, "note")
            _print(job.command())
            if runs:
                _execute(job, f"{args.table}: candidate {row.number}")
        except (InputError, OSError) as error:
            report(PROG, describe(error))
            failed = True
    if not (runs or args.only_print or failed):
        raise InputError("prepfold is not on PATH, so nothing was folded; run these commands where PRESTO is")
    return EXIT_FAILURE if failed else 0


def _plan(job: Job, row: Row, data: RawData | Path | None, table: Path) -> None:
    """Complete a row's job."""
    from ..folding.prepfold import plan_raw, plan_series

    if isinstance(data, Path):
        plan_series(job, row, data)
    elif data is not None:
        plan_raw(job, row, data)
    elif row.data is None:
        raise InputError(f"{table}: does not name its time series; give it after the table")
    elif not row.data.exists():
        raise InputError(f"{row.data}: no such file; give the series or its raw data after the table")
    else:
        plan_series(job, row, row.data)


def _print(text: str) -> None:
    """Print the bytes that a shell needs, even for a name that is not valid in this locale."""
    try:
        print(text, flush=True)
    except UnicodeEncodeError:
        sys.stdout.buffer.write(os.fsencode(text) + b"\n")
        sys.stdout.buffer.flush()


def _execute(job: Job, subject: str) -> None:
    try:
        status = subprocess.run(job.arguments, cwd=job.cwd, stdin=subprocess.DEVNULL, check=False).returncode
    finally:
        for path in job.scratch:
            with suppress(OSError):
                path.rmdir() if path.is_dir() else path.unlink()
    if status:
        ending = f"was ended by signal {-status}" if status < 0 else f"failed with status {status}"
        raise InputError(f"{subject}: prepfold {ending}")
