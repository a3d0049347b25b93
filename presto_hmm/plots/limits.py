"""The limit against spin and against orbital period."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..sensitivity.results import Limit, Limits
from .canvas import BLUE, GREY, ORANGE, add_panel, png_figure

WIDTH, HEIGHT, DPI = 1000, 376, 250  # Laid out in pixels of 1/100 inch, and drawn finer for print
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
MARKERS, DASHES = "os^Dv<>", ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
LABELS_ACROSS, LABEL_HEIGHT = 3, 17  # The legends add to the height

#: The numbered ticks in each decade, for an axis whose ends are within each ratio
TICKS = (
    (3.0, (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8)),
    (10.0, (1, 1.5, 2, 3, 5, 7)),
    (300.0, (1, 2, 5)),
    (math.inf, (1,)),
)


def plot_limits(path: Path, limits: Limits, title: str) -> None:
    """Plot the flux, or else the S/N, at which nine in ten are found."""
    name = "flux90" if limits.options.sefd else "snr90"
    cells = limits.cells
    spins = sorted({cell.spin for cell in cells})
    masses = sorted({cell.companion_mass for cell in cells if cell.companion_mass})
    labels = max(len(cells) // len(spins), len(spins) * (len(masses) + 1)) + 1
    below = LABEL_HEIGHT * math.ceil(labels / LABELS_ACROSS)
    with png_figure(path, WIDTH, HEIGHT + below, title) as figure:
        left, right = (add_panel(figure, start, 66 + below, 420, 268) for start in (80, 560))
        right.sharey(left)
        _against_spin(left, cells, masses, name)
        _against_period(right, cells, spins, masses, name)
        left.set_ylabel("Flux density for 90% found (mJy)" if limits.options.sefd else "S/N for 90% found")
        left.set_xlabel("Spin frequency (Hz)")
        right.set_xlabel("Orbital period (s)")
        _scale(left.yaxis, _heights(cells, name) or [1.0, 100.0], 1.25)
        _scale(left.xaxis, spins, 1.3)
        _scale(right.xaxis, [cell.pb for cell in cells if cell.pb] or [600.0, 86400.0], 1.3)
        for axes in (left, right):
            axes.tick_params(which="both", direction="in", top=True, right=True)
            _legend(axes, has_gaps=axes is right and any(cell.snr90 is None for cell in cells))
        figure.set_dpi(DPI)


def _against_spin(axes: Axes, cells: Sequence[Limit], masses: list[float], name: str) -> None:
    """A line for each orbit: a colour for its companion, and dashes for its period."""
    if isolated := [cell for cell in cells if cell.pb is None]:
        _line(axes, isolated, "spin", name, "Isolated", color="black", marker="o")
    for place, mass in enumerate(masses):
        own = [cell for cell in cells if cell.companion_mass == mass]
        for rank, pb in enumerate(sorted({cell.pb or 0.0 for cell in own})):
            style = {"color": _nth(COLOURS, place), "marker": _nth(MARKERS, rank), "ls": _nth(DASHES, rank)}
            label = f"{mass:.2g} M\N{SUN}, {pb:.0f} s"
            _line(axes, [cell for cell in own if cell.pb == pb], "spin", name, label, **style)
    if usual := sorted({(cell.spin, cell.flux_radiometer) for cell in cells if cell.flux_radiometer}):
        axes.plot(*zip(*usual, strict=True), ":_", color=GREY, label="Radiometer")


def _against_period(
    axes: Axes, cells: Sequence[Limit], spins: list[float], masses: list[float], name: str
) -> None:
    """A line for each spin and companion, and a level for the isolated pulsar of that spin."""
    for place, spin in enumerate(spins):
        own, colour = [cell for cell in cells if cell.spin == spin], _nth(COLOURS, place + 2)
        for rank, mass in enumerate(masses):
            style = {"color": colour, "marker": _nth(MARKERS, rank), "ls": _nth(DASHES, rank)}
            chosen = [cell for cell in own if cell.companion_mass == mass]
            _line(axes, chosen, "pb", name, f"{spin:g} Hz, {mass:.2g} M\N{SUN}", **style)
        for level in (getattr(cell, name) for cell in own if cell.pb is None and cell.snr90):
            axes.axhline(level, color=colour, ls=":", lw=1, label=f"{spin:g} Hz, isolated")


def _line(axes: Axes, cells: Sequence[Limit], across: str, name: str, label: str, **style: Any) -> None:
    """A cell without a limit breaks the line, and has a cross at the top."""
    places = np.array([getattr(cell, across) for cell in cells])
    values, errors = (
        np.array([getattr(cell, key) for cell in cells], float) for key in (name, f"{name}_err")
    )
    axes.plot(places, values, label=label, markersize=4, lw=1.1, **style)
    axes.vlines(
        places, values * np.exp(-errors / values), values * np.exp(errors / values), style["color"], lw=0.8
    )
    lacking = places[np.isnan(values)]
    axes.plot(
        lacking, np.full(lacking.size, 0.96), "x", color=style["color"], transform=axes.get_xaxis_transform()
    )


def _heights(cells: Sequence[Limit], name: str) -> list[float]:
    """What the vertical axis must hold."""
    return [height for cell in cells for height in (getattr(cell, name), cell.flux_radiometer) if height]


def _scale(axis: Axis, values: Sequence[float], margin: float) -> None:
    """A logarithmic axis with plain numbers."""
    low, high = min(values) / margin, max(values) * margin
    name = "x" if axis is axis.axes.xaxis else "y"
    axis.axes.set(**{f"{name}scale": "log", f"{name}lim": (low, high)})
    steps = next(steps for reach, steps in TICKS if high < reach * low)
    axis.set_major_locator(LogLocator(subs=steps, numticks=99))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _legend(axes: Axes, has_gaps: bool) -> None:
    handles = axes.get_legend_handles_labels()[0]
    handles += [Line2D([], [], color=GREY, marker="x", ls="", label="No limit")] * has_gaps
    if handles:
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17)}
        axes.legend(
            handles=handles,
            ncols=LABELS_ACROSS,
            frameon=False,
            fontsize=8,
            handlelength=2.8,
            columnspacing=1.0,
            **place,
        )


def _nth(choices: Sequence[Any], place: int) -> Any:
    return choices[place % len(choices)]
