"""Which windows are followed up, how far, and in what order.

Each source that is found is taken out of the spectrum, with its harmonics. The windows that it caused are
then empty when their turn comes, and the follow-ups that they used are given back. So a bright pulsar
costs the faint ones nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .candidates import Candidate
from .followup import Lead, follow_up
from .gate import GateScores, Window
from .identify import Source, describe, identify, remove_source
from .ladder import Gate, Space, follow_ups
from .modelling import Scored, fit_track, free_eccentricity, refit, score_lead, simplest_model, is_coherent
from .orbit.errors import is_constrained
from .significance import sigma_of, track_score
from .spectrum import Spectrum
from .tracking import best_track, rescore

#: Track scores above which a window holds a source for certain, and above which its free track is examined
BRIGHT, NOTABLE = 6.0, -3.0

#: The score above which a source is examined in full and taken out. Noise gives about two a file.
PROMISING = -2.0

#: The most sources that are taken out of one file
MOST_SOURCES = 400


@dataclass
class Hunt:
    """The follow-up of one file."""

    spectrum: Spectrum
    space: Space
    fixed_rung: bool
    ncpus: int = 1
    sources: list[Source] = field(default_factory=list)
    #: Fits that were scored, but not promising, each with the number of lines taken out before it
    also_ran: list[tuple[Window, Scored, int]] = field(default_factory=list)
    #: (lines, 3) Lowest bin, highest bin and power of each line that was taken out
    _removed: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))

    def pool(self, gate: Gate) -> int:
        """Windows to keep from a gate, with room for those that found sources will empty."""
        return int(1.3 * follow_ups(gate)) + 12

    def take_bright(self, scores: list[GateScores]) -> bool:
        """Take out the sources that need no follow-up to be believed. True if they crowded the gates."""
        before = len(self._removed)
        bright = [
            window for score in scores for window in score.windows if self._track_score(window) > BRIGHT
        ]
        for window in sorted(bright, key=lambda window: (-round(window.track_ratio), window.track[0])):
            if self._touched(window, before):
                if self._crowded(scores, before):
                    continue  # The gates will run again
                window = replace(window, log_ratio=rescore(self.spectrum, window))
            if self._track_score(window) > BRIGHT:
                self._examine(window, None)
        return self._crowded(scores, before)

    def take_faint(self, scores: list[GateScores], report: Callable[[float], None]) -> None:
        """Follow up each gate's share of windows, best first."""
        queues = {score.gate: iter(score.windows) for score in scores}
        owed = {gate: follow_ups(gate) for gate in queues}
        for round_number in range(3):
            before, hopes, followed = len(self._removed), [], []
            for done, (gate, count) in enumerate(owed.items()):
                windows: list[Window] = []
                while len(windows) < count and (window := next(queues[gate], None)):
                    windows += self._still_there(window)
                leads = follow_up(self.spectrum, self.space, windows, self.ncpus)
                hopes += self._shortlist(leads, round_number == 0)
                followed += windows
                if round_number == 0:
                    report((done + 1) / len(owed))
            for lead, best in sorted(
                hopes, key=lambda hope: -max(hope[1].score, self._track_score(hope[0].window))
            ):
                self._settle(lead, best, before)
            owed = dict.fromkeys(queues, 0)
            for window in followed:
                owed[window.gate] += self._touched(window, before)
            if sum(owed.values()) < 0.02 * len(followed):
                break

    def take_rest(self, sigma: float) -> None:
        """List the lesser fits too, down to a sigma, as they are."""
        for window, best, since in sorted(self.also_ran, key=lambda entry: -entry[1].score):
            if sigma_of(best.score) >= sigma and not self._touched(window, since):
                model = (
                    best
                    if is_constrained(best.fit, best.numharm)
                    else simplest_model(self.spectrum, self.space, best, window.gate.nseg)[0]
                )
                candidate = describe(self.spectrum, self.space, model, best.score, window.gate.nseg)
                self._accept(Source(candidate, model.fit.solution, best.score))

    def candidates(self) -> list[Candidate]:
        """The sources in the band that was asked for, best first."""
        highest = (self.space.high + 1.0) / self.spectrum.duration
        found = (source.candidate for source in self.sources if source.candidate.freq_lo <= highest)
        return sorted(found, key=lambda candidate: -candidate.sigma)

    def _shortlist(self, leads: list[Lead], deep: bool) -> list[tuple[Lead, Scored]]:
        """Score a gate's leads, the most coherent first, until they stop being promising."""
        if not leads:
            return []
        gate = leads[0].window.gate
        scored: dict[int, Scored] = {}

        def descend(rank: Callable[[Lead], float], fit: Callable[..., Scored], failures: int) -> None:
            for index in sorted(range(len(leads)), key=lambda index: -rank(leads[index])):
                if failures <= 0 or rank(leads[index]) == -math.inf:
                    break
                if fit is free_eccentricity and index in scored and scored[index].score > BRIGHT:
                    continue
                result = fit(self.spectrum, self.space, leads[index])
                failures -= result.score < PROMISING
                if index not in scored or result.score > scored[index].score:
                    scored[index] = result

        descend(lambda lead: lead.log_ratio(1), score_lead, 1 + len(leads) // 100)
        if gate.nseg >= 16 and gate.numharm <= 4 and deep:
            descend(
                lambda lead: lead.log_ratio(4),
                free_eccentricity,
                round(len(leads) * gate.nseg / 2500),
            )
        for index, lead in enumerate(leads):
            if index not in scored and lead.levels and self._track_score(lead.window) > NOTABLE:
                scored[index] = score_lead(self.spectrum, self.space, lead)
        return [(leads[index], best) for index, best in scored.items()]

    def _settle(self, lead: Lead, best: Scored, since: int) -> None:
        """Examine a lead if it is promising, and still so now that better ones have been taken out."""
        window = lead.window
        if max(best.score - PROMISING, self._track_score(window) - NOTABLE) > 0 and self._touched(
            window, since
        ):
            window = replace(window, log_ratio=rescore(self.spectrum, window))
            best, since = refit(self.spectrum, self.space, best, window.gate.nseg), len(self._removed)
        if best.score > PROMISING or self._track_score(window) > NOTABLE:
            self._examine(window, best)
        else:
            self.also_ran.append((window, best, since))

    def _examine(self, window: Window, best: Scored | None) -> None:
        """Try every kind of model on a window, and keep the source if there is one."""
        if len(self.sources) >= MOST_SOURCES:
            return
        spectrum, space = self.spectrum, self.space
        models, evidence = [best] if best else [], -math.inf
        if self._track_score(window) > NOTABLE:
            track = best_track(spectrum, space, window, self.fixed_rung)
            window, evidence = track.window, track.score
            models += fit_track(spectrum, space, track)
            if (
                best is None
                and window.gate.nseg <= 256
                and max(model.power for model in models if is_coherent(model)) < 0.9 * track.excess.sum()
                if any(map(is_coherent, models))
                else best is None and window.gate.nseg <= 256
            ):
                [lead] = follow_up(spectrum, space, [window])
                models.append(score_lead(spectrum, space, lead))
                if window.gate.nseg >= 16:
                    models.append(free_eccentricity(spectrum, space, lead))
        best = max(models, key=lambda model: model.score)
        if max(best.score, evidence) > PROMISING:
            self._accept(identify(spectrum, space, window, best, evidence))

    def _accept(self, source: Source) -> None:
        self.sources.append(source)
        self._removed = np.vstack([self._removed, remove_source(self.spectrum, source)])

    def _still_there(self, window: Window) -> list[Window]:
        """The window, unless a source that has been taken out was the cause of it."""
        if not self._touched(window, 0):
            return [window]
        log_ratio = rescore(self.spectrum, window)
        return [replace(window, log_ratio=log_ratio)] if log_ratio > min(window.log_ratio - 2.5, 9.0) else []

    def _touched(self, window: Window, since: int) -> bool:
        """Whether a harmonic of the window lies on a line that was taken out, or on its sidelobes."""
        if since == len(self._removed):
            return False
        low, high, power = self._removed[since:].T
        nseg = window.gate.nseg
        reach = nseg + np.sqrt(np.maximum(power, 0.0) * nseg / 4.0)
        first = np.maximum(np.ceil((low - reach) / max(window.track.max(), 1.0)), 1.0)
        return bool(np.any((first <= window.gate.numharm) & (first * window.track.min() <= high + reach)))

    def _crowded(self, scores: list[GateScores], since: int) -> bool:
        """Whether sources that are now gone filled so many of the gates' places that they must run again."""
        if self._verdict[0] != (since, len(self._removed), id(scores)):
            lost = 0
            for score in scores:
                gone = sum(
                    self._track_score(window) > NOTABLE - 5 and self._touched(window, since)
                    for window in score.windows
                )
                lost += (
                    max(0, gone + follow_ups(score.gate) - self.pool(score.gate)) / follow_ups(score.gate)
                    > 0.5
                )
            self._verdict = (since, len(self._removed), id(scores)), lost > 0.2 * len(scores)
        return self._verdict[1]

    _verdict: tuple = (None, False)

    def _track_score(self, window: Window) -> float:
        return float(track_score(window.log_ratio, window.gate.cell, self.space))
