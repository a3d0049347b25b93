"""The search of one time series: condition, gate, follow up, score, flag."""

from .candidates import Candidate, Overview, SearchResult
from .conditioning import condition
from .followup.bright import remove_bright_sources
from .followup.faint import follow_up_windows
from .followup.findings import Findings
from .followup.overview import best_by_frequency
from .followup.removal import Residual
from .gate.ladder import plan_gates, windows_kept
from .gate.windows import GateScores, run_gates
from .interference import flag_candidates
from .options import SearchOptions
from .paper import search_paper
from .progress import Progress, silent
from .series import TimeSeries
from .space import search_space
from .spectrum import Spectrum

#: Times that the gates may run, when bright sources crowd them and are taken out
MOST_PASSES = 4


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
    header = series.header
    spectrum = condition(
        series,
        options.zap,
        lowest_frequency=options.lowest_frequency,
        top_frequency=1.01 * options.fhi * max(options.numharm, 4),
        ncpus=ncpus,
        overwrite=overwrite,
    )
    del series
    candidates, overview = search_spectrum(spectrum, options, ncpus, progress)
    space = search_space(spectrum, options)
    candidates = flag_candidates(candidates, spectrum, header, space.max_drift)
    # A gate's harmonics reach above the band, and what they meet there has now been used to flag the rest
    low, high = (space.low - 2.0) / spectrum.duration, (space.high + 1.0) / spectrum.duration
    listed = (c for c in candidates if c.sigma >= options.sigma and c.freq_lo <= high and c.freq_hi >= low)
    return SearchResult(
        header=header,
        options=options,
        candidates=tuple(listed),
        overview=overview,
        notes={
            "band": [space.low / spectrum.duration, space.high / spectrum.duration],
            "masked": spectrum.masked,
        },
    )


def search_spectrum(
    spectrum: Spectrum, options: SearchOptions, ncpus: int = 1, progress: Progress = silent
) -> tuple[list[Candidate], Overview]:
    """Every source in a conditioned spectrum, best first. They are taken out of it as they are found."""
    space = search_space(spectrum, options)
    gates = plan_gates(space, spectrum.duration, options.nseg)
    findings = Findings(Residual(spectrum), space, fixed_rung=options.nseg is not None)

    # The rung of one segment is cheap, and clears steady interference out of the way of the others
    scores: list[GateScores] = []
    for stage in ([gate for gate in gates if gate.nseg == 1], [gate for gate in gates if gate.nseg > 1]):
        for attempt in range(MOST_PASSES):
            passed = []
            for score in run_gates(spectrum, stage, windows_kept, ncpus):
                passed.append(score)
                progress("gate", 0.1 + 0.35 * (len(scores) + len(stage if attempt else passed)) / len(gates))
            if not remove_bright_sources(findings, passed):
                break
        scores += passed
    follow_up_windows(findings, scores, ncpus, lambda done: progress("follow-up", 0.45 + 0.5 * done))
    findings.accept_lesser_fits(options.sigma)
    return findings.candidates(), best_by_frequency(findings, scores, options.sigma)
