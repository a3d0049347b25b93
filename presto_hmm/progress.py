"""How long work reports on itself."""

from collections.abc import Callable

#: Called with the name of a stage and the fraction of the whole search that is done
Progress = Callable[[str, float], None]


def silent(stage: str, fraction: float) -> None:
    """Report nothing."""
