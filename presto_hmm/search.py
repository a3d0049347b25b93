"""The search of one time series: condition, gate, subtract what is bright, follow up, score, flag."""

from .candidates import Candidate, Overview, SearchResult
from .gate.plan import plan_search
from .gate.windows import GateScores
from .interference import flag_candidates
from .measure.aliases import with_mirror_image
from .measure.inspection import inspect
from .options import SearchOptions
from .paper import search_paper
from .prior import orbit_at, search_space
from .progress import Progress, silent
from .series import Header, TimeSeries
from .sources.bright import gate_and_clear
from .sources.faint import find_faint_sources
from .sources.findings import Findings
from .sources.loop import Subtracted, carry_over, search_until_clear
from .sources.overview import best_by_frequency
from .sources.removal import Residual
from .spectrum import Spectrum

Gated = tuple[Findings, list[GateScores]]


def search(
    series: TimeSeries,
    options: SearchOptions = SearchOptions(),  # noqa: B008
    *,
    ncpus: int = 1,
    progress: Progress = silent,
    overwrite: bool = False,
) -> SearchResult:
    """Search a series. With `overwrite`, its samples may be destroyed to save memory."""
    if options.paper:
        return search_paper(series, options, ncpus=ncpus, progress=progress)
    held = [series]
    del series  # Handed over by pop, so that the samples can be freed
    return search_and_clear(held.pop(), options, ncpus, progress, overwrite)[0]


def search_and_clear(
    series: TimeSeries, options: SearchOptions, ncpus: int, progress: Progress, overwrite: bool
) -> tuple[SearchResult, list[Candidate], Spectrum]:
    """The result, every source that was taken out whether it is listed or not, and the spectrum left."""
    progress("conditioning", 0.0)
    header, held = series.header, [series]
    if options.orbit:
        orbit_at(options.orbit, header)  # A series without an epoch is refused before any work
    del series  # Handed over by pop, so that the samples can be freed
    (findings, scores), masked = search_until_clear(
        held.pop(),
        lambda spectrum, subtracted, may: _gate(spectrum, subtracted, may, options, header, ncpus, progress),
        options.zap,
        overwrite,
        lowest_frequency=options.lowest_frequency,
        top_frequency=1.01 * options.fhi * max(options.numharm, 4),
        ncpus=ncpus,
    )
    spectrum, space = findings.residual.spectrum, findings.space
    candidates, overview = _follow_up(findings, scores, options, ncpus, progress)
    candidates = [
        c if c.binned or c.sigma < options.sigma else inspect(spectrum, c).applied(c) for c in candidates
    ]
    candidates = flag_candidates(candidates, spectrum, header, space.max_drift)
    # A gate's harmonics reach above the band, and what they meet there has now been used to flag the rest
    low, high = (space.low - 2.0) / spectrum.duration, (space.high + 1.0) / spectrum.duration
    listed = (c for c in candidates if c.sigma >= options.sigma and c.freq_lo <= high and c.freq_hi >= low)
    result = SearchResult(
        header=header,
        options=options,
        candidates=tuple(with_mirror_image(c, header.dt, options.fhi) for c in listed),
        overview=overview,
        notes={
            "band": [space.low / spectrum.duration, space.high / spectrum.duration],
            "masked": masked,
        },
    )
    return result, candidates, spectrum


def search_spectrum(
    spectrum: Spectrum, options: SearchOptions, ncpus: int = 1, progress: Progress = silent
) -> tuple[list[Candidate], Overview]:
    """Every source in a conditioned spectrum, best first. None is subtracted from its samples."""
    (findings, scores), _ = _gate(spectrum, [], False, options, None, ncpus, progress)
    return _follow_up(findings, scores, options, ncpus, progress)


def _gate(
    spectrum: Spectrum,
    subtracted: list[Subtracted],
    may_subtract: bool,
    options: SearchOptions,
    header: Header | None,
    ncpus: int,
    progress: Progress,
) -> tuple[Gated, list[Subtracted]]:
    """One look at a spectrum: what the gates see, and which more sources have been subtracted."""
    space = search_space(spectrum, options, header)
    findings = Findings(Residual(spectrum), space, options.nseg is not None)
    carry_over(findings, subtracted)
    plan = plan_search(findings.space, options.nseg)
    report = plan.reporter(silent if subtracted else progress, "gate")
    scores, new = gate_and_clear(findings, plan.gates, subtracted if may_subtract else None, ncpus, report)
    return (findings, scores), new


def _follow_up(
    findings: Findings, scores: list[GateScores], options: SearchOptions, ncpus: int, progress: Progress
) -> tuple[list[Candidate], Overview]:
    find_faint_sources(findings, plan_search(findings.space, options.nseg), scores, ncpus, progress)
    findings.accept_lesser_leads(options.sigma)
    return findings.candidates(), best_by_frequency(findings, scores, options.sigma)
