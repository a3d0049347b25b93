"""Candidates made from true ephemerides by brute force, for the tests of folding and plotting."""

import numpy as np

from presto_hmm.candidates import BinnedFold, Candidate, Fold, SearchResult, TrackView
from presto_hmm.hmm.viterbi import viterbi_path
from presto_hmm.options import SearchOptions
from presto_hmm.orbit.model import Ephemeris
from tests.helpers.kept_samples import as_series


def known_candidate(ephemeris, header, **changes):
    """A candidate with this ephemeris, and neither a view nor a fold."""
    apparent = ephemeris.frequency(np.linspace(0.0, header.duration, 500))
    fields = {
        "sigma": 20.0,
        "snr": 25.0,
        "ephemeris": ephemeris,
        "freq": ephemeris.spin[0] if ephemeris.orbit else float(apparent.mean()),
        "freq_lo": float(apparent.min()),
        "freq_hi": float(apparent.max()),
        "numharm": 4,
        "nseg": 32,
        "loglike": 200.0,
    }
    return Candidate(**fields | changes)


def known_result(header, candidates, **changes):
    """A search's result with these candidates."""
    return SearchResult(
        **{"header": header, "options": SearchOptions(), "candidates": tuple(candidates)} | changes
    )


def wandering(frequency, duration, turns=1.5, knots=24, seed=0):
    """An ephemeris whose frequency takes a random walk, with steps of so many turns per knot."""
    phases = np.cumsum(np.cumsum(np.random.default_rng(seed).normal(0.0, turns, knots)))
    times = np.linspace(0.0, duration, knots)
    return Ephemeris((frequency,), 0.0, None, tuple(times.tolist()), tuple(phases.tolist()))


def fold_of(series, ephemeris, subints=64, harmonics=16):
    """The fold of a series of unit white noise, in which zeros are gaps."""
    count = series.samples.size // subints * subints
    samples = series.samples[:count].reshape(subints, -1)
    times = (np.arange(count) * series.header.dt).reshape(subints, -1)
    turn = np.exp(-2j * np.pi * ephemeris.phase(times))
    live = np.count_nonzero(samples, axis=1)
    sums = [(samples * turn**order).sum(axis=1) for order in range(1, harmonics + 1)]
    return Fold(
        amplitudes=np.stack(sums, axis=1) / np.sqrt(live.sum()),
        weights=live / live.sum(),
        times=times.mean(axis=1),
    )


def binned_of(series, ephemeris, subints=32, bins=64):
    """The binned fold of such a series."""
    index = np.flatnonzero(series.samples)
    cells = index * subints // series.samples.size * bins
    cells += (ephemeris.phase(index * series.header.dt) % 1.0 * bins).astype(int)
    sums, counts = (np.bincount(cells, part, subints * bins) for part in (series.samples[index], None))
    sigmas = (sums / np.sqrt(np.maximum(counts, 1))).reshape(subints, bins)
    return BinnedFold.of(sigmas, counts.reshape(subints, bins).sum(axis=1).astype(float))


def view_of(series, low, high, nseg=32, margin=16):
    """The spectrogram of such a series around a range of frequencies, at two cells per bin."""
    length = series.samples.size // nseg
    segments = series.samples[: length * nseg].reshape(nseg, length)
    live = np.count_nonzero(segments, axis=1)[:, None]
    frequencies = np.fft.rfftfreq(2 * length, series.header.dt)
    near = (frequencies > low - margin * frequencies[1]) & (frequencies < high + margin * frequencies[1])
    powers = np.abs(np.fft.rfft(segments, 2 * length)[:, near]) ** 2 / np.where(live, live, np.nan)
    powers = np.ascontiguousarray(powers, dtype=np.float32)
    _, path = viterbi_path(np.nan_to_num(powers, nan=1.0), 2)
    times = (np.arange(nseg) + 0.5) * length * series.header.dt
    return TrackView(powers=powers, times=times, frequencies=frequencies[near], track=frequencies[near][path])


def candidate_at(hertz, samples, **changes):
    """A steady candidate, with the fold that it has in these samples."""
    series, ephemeris = as_series(samples), Ephemeris((hertz,))
    return known_candidate(ephemeris, series.header, fold=fold_of(series, ephemeris), **changes)
