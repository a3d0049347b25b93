"""Which of a gate's leads are fitted and scored."""

import math
from collections.abc import Callable

from ..coherent.families import Keplerian
from ..prior import Space
from ..spectrum import Spectrum
from .fitter import Scored
from .leads import Lead
from .modelling import free_eccentricity, score_lead
from .significance import NOTABLE_TRACK, PROMISING, window_score

#: Scores of an orbit, by its number of parameters, that noise seldom reaches in one gate, but that a
#: source often does when the orbit follows only a part of it
SUGGESTIVE = {4: -10.5, 6: -23.0}

#: One lead is tried with eccentricity for each so many segments of all a gate's leads
SEGMENTS_PER_ECCENTRIC = 2000


def is_suggestive(model: Scored) -> bool:
    """Whether a model is worth a wider search around it."""
    return isinstance(model.solution, Keplerian) and model.score > SUGGESTIVE[model.solution.values.size]


def shortlist(spectrum: Spectrum, space: Space, leads: list[Lead]) -> list[tuple[Lead, Scored | None]]:
    """The leads of one gate that deserve a closer look, each with its best model so far."""
    if not leads:
        return []
    gate = leads[0].window.gate
    scored: dict[int, Scored] = {}

    def descend(
        kind: list[int], nseg: float, fit: Callable[[Spectrum, Space, Lead], Scored], failures: int
    ) -> None:
        """Fit leads in their order at one level of coherence, until some have come to nothing."""
        for index in sorted(kind, key=lambda index: -leads[index].log_ratio(nseg)):
            if failures <= 0 or leads[index].log_ratio(nseg) == -math.inf:
                return
            if index not in scored or not (is_suggestive(scored[index]) or scored[index].score > PROMISING):
                model = fit(spectrum, space, leads[index])
                failures -= model.score < PROMISING and not is_suggestive(model)
                if index not in scored or model.score > scored[index].score or is_suggestive(model):
                    scored[index] = model

    circular, eccentric = (
        [i for i, lead in enumerate(leads) if lead.is_eccentric == kind] for kind in (False, True)
    )
    descend(circular, 1, score_lead, 1 + len(circular) // 100)
    descend(eccentric, 1, score_lead, 1 + len(eccentric) // 20)
    if gate.nseg >= 16 and gate.numharm <= 4 and not gate.inertia:
        tries = len(circular) * min(gate.nseg, 64) / SEGMENTS_PER_ECCENTRIC / max(gate.numharm / 2, 1)
        descend(circular, gate.nseg / 2, free_eccentricity, round(tries))
    return [
        (lead, scored.get(index))
        for index, lead in enumerate(leads)
        if index in scored or (not lead.is_eccentric and window_score(lead.window, space) > NOTABLE_TRACK)
    ]
