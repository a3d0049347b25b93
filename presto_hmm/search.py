"""The search of one time series: condition, gate, subtract what is bright, follow up, score, flag."""

from collections import Counter
from typing import Any

from .candidates import Candidate, Overview, SearchResult
from .conditioning import condition, recondition
from .gate.ladder import windows_kept
from .gate.plan import plan_search
from .gate.windows import GateScores, run_gates
from .interference import flag_candidates
from .measure.aliases import with_mirror_image
from .measure.detection import Detection
from .measure.inspection import inspect
from .options import SearchOptions
from .paper import search_paper
from .prior import search_space
from .progress import Progress, silent
from .series import TimeSeries
from .sources.bright import remove_bright_sources
from .sources.faint import follow_up_drifts, follow_up_stretches, follow_up_windows
from .sources.findings import Findings
from .sources.overview import best_by_frequency
from .sources.removal import Residual
from .spectrum import Spectrum

#: Times that the gates may run on one spectrum, when sources crowd them and are taken out of it
MOST_PASSES = 4

#: Times that the search may start again, after bright sources have been subtracted from the samples
MOST_RESTARTS = 5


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
    progress("conditioning", 0.0)
    header, held = series.header, [series]
    del series  # Handed over by pop, so that the samples can be freed
    findings, scores, masked = _clear_bright_sources(held.pop(), options, ncpus, progress, overwrite)
    spectrum, space = findings.residual.spectrum, findings.space
    candidates, overview = _follow_up(findings, scores, options, ncpus, progress)
    candidates = flag_candidates(candidates, spectrum, header, space.max_drift)
    # A gate's harmonics reach above the band, and what they meet there has now been used to flag the rest
    low, high = (space.low - 2.0) / spectrum.duration, (space.high + 1.0) / spectrum.duration
    listed = (c for c in candidates if c.sigma >= options.sigma and c.freq_lo <= high and c.freq_hi >= low)
    folded = (c if c.binned else inspect(spectrum, c).applied(c) for c in listed)
    return SearchResult(
        header=header,
        options=options,
        candidates=tuple(with_mirror_image(c, header.dt, options.fhi) for c in folded),
        overview=overview,
        notes={
            "band": [space.low / spectrum.duration, space.high / spectrum.duration],
            "masked": masked,
        },
    )


def search_spectrum(
    spectrum: Spectrum, options: SearchOptions, ncpus: int = 1, progress: Progress = silent
) -> tuple[list[Candidate], Overview]:
    """Every source in a conditioned spectrum, best first. None is subtracted from its samples."""
    findings = Findings(Residual(spectrum), search_space(spectrum, options), options.nseg is not None)
    return _follow_up(findings, _gate(findings, options, ncpus, progress), options, ncpus, progress)


def _clear_bright_sources(
    series: TimeSeries, options: SearchOptions, ncpus: int, progress: Progress, overwrite: bool
) -> tuple[Findings, list[GateScores], dict[str, float]]:
    """Condition and gate, again and again, until nothing more is subtracted. Also gives what was masked."""
    settings: dict[str, Any] = {
        "lowest_frequency": options.lowest_frequency,
        "top_frequency": 1.01 * options.fhi * max(options.numharm, 4),
        "ncpus": ncpus,
    }
    spectrum = condition(series, options.zap, overwrite=overwrite, keep_samples=True, **settings)
    del series
    space, masked = search_space(spectrum, options), Counter(spectrum.masked)
    subtracted: list[Detection] = []
    restart = 0
    while True:
        findings = Findings(Residual(spectrum), space, fixed_rung=options.nseg is not None)
        findings.carry_over(subtracted)
        findings.may_subtract = restart < MOST_RESTARTS
        scores = _gate(findings, options, ncpus, silent if restart else progress)
        findings.may_subtract = False
        if not (findings.is_outdated and (samples := spectrum.samples)):
            return findings, scores, dict(masked + Counter({"bright pulses": findings.blanked}))
        findings.finish_subtraction()
        subtracted, restart = findings.subtracted, restart + 1
        del spectrum, findings  # There is no room for two spectra
        spectrum = recondition(samples, options.zap, **settings)
        masked.update(spectrum.masked)


def _gate(findings: Findings, options: SearchOptions, ncpus: int, progress: Progress) -> list[GateScores]:
    """Run the gates and take out the sources that they show. Stops early if one is subtracted."""
    plan = plan_search(findings.space, options.nseg)
    gates, report = plan.gates, plan.reporter(progress, "gate")
    scores: list[GateScores] = []
    # The rung of one segment is cheap, and clears steady interference out of the way of the others
    for stage in ([gate for gate in gates if gate.nseg == 1], [gate for gate in gates if gate.nseg > 1]):
        for attempt in range(MOST_PASSES):
            passed = []
            for score in run_gates(findings.residual.spectrum, stage, windows_kept, ncpus):
                passed.append(score)
                report((len(scores) + len(stage if attempt else passed)) / len(gates))
            crowded = remove_bright_sources(findings, passed)
            if findings.is_outdated:
                return []
            if not crowded:
                break
        scores += passed
    return scores


def _follow_up(
    findings: Findings, scores: list[GateScores], options: SearchOptions, ncpus: int, progress: Progress
) -> tuple[list[Candidate], Overview]:
    plan = plan_search(findings.space, options.nseg)
    follow_up_drifts(findings, plan.slabs, ncpus, plan.reporter(progress, "drifts"))
    follow_up_windows(findings, scores, ncpus, plan.reporter(progress, "follow-up"))
    follow_up_stretches(findings, scores)
    findings.accept_lesser_fits(options.sigma)
    return findings.candidates(), best_by_frequency(findings, scores, options.sigma)
