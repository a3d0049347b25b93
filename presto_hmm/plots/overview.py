"""The whole search on one plot: score against frequency."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Float64
from ..candidates import Candidate, SearchResult
from .canvas import BLUE, GREY, ORANGE, add_panel, caption, label_axis, png_figure, printable, set_axis

#: From data to a place along an axis
Scale = Callable[[Float64], Float64]

_LISTED = 20  # Candidates that are numbered, and listed beside the plot


def plot_overview(path: Path, result: SearchResult, title: str) -> None:
    """Write a PNG of the best score in each part of the band, with the threshold and the candidates."""
    overview, paper = result.overview, result.options.paper
    frequencies = overview.frequencies if overview else np.empty(0)
    scores = np.where(np.isfinite(overview.scores), overview.scores, np.nan) if overview else np.empty(0)
    threshold = overview.threshold if overview else result.notes.get("threshold", result.options.sigma)
    found_at = np.array([candidate.freq for candidate in result.candidates])
    found_scores = np.array([each.loglike if paper else each.sigma for each in result.candidates])

    with png_figure(path, 1200, 520, title) as figure:
        axes = add_panel(figure, 70, 55, 760, 395)
        band = frequencies if frequencies.size > 1 else (result.options.lowest_frequency, result.options.fhi)
        across = _frequency_axis(axes, np.concatenate([band, frequencies, found_at]))
        up = _score_axis(axes, np.concatenate([scores, found_scores, [threshold]]), threshold, paper)
        axes.plot(across(frequencies), up(scores), color=GREY, lw=0.7, marker=".", ms=2.5, mew=0)
        axes.axhline(float(up(np.array(threshold))), color="black", lw=0.8, ls="--")
        _mark(axes, result.candidates, across(found_at), up(found_scores))
        caption(axes, "\N{EM DASH} best in each part of the band", color=GREY)
        caption(axes, f"- - threshold, {threshold:.4g}", at=0.33)
        caption(axes, "\N{BLACK CIRCLE} candidate", at=0.56, color=BLUE)
        caption(axes, "\N{WHITE SQUARE} flagged candidate", at=0.73, color=ORANGE)
        _list(figure, result.candidates)


def _frequency_axis(axes: Axes, frequencies: Float64) -> Scale:
    """Set up the axis, logarithmic for a wide band. Matplotlib's own would typeset its labels slowly."""
    label = "Spin frequency (Hz)"
    low, high = float(frequencies.min()), float(frequencies.max())
    if low <= 0.0 or high < 30.0 * low:
        margin = 0.02 * (high - low)
        label_axis(axes.xaxis, label, low - margin, high + margin, ticks=8)
        return lambda values: values
    start, stop = math.log10(low), math.log10(high)
    start, stop = start - 0.02 * (stop - start), stop + 0.02 * (stop - start)
    ticks = [factor * 10.0**power for power in range(math.floor(start), math.ceil(stop)) for factor in (1, 3)]
    ticks = [tick for tick in ticks[:: 2 if stop - start > 5.5 else 1] if start <= math.log10(tick) <= stop]
    set_axis(axes.xaxis, label, start, stop, np.log10(ticks).tolist(), [f"{tick:g}" for tick in ticks], pad=0)
    return np.log10


def _score_axis(axes: Axes, scores: Float64, threshold: float, paper: bool) -> Scale:
    """Set up the axis. Above the noise it turns logarithmic if a bright source would flatten the rest."""
    label = "Viterbi score (summed power)" if paper else "Significance (sigma)"
    scores = scores[np.isfinite(scores)]
    low, high = float(scores.min()), float(scores.max())
    centre, knee = (threshold, max(threshold - low, 0.1 * abs(threshold), 1.0)) if paper else (0.0, 5.0)
    if high < centre + 4.0 * knee:
        room = max(high - low, knee)
        label_axis(axes.yaxis, label, low - 0.05 * room, high + 0.12 * room, ticks=7)
        return lambda values: values

    def scale(values: Float64) -> Float64:
        return np.arcsinh((values - centre) / knee)

    bottom, top = scale(np.array([low, high])).tolist()
    bottom, top = bottom - 0.05 * (top - bottom), top + 0.1 * (top - bottom)
    ticks: list[float] = []
    places = [-math.inf]
    factors = (1, 1.2, 1.5, 2, 3, 5, 7, 8, 9) if paper else (2, 5, 10)
    for tick in [-10.0, -5.0, 0.0, *(factor * 10.0**power for power in range(12) for factor in factors)]:
        place = float(scale(np.array(tick)))
        if bottom <= place <= top and place - places[-1] > 0.07 * (top - bottom):
            ticks.append(tick)
            places.append(place)
    set_axis(axes.yaxis, label, bottom, top, places[1:], [f"{tick:.5g}" for tick in ticks], pad=48)
    return scale


def _mark(axes: Axes, candidates: tuple[Candidate, ...], across: Float64, up: Float64) -> None:
    """Mark every candidate, and number the best where the number has room."""
    flagged = np.array([bool(candidate.flags) for candidate in candidates], dtype=bool)
    axes.plot(across[flagged], up[flagged], "s", color=ORANGE, mfc="none", ms=6)
    axes.plot(across[~flagged], up[~flagged], "o", color=BLUE, ms=6)
    points = axes.transData.transform(np.column_stack([across, up]))
    taken = list(points)
    for number, (candidate, point) in enumerate(zip(candidates[:_LISTED], points, strict=False), start=1):
        for offset in ((0, 14), (15, 0), (-15, 0), (0, -15)):
            place = point + offset
            if axes.bbox.contains(*place) and not np.any(np.all(np.abs(taken - place) < (14, 12), axis=1)):
                color = ORANGE if candidate.flags else BLUE
                axes.text(
                    place[0], place[1], str(number), transform=None, ha="center", va="center", color=color
                )
                taken.append(place)
                break


def _list(figure: Figure, candidates: tuple[Candidate, ...]) -> None:
    lines = [" #   freq (Hz)  sigma  model, flags"] if candidates else ["No candidates"]
    for number, candidate in enumerate(candidates[:_LISTED], start=1):
        remarks = printable(",".join(candidate.flags) or candidate.ephemeris.model, longest=20)
        lines.append(f"{number:2d} {candidate.freq:11.5f} {candidate.sigma:6.1f}  {remarks}")
    if len(candidates) > _LISTED:
        lines.append(f"and {len(candidates) - _LISTED} more")
    colors = ["black", *(ORANGE if candidate.flags else BLUE for candidate in candidates[:_LISTED]), "black"]
    for row, (line, color) in enumerate(zip(lines, colors, strict=False)):
        figure.text(850, 440 - 18 * row, line, transform=None, family="monospace", size=9, color=color)
