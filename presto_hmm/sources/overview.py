"""The best score in each part of the band, for the plot of a whole search."""

import numpy as np

from ..candidates import Overview
from ..followup.significance import sigma_of, track_score
from ..gate.windows import GateScores
from .findings import Findings

PARTS = 500


def best_by_frequency(findings: Findings, scores: list[GateScores], threshold: float) -> Overview:
    """The highest sigma of any track, fit or source in each of some equal parts of log frequency."""
    space, duration = findings.space, findings.residual.spectrum.duration
    edges = np.geomspace(space.low, space.high, PARTS + 1)
    best = np.full(PARTS, -np.inf)
    points = [(score.frequencies, track_score(score.log_ratios, score.gate.cell, space)) for score in scores]
    points += [(w.track.mean(keepdims=True), model.score) for w, model in findings.lesser_leads if model]
    for frequencies, values in points:
        # What passed the level of a source was examined, and is shown as that source or was part of one
        values = np.where(np.less(values, 0.0), values, -np.inf)
        np.maximum.at(best, np.clip(np.searchsorted(edges, frequencies) - 1, 0, PARTS - 1), values)
    for source in findings.detections:
        part = np.searchsorted(edges, source.candidate.freq * duration) - 1
        if 0 <= part < PARTS:
            best[part] = max(best[part], source.score)
    sigmas = np.array([sigma_of(score, space.thoroughness) if score > -np.inf else np.nan for score in best])
    return Overview(
        frequencies=np.sqrt(edges[1:] * edges[:-1]) / duration, scores=sigmas, threshold=threshold
    )
