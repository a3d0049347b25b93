"""Blocks of binary samples: reading them as float32, and telling when they are not what they claim."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...arrays import Float32
from ...errors import InputError
from ..text import open_input

CHUNK = 1 << 20  # Samples converted at a time
PROBE_RUNS, PROBE_LENGTH = 64, 128  # The samples that are looked at to judge the byte order
# Measurements lie between these. A float with its bytes reversed has random bits for an exponent, and falls
# outside half the time; a reversed whole number nearly always does.
SMALLEST, LARGEST = 1e-20, 1e20


def file_size(path: Path) -> int:
    """The size in bytes of a file that can be read and is not empty."""
    with open_input(path) as file:
        size = os.fstat(file.fileno()).st_size
    if size == 0:
        raise InputError(f"{path}: is empty")
    return size


def check_size(path: Path, inf: Path, nsamp: int, itemsize: int) -> None:
    """Refuse a data file that does not hold exactly the samples that its header counts."""
    size, expected = file_size(path), nsamp * itemsize
    if size != expected:
        raise InputError(
            f"{path}: {'is cut short' if size < expected else 'is too long'}: its size is {size} bytes, "
            f"but the {nsamp} samples in {inf.name} need {expected}"
        )


def read_samples(path: Path, dtype: str, samples: Float32, offset: int = 0) -> None:
    """Fill `samples` from a file of this type of number, without a second array of their size."""
    stored = np.dtype(dtype)
    direct = stored == samples.dtype
    buffer = samples if direct else np.empty(min(CHUNK, samples.size), stored)
    with open_input(path) as file:
        file.seek(offset)
        for start in range(0, samples.size, buffer.size):
            part = buffer[: samples.size - start]
            if file.readinto(part.data) != part.nbytes:
                raise InputError(f"{path}: was cut short while it was being read")
            if not direct:
                samples[start : start + part.size] = part

    probe = _probe(samples)
    swapped = _swapped_floats(probe) if stored.kind == "f" else _swapped_integers(probe.astype(stored))
    if swapped:
        raise InputError(
            f"{path}: is byte-swapped: its samples make sense only in the other byte order; "
            "convert it, for example with numpy's byteswap"
        )
    if stored.kind == "f" and _random_bits(probe):
        raise InputError(f"{path}: does not hold 32-bit floats: its values span over 40 orders of magnitude")


def _probe(samples: Float32) -> Float32:
    """Short runs from all over the series, so that the checks cost the same at any size."""
    if samples.size <= PROBE_RUNS * PROBE_LENGTH:
        return samples
    starts = np.linspace(0, samples.size - PROBE_LENGTH, PROBE_RUNS).astype(np.int64)
    return samples[(starts[:, None] + np.arange(PROBE_LENGTH)).ravel()]


def _magnitudes(values: Float32) -> Float32:
    """The finite sizes but zero, sorted. Each comes once, so that padding counts as one sample."""
    bits = np.array(sorted(set((values.view(np.uint32) & 0x7FFFFFFF).tolist())), dtype=np.uint32)
    return bits[(bits > 0) & (bits < 0x7F800000)].view(np.float32)  # As integers, since some NaNs signal


def _swapped_floats(probe: Float32) -> bool:
    def absurd(values: Float32) -> float:
        sizes = _magnitudes(values)
        return np.count_nonzero((sizes < SMALLEST) | (sizes > LARGEST)) / sizes.size if sizes.size else np.nan

    finite = probe[probe.view(np.uint32) & 0x7FFFFFFF < 0x7F800000]
    sizes = _magnitudes(finite)
    if sizes.size and float(sizes[0]) > max(1e-37, 1e-12 * float(sizes[-1])):
        return False  # Values that keep together are data, however odd their unit
    return absurd(finite) > 0.25 and absurd(finite.byteswap()) < 0.02


def _random_bits(probe: Float32) -> bool:
    sizes = _magnitudes(probe)
    return bool(min(np.sum(sizes < SMALLEST), np.sum(sizes > LARGEST)) > 0.1 * sizes.size + 2)


def _swapped_integers(probe: NDArray[np.integer]) -> bool:
    """Swapping moves the noisiest bits to the top, so the right order is much the quieter one."""
    if not np.any(probe & 0xFF if probe.itemsize == 2 else 0):  # Bytes, or 8 bits kept in the upper half
        return False
    return bool(np.std(probe) > 4.0 * np.std(probe.byteswap()))
