"""When a source is on, against direct sums and known envelopes."""

import numpy as np
import pytest

from presto_hmm.coherent.presence import held_run, run_sums


def test_the_sums_of_runs_are_those_of_their_slices():
    values = np.random.default_rng(0).standard_normal((3, 9))
    direct = [values[:, start:stop].sum(axis=1) for start, stop in zip(*np.triu_indices(10, 1), strict=True)]
    assert run_sums(values) == pytest.approx(np.transpose(direct))


@pytest.mark.parametrize("run", [slice(0, 64), slice(0, 20), slice(17, 50)])
def test_a_model_holds_where_the_amplitudes_keep_their_phase(run):
    amplitudes = np.exp(2j * np.pi * np.outer([1, 2], np.arange(64) / 3 + 0.1)) * 0.3
    amplitudes[:, run] = [[1.0], [0.5j]]
    assert held_run(amplitudes, np.full(64, 1 / 64)) == run
