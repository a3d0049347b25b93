"""`hmmsift`: merge the tables of a beam's DM trials into one list of sources."""

import argparse
import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

from ..runtime.startup import prepare_process
from .common import Parser, guard, non_negative, positive_int
from .search_flags import expand_lists

PROG = "hmmsift"

_DESCRIPTION = """\
Merge the candidates of one beam's DM trials, and keep the best trial of each source.
Writes NAME_sifted.ecsv, for hmmfold, and NAME_sifted.png, with sigma against DM."""


def run_program(argv: Sequence[str] | None = None) -> int:
    """Run with these arguments and return the exit status."""
    return guard(PROG, lambda: _run(argv))


def main() -> NoReturn:
    """Run as a process of its own."""
    prepare_process()
    status = run_program()
    gc.freeze()  # Spares the interpreter a last search for cycles among all the candidates
    sys.exit(status)


def _run(argv: Sequence[str] | None) -> int:
    parser = _build_parser()
    arguments = parser.parse_args(argv)
    if not arguments.name.strip() or arguments.name.endswith("/"):
        parser.error("-o needs the start of a file name, such as beam or results/beam")

    from .sift_run import sift_files  # Only now, since it needs numpy

    return sift_files(PROG, list(expand_lists(arguments.tables)), arguments)


def _build_parser() -> argparse.ArgumentParser:
    parser = Parser(PROG, _DESCRIPTION)
    add = parser.add_argument
    add("tables", nargs="+", metavar="TABLE", help="ROOT_HMM.ecsv files, or @LIST for a file of their names")
    add("-o", dest="name", default="beam", help="start of the outputs' names (default: beam)")
    add(
        "-known",
        action="append",
        default=[],
        metavar="FILE",
        help="flag these pulsars: lines of NAME FREQUENCY_HZ [DM], a psrcat table or database, "
        "a .par file, or a directory of .par files; may be repeated",
    )
    add(
        "-minhits",
        type=positive_int,
        default=2,
        metavar="N",
        help="flag a source that shows in fewer neighbouring trials (default: 2)",
    )
    add(
        "-mindm",
        type=non_negative,
        default=2.0,
        metavar="DM",
        help="flag a source that peaks below this DM (default: 2)",
    )
    add("-force", action="store_true", help="sift tables together though their headers disagree")
    add("-noplot", action="store_true", help="make no plot")
    return parser
