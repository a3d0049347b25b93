"""S/N against DM for the best sources of a beam."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..formats.tables.sifted import Entry, SiftedBeam, entries_to_show
from ..sifting.expected import dm_view
from .canvas import BLUE, GREY, ORANGE, add_panel, label_axis, png_figure, printable

MAX_PANELS = 12
PANELS_ACROSS = 3
CELL_WIDTH, CELL_HEIGHT, HEAD = 420, 290, 66  # Pixels


def plot_dm_curves(path: Path, entries: Sequence[Entry], beams: Sequence[SiftedBeam], title: str) -> None:
    """Plot the best sources of these beams, clean ones first."""
    chosen = entries_to_show(entries, MAX_PANELS)
    across = min(max(len(chosen), 2), PANELS_ACROSS)
    down = max(math.ceil(len(chosen) / across), 1)
    height = HEAD + down * CELL_HEIGHT
    clean = sum(not entry.source.candidate.flags for entry in entries)
    counts = f"sources: {len(entries)}    clean: {clean} (blue)    line: best fit    dashes: a signal at DM 0"
    with png_figure(path, across * CELL_WIDTH, height, title) as figure:
        figure.text(0.5, 1.0 - 50 / height, counts + "    ticks: empty trials", ha="center", color=GREY)
        for panel, entry in enumerate(chosen):
            row, column = divmod(panel, across)
            left, bottom = column * CELL_WIDTH + 70, (down - 1 - row) * CELL_HEIGHT + 52
            axes = add_panel(figure, left, bottom, CELL_WIDTH - 92, CELL_HEIGHT - 118)
            _draw(axes, entry, beams[entry.beam].dms)
        if not chosen:
            figure.text(0.5, 0.45, "No candidates", ha="center", size=14)


def _draw(axes: Axes, entry: Entry, trials: Sequence[float]) -> None:
    source, candidate = entry.source, entry.source.candidate
    colour = ORANGE if candidate.flags else BLUE
    view = dm_view(source, entry.header, trials, is_whole=len(source.curve) == entry.hits)
    axes.plot(view.grid, view.interference, "--", color=GREY, linewidth=1)
    axes.plot(view.grid, view.pulsar, color=colour, linewidth=1)
    axes.plot(view.dms, view.snrs, "o", color=colour, markersize=4 if view.dms.size < 100 else 2)
    axes.plot(
        view.empty, np.full(view.empty.size, 0.02), "|", color=GREY, transform=axes.get_xaxis_transform()
    )
    label_axis(axes.xaxis, "DM (pc cm⁻³)", view.low, view.high, ticks=6)
    label_axis(axes.yaxis, "S/N", 0.0, view.top, ticks=6, pad=36)

    flags = ", ".join(f"known: {source.known}" if flag == "known" else flag for flag in candidate.flags)
    dm = source.dispersion.describe_dm() if source.dispersion else f"{entry.header.dm or 0.0:g}"
    heading = (
        f"{entry.number}.  {candidate.freq:.8g} Hz, {candidate.ephemeris.model}, DM {dm}\n"
        f"sigma {candidate.sigma:.1f}, over the beam {source.beam_sigma:.1f}, {source.verdict}\n"
        + printable(flags or "clean", longest=44)
    )
    axes.text(0.0, 1.03, heading, transform=axes.transAxes, va="bottom", color=colour)
