"""Bright sources, whose tracks alone are significant. They are taken out before the follow-up begins."""

import math

import numpy as np

from ..followup.significance import BRIGHT_TRACK, NOTABLE_TRACK, window_score
from ..gate.ladder import windows_kept
from ..gate.windows import GateScores, Window
from ..spectrum import Spectrum
from .findings import BRIGHT_POWER, Findings

#: Only a window above this score can be a bright source's doing. Noise fills the ranks below it.
CROWDING_TRACK = NOTABLE_TRACK - 5.0

#: The gates must run again if this fraction of them have less than this much of their share left
CROWDED_GATES, SHARE_LEFT = 0.2, 0.5

#: Once a source has been subtracted, the other windows are examined only until so many have given no more.
#: Most are that source's doing, and the next search shows the rest.
PATIENCE = 4

#: A line's power is summed over this fraction of its frequency either way, since a coarse rung sees only a
#: part of an orbit's sweep
UNSEEN_SWEEP = 5e-4


def remove_bright_sources(findings: Findings, scores: list[GateScores]) -> bool:
    """Take out the bright sources of gates that have just run. True if they crowded other windows out."""
    residual, space = findings.residual, findings.space
    by_gate = [[residual.current(window) for window in score.windows] for score in scores]

    def gates_are_crowded() -> bool:
        short = 0
        for score, windows in zip(scores, by_gate, strict=True):
            gone = sum(residual.is_stale(w) for w in windows if window_score(w, space) > CROWDING_TRACK)
            short += windows_kept(score.gate) - gone < SHARE_LEFT * score.gate.share
        return short > CROWDED_GATES * len(scores)

    def is_bright(window: Window) -> bool:
        return window_score(window, space) > BRIGHT_TRACK

    crowded, patience = False, PATIENCE
    bright = [window for windows in by_gate for window in windows if is_bright(window)]
    for window in sorted(bright, key=lambda window: _rank(residual.spectrum, window)):
        if residual.is_stale(window):
            if crowded or findings.is_outdated:
                continue  # If something is left there, the next pass of the gates will show it
            window = residual.rescored(window)
        if not is_bright(window):
            continue
        subtracted = len(findings.subtracted)
        if findings.examine(window, None):
            crowded = crowded or gates_are_crowded()
        patience -= findings.is_outdated and len(findings.subtracted) == subtracted
        if not patience:
            break
    return crowded and not findings.is_full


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
