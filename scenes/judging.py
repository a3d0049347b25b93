"""What counts as finding a pulsar, and the S/N at which half are found."""

from collections.abc import Iterable, Sequence

import numpy as np

from presto_hmm import Candidate, Pulsar

from .catalogue import Planted

ONE_PERCENT = 2.33  # In sigma

#: Fourier bins by which a strict match may miss
STRICT_BINS = 3


def match(
    pulsar: Pulsar | Planted,
    duration: float,
    candidates: Iterable[Candidate],
    sigma: float = ONE_PERCENT,
    *,
    strict: bool = False,
    flagged: bool = False,
) -> Candidate | None:
    """The best clean candidate above a sigma whose frequencies overlap the pulsar's.

    It may miss by a bin of its own segments, as a track does. Among the lines of a bright source that is too
    much, and `strict` allows less. With `flagged`, a flagged candidate serves where there is no clean one.
    """
    track = pulsar.ephemeris.frequency(np.linspace(0.0, duration, 1025))

    def overlaps(candidate: Candidate) -> bool:
        slack = (STRICT_BINS if strict else candidate.nseg + 1) / duration
        return candidate.freq_lo - slack < track.max() and candidate.freq_hi + slack > track.min()

    near = [c for c in candidates if c.sigma > sigma and overlaps(c) and (flagged or not c.flags)]
    return min(near, key=lambda candidate: bool(candidate.flags), default=None)


def half_point(snrs: Sequence[float], found: Sequence[bool]) -> float:
    """The S/N at which half are found, from the likeliest logistic curve in log S/N."""
    logs, hits = np.log(snrs), np.array(found)
    middles = np.linspace(logs.min() - 0.1, logs.max() + 0.1, 400)[:, None, None]
    scaled = (logs - middles) / np.geomspace(0.02, 0.3, 12)[:, None]
    cost = np.logaddexp(0.0, np.where(hits, -scaled, scaled)).sum(axis=2).min(axis=1)
    return float(np.exp(middles.ravel()[cost.argmin()]))
