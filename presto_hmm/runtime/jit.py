"""How the hot loops are compiled.

The machine code is kept by `kernel_cache`, which leans on numba's internals. Where a release of numba has
moved or changed one, numba's public cache takes over: it is slower to start, and runs the same code.
"""

import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np

from .cache import cache_directory

try:
    from . import kernel_cache
except Exception:
    kernel_cache = None  # type: ignore[assignment]

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS: Any = numba.config  # The NUMBA_ environment variables, which type checkers cannot see
_compile_listeners: list[Callable[[], None]] = []


def kernel(function: Function) -> Function:
    """Compile a function on first use and cache it on disk. It runs without the GIL."""
    return _compiled(function)


def vector_kernel(function: Function) -> Function:
    """As `kernel`, but free to fuse and reorder arithmetic on finite numbers, so that sums vectorise."""
    return _compiled(function, "contract", "reassoc", "nnan", "nsz")


@contextlib.contextmanager
def before_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """Within this block, call `listener` before the first kernel that is not in the cache is compiled."""
    once = functools.cache(listener)
    _compile_listeners.append(once)
    try:
        yield
    finally:
        _compile_listeners.remove(once)


def _compiled(function: Function, *fastmath: str) -> Function:
    flags: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    spelling = repr((flags, fastmath))
    if fastmath:
        flags["fastmath"] = set(fastmath)
    dispatcher = numba.njit(**flags)(function)
    spare = functools.partial(_with_public_cache, function, flags)
    try:
        kernel_cache.attach(dispatcher, spelling, spare)
    except Exception:
        dispatcher = spare(True) or dispatcher
    return cast(Function, dispatcher)


def _with_public_cache(function: Callable[..., Any], flags: dict[str, Any], create: bool) -> Any:
    """The kernel with numba's own cache. None if that has no place, or is not there and is not to be made."""
    with contextlib.suppress(Exception):
        directory, chosen = _public_directory(function.__module__.partition(".")[0]), _SETTINGS.CACHE_DIR
        if directory is not None and (create or directory.is_dir()):
            directory.mkdir(parents=True, exist_ok=True)
            _SETTINGS.CACHE_DIR = str(directory)  # numba reads it as it decorates
            try:
                return numba.njit(cache=True, **flags)(function)
            finally:
                _SETTINGS.CACHE_DIR = chosen
    return None


@functools.cache
def _public_directory(package: str) -> Path | None:
    """A folder for this state of a package on this processor: numba sees no change in another file."""
    base = _SETTINGS.CACHE_DIR or cache_directory()
    if base is None:
        return None
    tools = (numba.__version__, np.__version__, sys.version, llvmlite.binding.get_host_cpu_name())
    digest = hashlib.sha256(repr(tools).encode())
    for folder in sys.modules[package].__path__:
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(os.fsencode(path) + path.read_bytes())
    return Path(base, f"numba-{digest.hexdigest()[:24]}")


def _listen_to_the_compiler() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            for listener in tuple(_compile_listeners):
                listener()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())


with contextlib.suppress(Exception):  # Without it, only the note of a first run is lost
    _listen_to_the_compiler()
