"""Every test of interference, on every candidate of one file."""

from collections.abc import Sequence

from ..candidates import Candidate, with_flags
from ..series import Header
from ..spectrum import Spectrum
from .background import is_broad
from .combs import Sampling
from .mains import find_mains
from .persistence import is_transient
from .relatives import find_relatives
from .traces import trace_of


def flag_candidates(
    candidates: Sequence[Candidate], spectrum: Spectrum, header: Header, max_drift: float = 0.0
) -> list[Candidate]:
    """The candidates in the same order, with flags added to those that they have.

    Give all of a file's sources, best first and each with its fold, and the spectrum after their removal.
    `max_drift` is the fraction of its frequency by which the search allowed a source to drift.
    """
    traces = [trace_of(candidate, spectrum.duration) for candidate in candidates]
    sampling = Sampling(spectrum.duration, spectrum.duration / header.dt, header.barycentred)
    broad = [is_broad(trace, spectrum, max_drift) for trace in traces]
    mains = find_mains(traces, sampling, broad)
    related = find_relatives(traces, spectrum, sampling, broad, mains)

    flagged = []
    for index, (candidate, trace) in enumerate(zip(candidates, traces, strict=True)):
        transient = is_transient(trace)
        # Mains is a family of harmonics, and anything brief is broad, so those go without saying
        doubts = {
            "mains": mains[index],
            "harmonic": related[index] and not mains[index],
            "transient": transient,
            "broad": broad[index] and not transient,
        }
        flagged.append(with_flags(candidate, *(flag for flag, doubt in doubts.items() if doubt)))
    return flagged
