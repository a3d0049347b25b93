"""What a stage of the search proposes. It decides nothing."""

import math
from typing import NamedTuple

from ..gate.windows import Window
from ..prior import Space
from .fitter import Scored
from .significance import NOTABLE_TRACK, PROMISING, window_score


class Lead(NamedTuple):
    """A place where there may be a source, and the best model that one stage has fitted there."""

    window: Window
    model: Scored | None = None

    def promise(self, space: Space) -> float:
        """Positive if either the track or the model is good enough to examine."""
        by_model = self.model.score - PROMISING if self.model else -math.inf
        return max(window_score(self.window, space) - NOTABLE_TRACK, by_model)

    def meets(self, other: "Lead") -> bool:
        """Whether the two are in one part of the band, so that they may be parts of one source."""
        own, theirs = self.window.track, other.window.track
        apart = max(own.min() - theirs.max(), theirs.min() - own.max())
        return bool(apart < own.size + theirs.size)
