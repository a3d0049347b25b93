"""One series, searched by itself and made ready for the stack.

What is large goes to a file, and is read a little at a time. So memory does not grow with the dates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy.fft

from ..arrays import Complex128, Float64
from ..candidates import Candidate
from ..coherent.demodulation import MARGIN, Demodulator
from ..confirm.pulse import HARMONICS
from ..hmm.forward import Bytes
from ..options import SearchOptions
from ..progress import Progress
from ..search import search_and_clear
from ..series import Header, TimeSeries
from ..spectrum import WEIGHT_BLOCKS, Spectrum, segment_weights
from .views import View, score_spectrum

#: A source is put back with at most this S/N, so that its harmonics and its jitter stay in the noise
RESTORED_SNR = 11.0


@dataclass(frozen=True)
class Chart:
    """Where the scores of one view of one band are kept. The fields are those of `Scores`."""

    view: View
    band: int
    low: float
    step: float
    unit: float
    count: int
    place: int  #: Of the first score in the file, bytes. How often each score occurs comes before it.


@dataclass(frozen=True, kw_only=True)
class Date:
    """A series, less the sources that it shows by itself."""

    path: Path  #: The file holds the weights, the spectrum, the sources' profiles and then the charts
    header: Header
    duration: float  #: Of the transform, s
    bins: int
    found: tuple[Candidate, ...]  #: The sources that were taken out, best first
    charts: tuple[Chart, ...]

    def spectrum(self, restored: Sequence[int] = ()) -> Spectrum:
        """With these of its sources put back. Only what is read takes memory, and changes are not kept."""
        amplitudes = np.memmap(self.path, np.complex64, "c", 8 * WEIGHT_BLOCKS, (self.bins,))
        spectrum = Spectrum(
            np.asarray(amplitudes), self.duration, np.fromfile(self.path, count=WEIGHT_BLOCKS)
        )
        for index in restored:
            _restore(spectrum, self.found[index], self.profile(index))
        return spectrum

    def profile(self, index: int) -> Complex128:
        """The harmonics of one of its sources."""
        place = 8 * (WEIGHT_BLOCKS + self.bins) + 16 * HARMONICS * index
        return np.fromfile(self.path, np.complex128, HARMONICS, offset=place)

    def scores(self, chart: Chart, start: int, stop: int) -> Bytes:
        return np.fromfile(self.path, np.uint8, max(stop - start, 0), offset=chart.place + start)

    def counts(self, chart: Chart) -> Float64:
        """How often each of the 256 scores occurs in a chart."""
        return np.fromfile(self.path, count=256, offset=chart.place - 8 * 256)


def prepare(
    series: TimeSeries, options: SearchOptions, path: Path, ncpus: int, progress: Progress, overwrite: bool
) -> Date:
    """Search a series, chart what is left, and write both to `path`."""
    header, held = series.header, [series]
    del series  # Handed over by pop, so that the samples can be freed
    own = replace(options, sigma=SearchOptions.sigma)
    _, found, spectrum = search_and_clear(held.pop(), own, ncpus, progress, overwrite)
    spectrum, charts = replace(spectrum, samples=None), []
    with path.open("wb") as file:
        _write(file, spectrum.weights, np.float64)
        _write(file, spectrum.amplitudes, np.complex64)
        for candidate in found:
            profile = candidate.fold.amplitudes.sum(axis=0)[:HARMONICS] if candidate.fold else np.zeros(0)
            _write(file, np.pad(profile, (0, HARMONICS - profile.size)), np.complex128)
        for *facts, values in score_spectrum(spectrum, options, ncpus):
            sample = values[:: 2 * (values.size >> 21) + 1]
            _write(file, np.bincount(sample, minlength=256), np.float64)
            charts.append(Chart(*facts, values.size, file.tell()))  # type: ignore[call-arg, arg-type]
            _write(file, values, np.uint8)
    return Date(
        path=path,
        header=header,
        duration=spectrum.duration,
        bins=spectrum.amplitudes.size,
        found=tuple(replace(candidate, view=None, fold=None) for candidate in found),
        charts=tuple(charts),
    )


def _write(file: BinaryIO, values: np.ndarray, kind: type) -> None:
    file.write(np.ascontiguousarray(values, kind).data)


def _restore(spectrum: Spectrum, candidate: Candidate, profile: Complex128) -> None:
    """Give the spectrum a steady pulse with these harmonics along a candidate's ephemeris."""
    signal = Demodulator.in_seconds(spectrum, candidate.ephemeris.phase)
    scale = min(RESTORED_SNR / (math.sqrt(2.0) * float(np.linalg.norm(profile)) + 1e-9), 1.0)
    for order in filter(signal.reaches, range(1, HARMONICS + 1)):
        first, carrier, series = signal.series(order, MARGIN)
        missing = (scale * profile[order - 1] - series.sum()) * segment_weights(spectrum, series.size)
        low, high = max(first, 0), min(first + series.size, spectrum.amplitudes.size)
        spectrum.amplitudes[low:high] += scipy.fft.fft(missing / carrier)[low - first : high - first]
