"""The bands of each spectrum that the looks need, kept on disk so that memory does not grow."""

import math
import tempfile
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...arrays import Float64
from ...spectrum import WEIGHT_BLOCKS, Spectrum
from ..pulse import HARMONICS

#: Bins kept on each side of a band: a search reads past its ends, and measures the noise there
MARGIN = 4096


@dataclass(frozen=True)
class Ticket:
    """Where a spectrum lies on the shelf."""

    place: int  #: Bytes
    size: int  #: Bins of the whole spectrum
    ranges: tuple[tuple[int, int], ...]
    duration: float
    noise: Float64


def only_bands(spectrum: Spectrum, band: tuple[float, float]) -> Spectrum:
    """A copy with only the harmonics of a band, and no samples. Its zeros take no memory."""
    amplitudes = np.zeros(spectrum.amplitudes.size, np.complex64)
    for first, end in _ranges(spectrum, band):
        amplitudes[first:end] = spectrum.amplitudes[first:end]
    return replace(spectrum, amplitudes=amplitudes, samples=None)


def _ranges(spectrum: Spectrum, band: tuple[float, float]) -> list[tuple[int, int]]:
    ranges, end = [], 0
    for order in range(1, HARMONICS + 1):
        first = max(math.floor(order * band[0] * spectrum.duration) - MARGIN, end)
        end = min(math.ceil(order * band[1] * spectrum.duration) + MARGIN, spectrum.amplitudes.size)
        if first < end:
            ranges.append((first, end))
    return ranges


class Shelf:
    """A nameless temporary file, which goes when it is closed or the process ends."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._file.close()

    def put(self, spectrum: Spectrum, band: tuple[float, float]) -> Ticket:
        """Keep the harmonics of a band of spin frequencies, in Hz."""
        ranges = _ranges(spectrum, band)
        place = self._file.seek(0, 2)
        self._file.write(np.ascontiguousarray(spectrum.weights, np.float64).data)
        for first, end in ranges:
            self._file.write(spectrum.amplitudes[first:end].data)
        return Ticket(place, spectrum.amplitudes.size, tuple(ranges), spectrum.duration, spectrum.noise)

    def take(self, ticket: Ticket) -> Spectrum:
        """The spectrum, with zeros between its bands."""
        amplitudes, weights = np.zeros(ticket.size, np.complex64), np.empty(WEIGHT_BLOCKS)
        self._file.seek(ticket.place)
        self._file.readinto(weights.view(np.uint8).data)
        for first, end in ticket.ranges:
            self._file.readinto(amplitudes[first:end].view(np.uint8).data)
        return Spectrum(amplitudes, ticket.duration, weights, noise=ticket.noise)
