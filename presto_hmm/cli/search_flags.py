"""The command line of `hmmsearch`. Nothing here imports numpy, so that `-h` is quick."""

import argparse
import codecs
import os
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace

from ..errors import InputError
from ..options import SearchOptions
from .common import Parser, finite, non_negative, positive, positive_int, report

PROG = "hmmsearch"
MAX_LIST_BYTES = 1 << 28  # Over a million long paths
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)

_DESCRIPTION = """\
Search dedispersed time series for pulsars in tight binaries. No flag is needed.
Each file's candidates go to ROOT_HMM.ecsv, with plots and files for prepfold."""

_EXAMPLES = """\
examples:
  hmmsearch obs_DM50.00.dat
  hmmsearch -ncpus 8 -resume -outdir results *.dat"""

_IN_BINS = (
    "accelsearch counts it in Fourier bins of the highest harmonic; leave it out, or give {} the {} "
    "spin frequency in Hz, which is bins / duration / harmonics"
)
_NORMALISED = "leave it out, since the spectrum is always whitened by its local noise"
_POLISHED = "leave it out, since each candidate is fitted coherently with its harmonics"

#: What to do about the flags that users type from habit
ACCELSEARCH_FLAGS = {
    "-zmax": "leave it out, or give the highest acceleration in m/s^2 as -amax; -zmax 0 is -amax 0",
    "-wmax": "leave it out, since jerk is searched as part of every orbit down to -pbmin, in seconds",
    "-rlo": _IN_BINS.format("-flo", "lowest"),
    "-rhi": _IN_BINS.format("-fhi", "highest"),
    "-lobin": "a part of a spectrum cannot be searched; give the whole .fft or .dat, and -flo in Hz",
    "-inmem": "leave it out, since the search is always in memory",
    "-photon": "leave it out, since binned photons need no flag",
    "-median": _NORMALISED,
    "-locpow": _NORMALISED,
    "-otheropt": _POLISHED,
    "-noharmpolish": _POLISHED,
    "-noharmremove": "leave it out; a harmonic is summed into its source, or flagged 'harmonic'",
}


def build_parser() -> Parser:
    """The parser of `hmmsearch`."""
    parser = Parser(
        PROG, _DESCRIPTION, usage="%(prog)s [flags] FILE...", epilog=_EXAMPLES, advice=ACCELSEARCH_FLAGS
    )
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a .dat, .sdat, .fft or .tim, or its .inf; @LIST reads names from LIST, one on each line",
    )
    add_search_flags(parser)

    add = parser.add_argument_group("running").add_argument
    add(
        "-outdir",
        type=not_empty,
        metavar="DIR",
        help="where outputs go; made if need be (beside each input)",
    )
    add("-noplot", action="store_true", help="make no plots")
    add(
        "-ncpus",
        type=positive_int,
        default=1,
        metavar="N",
        help="cores in all; with -scheduler, per file (1)",
    )
    add("-resume", action="store_true", help="skip files whose finished result matches the input and flags")
    add("-scheduler", type=not_empty, metavar="ADDRESS", help="send the files to a running Dask scheduler")
    return parser


def add_search_flags(parser: Parser) -> None:
    """The flags that decide a search. One that is not given is None, and `SearchOptions` has its default."""
    default = SearchOptions()
    add = parser.add_argument_group("what to search for").add_argument
    add("-flo", type=positive, metavar="HZ", help="lowest spin frequency (0.1; with -paper, 50)")
    add("-fhi", type=positive, metavar="HZ", help=f"highest spin frequency ({default.fhi:g})")
    add("-numharm", type=positive_int, metavar="N", help=f"most harmonics summed ({default.numharm})")
    add("-amax", type=non_negative, metavar="M/S2", help=f"highest acceleration ({default.amax:g})")
    add("-pbmin", type=positive, metavar="S", help=f"shortest orbital period ({default.pbmin:g})")
    add("-pbmax", type=positive, metavar="S", help="longest orbital period (none)")
    add("-orbit", dest="orbit_file", metavar="FILE", help="search one orbit: a .par with PB and TASC")
    add("-nseg", type=positive_int, metavar="N", help="one number of segments (a ladder; with -paper, 32)")
    add("-sigma", type=finite, metavar="X", help=f"lowest sigma listed ({default.sigma:g})")
    add("-depth", type=positive, metavar="D", help="effort, from 0.1 for a quick look to 100 (1)")

    add = parser.add_argument_group("interference").add_argument
    add("-zaplist", metavar="FILE", help="frequencies to ignore: a PRESTO zaplist or .birds file")
    add(
        "-baryv",
        type=finite,
        metavar="V/C",
        help="mean barycentric velocity, for -zaplist (from each header)",
    )

    add = parser.add_argument_group("the method of O'Leary, Dunn & Melatos").add_argument
    add("-paper", action="store_true", help="run it as published: one harmonic, no orbit fit")
    add("-subband", type=positive, metavar="HZ", help=f"width of its subbands ({default.subband:g})")
    add("-fap", type=positive, metavar="P", help=f"its false-alarm probability per subband ({default.fap:g})")


