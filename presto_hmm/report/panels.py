"""Plots that a program adds to those that the page draws of every source."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True, kw_only=True)
class Panel:
    """What all kinds have. A value that is not finite is left out of the drawing."""

    title: str
    #: The usual plot whose place it takes. Otherwise it gets a column of its own, on the right.
    replaces: Literal["fold", "phases", "curve", "track", "growth"] | None = None


@dataclass(frozen=True, kw_only=True)
class Curve(Panel):
    """Points, joined by a line."""

    x: ArrayLike
    y: ArrayLike
    x_name: str
    y_name: str
    expected: ArrayLike = ()  #: At each `x`. It is drawn in dashes.


@dataclass(frozen=True, kw_only=True)
class Profiles(Panel):
    """Pulse profiles on one scale, the first at the top. Each is turned to put its peak at phase 0.5."""

    rows: Sequence[ArrayLike]  #: The S/N of each bin of one turn. They may differ in length.
    labels: Sequence[str] = ()  #: One for each row
    #: Whether the rows share a phase. They then have one length, and are turned together by their sum.
    in_phase: bool = False


@dataclass(frozen=True, kw_only=True)
class Image(Panel):
    """A fold against some other quantity, shaded as phase against time is."""

    rows: ArrayLike  #: The S/N of each cell, as rows by bins of one turn. A row of NaN is shown as a gap.
    y_range: tuple[float, float]  #: The outer edges of the first row and of the last
    y_name: str
