"""From a series to the spectrum in which a candidate is sought: conditioned, and without bright strangers.

They are found and taken out as in `hmmsearch`, from the samples if they are bright enough. But only its
cheapest gates are run. If the candidate is among what they show, it is bright, and nothing more is taken out.
"""

from ...candidates import Candidate
from ...errors import InputError
from ...gate.ladder import plan_gates
from ...options import SearchOptions
from ...prior import search_space
from ...series import TimeSeries
from ...sky import EARTH_SPEED
from ...sources.bright import gate_and_clear
from ...sources.findings import Findings
from ...sources.loop import Subtracted, carry_over, search_until_clear
from ...sources.removal import Residual
from ...spectrum import Spectrum
from ..pulse import HARMONICS
from .expectation import DOPPLER_REACH
from .shelf import only_bands

#: A pulsar can be found at these multiples of its frequency, or so many bins from its band
MISTAKEN_RATIOS, SIDELOBE_BINS = (1.0, 2.0, 1.0 / 2.0, 1.0 / 3.0), 3.0


def screen(
    series: TimeSeries, band: tuple[float, float], options: SearchOptions, *, ncpus: int, overwrite: bool
) -> Spectrum:
    """The spectrum for a candidate in this band, in Hz. It may be zero between the band's harmonics."""
    # The zaplist was in the discovery's frame, and the Earth may now be moving the other way
    zap = [(low * (1.0 - 2.0 * EARTH_SPEED), high * (1.0 + 2.0 * EARTH_SPEED)) for low, high in options.zap]
    usual = SearchOptions()

    def look(
        spectrum: Spectrum, subtracted: list[Subtracted], may_subtract: bool
    ) -> tuple[Spectrum, list[Subtracted]]:
        untouched = only_bands(spectrum, band)
        try:
            findings = Findings(Residual(spectrum), search_space(spectrum, usual), fixed_rung=False)
        except InputError:  # The series is too short for the gates
            return untouched, []
        carry_over(findings, subtracted)
        gates = [gate for gate in plan_gates(findings.space, spectrum.duration) if gate.nseg == 1]
        _, new = gate_and_clear(findings, gates, subtracted if may_subtract else None, ncpus)
        if any(_may_be_it(found.candidate, band, spectrum.duration) for found in findings.detections):
            return untouched, []
        return spectrum, new

    return search_until_clear(
        series,
        look,
        zap,
        overwrite,
        lowest_frequency=min(0.7 * band[0], usual.lowest_frequency),
        top_frequency=1.01 * HARMONICS * max(band[1], usual.fhi),
        ncpus=ncpus,
    )[0]


def _may_be_it(found: Candidate, band: tuple[float, float], duration: float) -> bool:
    """Whether a source may be the candidate, or a part of it."""
    low, high = band[0] * (1.0 - DOPPLER_REACH), band[1] * (1.0 + DOPPLER_REACH)
    spare = SIDELOBE_BINS / duration
    return any(low - spare < found.freq * ratio < high + spare for ratio in MISTAKEN_RATIOS)
