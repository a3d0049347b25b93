"""Which of a gate's ascents are fitted and scored."""

import math
from collections.abc import Callable

from ..coherent.families import Keplerian
from ..prior import Space
from ..spectrum import Spectrum
from .fitter import Scored
from .leads import Lead
from .modelling import free_eccentricity, score_ascent
from .orbit_beam import Ascent
from .significance import NOTABLE_TRACK, PROMISING, window_score

#: Scores of an orbit, by its number of parameters, that noise seldom reaches in one gate, but that a
#: source often does when the orbit follows only a part of it
SUGGESTIVE = {4: -10.5, 6: -23.0}

#: One ascent is tried with eccentricity for each so many segments of all a gate's ascents
SEGMENTS_PER_ECCENTRIC = 2000


def is_suggestive(model: Scored) -> bool:
    """Whether a model is worth a wider search around it."""
    return isinstance(model.solution, Keplerian) and model.score > SUGGESTIVE[model.solution.values.size]


def shortlist(spectrum: Spectrum, space: Space, ascents: list[Ascent]) -> list[Lead]:
    """The ascents of one gate that deserve a closer look, each with its best model so far."""
    if not ascents:
        return []
    gate = ascents[0].window.gate
    scored: dict[int, Scored] = {}

    def descend(
        kind: list[int], nseg: float, fit: Callable[[Spectrum, Space, Ascent], Scored], failures: int
    ) -> None:
        """Fit ascents in their order at one level of coherence, until some have come to nothing."""
        for index in sorted(kind, key=lambda index: -ascents[index].log_ratio(nseg)):
            if failures <= 0 or ascents[index].log_ratio(nseg) == -math.inf:
                return
            if index not in scored or not (is_suggestive(scored[index]) or scored[index].score > PROMISING):
                model = fit(spectrum, space, ascents[index])
                failures -= model.score < PROMISING and not is_suggestive(model)
                if index not in scored or model.score > scored[index].score or is_suggestive(model):
                    scored[index] = model

    circular, eccentric = (
        [i for i, ascent in enumerate(ascents) if ascent.is_eccentric == kind] for kind in (False, True)
    )
    descend(circular, 1, score_ascent, 1 + len(circular) // 100)
    descend(eccentric, 1, score_ascent, 1 + len(eccentric) // 20)
    if gate.nseg >= 16 and gate.numharm <= 4:
        tries = len(circular) * min(gate.nseg, 64) / SEGMENTS_PER_ECCENTRIC / max(gate.numharm / 2, 1)
        descend(circular, gate.nseg / 2, free_eccentricity, round(tries))
    return [
        Lead(ascent.window, scored.get(index))
        for index, ascent in enumerate(ascents)
        if index in scored or (not ascent.is_eccentric and window_score(ascent.window, space) > NOTABLE_TRACK)
    ]
