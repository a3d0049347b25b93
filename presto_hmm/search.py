"""The search of one time series."""

from .candidates import SearchResult
from .errors import InputError
from .options import SearchOptions
from .paper import search_paper
from .progress import Progress, silent
from .series import TimeSeries


def search(
    series: TimeSeries,
    options: SearchOptions = SearchOptions(),  # noqa: B008
    *,
    ncpus: int = 1,
    progress: Progress = silent,
    overwrite: bool = False,
) -> SearchResult:
    """Search a series. With `overwrite`, its samples may be destroyed to save memory."""
    if not options.paper:
        raise InputError("only the paper's method, -paper, is available")
    return search_paper(series, options, ncpus=ncpus, progress=progress)
