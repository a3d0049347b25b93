"""`hmmsearch`: search time series for pulsars in tight binaries."""

import contextlib
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from ..runtime.startup import prepare_process
from .common import EXIT_INTERRUPTED, guard, report
from .search_flags import PROG, build_parser, expand_lists, idle_flags, search_options


def run_program(argv: Sequence[str] | None = None) -> int:
    """Run with these arguments and return the exit status."""
    return guard(PROG, lambda: _run(argv))


def main() -> NoReturn:
    """Run as a process of its own."""
    prepare_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="surrogateescape")  # A name in another encoding is printed as it is
    status = run_program()
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    if status == EXIT_INTERRUPTED:  # A shell's loop stops only if its command dies of the signal
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os.kill(os.getpid(), signal.SIGINT)
    gc.freeze()  # Spares the interpreter a last search for cycles among numba's objects
    sys.exit(status)


def _run(argv: Sequence[str] | None) -> int:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    options = search_options(parser, arguments)
    for warning in idle_flags(arguments):
        report(PROG, warning, "warning")
    paths = list(expand_lists(arguments.files))

    from .search_run import search_files  # Only now, since it needs numpy

    return search_files(paths, options, arguments)
