"""How far across simultaneous beams one source on the sky can show."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Float64
from ..constants import SPEED_OF_LIGHT
from ..series import Header
from ..sky import sky_position
from .observation import SAME_BEAM

#: Headers give no beam's size, so the widest that is likely is taken, in spacings of the beams. At 2 they
#: overlap at 84% of their gain. A tiling of hundreds may be denser still.
WIDEST_BEAM, WIDEST_SHARE_OF_FIELD = 2.0, 1.0 / 3.0
SMALLEST_DISH = 12.0  # m. Beams that lie further apart than its beam is wide are no neighbours.
NEAR_SIDELOBES, FAR_SIDELOBES = 0.1, 0.03  # Gain at one beam's width, from where it falls, and far away
OFF_CENTRE = 0.3  # Beam widths by which a source may lie from the centre of its best beam
GAIN_ERROR, SNR_ERROR = 0.1, 2.0  # Beams differ in sensitivity, and each has noise of its own

_PLACES = np.append(0.0, OFF_CENTRE * np.outer([0.5, 1.0], np.exp(2j * np.pi * np.arange(12) / 12)))


class Tiling:
    """Where the beams lie. Without positions, they are taken to be packed as closely as beams can be."""

    def __init__(self, headers: Sequence[Header], width: float | None = None) -> None:
        """`width` is a beam's at half power, degrees, if it is known."""
        #: East + i north, degrees from the first beam. None unless all have a position, and not the same.
        self.offsets = _offsets(headers)
        if self.offsets is None:
            rings = np.arange(-len(headers), len(headers) + 1).clip(-40, 40)
            lattice = np.unique(np.add.outer(rings, rings * np.exp(1j * np.pi / 3.0))) / WIDEST_BEAM
            nearest = lattice[np.abs(lattice).argsort()][1 : max(4 * len(headers), 7)]
            self._packed = np.sort(_relative_gains(nearest), axis=1)[:, ::-1]
        else:
            self.width = width or _widest_beam(self.offsets, headers[0])

    def too_bright(self, snrs: Mapping[int, float]) -> int:
        """Of these S/N by beam, the fewest that one source cannot explain, wherever in the best it lies."""
        (best, peak), *others = sorted(snrs.items(), key=lambda item: -item[1])
        if not others:
            return 0
        seen = np.array([snr for _, snr in others])
        if self.offsets is None:
            gains = self._packed[:, np.arange(seen.size).clip(max=self._packed.shape[1] - 1)]
        else:
            gains = _relative_gains(
                (self.offsets[[beam for beam, _ in others]] - self.offsets[best]) / self.width
            )
        return int((seen > peak * gains * (1.0 + GAIN_ERROR) + SNR_ERROR).sum(axis=1).min())


def _relative_gains(offsets: np.ndarray) -> Float64:
    """(places, beams) The most that beams at these offsets, in widths, see of what the best one sees."""
    distance = np.abs(offsets - _PLACES[:, None])
    main = 0.5 ** (4.0 * (distance**2 - np.abs(_PLACES[:, None]) ** 2))
    return main + np.maximum(NEAR_SIDELOBES / np.maximum(distance, 1.0), FAR_SIDELOBES)


def _offsets(headers: Sequence[Header]) -> np.ndarray | None:
    """In the plane that keeps distances and bearings from the first beam, so also at a pole or at 0 h."""
    places = [sky_position(header.ra, header.dec) for header in headers]
    if None in places:
        return None
    ra, dec = np.radians(np.array(places)).T
    east = np.cos(dec) * np.sin(ra - ra[0])
    north = np.cos(dec[0]) * np.sin(dec) - np.sin(dec[0]) * np.cos(dec) * np.cos(ra - ra[0])
    ahead = np.sin(dec[0]) * np.sin(dec) + np.cos(dec[0]) * np.cos(dec) * np.cos(ra - ra[0])
    offsets = np.degrees(np.arctan2(np.hypot(east, north), ahead)) * np.exp(1j * np.arctan2(north, east))
    return offsets if np.abs(offsets).max() > SAME_BEAM else None


def _widest_beam(offsets: np.ndarray, header: Header) -> float:
    """The spacing is to the third neighbour, since tied-array beams are oval and lie closer one way."""
    distances = np.abs(offsets - offsets[:, None])
    neighbours = [apart[:3] for row in np.sort(distances) if (apart := row[row > SAME_BEAM]).size]
    spacing = float(np.median([min(apart[-1], 3.0 * apart[0]) for apart in neighbours]))
    width = max(WIDEST_BEAM * spacing, WIDEST_SHARE_OF_FIELD * float(np.median(distances)))
    if not header.low_channel_mhz:
        return width
    return min(width, math.degrees(1.2 * SPEED_OF_LIGHT / (1e6 * header.low_channel_mhz) / SMALLEST_DISH))
