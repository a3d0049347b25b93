"""`python -m presto_hmm PROGRAM`, for where HMMER owns the name `hmmsearch`."""

import importlib
import sys

from .cli.common import EXIT_USAGE, report
from .version import __version__

PROGRAMS = {
    "search": "search time series for pulsars in binaries",
    "pipe": "go from raw data to a judged list",
    "fold": "fold a candidate with prepfold",
    "sift": "merge the candidates of many DM trials",
    "stack": "search all the observations of a target together",
    "confirm": "look for a candidate in other observations, and solve its orbit",
    "inject": "simulate a pulsar, in noise or in real data",
    "limit": "say how faint a pulsar the search would have found",
}


def main() -> None:
    """Hand the rest of the command line to the program that it names."""
    name = sys.argv.pop(1) if len(sys.argv) > 1 else None
    if name in PROGRAMS:
        sys.exit(importlib.import_module(f".cli.{name}", __package__).main())
    if name in ("-h", "-help", "--help"):
        print("usage: python -m presto_hmm PROGRAM [-h] ...\n")
        for program, purpose in PROGRAMS.items():
            print(f"  {program:<9}{purpose} (hmm{program})")
    elif name in ("-version", "--version"):
        print(f"presto_hmm {__version__}")
    else:
        fault = "name a program" if name is None else f"there is no program {name!r}"
        report("presto_hmm", f"{fault}: choose from {', '.join(PROGRAMS)}")
        sys.exit(EXIT_USAGE)


if __name__ == "__main__":
    main()
