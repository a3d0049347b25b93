"""The count of alike pulses in a turn, against profiles whose transforms are taken directly."""

import numpy as np
import pytest
from presto_hmm.measure.harmonics import alike_pulses

PHASES = np.arange(1 << 14) / (1 << 14)


def powers_of(heights, width=0.02, seed=0):
    """Evenly spaced pulses, whose width is a fraction of their spacing, with noise in each harmonic."""
    turns = PHASES * len(heights)
    profile = np.asarray(heights)[turns.astype(int)] * np.exp(-0.5 * ((turns % 1.0 - 0.5) / width) ** 2)
    amplitudes = np.fft.rfft(profile)[1:289]
    noise = np.random.default_rng(seed).standard_normal((amplitudes.size, 2)) @ [1, 1j] / np.sqrt(2)
    return np.abs(amplitudes * (15.0 / np.abs(amplitudes).max()) + noise) ** 2


@pytest.mark.parametrize("count", [3, 4, 7, 14, 25, 43])
def test_alike_pulses_are_counted_beside_a_line_of_another_source(count):
    powers = powers_of(np.ones(count), seed=count)
    assert alike_pulses(powers) == count
    powers[count] += 150.0
    assert alike_pulses(powers) == count


@pytest.mark.parametrize("heights", [[1.0], [1.0, 1.0], [1.0, 0.6], [1.0, 0.3, 0.1], [1.0, 0.0, 1.0, 0.0]])
def test_one_pulse_an_interpulse_and_unlike_pulses_are_left_alone(heights):
    assert alike_pulses(powers_of(heights)) == 0


@pytest.mark.parametrize("harmonics", [1, 2, 3])
def test_the_line_that_was_found_is_counted_where_the_spectrum_ends(harmonics):
    assert alike_pulses(powers_of(np.ones(9))[: 9 * harmonics + 4], found=9) == 9
    assert alike_pulses(powers_of([1.0])[: 9 * harmonics + 4], found=9) == 0


def test_noise_has_no_pulses():
    rng = np.random.default_rng(1)
    assert not any(alike_pulses(rng.exponential(size=288)) for _ in range(200))
