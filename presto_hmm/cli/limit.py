"""`hmmlimit`: say how faint a pulsar the search would have found. Nothing here imports numpy."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import fields
from typing import NoReturn

from ..errors import InputError
from ..options import SearchOptions
from ..runtime.startup import prepare_process
from ..sensitivity.options import LimitOptions
from .common import Parser, guard, non_negative, non_negative_int, positive, positive_int, report
from .search_flags import ACCELSEARCH_FLAGS, add_search_flags, idle_flags, not_empty, search_options

PROG = "hmmlimit"

_DESCRIPTION = """\
Say how faint a pulsar hmmsearch would have found, by injecting pulsars into copies of a series.
The limits go to ROOT_HMM_limit.ecsv and ROOT_HMM_limit.png. It takes up to 40 searches' time."""

_EXAMPLES = """\
examples:
  hmmlimit -sefd 10 obs_DM50.00.dat
  hmmlimit -tsys 21 -gain 0.64 results/obs_DM50.00_HMM.ecsv
  hmmlimit -spin 100,300 -pb 0,5400 -mass 0.03 -precision 0.03 obs_DM50.00.dat"""


def run_program(argv: Sequence[str] | None = None) -> int:
    """Run with these arguments and return the exit status."""
    return guard(PROG, lambda: _run(argv))


def main() -> NoReturn:
    """Run as a process of its own."""
    prepare_process()
    sys.exit(run_program())


def build_parser() -> Parser:
    """The flags. One that is not given is None, and takes its default from the options."""
    parser = Parser(
        PROG, _DESCRIPTION, usage="%(prog)s [flags] SERIES", epilog=_EXAMPLES, advice=ACCELSEARCH_FLAGS
    )
    parser.add_argument(
        "file",
        metavar="SERIES",
        help="a series, or the ROOT_HMM.ecsv of its search, whose flags are then used",
    )

    add = parser.add_argument_group("the pulsars (lists have commas and no spaces)").add_argument
    add("-spin", "-f", dest="spins", type=_numbers, metavar="HZ,...", help="spin frequencies (30,200,600)")
    add(
        "-pb", dest="periods", type=_numbers, metavar="S,...", help="orbital periods; 0 is isolated (0 and 3)"
    )
    add("-mass", dest="masses", type=_numbers, metavar="MSUN,...", help="companions' masses (0.02,0.3)")
    add("-width", type=positive, metavar="TURNS", help="full width of the pulse at half maximum (0.08)")
    add("-spread", type=non_negative, metavar="X", help="fraction by which spins vary (0.05; -paper, 0.15)")
    add("-precision", type=positive, metavar="X", help="go on until the fractional errors are this small")
    add("-seed", type=non_negative_int, metavar="N", help="seed of the injections (0)")

    add = parser.add_argument_group("the telescope").add_argument
    add("-sefd", type=positive, metavar="JY", help="system equivalent flux density, for limits in mJy")
    add("-tsys", type=positive, metavar="K", help="system temperature, sky included, in place of -sefd")
    add("-gain", type=positive, metavar="K/JY", help="gain, with -tsys")
    add("-bw", dest="bandwidth", type=positive, metavar="MHZ", help="usable bandwidth (the header's)")
    add("-npol", type=positive_int, metavar="N", help="polarisations summed (2)")
    add("-coherent", action="store_true", help="the channels were dedispersed coherently")

    add_search_flags(parser)

    add = parser.add_argument_group("running").add_argument
    add("-outdir", type=not_empty, metavar="DIR", help="where outputs go; made if need be (beside the input)")
    add("-noplot", action="store_true", help="make no plot")
    add("-ncpus", type=positive_int, default=1, metavar="N", help="cores (1)")
    add(
        "-resume", action="store_true", help=argparse.SUPPRESS
    )  # So that a search's command line can be reused
    add("-scheduler", help=argparse.SUPPRESS)
    return parser


def _numbers(text: str) -> tuple[float, ...]:
    """An argument type: numbers with commas between."""
    return tuple(map(non_negative, text.split(",")))


def _run(argv: Sequence[str] | None) -> None:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    options = _limit_options(parser, arguments)
    search = None
    if arguments.file.lower().endswith(".ecsv"):
        _refuse_search_flags(parser, arguments)
    else:
        search = search_options(parser, arguments)
    idle = [
        f"-{name} has no effect on {PROG}" for name in ("resume", "scheduler") if getattr(arguments, name)
    ]
    for warning in (*idle_flags(arguments), *idle):
        report(PROG, warning, "warning")

    from .limit_run import measure_file  # Only now, since it needs numpy

    measure_file(PROG, search, options, arguments)


def _limit_options(parser: Parser, arguments: argparse.Namespace) -> LimitOptions:
    if (arguments.tsys is None) != (arguments.gain is None):
        parser.error("-tsys and -gain need each other")
    if arguments.tsys and arguments.sefd:
        parser.error("give -sefd, or -tsys and -gain, not both")
    if arguments.tsys:
        arguments.sefd = arguments.tsys / arguments.gain
    if (arguments.bandwidth or arguments.npol) and not arguments.sefd:
        parser.error("-bw and -npol need -sefd, or -tsys and -gain")
    given = {option.name: getattr(arguments, option.name) for option in fields(LimitOptions)}
    try:
        return LimitOptions(**{name: value for name, value in given.items() if value is not None})
    except InputError as error:
        parser.error(str(error))


def _refuse_search_flags(parser: Parser, arguments: argparse.Namespace) -> None:
    for name in (*(option.name for option in fields(SearchOptions)), "orbit_file", "zaplist", "baryv"):
        if (value := getattr(arguments, name, None)) is not None and value is not False:
            flag = name.removesuffix("_file")
            parser.error(f"a table brings its search's own flags; leave out -{flag}, or give the series")
