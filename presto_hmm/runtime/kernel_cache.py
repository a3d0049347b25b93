"""A disk cache of machine code, in place of numba's. It is the one module that needs numba's internals.

numba's cache looks only at a kernel's own file, so it goes stale when a kernel or a constant from another
file changes. It numbers its entries through an index, so simultaneous first runs on unlike nodes can swap
their code. It fails where nothing can be written. And it loads the whole compiler even on a hit, which takes
0.3 s. Here an entry is one file, named by a digest of all that went into it.
"""

import contextlib
import functools
import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from .cache import cache_directory, replace_file

_SETTINGS: Any = numba.config  # The NUMBA_ environment variables, which type checkers cannot see


def attach(dispatcher: Any, flags: str, spare: Callable[[bool], Any]) -> None:
    """Give a numba dispatcher this cache, or raise if it has no place for one.

    `flags` spells how it compiles. `spare(create)` is the same function with numba's own cache, or None if
    that holds nothing yet and `create` is false.
    """
    if not isinstance(dispatcher._cache, NullCache):
        raise TypeError("numba keeps its cache in another way")
    dispatcher._cache = _KernelCache(dispatcher.py_func, flags, spare)


class _KernelCache(NullCache):
    """The compiled versions of one function. Failing to load or to save costs only time.

    Any exception is taken to mean that an internal has changed, and numba's own cache then does the work.
    """

    def __init__(self, function: Callable[..., Any], flags: str, spare: Callable[[bool], Any]) -> None:
        self._function, self._flags, self._spare = function, flags, spare
        self._works = True
        # Read now: after an upgrade in mid-run, the files no longer hold the code that is loaded
        _source(__file__)
        _source(inspect.getfile(function))

    def load_overload(self, *args: Any, **keywords: Any) -> Any:
        try:
            if (compiled := self._load(*args, **keywords)) is not None:
                return compiled
        except Exception:
            self._works = False
        with contextlib.suppress(Exception):
            if (spare := self._spare(False)) is not None:
                return spare._cache.load_overload(*args, **keywords)
        return None

    def save_overload(self, *args: Any, **keywords: Any) -> None:
        if self._works:
            with contextlib.suppress(Exception):
                return self._save(*args, **keywords)
        with contextlib.suppress(Exception):
            self._spare(True)._cache.save_overload(*args, **keywords)

    def _load(self, sig: Any, target_context: Any) -> Any:
        name = self._entry_name(sig, target_context.codegen())
        for directory in self._directories():
            with contextlib.suppress(OSError):
                entry = (directory / name).read_bytes()
                checksum, body = entry[:32], entry[32:]
                if checksum == hashlib.sha256(body).digest():
                    rtsys.initialize(target_context)
                    return CompileResult._rebuild(target_context, *pickle.loads(body))
        return None

    def _save(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Addresses that hold in this process alone
            return
        name = self._entry_name(sig, cres.codegen)
        body = serialize.dumps(cres._reduce())
        for directory in self._directories():
            with contextlib.suppress(OSError):
                directory.mkdir(parents=True, exist_ok=True)
                return replace_file(directory / name, hashlib.sha256(body).digest() + body)

    def _directories(self) -> Iterator[Path]:
        """Beside the source, where an administrator's first run serves everybody; else the user's cache."""
        yield Path(_SETTINGS.CACHE_DIR or Path(inspect.getfile(self._function)).parent / "__pycache__")
        if (directory := cache_directory()) is not None:
            yield directory / "kernels"

    def _entry_name(self, signature: Any, codegen: Any) -> str:
        tools = (numba.__version__, np.__version__, sys.version, _SETTINGS.BOUNDSCHECK)
        digest = hashlib.sha256(repr((tools, self._flags, codegen.magic_tuple(), signature)).encode())
        digest.update(_source(__file__))
        for ingredient in _ingredients(self._function, seen=set()):
            digest.update(ingredient)
        return f"{self._function.__name__}-{digest.hexdigest()[:24]}.kernel"


def _ingredients(value: Any, seen: set[Any]) -> Iterator[bytes]:
    """What numba freezes into code that uses `value`: the functions that it calls, and their constants."""
    if isinstance(value, int | float | complex | str | np.generic | np.dtype):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif callable(value) and inspect.isfunction(function := inspect.unwrap(value)) and function not in seen:
        seen.add(function)
        yield f"{function.__module__}.{function.__qualname__}".encode()
        if function.__module__.partition(".")[0] in ("numba", "numpy"):  # Their versions stand for them
            return
        yield _source(inspect.getfile(function)) + function.__code__.co_code
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        yield from _ingredients((function.__defaults__, *enclosed, *_globals_used(function)), seen)


def _globals_used(function: Callable[..., Any]) -> Iterator[Any]:
    """The global values that a function names, directly or as `module.name`."""
    names = list(_names(function.__code__))
    for name in names:
        value = function.__globals__.get(name)
        if not isinstance(value, ModuleType):
            yield value
        elif value.__name__.partition(".")[0] == function.__module__.partition(".")[0]:
            yield from (vars(value).get(attribute) for attribute in names)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@functools.cache
def _source(filename: str) -> bytes:
    """A digest of a source file, as it was when first asked for."""
    try:
        return hashlib.sha256(Path(filename).read_bytes()).digest()
    except OSError:
        return uuid.uuid4().bytes  # Unknown source matches no entry
