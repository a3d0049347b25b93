"""The follow-up of each gate's share of windows.

The follow-ups that a source used are given back once it is taken out. So a bright pulsar costs the faint
ones nothing.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

from ..followup.drifts import follow_drifts
from ..followup.fitter import Fitter, Scored
from ..followup.leads import follow_up
from ..followup.modelling import deepen
from ..followup.shortlist import is_suggestive, shortlist
from ..followup.significance import NOTABLE_TRACK, PROMISING, window_score
from ..followup.stretches import follow_stretches, window_of
from ..gate.allocation import cost
from ..gate.slabs import Slab
from ..gate.windows import GateScores, Window
from ..prior import Space
from .findings import Findings
from .removal import Residual

#: A window with this score is followed up whatever its gate's share. Noise gives a few in a file.
WORTH_FOLLOWING = NOTABLE_TRACK - 2.0

#: Follow-ups are given back in at most so many rounds, and not if they are under this fraction of all
MOST_ROUNDS, FEW_GIVEN_BACK = 3, 0.05

#: A window beside a removed source is kept if its ln LR fell by less than the first, which the coarser cells
#: of `rescore` can cost, or is still above the second, which few windows of noise reach
RESCORING_LOSS, STRONG_WINDOW = 2.5, 9.0


def follow_up_drifts(
    findings: Findings, slabs: list[Slab], ncpus: int, report: Callable[[float], None]
) -> None:
    """Search the smooth drifts, and examine the promising ones, best first."""
    residual = findings.residual
    _examine_fits(findings, follow_drifts(residual.spectrum, findings.space, slabs, ncpus, report))


def follow_up_stretches(findings: Findings, scores: list[GateScores]) -> None:
    """Search the best glimpses for sources that show in one stretch, and examine the promising ones."""
    residual = findings.residual
    glimpses = sorted(
        (glimpse for score in scores for glimpse in score.glimpses), key=lambda each: -each.score
    )
    left = (glimpse for glimpse in glimpses if not residual.overlaps(window_of(glimpse)))
    share = total = max((score.gate.glimpses for score in scores), default=0)
    while share > FEW_GIVEN_BACK * total and (followed := list(islice(left, share))):
        _examine_fits(findings, follow_stretches(residual.spectrum, findings.space, followed))
        share = sum(residual.overlaps(window_of(glimpse)) for glimpse in followed)


def _examine_fits(findings: Findings, fits: list[tuple[Window, Scored]]) -> None:
    """Fits that were all made in the spectrum as it is now."""
    current = [(findings.residual.current(window), model) for window, model in fits]
    for window, model in sorted(current, key=lambda entry: -entry[1].score):
        _examine_if_promising(findings, window, model)


def follow_up_windows(
    findings: Findings, scores: list[GateScores], ncpus: int, report: Callable[[float], None]
) -> None:
    """Follow up each gate's share of windows, and examine the promising ones, best first."""
    residual, space = findings.residual, findings.space
    queues = {score.gate: _still_there(residual, score.windows) for score in scores}
    shares = {
        score.gate: max(
            score.gate.share, sum(window_score(w, space) > WORTH_FOLLOWING for w in score.windows)
        )
        for score in scores
    }
    total, work, done = (
        sum(shares.values()),
        sum(share * cost(gate) for gate, share in shares.items()) + 1e-9,
        0.0,
    )
    for _ in range(MOST_ROUNDS):
        shortlisted, followed = [], []
        for gate, share in shares.items():
            windows = list(islice(queues[gate], share))
            leads = follow_up(residual.spectrum, space, windows, ncpus)
            shortlisted += [
                (lead.window, model) for lead, model in shortlist(residual.spectrum, space, leads)
            ]
            followed += windows
            done += share * cost(gate) / work
            report(min(done, 1.0))
        for window, model in sorted(shortlisted, key=lambda entry: -_promise(space, *entry)):
            _examine_if_promising(findings, window, model)
        shares = dict.fromkeys(queues, 0)
        for window in followed:
            shares[window.gate] += residual.is_stale(window)
        if sum(shares.values()) <= FEW_GIVEN_BACK * total:
            break


def _still_there(residual: Residual, windows: list[Window]) -> Iterator[Window]:
    """The windows, less those that were caused by a source which has been taken out by their turn."""
    for window in windows:
        if not residual.overlaps(window):
            yield residual.current(window)
        elif (now := residual.rescored(window)).log_ratio > min(
            window.log_ratio - RESCORING_LOSS, STRONG_WINDOW
        ):
            yield now


def _examine_if_promising(findings: Findings, window: Window, model: Scored | None) -> None:
    """Examine a window if it is promising, and still so now that better ones have been taken out."""
    residual, space, nseg = findings.residual, findings.space, window.gate.nseg
    is_hopeful = _promise(space, window, model) > 0 or (model and is_suggestive(model))
    if is_hopeful and residual.is_stale(window):
        window = residual.rescored(window)
        if model:
            model = Fitter.along(residual.spectrum, space, model, nseg).polish(model.solution)
    if model and is_suggestive(model):
        model = deepen(residual.spectrum, space, model, nseg)
    if not (_promise(space, window, model) > 0 and findings.examine(window, model)) and model:
        findings.lesser_fits.append((window, model))


def _promise(space: Space, window: Window, model: Scored | None) -> float:
    """Positive if either the track or the model is good enough to examine."""
    return max(window_score(window, space) - NOTABLE_TRACK, model.score - PROMISING if model else -math.inf)
