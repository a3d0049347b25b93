"""The sources of one file, as they are found.

Each is taken out of the spectrum with its harmonics, so the windows that it caused are empty when their
turn comes. A bright one is also subtracted from the samples, after which the search must start again.
"""

import math
from dataclasses import dataclass, field, replace

from ..candidates import Candidate, with_flags
from ..followup.fitter import Scored
from ..followup.modelling import fit_track
from ..followup.significance import NOTABLE_TRACK, PROMISING, sigma_of, window_score
from ..followup.stretches import confined
from ..followup.tracking import best_track
from ..gate.windows import Window
from ..measure.detection import Detection, identify
from ..measure.inspection import seen_of_tone, snr_against
from ..options import MAX_HARMONICS
from ..prior import Space
from ..samples.subtraction import subtract_again, subtract_source
from .offshoots import is_offshoot
from .removal import Residual

#: The most sources that are taken out of one file. Only a forest of interference has more.
MOST_SOURCES = 400

#: A model may pass the end of the spectrum by this many bins and this factor, as its errors allow. One that
#: goes further was fitted to the edges of gaps, not to a signal.
SPARE_BINS, SPARE_FACTOR = 4, 1.01

#: A source is subtracted from the samples if all its lines together have this power, which is S/N 35. What
#: the removal of a fainter one's lines leaves is at most a few rows, and their flags cost less than a search.
BRIGHT_POWER = 600.0

#: The harmonics of a source of so few turns lie so close that they pass for red noise, and hide their own
#: power. It is subtracted from S/N 10.
FEW_TURNS, SLOW_POWER = 40.0, 50.0

#: With fewer samples, too few would be left to search
FEWEST_TO_SUBTRACT = 2048

#: Once the samples have changed, a source must still have this share of its power in them. Blanking the
#: pulses of another takes some, and subtracting the source that made it takes nearly all.
STILL_SEEN = 0.5


@dataclass
class Findings:
    """What the follow-up has found so far, and the spectrum that is left."""

    residual: Residual
    space: Space
    fixed_rung: bool  #: Whether a source must stay on the rung that found it
    detections: list[Detection] = field(default_factory=list)
    lesser_fits: list[tuple[Window, Scored]] = field(default_factory=list)  #: Scored, but not promising
    subtracted: list[Detection] = field(default_factory=list)  #: Those detections that are out of the samples
    may_subtract: bool = False  #: Whether the search can still start again
    is_outdated: bool = False  #: Whether the spectrum holds what the samples no longer do
    carried: int = 0  #: How many of the subtracted were so before this spectrum was made

    def carry_over(self, subtracted: list[Detection]) -> None:
        """Count the sources that were subtracted before this spectrum was made, and clear their lines."""
        self.subtracted, self.carried = list(subtracted), len(subtracted)
        for detection in subtracted:
            candidate = detection.candidate
            snr = snr_against(self.residual.spectrum, candidate, detection.inspection)
            self.detections.append(
                replace(detection, candidate=replace(candidate, snr=max(snr, candidate.snr)))
            )
            # More would be another bright source, which must be left whole to be subtracted in its turn
            self.residual.clear(detection.solution, detection.lines, BRIGHT_POWER / 4)

    def finish_subtraction(self) -> None:
        """Go over the subtracted sources once more, since the later ones hid a part of each."""
        if samples := self.residual.spectrum.samples:
            sources = [detection.subtraction for detection in self.subtracted if detection.subtraction]
            again = subtract_again(samples, sources, self.carried)
            self.subtracted = [replace(d, subtraction=s) for d, s in zip(self.subtracted, again, strict=True)]

    @property
    def blanked(self) -> float:
        """The share of the samples that subtraction has left without weight, in this search and earlier."""
        return sum(detection.subtraction.blanked for detection in self.subtracted if detection.subtraction)

    @property
    def is_full(self) -> bool:
        return len(self.detections) >= MOST_SOURCES

    def examine(self, window: Window, model: Scored | None) -> bool:
        """Try every kind of model on a window. True if there is a source, which is then taken out."""
        if self.is_full:
            return False
        spectrum, evidence, nseg = self.residual.spectrum, -math.inf, window.gate.nseg
        if self.is_outdated and nseg == 1 and seen_of_tone(spectrum, window) < STILL_SEEN:
            return False  # This saves the fit
        if window_score(window, self.space) > NOTABLE_TRACK:
            track = best_track(spectrum, self.space, window, self.fixed_rung)
            evidence, nseg = track.score, track.window.gate.nseg
            if self.fixed_rung:  # The rung decides what is found, but may be too coarse to guide a fit
                track = best_track(spectrum, self.space, window, fixed_rung=False)
            model = fit_track(spectrum, self.space, track, model)
        if model is None or max(evidence, -math.inf if model.is_track else model.score) < PROMISING:
            return False
        model = confined(spectrum, self.space, model, nseg, evidence)
        detection = identify(spectrum, self.space, nseg, model, evidence)
        if detection.candidate.snr == 0.0 and self.residual.overlaps(window):
            return False  # The fit has slid into the place of a source that is already out
        if self.is_outdated and detection.inspection.seen < STILL_SEEN:
            self.residual.remove(detection.solution, detection.candidate.numharm)
            return False
        self._accept(detection)
        return True

    def accept_lesser_fits(self, sigma: float) -> None:
        """Count the fits that are not promising as sources too, down to a sigma."""
        for window, model in sorted(self.lesser_fits, key=lambda entry: -entry[1].score):
            own = sigma_of(model.score, self.space.depth)
            if own >= sigma and not self.residual.is_stale(window):
                detection = identify(self.residual.spectrum, self.space, window.gate.nseg, model, -math.inf)
                # Its score stays the one that every search gives it, whatever the lowest sigma listed
                candidate = replace(detection.candidate, sigma=own)
                self._accept(replace(detection, candidate=candidate, score=model.score))

    def candidates(self) -> list[Candidate]:
        """The sources, best first."""
        top = SPARE_FACTOR * (self.space.top + SPARE_BINS) / self.residual.spectrum.duration
        found = (detection.candidate for detection in self.detections)
        possible = (candidate for candidate in found if candidate.freq_lo > 0.0 and candidate.freq_hi < top)
        return sorted(possible, key=lambda candidate: -candidate.sigma)

    def _accept(self, detection: Detection) -> None:
        spectrum, candidate = self.residual.spectrum, detection.candidate
        samples, least = spectrum.samples, math.inf
        if self.may_subtract and samples and samples.values.size > FEWEST_TO_SUBTRACT:
            least = BRIGHT_POWER if candidate.freq * spectrum.duration > FEW_TURNS else SLOW_POWER
        power, last_seen = self.residual.remove(detection.solution, candidate.numharm, least)
        if samples and power > least:
            # This is the last chance to compare it with the others in the samples
            if any(is_offshoot(spectrum, candidate, parent.candidate) for parent in self.subtracted):
                detection = replace(detection, candidate=with_flags(candidate, "harmonic"))
            subtraction = subtract_source(samples, detection.solution.ephemeris(spectrum.duration).phase)
            if last_seen >= MAX_HARMONICS:
                self.residual.condemn(detection.solution, subtraction.harmonics.size)
            self.subtracted.append(
                replace(detection, subtraction=subtraction, lines=min(last_seen, MAX_HARMONICS))
            )
            self.is_outdated = True
        self.detections.append(detection)
