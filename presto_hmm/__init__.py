"""A hidden Markov model search for pulsars in tight binaries.

The names in `__all__` are the public interface. Each is imported on first use, since numpy and numba
take longer to load than `hmmsearch -h` may.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .version import __version__

if TYPE_CHECKING:
    from .candidates import Candidate, SearchResult
    from .confirm.pipeline import confirm_candidate
    from .confirm.results import Confirmation, Target
    from .errors import InputError
    from .formats.dat import write_series
    from .formats.ecsv import read_result, write_result
    from .formats.ephemerides.orbit_reading import read_orbit
    from .formats.known import read_known
    from .formats.reading import read_series
    from .formats.targets import read_target
    from .formats.zaplist import read_zaplist
    from .options import KnownOrbit, SearchOptions
    from .orbit.model import Ephemeris, Orbit
    from .paper import segments_for_orbit
    from .search import search as search_series
    from .sensitivity.limits import find_limits
    from .sensitivity.options import LimitOptions
    from .sensitivity.results import Limits
    from .series import Header, TimeSeries
    from .sifting.sources import Source, sift
    from .simulate import Pulsar, add_pulsar
    from .simulate import simulate as simulate_series
    from .stacking.pipeline import stack_series
    from .stacking.results import StackResult

__all__ = [
    "Candidate",
    "Confirmation",
    "Ephemeris",
    "Header",
    "InputError",
    "KnownOrbit",
    "LimitOptions",
    "Limits",
    "Orbit",
    "Pulsar",
    "SearchOptions",
    "SearchResult",
    "Source",
    "StackResult",
    "Target",
    "TimeSeries",
    "__version__",
    "add_pulsar",
    "confirm_candidate",
    "find_limits",
    "read_known",
    "read_orbit",
    "read_result",
    "read_series",
    "read_target",
    "read_zaplist",
    "search_series",
    "segments_for_orbit",
    "sift",
    "simulate_series",
    "stack_series",
    "write_result",
    "write_series",
]

_MODULES = {
    "candidates": ("Candidate", "SearchResult"),
    "confirm.pipeline": ("confirm_candidate",),
    "confirm.results": ("Confirmation", "Target"),
    "errors": ("InputError",),
    "formats.dat": ("write_series",),
    "formats.ecsv": ("read_result", "write_result"),
    "formats.ephemerides.orbit_reading": ("read_orbit",),
    "formats.known": ("read_known",),
    "formats.reading": ("read_series",),
    "formats.targets": ("read_target",),
    "formats.zaplist": ("read_zaplist",),
    "options": ("KnownOrbit", "SearchOptions"),
    "orbit.model": ("Ephemeris", "Orbit"),
    "paper": ("segments_for_orbit",),
    "search": ("search_series",),
    "sensitivity.limits": ("find_limits",),
    "sensitivity.options": ("LimitOptions",),
    "sensitivity.results": ("Limits",),
    "series": ("Header", "TimeSeries"),
    "sifting.sources": ("Source", "sift"),
    "simulate": ("Pulsar", "add_pulsar", "simulate_series"),
    "stacking.pipeline": ("stack_series",),
    "stacking.results": ("StackResult",),
}
# Under its own name, each of these would be replaced by its module as soon as that is imported
_RENAMED = {"search_series": "search", "simulate_series": "simulate"}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), _RENAMED.get(name, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
