"""What the plots share: a figure that is quick to draw, plain ticks and safe text."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FixedFormatter, FixedLocator

from ..formats.atomic import atomic_write

# From the Okabe-Ito palette, which colour-blind readers can tell apart
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREY = "#777777"
NO_DATA = "#f6efd5"

_STYLE = {"font.size": 9.5, "text.parse_math": False, "text.hinting": "none", "axes.linewidth": 0.7}
_settings_lock = threading.Lock()  # Matplotlib's settings are global


@contextmanager
def png_figure(path: Path, width: int, height: int, title: str) -> Iterator[Figure]:
    """A titled figure of so many pixels, written whole on leaving. No matplotlibrc changes it."""
    with _settings_lock, matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        figure = Figure(figsize=(width / 100, height / 100), dpi=100)
        canvas = FigureCanvasAgg(figure)
        heading = printable(title, longest=width // 12)
        figure.text(0.5, 1.0 - 22 / height, heading, ha="center", va="center", size=12)
        yield figure
        with atomic_write(path) as temporary:
            canvas.print_png(temporary, pil_kwargs={"compress_level": 1})


def add_panel(figure: Figure, left: int, bottom: int, width: int, height: int) -> Axes:
    """Axes at a fixed place, in pixels. A layout engine would draw the figure twice."""
    across, up = figure.bbox.size
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def label_axis(axis: Axis, label: str, low: float, high: float, *, ticks: int = 5, pad: int = 42) -> None:
    """Give an axis its range, its label at least `pad` pixels away, and at most about so many round ticks."""
    if not high > low:
        low, high = low - 1.0, low + 1.0
    rough = (high - low) / ticks
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough * 0.999)
    values = [step * n for n in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    set_axis(axis, label, low, high, values, [f"{value:.{decimals}f}" for value in values], pad=pad)


def set_axis(
    axis: Axis, label: str, low: float, high: float, ticks: Sequence[float], names: Sequence[str], *, pad: int
) -> None:
    """Give an axis its range, its ticks and its label."""
    axes = axis.axes
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FixedFormatter([name.replace("-", "\N{MINUS SIGN}") for name in names]))
    axis.set_label_text(label)
    # A fixed place spares matplotlib from measuring every tick label
    if axis is axes.xaxis:
        axes.set_xlim(low, high)
        axis.set_label_coords(0.5, -24 / axes.bbox.height)
    else:
        axes.set_ylim(low, high)
        pad = max(pad, 12 + 9 * max(map(len, names), default=0))
        axis.set_label_coords(-pad / axes.bbox.width, 0.5)


def caption(axes: Axes, text: str, *, at: float = 0.0, color: str = "black", ha: str = "left") -> None:
    """Write a line just above a panel."""
    axes.text(at, 1.0 + 6 / axes.bbox.height, text, transform=axes.transAxes, color=color, ha=ha)


def printable(text: str, longest: int) -> str:
    """Text on one line that the font can draw, shortened in the middle if it is too long."""
    font = get_font(findfont(FontProperties()))
    text = "".join(char if char.isprintable() and font.get_char_index(ord(char)) else "?" for char in text)
    if len(text) > longest:
        half = (longest - 1) // 2
        return f"{text[:half]}\N{HORIZONTAL ELLIPSIS}{text[-half:]}"
    return text
