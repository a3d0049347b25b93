"""Outputs that are whole or absent."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path to write to, and rename it to `path` if the block ends without an error."""
    path = Path(path)
    temporary = _temporary(path.parent, path.suffix)
    try:
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_whole(path: Path, content: str | bytes) -> Path:
    """Write a whole file or none. Text becomes UTF-8."""
    with atomic_write(path) as temporary:
        temporary.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
    return path


def remove_matching(root: Path, endings: str) -> None:
    """Remove the files whose names are that of `root` and then a match of a regular expression."""
    for name in filter(re.compile(f"{re.escape(root.name)}(?:{endings})").fullmatch, os.listdir(root.parent)):
        (root.parent / name).unlink(missing_ok=True)


def check_writable(directory: str | os.PathLike[str]) -> None:
    """Refuse a directory that is missing, read-only or full, so that no search is run for nothing."""
    probe = _temporary(Path(directory), "")
    try:
        probe.write_bytes(b"\n")
    except OSError as error:
        raise InputError(f"{directory}: cannot write in this directory: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            probe.unlink()


def _temporary(directory: Path, suffix: str) -> Path:
    # Hidden and without the output's name, so that no glob of results finds what a killed run leaves.
    # The suffix stays, as libraries choose a format by it.
    return directory / f".partial-{os.urandom(6).hex()}{suffix[:8]}"
