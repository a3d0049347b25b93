"""What `hmmlimit` does once its flags are read: check, measure, write and report."""

import argparse
import ctypes
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..batch import zaps
from ..batch.jobs import check_memory, explain, was_interrupted
from ..errors import InputError
from ..formats.atomic import check_writable
from ..formats.ecsv import read_metadata, read_search
from ..formats.reading import locate, read_header, read_series
from ..formats.tables.limits import write_limits
from ..formats.zaplist import read_as_typed, read_zaplist
from ..options import SearchOptions
from ..rounding import with_error
from ..runtime.jit import before_compiling
from ..runtime.startup import prepare_matplotlib
from ..sensitivity.limits import measure_limits
from ..sensitivity.options import LimitOptions
from ..sensitivity.results import Limit, Limits
from ..series import Header
from .common import report, say
from .terminal import Terminal


def measure_file(
    prog: str, search: SearchOptions | None, options: LimitOptions, arguments: argparse.Namespace
) -> None:
    """Measure the limits of the series that the arguments name. Without `search`, they name its table."""
    if search is None:
        data, root, search = _from_table(Path(arguments.file))
    else:
        data, _, root = locate(arguments.file)
    header = read_header(data)
    search = _with_zaplist(search, header, arguments)
    check_memory(data)
    table, plot = _outputs(root, arguments.outdir)

    with Terminal(prog) as terminal, before_compiling(terminal.compiling):
        try:
            limits = measure_limits(
                header, partial(read_series, data), search, options, arguments.ncpus, terminal.progress
            )
        except Exception as error:
            if was_interrupted(error):
                raise KeyboardInterrupt from None
            raise InputError(f"{data}: {explain(error, data).removeprefix(f'{data}: ')}") from error
    if header.dm and not (options.coherent or limits.channel_smearing):
        report(prog, f"{data}: its header gives no channels, so their smearing is left out", "warning")

    plot.unlink(missing_ok=True)  # An earlier plot must not stand beside the new table
    write_limits(table, limits, source=data)
    if not arguments.noplot:
        _release_freed_memory()
        prepare_matplotlib()
        from ..plots.limits import plot_limits

        plot_limits(plot, limits, data.name)
    for line in _describe(limits):
        say(line)
    say(f"Wrote {table}" + f" and {plot}" * (not arguments.noplot))
    say("")
    say(limits.sentence)


def _from_table(path: Path) -> tuple[Path, Path, SearchOptions]:
    """The series that was searched, the start of the outputs' names, and the search's options."""
    if read_metadata(path).get("kind", "search") != "search":
        raise InputError(f"{path}: it is not the table of one search; give a ROOT_HMM.ecsv or a series")
    stored = read_search(path)
    if stored.data is None or not stored.data.exists():
        name = "" if stored.data is None else f", {stored.data},"
        raise InputError(f"{path}: its series{name} cannot be found; put it beside the table")
    was, now = stored.result.header, read_header(stored.data)
    if (was.nsamp, was.dt, was.dm, was.mjd()) != (now.nsamp, now.dt, now.dm, now.mjd()):
        raise InputError(f"{path}: {stored.data} is no longer the series that was searched")
    return stored.data, path.with_name(path.stem.removesuffix("_HMM")), stored.result.options


def _with_zaplist(search: SearchOptions, header: Header, arguments: argparse.Namespace) -> SearchOptions:
    if arguments.zaplist is None:
        return search
    if arguments.baryv is None:
        return replace(search, zap=zaps.ranges_for(read_as_typed(arguments.zaplist), header))
    return replace(search, zap=read_zaplist(arguments.zaplist, arguments.baryv))


def _outputs(root: Path, outdir: str | None) -> tuple[Path, Path]:
    """The table and the plot. What could not be written is refused before any work."""
    folder = root.parent if outdir is None else Path(outdir)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this directory: {error.strerror}") from None
    check_writable(folder)
    table, plot = (folder / f"{root.name}_HMM_limit.{ending}" for ending in ("ecsv", "png"))
    if 0 < os.pathconf(folder, "PC_NAME_MAX") < len(os.fsencode(table.name)):
        raise InputError(f"{root}: the name is too long to leave room for the outputs' endings")
    for path in filter(Path.is_dir, (table, plot)):
        raise InputError(f"{path}: cannot be written: it is a directory")
    return table, plot


def _release_freed_memory() -> None:
    """Give back what glibc has kept of the searches' arrays, or the plot would come on top of it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _describe(limits: Limits) -> Iterator[str]:
    names = ["snr50", "snr90", *["flux50", "flux90", "flux_radiometer"] * bool(limits.options.sefd)]
    headings = ["S/N 50%", "S/N 90%", "mJy 50%", "mJy 90%", "Radiometer"][: len(names)]
    yield f"{'Spin (Hz)':>9}{'Pb (s)':>10}{'Mass':>7}{'Found':>10}" + "".join(f"{h:>12}" for h in headings)
    for cell in limits.cells:
        orbit = f"{cell.pb:10.0f}{cell.companion_mass:7.2g}" if cell.pb else f"{'isolated':>10}{'':7}"
        numbers = "".join(f"{_number(cell, name):>12}" for name in names)
        status = "" if cell.status == "ok" else f"  {cell.status}, up to S/N {cell.snr_max:.0f}"
        yield f"{cell.spin:9.6g}{orbit}{f'{cell.found}/{cell.injected}':>10}{numbers}{status}"
    if limits.own_candidates:
        yield f"Clean candidates of the series itself, which stayed in it: {limits.own_candidates}"


def _number(cell: Limit, name: str) -> str:
    value = getattr(cell, name)
    return "-" if value is None else with_error(value, getattr(cell, f"{name}_err", None), 3)
