"""A small disk cache for results that are costly to compute and the same for every file."""

import contextlib
import hashlib
import json
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

DIRECTORY_VARIABLE = "PRESTO_HMM_CACHE"
MAX_ENTRY_BYTES = 1 << 24  # Entries are a few kB; anything this long is damage


def cache_directory() -> Path | None:
    """The first place that can be written to, created if need be, or None if there is none.

    In order: $PRESTO_HMM_CACHE, $XDG_CACHE_HOME/presto_hmm, ~/.cache/presto_hmm, and a private
    directory among the temporary files.
    """
    for directory, shared_parent in _places():
        with contextlib.suppress(OSError):
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(directory, os.W_OK | os.X_OK) and (not shared_parent or _is_private(directory)):
                return directory
    return None


def _places() -> Iterator[tuple[Path, bool]]:
    """Each directory to try, and whether other users can create it before we do."""
    if chosen := os.environ.get(DIRECTORY_VARIABLE):
        yield Path(chosen).absolute(), False
    for base in (os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")):
        if os.path.isabs(base):  # XDG says to ignore a relative path, and "~" stays if there is no home
            yield Path(base, "presto_hmm"), False
    try:
        temporary = tempfile.gettempdir()
    except OSError:
        return
    yield Path(temporary, f"presto_hmm-{os.getuid()}"), True


def _is_private(directory: Path) -> bool:
    """Whether only this user can write there. Compiled kernels may be loaded from the cache."""
    status = directory.lstat()
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022


def cached(name: str, compute: Callable[[], Any]) -> Any:
    """The JSON value stored under `name`. If it is absent or damaged, it is computed and stored.

    `name` must hold everything that the value depends on. Failing to store is not an error.
    """
    directory = cache_directory()
    if directory is None:
        return compute()
    path = directory / f"{name}.entry"
    with contextlib.suppress(OSError, ValueError), path.open("rb") as file:
        checksum, _, body = file.read(MAX_ENTRY_BYTES).partition(b"\n")
        if checksum == _checksum(name, body):
            return json.loads(body)
    value = compute()
    body = json.dumps(value).encode()
    with contextlib.suppress(OSError):
        replace_file(path, _checksum(name, body) + b"\n" + body)
    return value


def _checksum(name: str, body: bytes) -> bytes:
    return hashlib.sha256(name.encode() + b"\n" + body).hexdigest().encode()


def replace_file(path: Path, content: bytes) -> None:
    """Write beside the file and rename, so that readers and rival writers see it whole or not at all."""
    handle, partial = tempfile.mkstemp(dir=path.parent, prefix=path.name, suffix=".partial")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        os.chmod(partial, 0o644)  # A group may share one cache; the directory's mode decides who gets in
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
