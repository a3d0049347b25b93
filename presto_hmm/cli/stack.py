"""`hmmstack`: search all the observations of a target together."""

import argparse
import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

from ..runtime.startup import prepare_process
from .common import Parser, guard, positive_int, report
from .search_flags import (
    ACCELSEARCH_FLAGS,
    add_search_flags,
    expand_lists,
    idle_flags,
    not_empty,
    search_options,
)

PROG = "hmmstack"

_DESCRIPTION = """\
Search barycentred series of one target together, for isolated pulsars and binaries too faint for any one.
They may be of any dates, lengths and DMs. Writes NAME_stacked.ecsv and NAME_report.html, and keeps its work
on each series in the folder NAME_work."""

_EXAMPLES = """\
examples:
  hmmstack -o M28 -known M28.txt archive/*_DM120.00.dat
  hmmstack -o M28 -ncpus 16 -resume @series.txt"""

#: Flags of `hmmsearch` that have no meaning for a stack
_NOT_FOR_STACKS = ("paper", "nseg", "subband", "fap")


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
    advice = ACCELSEARCH_FLAGS | {f"-{name}": "it is for hmmsearch alone" for name in _NOT_FOR_STACKS}
    advice["-outdir"] = "give the folder with the name, as in -o results/M28"
    parser = Parser(PROG, _DESCRIPTION, advice, usage="%(prog)s [flags] SERIES...", epilog=_EXAMPLES)
    add = parser.add_argument
    add("series", metavar="SERIES", nargs="+", help="time series, or @LIST for a file of their names")
    add("-o", dest="name", default="stack", help="start of the outputs' names (stack)")
    add(
        "-known",
        action="append",
        default=[],
        metavar="FILE",
        help="known pulsars, as in hmmsift; may be repeated",
    )
    add_search_flags(parser)
    for action in parser._actions:
        if action.dest in _NOT_FOR_STACKS:
            action.help = argparse.SUPPRESS
    add = parser.add_argument_group("running").add_argument
    add("-noplot", action="store_true", help="make no report")
    add(
        "-ncpus",
        type=positive_int,
        default=1,
        metavar="N",
        help="cores in all; with -scheduler, per task (1)",
    )
    add("-resume", action="store_true", help="use the kept work of series that have not changed")
    add("-scheduler", type=not_empty, metavar="ADDRESS", help="send the work to a running Dask scheduler")
    return parser


def _run(argv: Sequence[str] | None) -> int:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if not arguments.name.strip() or arguments.name.endswith("/"):
        parser.error("-o needs the start of a file name, such as M28 or results/M28")
    options = search_options(parser, arguments)
    for warning in idle_flags(arguments):
        report(PROG, warning, "warning")
    names = list(expand_lists(arguments.series))

    from .stack_run import stack_files  # Only now, since it needs numpy

    return stack_files(PROG, names, options, arguments)
