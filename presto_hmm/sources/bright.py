"""Bright sources, whose tracks alone are significant. They are taken out before the follow-up begins."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..candidates import with_flags
from ..followup.leads import Lead
from ..followup.significance import BRIGHT_TRACK, WORTH_FOLLOWING, window_score
from ..gate.ladder import Gate, windows_kept
from ..gate.windows import GateScores, Window, run_gates
from ..measure.detection import Detection
from ..measure.inspection import inspect, seen_of_tone
from ..options import MAX_HARMONICS
from ..samples.subtraction import subtract_source
from ..spectrum import Spectrum
from .findings import Findings
from .loop import BRIGHT_POWER, MOST_RESTARTS, Subtracted
from .offshoots import has_siblings, is_offshoot

#: The gates run again if sources have left them short of this fraction of their windows
CROWDED_SHARE = 0.1

#: Once a source has been subtracted, the other windows are examined only until so many have given no more.
#: Most are that source's doing, and the next search shows the rest.
PATIENCE = 4

#: The harmonics of a source of so few turns lie so close that they pass for red noise, and hide their own
#: power. It is subtracted from S/N 10.
FEW_TURNS, SLOW_POWER = 40.0, 50.0

#: With fewer samples, too few would be left to search
FEWEST_TO_SUBTRACT = 2048

#: Once the samples have changed, a source must still have this share of its power in them. Blanking the
#: pulses of another takes some, and subtracting the source that made it takes nearly all.
STILL_SEEN = 0.5

#: A line's power is summed over this fraction of its frequency either way, since a coarse rung sees only a
#: part of an orbit's sweep
UNSEEN_SWEEP = 5e-4


def gate_and_clear(
    findings: Findings,
    gates: list[Gate],
    earlier: list[Subtracted] | None,
    ncpus: int,
    report: Callable[[float], None] = lambda done: None,
) -> tuple[list[GateScores], list[Subtracted]]:
    """Run the gates, and take out the sources that they show by themselves.

    Gives what the gates saw, or else the sources that it has subtracted from the samples, after which the
    spectrum is out of date. `earlier` were subtracted before it was made. With None, no source may be.
    """
    scores: list[GateScores] = []
    # The rung of one segment is cheap, and clears steady interference out of the way of the others
    for stage in ([gate for gate in gates if gate.nseg == 1], [gate for gate in gates if gate.nseg > 1]):
        for attempt in range(MOST_RESTARTS):
            passed = []
            for score in run_gates(findings.residual.spectrum, stage, windows_kept, ncpus):
                passed.append(replace(score, windows=list(map(findings.residual.current, score.windows))))
                report((len(scores) + len(stage if attempt else passed)) / len(gates))
            if subtracted := _take_out_bright(findings, passed, earlier):
                return [], subtracted
            if findings.is_full or not _are_crowded(findings, passed):
                break
        scores += passed
    return scores, []


def _are_crowded(findings: Findings, scores: list[GateScores]) -> bool:
    """Whether sources that are now out took the places of too many windows. Noise fills the lower ranks."""
    short = 0
    for score in scores:
        high = (window for window in score.windows if window_score(window, findings.space) > WORTH_FOLLOWING)
        left = windows_kept(score.gate) - sum(map(findings.residual.is_stale, high))
        short += max(score.gate.share - left, 0)
    return short > CROWDED_SHARE * sum(score.gate.share for score in scores)


def _take_out_bright(
    findings: Findings, scores: list[GateScores], earlier: list[Subtracted] | None
) -> list[Subtracted]:
    """Examine the windows that are surely sources, strongest first. Gives those that were subtracted."""
    residual, spectrum = findings.residual, findings.residual.spectrum

    def is_bright(window: Window) -> bool:
        return window_score(window, findings.space) > BRIGHT_TRACK

    new: list[Subtracted] = []
    crowded, patience = False, PATIENCE
    bright = [window for score in scores for window in score.windows if is_bright(window)]
    for window in sorted(bright, key=lambda window: _rank(spectrum, window)):
        if residual.is_stale(window) and (
            crowded or new or not is_bright(window := residual.rescored(window))
        ):
            continue  # If something is left there, the next pass of the gates will show it
        is_gone = new and window.gate.nseg == 1 and seen_of_tone(spectrum, window) < STILL_SEEN
        detection = None if is_gone else findings.examine([Lead(window)])
        parents = None if earlier is None else earlier + new
        if detection and (subtracted := _take_out(findings, detection, parents, is_outdated=bool(new))):
            new.append(subtracted)
        elif new and not (patience := patience - 1):
            break
        crowded = crowded or (bool(detection) and _are_crowded(findings, scores))
    return new


def _take_out(
    findings: Findings, detection: Detection, parents: list[Subtracted] | None, is_outdated: bool
) -> Subtracted | None:
    """List a source and take it out of the spectrum, and out of the samples too if it is bright enough."""
    residual, candidate, solution = findings.residual, detection.candidate, detection.solution
    spectrum, samples = residual.spectrum, residual.spectrum.samples
    if parents is None or samples is None or samples.values.size <= FEWEST_TO_SUBTRACT:
        findings.accept(detection)
        return None
    least = BRIGHT_POWER if candidate.freq * spectrum.duration > FEW_TURNS else SLOW_POWER
    power, last_seen = residual.remove(solution, candidate.numharm, least)
    findings.detections.append(detection)
    if power <= least:
        return None
    inspection = inspect(spectrum, candidate)
    if is_outdated and inspection.seen < STILL_SEEN:
        findings.detections.pop()
        return None
    # This is the last chance to compare it with the others in the samples
    is_made = any(
        has_siblings(spectrum, candidate, parent, residual.lines) and is_offshoot(spectrum, candidate, parent)
        for parent in (each.detection.candidate for each in parents)
    )
    detection = replace(
        detection, candidate=with_flags(inspection.applied(candidate), *["harmonic"] * is_made)
    )
    subtraction = subtract_source(samples, solution.ephemeris(spectrum.duration).phase)
    if last_seen >= MAX_HARMONICS:
        residual.condemn(solution, subtraction.harmonics.size)
    return Subtracted(detection, inspection, subtraction, min(last_seen, MAX_HARMONICS))


def _rank(spectrum: Spectrum, window: Window) -> tuple[float, ...]:
    """Strongest first, so that a source comes before its aliases, and of equals the lowest frequency.

    The gates clip their powers, so those of the lines are read from the spectrum, to within 9%. Whitening
    takes the close lines of a slow pulsar for noise, so half of it is undone. More would favour red noise.
    """
    reach, power = max(window.gate.nseg, round(UNSEEN_SWEEP * window.track[0])), 0.0
    bins, levels = spectrum.noise
    for order in range(1, window.gate.numharm + 1):
        low, high = round(order * window.track.min()) - reach, round(order * window.track.max()) + reach
        band = spectrum.amplitudes[max(low, 0) : high + 1]
        redness = np.interp(low, bins, levels) / levels[-1]
        power += (float(np.vdot(band, band).real) - band.size) * math.sqrt(redness)
    return -round(8.0 * math.log2(max(power, BRIGHT_POWER))), -round(window.track_ratio), window.track[0]
