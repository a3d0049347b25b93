"""Bright sources, whose tracks alone are significant. They are taken out before the follow-up begins."""

from ..gate.ladder import follow_ups, windows_kept
from ..gate.windows import GateScores, Window
from .findings import Findings
from .significance import BRIGHT_TRACK, NOTABLE_TRACK, window_score

#: Only a window above this score can be a bright source's doing. Noise fills the ranks below it.
CROWDING_TRACK = NOTABLE_TRACK - 5.0

#: The gates must run again if this fraction of them have less than this much of their share left
CROWDED_GATES, SHARE_LEFT = 0.2, 0.5


def remove_bright_sources(findings: Findings, scores: list[GateScores]) -> bool:
    """Take out the bright sources of gates that have just run. True if they crowded other windows out."""
    residual, space = findings.residual, findings.space
    by_gate = [[residual.current(window) for window in score.windows] for score in scores]

    def gates_are_crowded() -> bool:
        short = 0
        for score, windows in zip(scores, by_gate, strict=True):
            gone = sum(residual.is_stale(w) for w in windows if window_score(w, space) > CROWDING_TRACK)
            short += windows_kept(score.gate) - gone < SHARE_LEFT * follow_ups(score.gate)
        return short > CROWDED_GATES * len(scores)

    def is_bright(window: Window) -> bool:
        return window_score(window, space) > BRIGHT_TRACK

    crowded = False
    bright = [window for windows in by_gate for window in windows if is_bright(window)]
    for window in sorted(bright, key=lambda window: (-round(window.track_ratio), window.track[0])):
        if residual.is_stale(window):
            if crowded:
                continue  # If something is left there, the next pass of the gates will show it
            window = residual.rescored(window)
        if is_bright(window) and findings.examine(window, None):
            crowded = crowded or gates_are_crowded()
    return crowded and not findings.is_full
