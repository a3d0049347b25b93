"""The files that one search leaves, and how they replace those of an earlier one.

The table is removed first and written last, so where it stands, the rest are whole and belong to it.
"""

import contextlib
import fcntl
import hashlib
import os
import re
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..candidates import Candidate, SearchResult
from ..errors import InputError
from ..folding.files import FOLD_FILE_PATTERN, write_fold_files, write_timing_par
from ..formats.atomic import check_writable, remove_matching
from ..formats.ecsv import read_metadata, read_result, write_result
from ..formats.exports.accel import write_accel
from ..formats.series.inf import format_inf
from ..runtime.startup import prepare_matplotlib

BEST_FEW = 5  # Candidates that get an ephemeris and a plot
HEADER_NOTE = "Written by hmmsearch, for prepfold -accelcand"
TABLE_SECONDS = 2.0  # Ample time to write a table, which takes milliseconds

_ENDINGS = rf"_HMM\.ecsv|_ACCEL_HMM(\.cand)?|_HMM(_cand\d+)?\.png|{FOLD_FILE_PATTERN}"
_PARTIAL_TABLE = re.compile(r"\.partial-[0-9a-f]{12}\.ecsv")
_PLOTTING = threading.Lock()  # matplotlib is not thread-safe, and a Dask worker may run several searches


def table_path(root: Path) -> Path:
    """The record of the search whose outputs start with `root`."""
    return _named(root, "_HMM.ecsv")


def best_first(candidates: Sequence[Candidate]) -> list[tuple[int, Candidate]]:
    """Candidates with their numbers in the table: the clean ones, then the flagged."""
    return sorted(enumerate(candidates, start=1), key=lambda entry: bool(entry[1].flags))


def check_outputs(root: Path) -> None:
    """Refuse outputs that could not be written, so that no search is run for nothing."""
    check_writable(root.parent)
    longest = _named(root, "_HMM_cand9999_timing.par").name
    if 0 < os.pathconf(root.parent, "PC_NAME_MAX") < len(os.fsencode(longest)):
        raise InputError(f"{root}: the name is too long to leave room for the outputs' endings")


def write_outputs(
    root: Path, result: SearchResult, *, source: Path, plot: bool, fingerprint: str
) -> list[Path]:
    """Replace the outputs of `root` with those of a search of the data file `source`, and list them.

    The earlier outputs stay until the new ones are ready to be moved in.
    """
    table = table_path(root)
    with _staging(root) as staging:
        _write_all_but_table(staging / root.name, result, source.name, plot)
        if _needs_header(root, source):
            header = format_inf(result.header, root.name, HEADER_NOTE)
            _named(staging / root.name, ".inf").write_bytes(header.encode("ascii", "replace"))
        names = sorted(os.listdir(staging))
        remove_outputs(root)
        try:
            for name in names:
                os.replace(staging / name, root.parent / name)
            record = {"fingerprint": fingerprint, "outputs": [name[len(root.name) :] for name in names]}
            write_result(table, result, source=source, extra_meta=record)
        except BaseException:
            with contextlib.suppress(OSError):
                remove_outputs(root)
            raise
    return [table, *(root.parent / name for name in names)]


def finished_result(root: Path, fingerprint: str) -> SearchResult | None:
    """The stored result, if it has this fingerprint and all its files are still there."""
    with contextlib.suppress(InputError, OSError, KeyError, TypeError):
        meta = read_metadata(table_path(root))
        if meta["fingerprint"] == fingerprint and all(_named(root, end).is_file() for end in meta["outputs"]):
            return read_result(table_path(root))
    return None


def remove_outputs(root: Path) -> None:
    """Remove every file that a search of `root` can write, and no other."""
    table_path(root).unlink(missing_ok=True)
    remove_matching(root, _ENDINGS)


def remove_leftovers(root: Path) -> None:
    """Remove the temporary files of a killed search of `root`. Those of a running one stay."""
    prefix, names = _staging_prefix(root), os.listdir(root.parent)
    for staging in (root.parent / name for name in names if name.startswith(prefix)):
        with contextlib.suppress(OSError), locked(staging, fcntl.LOCK_EX):
            # A table is not staged, since it records its directory. The name of a partial one does not tell
            # whose it is, but a live writer's is soon gone.
            if partial_tables := list(filter(_PARTIAL_TABLE.fullmatch, names)):
                time.sleep(TABLE_SECONDS)
            for name in partial_tables:
                (root.parent / name).unlink(missing_ok=True)
            shutil.rmtree(staging)


def _needs_header(root: Path, source: Path) -> bool:
    """Whether to put a ROOT.inf beside the .cand file, where prepfold looks. A user's own is left alone."""
    inf = _named(root, ".inf")
    if os.path.samefile(root.parent, source.parent):
        return False
    with contextlib.suppress(OSError), inf.open("rb") as file:
        return HEADER_NOTE.encode() in file.read(1 << 16)
    return not os.path.lexists(inf)


def _write_all_but_table(root: Path, result: SearchResult, title: str, plot: bool) -> None:
    few = best_first(result.candidates)[:BEST_FEW]
    write_accel(root, result)
    for number, candidate in few:
        write_fold_files(root, number, candidate, result.header)
        write_timing_par(root, number, candidate, result.header)
    if not plot:
        return
    with _PLOTTING:
        prepare_matplotlib()
        from ..plots.candidate import plot_candidate
        from ..plots.overview import plot_overview

        plot_overview(_named(root, "_HMM.png"), result, title)
        for number, _ in few:
            plot_candidate(_named(root, f"_HMM_cand{number}.png"), result, number, title)


@contextlib.contextmanager
def _staging(root: Path) -> Iterator[Path]:
    """A hidden directory beside the outputs. Its lock ends with this process, which marks it as left over."""
    staging = None
    try:
        staging = Path(tempfile.mkdtemp(prefix=_staging_prefix(root), dir=root.parent))
        with locked(staging, fcntl.LOCK_SH):
            yield staging
    except InputError as error:  # Name the file as the user would have seen it
        raise InputError(str(error).replace(f"{staging}{os.sep}", f"{root.parent}{os.sep}")) from error
    except OSError as error:
        raise InputError(f"{table_path(root)}: the outputs cannot be written: {error.strerror}") from error
    finally:
        if staging is not None:
            shutil.rmtree(staging, ignore_errors=True)


@contextlib.contextmanager
def locked(directory: Path, mode: int) -> Iterator[None]:
    """Hold a lock on a directory, or raise BlockingIOError. A file system without locks grants them all."""
    handle = os.open(directory, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, mode | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:
            pass
        yield
    finally:
        os.close(handle)


def _staging_prefix(root: Path) -> str:
    return f".partial-hmmsearch-{hashlib.sha256(os.fsencode(root.name)).hexdigest()[:16]}-"


def _named(root: Path, ending: str) -> Path:
    return root.with_name(root.name + ending)
