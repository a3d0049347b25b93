"""`hmmconfirm`: look for a candidate in other observations, and solve its orbit."""

import gc
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from ..runtime.startup import prepare_process
from .common import Parser, guard, positive, positive_int
from .search_flags import expand_lists

PROG = "hmmconfirm"

_DESCRIPTION = """\
Look for a candidate in barycentred series of the same target from other dates, and join the detections
into one orbit. Writes NAME_confirmed.ecsv, NAME_candN.png, and for tempo2 or PINT NAME_candN.par and .tim."""

_EXAMPLES = """\
examples:
  hmmconfirm obs_DM50.00_HMM.ecsv archive/*_DM50.00.dat
  hmmconfirm -cand 3 -known M28.txt -o M28X beam_sifted.ecsv @series.txt
  hmmconfirm J1824-2452X.par archive/*.dat"""


def run_program(argv: Sequence[str] | None = None) -> int:
    """Run with these arguments and return the exit status."""
    return guard(PROG, lambda: _run(argv))


def main() -> NoReturn:
    """Run as a process of its own."""
    prepare_process()
    status = run_program()
    gc.freeze()  # Spares the interpreter a last search for cycles among numba's objects
    sys.exit(status)


def build_parser() -> Parser:
    """The program's flags."""
    parser = Parser(PROG, _DESCRIPTION, epilog=_EXAMPLES)
    add = parser.add_argument
    add("source", metavar="SOURCE", type=Path, help="a ROOT_HMM.ecsv, a NAME_sifted.ecsv or a .par file")
    add(
        "series",
        metavar="SERIES",
        nargs="+",
        help="time series of any DMs, or @LIST for a file of their names",
    )
    add("-cand", type=positive_int, metavar="N", help="the table's candidate (default: the best clean one)")
    add(
        "-known",
        action="append",
        default=[],
        metavar="FILE",
        help="pulsars that must not pass for the candidate, as in hmmsift; may be repeated",
    )
    add("-pbmin", type=positive, metavar="S", help="shortest orbital period (default: the search's)")
    add(
        "-pbmax",
        type=positive,
        metavar="S",
        help="longest orbital period (default: the search's, or 1000 days)",
    )
    add(
        "-orbit",
        metavar="FILE",
        help="the one orbit to try: a .par with PB and TASC (default: the search's)",
    )
    add("-o", dest="name", help="start of the outputs' names (default: that of SOURCE, beside it)")
    add(
        "-after",
        type=positive,
        metavar="MJD",
        help="earliest date for the next observation (default: the last's)",
    )
    add("-noplot", action="store_true", help="make no plot")
    add("-ncpus", type=positive_int, default=1, metavar="N", help="cores to use (default: 1)")
    return parser


def _run(argv: Sequence[str] | None) -> int:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.name is not None and (not arguments.name.strip() or arguments.name.endswith("/")):
        parser.error("-o needs the start of a file name, such as M28X or results/M28X")
    if (arguments.after or 0.0) >= 1e6:
        parser.error(f"-after needs an MJD, not {arguments.after:g}")
    if (arguments.pbmin or 0.0) > (arguments.pbmax or math.inf):
        parser.error(f"-pbmax ({arguments.pbmax:g} s) must not be below -pbmin ({arguments.pbmin:g} s)")
    if arguments.orbit is not None and (arguments.pbmin or arguments.pbmax):
        parser.error("-orbit gives the period, so leave -pbmin and -pbmax out")
    names = list(expand_lists(arguments.series))

    from .confirm_run import confirm_files  # Only now, since it needs numpy

    return confirm_files(PROG, names, arguments)