def search_options(parser: Parser, arguments: argparse.Namespace) -> SearchOptions:
    """The options that the flags ask for, without the zaplist. Impossible ones end the program."""
    if abs(arguments.baryv or 0.0) >= 0.1:
        parser.error(f"-baryv is a fraction of the speed of light, about 1e-4, not {arguments.baryv:g}")
    given = {option.name: getattr(arguments, option.name, None) for option in fields(SearchOptions)}
    try:
        options = SearchOptions(**{name: value for name, value in given.items() if value is not None})
    except InputError as error:
        parser.error(str(error))
    if arguments.orbit_file is None or options.paper:
        return options
    from ..formats.ephemerides.orbit_reading import read_with_remarks  # Only now, since it needs numpy

    orbit, remarks = read_with_remarks(arguments.orbit_file)
    for remark in remarks:
        report(parser.prog, remark, "warning")
    return replace(options, orbit=orbit)


def idle_flags(arguments: argparse.Namespace) -> Iterator[str]:
    """A warning for each flag that was given and does nothing."""
    unused = (
        ("numharm", "amax", "pbmin", "pbmax", "sigma", "depth") if arguments.paper else ("subband", "fap")
    )
    for name in unused:
        if getattr(arguments, name) is not None:
            yield f"-{name} has no effect {'with' if arguments.paper else 'without'} -paper"
    if arguments.orbit_file is not None and arguments.paper:
        yield "-orbit has no effect with -paper"
    elif arguments.orbit_file is not None:
        yield from (
            f"-{name} has no effect with -orbit" for name in ("pbmin", "pbmax") if getattr(arguments, name)
        )
    if arguments.baryv and arguments.zaplist is None:
        yield "-baryv has no effect without -zaplist"


def expand_lists(words: Iterable[str]) -> Iterator[str]:
    """The file names, with each @LIST replaced by the names in it."""
    for word in words:
        if word.startswith("@") and len(word) > 1 and not os.path.exists(word):
            yield from _read_list(word[1:])
        else:
            yield word


def _read_list(path: str) -> list[str]:
    with open(path, "rb") as file:
        content = file.read(1 << 16)
        if not content.startswith(_UTF16_MARKS) and b"\0" in content:
            raise InputError(f"{path}: it is not a text file, so it cannot be a list of files")
        content += file.read(MAX_LIST_BYTES)
    if len(content) > MAX_LIST_BYTES:
        raise InputError(f"{path}: a list of files can be at most {MAX_LIST_BYTES >> 20} MiB long")
    if content.startswith(_UTF16_MARKS):
        content = content.decode("utf-16", "replace").encode()
    lines = (os.fsdecode(line.strip()) for line in content.removeprefix(codecs.BOM_UTF8).splitlines())
    names = [name for line in lines if not line.startswith("#") and (name := _unquoted(line))]
    if not names or any("\0" in name for name in names):
        raise InputError(f"{path}: it does not hold a list of files")
    return names


def _unquoted(line: str) -> str:
    """A name without the quotes and the empty cells that a spreadsheet adds, unless they are part of it."""
    name = line.rstrip(",;")
    if len(name) > 1 and name[0] == name[-1] and name[0] in "\"'":
        name = name[1:-1].replace('""', '"')
    return line if name == line or os.path.exists(line) else name


def not_empty(text: str) -> str:
    """An argument type, against a shell variable that is not set."""
    if not text.strip():
        raise argparse.ArgumentTypeError("needs a value, and got an empty one")
    return text
