"""Which windows are followed up, how far, and in what order.

Each source that is found is taken out of the spectrum, with its harmonics. The windows that it caused are
then empty when their turn comes, and the follow-ups that they used are given back. So a bright pulsar
costs the faint ones nothing.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

from ..candidates import Candidate
from ..gate.ladder import Gate, follow_ups
from ..gate.windows import GateScores, Window
from ..space import Space
from ..spectrum import Spectrum
from .detection import Source, identify
from .fitter import Fitter, Scored
from .leads import follow_up
from .modelling import deepen, fit_track
from .removal import Removals
from .shortlist import is_suggestive, shortlist
from .significance import BRIGHT_TRACK, NOTABLE_TRACK, PROMISING, sigma_of, window_score
from .tracking import best_track, rescore

#: The most sources that are taken out of one file. Only a forest of interference has more.
MOST_SOURCES = 400


@dataclass
class Hunt:
    """The follow-up of one file."""

    spectrum: Spectrum
    space: Space
    fixed_rung: bool
    ncpus: int = 1
    sources: list[Source] = field(default_factory=list)
    #: Fits that were scored but are not promising, each with the number of lines taken out before it
    also_ran: list[tuple[Window, Scored, int]] = field(default_factory=list)
    removals: Removals = field(default_factory=Removals)

    @staticmethod
    def pool(gate: Gate) -> int:
        """Windows to keep from a gate, with room for those that found sources will empty."""
        return int(1.3 * follow_ups(gate)) + 16

    def take_bright(self, scores: list[GateScores]) -> bool:
        """Take out the sources that need no follow-up to be believed. True if they crowded the gates."""
        since, crowded = len(self.removals), False
        windows = [
            window for score in scores for window in score.windows if self._score(window) > BRIGHT_TRACK
        ]
        for window in sorted(windows, key=lambda window: (-round(window.track_ratio), window.track[0])):
            if self.removals.touch(window, since):
                if crowded:
                    continue  # If something is left there, the next pass of the gates will show it
                window = replace(window, log_ratio=rescore(self.spectrum, window))
            if self._score(window) > BRIGHT_TRACK and self._examine(window, None):
                crowded = crowded or self._crowded(scores, since)
        return crowded and len(self.sources) < MOST_SOURCES

    def take_faint(self, scores: list[GateScores], report: Callable[[float], None]) -> None:
        """Follow up each gate's share of windows, best first."""
        queues = {score.gate: self._still_there(score.windows) for score in scores}
        owed = {gate: follow_ups(gate) for gate in queues}
        share = sum(owed.values())
        for attempt in range(3):
            since, hopes, followed = len(self.removals), [], []
            for gate, count in owed.items():
                windows = list(islice(queues[gate], count))
                leads = follow_up(self.spectrum, self.space, windows, self.ncpus)
                hopes += [(lead.window, model) for lead, model in shortlist(self.spectrum, self.space, leads)]
                followed += windows
                report(1.0 if attempt else len(followed) / share)
            for window, model in sorted(hopes, key=lambda hope: -self._promise(*hope)):
                self._settle(window, model, since)
            owed = dict.fromkeys(queues, 0)
            for window in followed:
                owed[window.gate] += self.removals.touch(window, since)
            if sum(owed.values()) < 0.05 * share:
                break

    def take_rest(self, sigma: float) -> None:
        """List the lesser fits too, down to a sigma."""
        for window, model, since in sorted(self.also_ran, key=lambda entry: -entry[1].score):
            if sigma_of(model.score) >= sigma and not self.removals.touch(window, since):
                source = identify(self.spectrum, self.space, window.gate.nseg, model, -math.inf)
                # Its score stays the one that every search gives it, whatever the lowest sigma listed
                candidate = replace(source.candidate, sigma=sigma_of(model.score))
                self._accept(replace(source, candidate=candidate, score=model.score))

    def candidates(self) -> list[Candidate]:
        """The sources, best first."""
        found = (source.candidate for source in self.sources)
        # A model that leaves the spectrum was fitted to the edges of gaps, not to a signal
        top = (self.space.top + 4) / self.spectrum.duration
        possible = (
            candidate for candidate in found if candidate.freq_lo > 0.0 and candidate.freq_hi < 1.01 * top
        )
        return sorted(possible, key=lambda candidate: -candidate.sigma)

    def _settle(self, window: Window, model: Scored | None, since: int) -> None:
        """Examine a window if it is promising, and still so now that better ones have been taken out."""
        if (self._promise(window, model) > 0 or (model and is_suggestive(model))) and self.removals.touch(
            window, since
        ):
            window, since = replace(window, log_ratio=rescore(self.spectrum, window)), len(self.removals)
            if model:
                model = Fitter.along(self.spectrum, self.space, model, window.gate.nseg).polish(
                    model.solution
                )
        if model and is_suggestive(model):
            model = deepen(self.spectrum, self.space, model, window.gate.nseg)
        if not (self._promise(window, model) > 0 and self._examine(window, model)) and model:
            self.also_ran.append((window, model, since))

    def _examine(self, window: Window, model: Scored | None) -> bool:
        """Try every kind of model on a window. True if there is a source, which is then taken out."""
        if len(self.sources) >= MOST_SOURCES:
            return False
        evidence, nseg = -math.inf, window.gate.nseg
        if self._score(window) > NOTABLE_TRACK:
            track = best_track(self.spectrum, self.space, window, self.fixed_rung)
            model = fit_track(self.spectrum, self.space, track, model)
            evidence, nseg = track.score, track.window.gate.nseg
        if model is None or max(evidence, -math.inf if model.is_track else model.score) < PROMISING:
            return False
        source = identify(self.spectrum, self.space, nseg, model, evidence)
        if source.candidate.snr == 0.0 and self.removals.touch(window, 0):
            return False  # The fit has slid into the place of a source that is already out
        self._accept(source)
        return True

    def _accept(self, source: Source) -> None:
        self.sources.append(source)
        self.removals.remove(self.spectrum, source.solution, source.candidate.numharm)

    def _still_there(self, windows: list[Window]) -> Iterator[Window]:
        """The windows, less those that were caused by a source which has been taken out by their turn."""
        for window in windows:
            if not self.removals.touch(window, 0):
                yield window
            elif (log_ratio := rescore(self.spectrum, window)) > min(window.log_ratio - 2.5, 9.0):
                yield replace(window, log_ratio=log_ratio)

    def _crowded(self, scores: list[GateScores], since: int) -> bool:
        """Whether sources that are now gone took half the share of a fifth of the gates."""
        short = 0
        for score in scores:
            strong = (window for window in score.windows if self._score(window) > NOTABLE_TRACK - 5.0)
            gone = sum(self.removals.touch(window, since) for window in strong)
            short += self.pool(score.gate) - gone < 0.5 * follow_ups(score.gate)
        return short > 0.2 * len(scores)

    def _score(self, window: Window) -> float:
        return window_score(window, self.space)

    def _promise(self, window: Window, model: Scored | None) -> float:
        """Positive if either the track or the model is good enough to examine."""
        return max(self._score(window) - NOTABLE_TRACK, model.score - PROMISING if model else -math.inf)
