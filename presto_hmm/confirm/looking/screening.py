"""From a series to the spectrum in which a candidate is sought: conditioned, and without bright strangers.

They are found and taken out as in `hmmsearch`, brightest first, and from the samples if they are bright
enough. But only its cheapest gates are run. Once one may be the candidate, the rest are too faint to hide it.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...candidates import Candidate
from ...errors import InputError
from ...followup.leads import Lead
from ...gate.ladder import plan_gates
from ...measure.detection import Detection
from ...options import SearchOptions
from ...prior import search_space
from ...series import TimeSeries
from ...sky import EARTH_SPEED
from ...sources.bright import gate_and_clear
from ...sources.findings import Findings
from ...sources.loop import Subtracted, search_until_clear
from ...sources.removal import Residual
from ...spectrum import Spectrum
from ..pulse import HARMONICS
from .expectation import DOPPLER_REACH
from .neighbours import Neighbours

#: A pulsar's frequency can be these multiples of that at which it is found, or so many bins from its band
MISTAKEN_RATIOS, SIDELOBE_BINS = (1.0, 2.0, 3.0, 0.5), 3.0

#: A source at a fraction of the frequency is another if the candidate's harmonics hold less of its power
OWN_POWER = 0.7


def widened(zap: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """A zaplist of the discovery's frame, for any date. The Earth may then be moving the other way."""
    return [(low * (1.0 - 2.0 * EARTH_SPEED), high * (1.0 + 2.0 * EARTH_SPEED)) for low, high in zap]


def screen(
    series: TimeSeries,
    neighbours: Neighbours,
    options: SearchOptions,
    *,
    ncpus: int,
    overwrite: bool,
) -> Spectrum:
    """The spectrum for the candidate. The neighbours learn which of them were taken out."""
    usual, band = SearchOptions(), neighbours.band

    def look(
        spectrum: Spectrum, subtracted: list[Subtracted], may_subtract: bool
    ) -> tuple[Spectrum, list[Subtracted]]:
        try:
            space = search_space(spectrum, usual)
        except InputError:  # The series is too short for the gates
            return spectrum, []
        # What is left of subtracted sources is not cleared, since that would clear the candidate beside them
        findings = _Strangers(Residual(spectrum), space, False, neighbours=neighbours)
        gates = [gate for gate in plan_gates(space, spectrum.duration) if gate.nseg == 1]
        return spectrum, gate_and_clear(findings, gates, subtracted if may_subtract else None, ncpus)[1]

    return search_until_clear(
        series,
        look,
        widened(options.zap),
        overwrite,
        lowest_frequency=min(0.7 * band[0], usual.lowest_frequency),
        top_frequency=1.01 * HARMONICS * max(band[1], usual.fhi),
        ncpus=ncpus,
    )[0]


@dataclass(kw_only=True)
class _Strangers(Findings):
    """The sources that come before the first that may be the candidate."""

    neighbours: Neighbours
    has_met_it: bool = False

    @property
    def is_full(self) -> bool:
        return self.has_met_it or super().is_full

    def examine(self, leads: list[Lead]) -> Detection | None:
        (low, high), frequency = self.neighbours.band, float(leads[0].window.track[0]) / self.space.duration
        if low < frequency < high and not self.neighbours.places:  # That spares the measurement
            self.has_met_it = True
        if (found := super().examine(leads)) and not _is_another(found.candidate, self.neighbours):
            self.has_met_it = True
            return None
        return found


def _is_another(found: Candidate, neighbours: Neighbours) -> bool:
    """Whether a source is neither the candidate nor a part of it. If so, it is accounted for."""
    (low, high), spare, proof = neighbours.band, SIDELOBE_BINS / neighbours.duration, None
    low, high = low * (1.0 - DOPPLER_REACH) - spare, high * (1.0 + DOPPLER_REACH) + spare
    for ratio in (ratio for ratio in MISTAKEN_RATIOS if low < found.freq * ratio < high):
        if (claim := neighbours.claim(neighbours.motion(found).times(ratio))).is_proven:
            proof = claim
        elif ratio <= 1.0 or _power_in_multiples(found, round(ratio)) > OWN_POWER:
            return False
    neighbours.account_for(found, proof)
    return True


def _power_in_multiples(found: Candidate, step: int) -> float:
    """The share of a source's power that is in every so many of its harmonics."""
    assert found.fold is not None
    powers = np.abs(found.fold.amplitudes.sum(axis=0)[: max(found.numharm, step)]) ** 2
    return float(powers[step - 1 :: step].sum() / powers.sum())
