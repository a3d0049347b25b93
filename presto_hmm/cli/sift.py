"""`hmmsift`: merge the tables of a beam's DM trials into one list of sources."""

import argparse
import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

from ..runtime.startup import prepare_process
from .common import Parser, guard, non_negative, positive, positive_int
from .search_flags import expand_lists

PROG = "hmmsift"

_DESCRIPTION = """\
Merge the candidates of one beam's DM trials, and keep the best trial of each source.
With -beams, merge the sifted tables of simultaneous beams, and keep the best beam.
Writes NAME_sifted.ecsv, for hmmfold; NAME_report.html, to judge and label the sources
in a browser; and NAME_sifted.png, with S/N against DM for the best."""


def run_program(argv: Sequence[str] | None = None) -> int:
    """Run with these arguments and return the exit status."""
    return guard(PROG, lambda: _run(argv))


def main() -> NoReturn:
    """Run as a process of its own."""
    prepare_process()
    gc.disable()  # The candidates are many, hold no cycles, and are all needed to the end
    status = run_program()
    gc.freeze()  # Spares the interpreter its last search for cycles too
    sys.exit(status)


def _run(argv: Sequence[str] | None) -> int:
    parser = _build_parser()
    arguments = parser.parse_args(argv)
    if not arguments.name.strip() or arguments.name.endswith("/"):
        parser.error("-o needs the start of a file name, such as beam or results/beam")
    if arguments.beams and (arguments.minhits, arguments.mindm) != (None, None):
        parser.error("-minhits and -mindm act on DM trials; give them when each beam is sifted")
    if arguments.beamwidth is not None and not arguments.beams:
        parser.error("-beamwidth needs -beams")

    from .sift_run import sift_files  # Only now, since it needs numpy

    return sift_files(PROG, list(expand_lists(arguments.tables)), arguments)


def _build_parser() -> argparse.ArgumentParser:
    parser = Parser(PROG, _DESCRIPTION)
    add = parser.add_argument
    add("tables", nargs="+", metavar="TABLE", help="ROOT_HMM.ecsv files, or @LIST for a file of their names")
    add("-o", dest="name", default="beam", help="start of the outputs' names (default: beam)")
    add("-beams", action="store_true", help="the tables are NAME_sifted.ecsv files of simultaneous beams")
    add(
        "-beamwidth",
        type=positive,
        metavar="ARCMIN",
        help="with -beams, a beam's full width at half power (default: twice the spacing of the beams)",
    )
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
        metavar="N",
        help="flag a source that shows in fewer neighbouring trials (default: go by the expected curve)",
    )
    add(
        "-mindm",
        type=non_negative,
        metavar="DM",
        help="flag a source that peaks below this DM (default: go by the expected curve)",
    )
    add("-force", action="store_true", help="sift tables together though their headers disagree")
    add("-noplot", action="store_true", help="make no report and no plot")
    return parser
