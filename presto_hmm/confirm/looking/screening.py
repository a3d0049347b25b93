"""From a series to the spectrum in which a candidate is sought: conditioned, and without bright strangers.

They are found and taken out as in `hmmsearch`, from the samples if they are bright enough. But only its
cheapest gates are run. If the candidate is among what they show, it is bright, and nothing more is taken out.
"""

from typing import Any

from ...candidates import Candidate
from ...conditioning import condition, recondition
from ...errors import InputError
from ...gate.ladder import plan_gates, windows_kept
from ...gate.windows import run_gates
from ...measure.detection import Detection
from ...options import SearchOptions
from ...prior import search_space
from ...series import TimeSeries
from ...sky import EARTH_SPEED
from ...sources.bright import remove_bright_sources
from ...sources.findings import Findings
from ...sources.removal import Residual
from ...spectrum import Spectrum
from ..pulse import HARMONICS
from .expectation import DOPPLER_REACH
from .shelf import only_bands

#: Times that a series may be conditioned again, after sources have been subtracted
MOST_RESTARTS = 3

#: A pulsar can be found at these multiples of its frequency, or so many bins from its band
MISTAKEN_RATIOS, SIDELOBE_BINS = (1.0, 2.0, 1.0 / 2.0, 1.0 / 3.0), 3.0


def screen(
    series: TimeSeries, band: tuple[float, float], options: SearchOptions, *, ncpus: int, overwrite: bool
) -> Spectrum:
    """The spectrum for a candidate in this band, in Hz. It may be zero between the band's harmonics."""
    # The zaplist was in the discovery's frame, and the Earth may now be moving the other way
    zap = [(low * (1.0 - 2.0 * EARTH_SPEED), high * (1.0 + 2.0 * EARTH_SPEED)) for low, high in options.zap]
    usual = SearchOptions()
    settings: dict[str, Any] = {
        "lowest_frequency": min(0.7 * band[0], usual.lowest_frequency),
        "top_frequency": 1.01 * HARMONICS * max(band[1], usual.fhi),
        "ncpus": ncpus,
    }
    spectrum = condition(series, zap, overwrite=overwrite, keep_samples=True, **settings)
    subtracted: list[Detection] = []
    for restart in range(MOST_RESTARTS + 1):
        untouched = only_bands(spectrum, band)
        findings = _remove_sources(spectrum, subtracted, restart < MOST_RESTARTS, ncpus)
        if not findings or any(_may_be_it(d.candidate, band, spectrum.duration) for d in findings.detections):
            return untouched
        if not (findings.is_outdated and (samples := spectrum.samples)):
            break
        findings.finish_subtraction()
        subtracted = findings.subtracted
        del spectrum, findings  # There is no room for two spectra
        spectrum = recondition(samples, zap, **settings)
    return spectrum


def _remove_sources(
    spectrum: Spectrum, subtracted: list[Detection], may_subtract: bool, ncpus: int
) -> Findings | None:
    """Take out what the gates of one segment show. None if the series is too short for them."""
    try:
        space = search_space(spectrum, SearchOptions())
    except InputError:
        return None
    findings = Findings(Residual(spectrum), space, fixed_rung=False, may_subtract=may_subtract)
    findings.carry_over(subtracted)
    gates = [gate for gate in plan_gates(space, spectrum.duration) if gate.nseg == 1]
    remove_bright_sources(findings, list(run_gates(spectrum, gates, windows_kept, ncpus)))
    return findings


def _may_be_it(found: Candidate, band: tuple[float, float], duration: float) -> bool:
    """Whether a source may be the candidate, or a part of it."""
    low, high = band[0] * (1.0 - DOPPLER_REACH), band[1] * (1.0 + DOPPLER_REACH)
    spare = SIDELOBE_BINS / duration
    return any(low - spare < found.freq * ratio < high + spare for ratio in MISTAKEN_RATIOS)
