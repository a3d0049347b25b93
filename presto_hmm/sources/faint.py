"""The faint sources: every stage proposes leads, and then the pool of them is examined, best first.

The follow-ups that a source used are given back once it is taken out. So a bright pulsar costs the faint
ones nothing.
"""

from collections.abc import Callable, Iterator
from itertools import islice

from ..followup.drift_windows import follow_drift_gates
from ..followup.drifts import follow_drifts
from ..followup.fitter import Fitter, by_score
from ..followup.known_orbit import as_orbit, follow_family, refit
from ..followup.leads import Lead
from ..followup.modelling import NEARLY_PROMISING, deepen
from ..followup.orbit_beam import follow_up
from ..followup.shortlist import is_suggestive, shortlist
from ..followup.significance import WORTH_FOLLOWING, window_score
from ..followup.stretches import follow_stretches, window_of
from ..gate.allocation import cost
from ..gate.ladder import Gate
from ..gate.plan import Plan
from ..gate.windows import GateScores, Window
from ..progress import Progress
from .findings import Findings
from .removal import Residual

#: Follow-ups are given back until they are under this fraction of all
FEW_GIVEN_BACK = 0.05

#: The ln LR that the coarser cells of `rescore` can cost a window
RESCORING_LOSS = 2.5


def find_faint_sources(
    findings: Findings, plan: Plan, scores: list[GateScores], ncpus: int, progress: Progress
) -> None:
    """Pool the leads of every stage, and examine them."""
    residual, space = findings.residual, findings.space
    windows = {score.gate: _still_there(residual, score.windows) for score in scores}
    shares = {
        score.gate: max(
            score.gate.share, sum(window_score(w, space) > WORTH_FOLLOWING for w in score.windows)
        )
        for score in scores
    }
    seen = sorted((glimpse for score in scores for glimpse in score.glimpses), key=lambda each: -each.score)
    glimpses = (glimpse for glimpse in seen if not residual.overlaps(window_of(glimpse)))
    count, total = max((gate.glimpses for gate in shares), default=0), sum(shares.values())

    pool = follow_drifts(residual.spectrum, space, plan.slabs, ncpus, plan.reporter(progress, "drifts"))
    report = plan.reporter(progress, "drifting gate")
    pool += follow_drift_gates(residual.spectrum, space, plan.drift_gates, ncpus, report)
    report = plan.reporter(progress, "known orbit")
    pool += follow_family(residual.spectrum, space, plan.family_gates, ncpus, report)
    report = plan.reporter(progress, "follow-up")
    while True:
        followed = {gate: list(islice(windows[gate], share)) for gate, share in shares.items()}
        scanned = list(islice(glimpses, count))
        pool += follow_stretches(residual.spectrum, space, scanned)
        pool = [Lead(residual.current(window), model) for window, model in pool]
        _examine(findings, pool + _follow_windows(findings, followed, ncpus, report))
        shares = {gate: sum(map(residual.is_stale, own)) for gate, own in followed.items()}
        count = sum(residual.overlaps(window_of(glimpse)) for glimpse in scanned)
        if sum(shares.values()) + count <= FEW_GIVEN_BACK * total:
            return
        pool, report = [], lambda done: None


def _follow_windows(
    findings: Findings, windows: dict[Gate, list[Window]], ncpus: int, report: Callable[[float], None]
) -> list[Lead]:
    spectrum, space, leads = findings.residual.spectrum, findings.space, []
    work, done = sum(len(own) * cost(gate) for gate, own in windows.items()) + 1e-9, 0.0
    for gate, own in windows.items():
        leads += shortlist(spectrum, space, follow_up(spectrum, space, own, ncpus))
        report(done := done + len(own) * cost(gate) / work)
    return leads


def _still_there(residual: Residual, windows: list[Window]) -> Iterator[Window]:
    """The windows, less those that fall below them all once the sources found by their turn are out."""
    least = min((window.log_ratio for window in windows), default=0.0) - RESCORING_LOSS
    for window in windows:
        if not residual.overlaps(window):
            yield residual.current(window)
        elif (now := residual.rescored(window)).log_ratio > least:
            yield now


def _examine(findings: Findings, pool: list[Lead]) -> None:
    """Take the leads best first, each with the others that may have seen the same source."""
    residual, space = findings.residual, findings.space
    pool = sorted(pool, key=lambda lead: -lead.promise(space))
    for rank, lead in enumerate(pool):
        if (lead := _refreshed(findings, lead)).promise(space) > 0.0:
            others = [each for each in pool[rank + 1 :] if lead.meets(each)]
            others = [each for each in others if not residual.is_stale(each.window)]
            if detection := findings.examine([lead, *others]):
                findings.accept(detection)
                continue
        findings.lesser_leads.append(lead)


def _refreshed(findings: Findings, lead: Lead) -> Lead:
    """A hopeful lead as it is now that better ones are out, after a wider search if it is suggestive."""
    residual, space, (window, model) = findings.residual, findings.space, lead
    if (lead.promise(space) > 0.0 or (model and is_suggestive(model))) and residual.is_stale(window):
        window = residual.rescored(window)
        if model:
            model = Fitter.along(residual.spectrum, space, model, window.gate.nseg).polish(model.solution)
    if model and is_suggestive(model):
        model = deepen(residual.spectrum, space, model, window.gate.nseg)
    if model and model.score > NEARLY_PROMISING and (family := space.orbits.family):
        given = as_orbit(refit(residual.spectrum, space, family, model, window.gate.nseg))
        model = max(model, given, key=by_score)
    return Lead(window, model)
