"""The changing strength of the noise, and the weight that each part of a series deserves."""

import numpy as np

from ..arrays import Float64
from .cells import Cells

#: Two neighbouring stretches have different variances if that gains this much chi-squared (5.5 sigma).
CHANGE_CHI2 = 30.0

#: Up to this many times the usual variance is taken as gain. More is taken as interference.
NOISY = 4.0

#: Below this fraction of the usual variance the receiver is taken to be off.
DEAD = 1 / 50


def noise_variances(cells: Cells) -> Float64:
    """The variance in each cell: constant over the longest halves, quarters and so on that allow it."""
    # A squared difference has 2/3 of a degree of freedom, since neighbouring ones share a sample.
    size = 1 << (cells.pairs.size - 1).bit_length()
    freedom = np.pad(cells.pairs * 2 / 3, (0, size - cells.pairs.size))
    squares = freedom * np.pad(cells.variances, (0, size - cells.pairs.size))
    variances = squares / np.maximum(freedom, 1e-300)
    tiny = max(1e-12 * float(np.median(cells.variances[cells.pairs > 0])), 1e-300)
    uniform = np.ones(size, bool)
    inflation = None
    while freedom.size > 1:
        own = (freedom * np.log(squares / np.maximum(freedom, 1e-300) + tiny)).reshape(-1, 2).sum(axis=1)
        compared = (freedom.reshape(-1, 2) > 0).all(axis=1)
        freedom, squares = freedom.reshape(-1, 2).sum(axis=1), squares.reshape(-1, 2).sum(axis=1)
        pooled = squares / np.maximum(freedom, 1e-300)
        chi2 = freedom * np.log(pooled + tiny) - own
        if inflation is None:
            # Correlated or heavy-tailed noise scatters more. The median of chi-squared is 0.455.
            inflation = max(1.0, np.median(chi2[compared]) / 0.455) if compared.sum() >= 8 else 1.0
        uniform = uniform.reshape(-1, 2).all(axis=1) & (chi2 < CHANGE_CHI2 * inflation)
        variances.reshape(uniform.size, -1)[uniform] = pooled[uniform, None]
    return variances[: cells.pairs.size]


def even_out(relative_variances: Float64) -> Float64:
    """The factor for samples whose variance is so many times the usual. Zero for dead ones.

    A change of gain calls for 1 / sigma, and added noise for 1 / sigma^2.
    """
    alive = np.maximum(relative_variances, DEAD)
    return np.where(relative_variances < DEAD, 0.0, np.sqrt(np.minimum(1, NOISY / alive) / alive))
