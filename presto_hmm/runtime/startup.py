"""Settings for the processes that we own. Each must be made before its library is imported."""

import ctypes
import gc
import importlib.util
import os
import sys

from .cache import cache_directory

_THREAD_VARIABLES = (
    "BLIS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

#: From glibc's malloc.h
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def prepare_process() -> None:
    """Leave all threads to the search itself, so that `-ncpus` counts every core, and speed up imports."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    # Importing numba and matplotlib makes some 10^5 lasting objects, which the default, 700, scans many times
    gc.set_threshold(200_000)
    _keep_freed_memory()


def _keep_freed_memory() -> None:
    """Have glibc reuse middling arrays. Fresh pages, which the system must clear, cost a batch 5% more."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)


def defer_unused_imports() -> None:
    """Importing scipy touches every name in numpy, which loads these at a tenth of a small search's time."""
    import numpy

    for name in ("f2py", "testing"):
        spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def prepare_matplotlib() -> None:
    """Without a writable home, give matplotlib our cache. Else it warns, and lists the fonts on every run."""
    if "matplotlib" in sys.modules or os.environ.get("MPLCONFIGDIR"):
        return
    homes = [
        os.path.join(os.environ.get(variable) or os.path.expanduser(default), "matplotlib")
        for variable, default in (("XDG_CONFIG_HOME", "~/.config"), ("XDG_CACHE_HOME", "~/.cache"))
    ]
    if not all(map(_can_create, homes)) and (directory := cache_directory()) is not None:
        os.environ["MPLCONFIGDIR"] = str(directory / "matplotlib")


def _can_create(directory: str) -> bool:
    """Whether this is a writable directory, or could be made one."""
    if not os.path.isabs(directory):  # "~" stays where there is no home
        return False
    while not os.path.lexists(directory):
        directory = os.path.dirname(directory)
    return os.path.isdir(directory) and os.access(directory, os.W_OK)
