"""Sigma against DM for the best sources of a beam."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..sifting.sources import Source
from .canvas import BLUE, GREY, ORANGE, add_panel, label_axis, png_figure, printable

MAX_PANELS = 12
MIN_FLAGGED_PANELS = 3  # The strongest signals of a beam are worth seeing even when they are in doubt
PANELS_ACROSS = 3
CELL_WIDTH, CELL_HEIGHT, HEAD = 420, 290, 66  # Pixels
MIN_MARGIN_TRIALS = 10  # Empty trials shown on each side of a source


def plot_dm_curves(path: Path, sources: Sequence[Source], dms: Sequence[float], title: str) -> None:
    """Plot the best sources, clean ones first. `dms` are the trials, ascending; an unknown DM counts as 0."""
    chosen = _choose(sources)
    across = min(max(len(chosen), 2), PANELS_ACROSS)
    down = max(math.ceil(len(chosen) / across), 1)
    height = HEAD + down * CELL_HEIGHT
    clean = sum(not source.candidate.flags for source in sources)
    counts = f"DM trials: {len(dms)} (grey ticks)      sources: {len(sources)}      clean: {clean} (blue)"
    with png_figure(path, across * CELL_WIDTH, height, title) as figure:
        figure.text(0.5, 1.0 - 50 / height, counts, ha="center", color=GREY)
        for panel, index in enumerate(chosen):
            row, column = divmod(panel, across)
            left, bottom = column * CELL_WIDTH + 70, (down - 1 - row) * CELL_HEIGHT + 52
            axes = add_panel(figure, left, bottom, CELL_WIDTH - 92, CELL_HEIGHT - 118)
            _draw(axes, index + 1, sources[index], dms)
        if not chosen:
            figure.text(0.5, 0.45, "No candidates", ha="center", size=14)


def _choose(sources: Sequence[Source]) -> list[int]:
    clean = [i for i, source in enumerate(sources) if not source.candidate.flags]
    flagged = [i for i, source in enumerate(sources) if source.candidate.flags]
    clean = clean[: MAX_PANELS - min(len(flagged), MIN_FLAGGED_PANELS)]
    return (clean + flagged)[:MAX_PANELS]


def _draw(axes: Axes, number: int, source: Source, dms: Sequence[float]) -> None:
    candidate = source.candidate
    colour = ORANGE if candidate.flags else BLUE
    seen = {dm or 0.0: sigma for dm, sigma in source.curve}
    first, last = np.searchsorted(dms, [min(seen), max(seen)])
    margin = max(MIN_MARGIN_TRIALS, (last - first) // 2)
    shown = dms[max(first - margin, 0) : last + margin + 1]
    sigmas = np.array([seen.get(dm, np.nan) for dm in shown])  # The line breaks at a trial without a hit
    axes.plot(shown, sigmas, "o-", color=colour, markersize=4 if len(shown) < 100 else 2, linewidth=1)
    axes.plot(shown, np.full(len(shown), 0.02), "|", color=GREY, transform=axes.get_xaxis_transform())
    best_dm = next((dm for dm, sigma in seen.items() if sigma == candidate.sigma), min(seen))
    axes.axvline(best_dm, color=colour, linestyle=":", linewidth=1)
    finite = sigmas[np.isfinite(sigmas)]
    bottom, top = finite.min(initial=0.0), finite.max(initial=1.0)
    side, rim = 0.03 * (shown[-1] - shown[0]), 0.08 * (top - bottom)
    label_axis(axes.xaxis, "DM (pc cm⁻³)", shown[0] - side, shown[-1] + side, ticks=6)
    label_axis(axes.yaxis, "Sigma in one file", bottom - rim, top + rim, ticks=6, pad=36)

    verdict = ", ".join(f"known: {source.known}" if flag == "known" else flag for flag in candidate.flags)
    heading = (
        f"{number}.  {candidate.freq:.8g} Hz, {candidate.ephemeris.model}, DM {best_dm:g}\n"
        f"sigma {candidate.sigma:.1f}, over the beam {source.beam_sigma:.1f}\n"
        + printable(verdict or "clean", longest=44)
    )
    axes.text(0.0, 1.03, heading, transform=axes.transAxes, va="bottom", color=colour)
