"""The sources of one spectrum, as they are found.

Each is taken out of the spectrum with its harmonics, so the windows that it caused are empty when their
turn comes.
"""

from dataclasses import dataclass, field, replace

from ..candidates import Candidate
from ..followup.leads import Lead
from ..followup.significance import sigma_of
from ..measure.detection import Detection, identify, measure
from ..prior import Space
from .removal import Residual

#: The most sources that are taken out of one file. Only a forest of interference has more.
MOST_SOURCES = 400

#: A model may pass the end of the spectrum by this many bins and this factor, as its errors allow. One that
#: goes further was fitted to the edges of gaps, not to a signal.
SPARE_BINS, SPARE_FACTOR = 4, 1.01


@dataclass
class Findings:
    """What has been found so far, and the spectrum that is left."""

    residual: Residual
    space: Space
    fixed_rung: bool  #: Whether a source must stay on the rung that found it
    detections: list[Detection] = field(default_factory=list)
    lesser_leads: list[Lead] = field(default_factory=list)  #: Fitted, but not promising

    @property
    def is_full(self) -> bool:
        return len(self.detections) >= MOST_SOURCES

    def examine(self, leads: list[Lead]) -> Detection | None:
        """The source of the first lead, if there is one. The others are in the same part of the band."""
        found = None if self.is_full else identify(self.residual.spectrum, self.space, leads, self.fixed_rung)
        if found and found.candidate.snr == 0.0 and self.residual.overlaps(leads[0].window):
            return None  # The fit has slid into the place of a source that is already out
        return found

    def accept(self, detection: Detection) -> None:
        """List a source, and take it out of the spectrum."""
        self.residual.remove(detection.solution, detection.candidate.numharm)
        self.detections.append(detection)

    def accept_lesser_leads(self, sigma: float) -> None:
        """Count the fits that are not promising as sources too, down to a sigma."""
        fitted = [(window, model) for window, model in self.lesser_leads if model]
        for window, model in sorted(fitted, key=lambda entry: -entry[1].score):
            own = sigma_of(model.score, self.space.thoroughness)
            if own >= sigma and not self.residual.is_stale(window):
                found = measure(self.residual.spectrum, self.space, [model], window.gate.nseg)
                # Its score stays the one that every search gives it, whatever the lowest sigma listed
                self.accept(replace(found, candidate=replace(found.candidate, sigma=own), score=model.score))

    def candidates(self) -> list[Candidate]:
        """The sources, best first."""
        top = SPARE_FACTOR * (self.space.top + SPARE_BINS) / self.residual.spectrum.duration
        found = (detection.candidate for detection in self.detections)
        possible = (candidate for candidate in found if candidate.freq_lo > 0.0 and candidate.freq_hi < top)
        return sorted(possible, key=lambda candidate: -candidate.sigma)
