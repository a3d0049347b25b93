"""Several cores on one file. The kernels and the FFTs release the GIL."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_threads(function: Callable[[Item], Result], items: Sequence[Item], ncpus: int) -> list[Result]:
    """The function of each item, in order, on up to ncpus threads."""
    if ncpus <= 1 or len(items) <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(ncpus)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
