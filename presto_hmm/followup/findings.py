"""The sources of one file, as they are found.

Each is taken out of the spectrum with its harmonics, so the windows that it caused are empty when their
turn comes.
"""

import math
from dataclasses import dataclass, field, replace

from ..candidates import Candidate
from ..gate.windows import Window
from ..space import Space
from .detection import Detection, identify
from .fitter import Scored
from .modelling import fit_track
from .removal import Residual
from .significance import NOTABLE_TRACK, PROMISING, sigma_of, window_score
from .tracking import best_track

#: The most sources that are taken out of one file. Only a forest of interference has more.
MOST_SOURCES = 400

#: A model may pass the end of the spectrum by this many bins and this factor, as its errors allow. One that
#: goes further was fitted to the edges of gaps, not to a signal.
SPARE_BINS, SPARE_FACTOR = 4, 1.01


@dataclass
class Findings:
    """What the follow-up has found so far, and the spectrum that is left."""

    residual: Residual
    space: Space
    fixed_rung: bool  #: Whether a source must stay on the rung that found it
    detections: list[Detection] = field(default_factory=list)
    lesser_fits: list[tuple[Window, Scored]] = field(default_factory=list)  #: Scored, but not promising

    @property
    def is_full(self) -> bool:
        return len(self.detections) >= MOST_SOURCES

    def examine(self, window: Window, model: Scored | None) -> bool:
        """Try every kind of model on a window. True if there is a source, which is then taken out."""
        if self.is_full:
            return False
        spectrum, evidence, nseg = self.residual.spectrum, -math.inf, window.gate.nseg
        if window_score(window, self.space) > NOTABLE_TRACK:
            track = best_track(spectrum, self.space, window, self.fixed_rung)
            model = fit_track(spectrum, self.space, track, model)
            evidence, nseg = track.score, track.window.gate.nseg
        if model is None or max(evidence, -math.inf if model.is_track else model.score) < PROMISING:
            return False
        detection = identify(spectrum, self.space, nseg, model, evidence)
        if detection.candidate.snr == 0.0 and self.residual.overlaps(window):
            return False  # The fit has slid into the place of a source that is already out
        self._accept(detection)
        return True

    def accept_lesser_fits(self, sigma: float) -> None:
        """Count the fits that are not promising as sources too, down to a sigma."""
        for window, model in sorted(self.lesser_fits, key=lambda entry: -entry[1].score):
            if sigma_of(model.score) >= sigma and not self.residual.is_stale(window):
                detection = identify(self.residual.spectrum, self.space, window.gate.nseg, model, -math.inf)
                # Its score stays the one that every search gives it, whatever the lowest sigma listed
                candidate = replace(detection.candidate, sigma=sigma_of(model.score))
                self._accept(replace(detection, candidate=candidate, score=model.score))

    def candidates(self) -> list[Candidate]:
        """The sources, best first."""
        top = SPARE_FACTOR * (self.space.top + SPARE_BINS) / self.residual.spectrum.duration
        found = (detection.candidate for detection in self.detections)
        possible = (candidate for candidate in found if candidate.freq_lo > 0.0 and candidate.freq_hi < top)
        return sorted(possible, key=lambda candidate: -candidate.sigma)

    def _accept(self, detection: Detection) -> None:
        self.detections.append(detection)
        self.residual.remove(detection.solution, detection.candidate.numharm)
