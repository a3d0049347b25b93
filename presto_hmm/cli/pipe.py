"""`hmmpipe`: from raw data to a judged list. Nothing here imports numpy, so that `-h` is quick."""

import argparse
import contextlib
import gc
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from ..runtime.startup import prepare_process
from .common import (
    EXIT_INTERRUPTED,
    Parser,
    guard,
    non_negative,
    non_negative_int,
    positive,
    positive_int,
    report,
)
from .search_flags import (
    ACCELSEARCH_FLAGS,
    add_search_flags,
    expand_lists,
    idle_flags,
    not_empty,
    search_options,
)

PROG = "hmmpipe"

_DESCRIPTION = """\
Mask, dedisperse, search, sift and fold one observation. It needs PRESTO on PATH.
Writes NAME_sifted.ecsv, NAME_report.html, and prepfold's files in NAME_pipe/folds.
If it is stopped, the same command goes on from where it was."""

_EXAMPLES = """\
examples:
  hmmpipe -print -hidm 200 obs.fil              the plan, and the disk and time it needs
  hmmpipe -ncpus 8 -hidm 200 obs.fil
  hmmpipe -lodm 230 -hidm 245 -o ter5 -known ter5_pars/ ter5_*.fits"""

_PLANNED = "leave it out, since the trials are planned from -lodm, -hidm and the header; -print shows them"
_ADVICE = ACCELSEARCH_FLAGS | dict.fromkeys(("-dmstep", "-numdms", "-downsamp", "-nsub"), _PLANNED)
_ADVICE |= {"-dm": "give -lodm and -hidm, which may be equal", "-topo": "give -nobary, as to prepsubband"}


def run_program(argv: Sequence[str] | None = None) -> int:
    """Run with these arguments and return the exit status."""
    return guard(PROG, lambda: _run(sys.argv[1:] if argv is None else argv))


def main() -> NoReturn:
    """Run as a process of its own. A request to end is taken as Ctrl-C, so that the series are deleted."""
    prepare_process()
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:  # Not under nohup
            signal.signal(number, interrupt)
    status = run_program()
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    if status == EXIT_INTERRUPTED:  # A shell's loop stops only if its command dies of the signal
        ending = received[0] if received else signal.SIGINT
        signal.signal(ending, signal.SIG_DFL)
        os.kill(os.getpid(), ending)
    gc.freeze()
    sys.exit(status)


def _run(argv: Sequence[str]) -> int:
    parser = _build_parser()
    arguments = parser.parse_args(argv)
    if arguments.name is not None and os.path.basename(arguments.name) in ("", ".", ".."):
        parser.error("-o needs the start of a file name, such as beam or results/beam")
    if arguments.hidm is not None and arguments.hidm < arguments.lodm:
        parser.error(f"-hidm ({arguments.hidm:g}) must not be below -lodm ({arguments.lodm:g})")
    if arguments.mask is not None and arguments.nomask:
        parser.error("give -mask or -nomask, not both")
    options = search_options(parser, arguments)
    for warning in idle_flags(arguments):
        report(PROG, warning, "warning")
    arguments.files = list(expand_lists(arguments.files))
    arguments.typed, arguments.search_flags = [PROG, *argv], _search_flags(arguments)

    from .pipe_run import run_pipe  # Only now, since it needs numpy

    return run_pipe(options, arguments)


def _search_flags(arguments: argparse.Namespace) -> tuple[str, ...]:
    """Those that were given, spelt so that they hold in any folder."""
    parser, words = Parser(PROG), []
    add_search_flags(parser)
    for action in parser._actions:
        value = getattr(arguments, action.dest, None)
        if value is not None and value is not False:
            text = os.path.abspath(value) if action.metavar == "FILE" else str(value)
            words += [action.option_strings[0], *[text] * (value is not True)]
    return tuple(words)


def _build_parser() -> Parser:
    parser = Parser(PROG, _DESCRIPTION, usage="%(prog)s [flags] RAW...", epilog=_EXAMPLES, advice=_ADVICE)
    add = parser.add_argument
    add("files", nargs="+", metavar="RAW", help="one observation's filterbank or PSRFITS files, or @LIST")
    add("-o", dest="name", type=not_empty, help="start of the outputs' names (that of the first file)")
    add("-print", dest="only_print", action="store_true", help="show the plan and the commands; run nothing")

    add = parser.add_argument_group("dedispersion").add_argument
    add("-lodm", type=non_negative, default=0.0, metavar="DM", help="lowest DM of a pulsar (0)")
    add("-hidm", type=non_negative, metavar="DM", help="highest (1000, or less if the sweep is then long)")
    add("-cdm", type=non_negative, metavar="DM", help="DM that was removed coherently (PSRFITS's CHAN_DM)")
    add("-mask", type=not_empty, metavar="FILE", help="use this rfifind mask, and do not run rfifind")
    add("-nomask", action="store_true", help="use no mask")
    add("-noclip", action="store_true", help="keep PRESTO from clipping, which eats bright pulses of low DM")
    add("-nobary", action="store_true", help="do not barycentre")

    add_search_flags(parser)

    add = parser.add_argument_group("results").add_argument
    add("-known", action="append", default=[], metavar="FILE", help="pulsars to flag, as for hmmsift")
    add("-folds", type=non_negative_int, default=10, metavar="N", help="best clean sources to fold (10)")
    add("-keep", type=non_negative_int, default=3, metavar="N", help="those whose series are kept (3)")
    add("-noplot", action="store_true", help="make no report and no plot but prepfold's")

    add = parser.add_argument_group("running").add_argument
    add("-outdir", type=not_empty, metavar="DIR", help="where outputs go; made if need be (here)")
    add(
        "-disk",
        type=positive,
        metavar="GB",
        help="room to use; with -scheduler, per worker (32 series a core)",
    )
    add(
        "-ncpus",
        type=positive_int,
        default=1,
        metavar="N",
        help="cores in all; with -scheduler, per batch (1)",
    )
    add("-scheduler", type=not_empty, metavar="ADDRESS", help="send the batches to a running Dask scheduler")
    add("-resume", action="store_true", help="not needed: finished work is always kept")
    return parser
