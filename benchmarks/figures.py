"""Draw the manual's picture of the ladder and a gate, as docs/figures/ladder.png.

    python -m benchmarks.figures

The data are one simulated harmonic in a narrow band of noise. The gate is a plain copy of the search's.
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from presto_hmm.hmm.forward import CHUNK, MAX_STEP, STEPS
from presto_hmm.hmm.viterbi import viterbi_path

PICTURE = Path(__file__).parents[1] / "docs/figures/ladder.png"

#: An hour that holds one orbit. The sweep is in Fourier bins either way, and the power is that of S/N 16.
MINUTES, SAMPLES, SWEEP, POWER = 60.0, 4096, 60.0, 128.0
MILLIHERTZ = 1e3 / (60.0 * MINUTES)  # In one bin

RUNGS = {4: "too long, so it smears", 16: "about right", 64: "too short, so it is faint"}
GATE_RUNG, WINDOWS_KEPT = 16, 2
ORANGE, BLUE = "#e66100", "#1a6fc4"


def observe() -> np.ndarray:
    """Complex samples of the band, whose middle is the spin frequency."""
    times = (np.arange(SAMPLES) + 0.5) / SAMPLES
    noise = np.random.default_rng(0).standard_normal((SAMPLES, 2)) @ np.array([1.0, 1.0j]) / np.sqrt(2.0)
    return noise + np.sqrt(POWER / SAMPLES) * np.exp(-1j * SWEEP * np.cos(2.0 * np.pi * times))


def spectrogram(samples: np.ndarray, nseg: int) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies of cells half a bin apart, in mHz, and each segment's unit-mean powers there."""
    length = SAMPLES // nseg
    amplitudes = np.fft.fftshift(np.fft.fft(samples.reshape(nseg, length), 2 * length), axes=1)
    return (np.arange(2 * length) - length) * nseg / 2.0 * MILLIHERTZ, np.abs(amplitudes) ** 2 / length


def window_scores(powers: np.ndarray) -> np.ndarray:
    """ln of the likelihood ratio of the tracks that end in each window, for a signal of half the power."""
    signal = 0.5 * POWER / len(powers)
    theta, ratios = signal / (1.0 + signal), np.ones(powers.shape[1])
    for row in powers:
        ratios = np.convolve(ratios, STEPS, "same") * np.exp(theta * row) * (1.0 - theta)
    return np.log(ratios.reshape(-1, CHUNK).sum(axis=1))


def show(axes: Axes, frequencies: np.ndarray, powers: np.ndarray, reach: float) -> None:
    half = (frequencies[1] - frequencies[0]) / 2.0
    extent = (0.0, MINUTES, frequencies[0] - half, frequencies[-1] + half)
    axes.imshow(
        powers.T, "Greys", aspect="auto", interpolation="none", vmin=0, vmax=11, origin="lower", extent=extent
    )
    axes.set(ylim=(-reach, reach), xlabel="Time (minutes)")


def draw_ladder(part: SubFigure, samples: np.ndarray) -> None:
    part.suptitle("The ladder: one series, cut up in several ways. Each way is a rung.", weight="bold")
    panels = part.subplots(1, len(RUNGS), sharey=True)
    for axes, (nseg, verdict) in zip(panels, RUNGS.items(), strict=True):
        show(axes, *spectrogram(samples, nseg), reach=45.0)
        axes.set_title(f"{nseg} segments: {verdict}", size="medium")
    panels[0].set_ylabel("Frequency offset (mHz)")


def draw_gate(part: SubFigure, samples: np.ndarray) -> None:
    part.suptitle(
        "A gate: the HMM scores all tracks on one rung, and passes the best windows.", weight="bold"
    )
    left, right = part.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    frequencies, powers = spectrogram(samples, GATE_RUNG)
    show(left, frequencies, powers, reach=330.0)
    left.set_ylabel("Frequency offset (mHz)")
    centres, scores = frequencies.reshape(-1, CHUNK).mean(axis=1), window_scores(powers)
    height, floor = 0.8 * (centres[1] - centres[0]), scores.min() - 3.0
    right.barh(centres, scores - floor, height, floor, color="0.75")
    right.set(xlabel="Score (ln likelihood ratio)", xlim=(floor, 1.6 * scores.max()))

    # The pulsar lights the windows beside its own too, so only peaks count
    seen = np.flatnonzero(np.abs(centres) < 300.0)
    peaks = sorted((k for k in seen if scores[k] == scores[k - 1 : k + 2].max()), key=lambda k: -scores[k])
    times = (np.arange(GATE_RUNG) + 0.5) / GATE_RUNG * MINUTES
    for rank, window in enumerate(peaks[:WINDOWS_KEPT]):
        ends = range(CHUNK * window, CHUNK * (window + 1))
        paths = (viterbi_path(powers.astype(np.float32), MAX_STEP, end=end) for end in ends)
        colour, label = (BLUE, "noise, also passed") if rank else (ORANGE, "the pulsar")
        left.plot(times, frequencies[max(paths, key=lambda each: each[0])[1]], color=colour, linewidth=1.5)
        right.barh(centres[window], scores[window] - floor, height, floor, color=colour)
        right.text(scores[window] + 2.0, centres[window], label, color=colour, va="center")


def main() -> None:
    figure, samples = Figure(figsize=(9.0, 6.4), layout="constrained"), observe()
    top, bottom = figure.subfigures(2, 1, height_ratios=(2, 3), hspace=0.05)
    draw_ladder(top, samples)
    draw_gate(bottom, samples)
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main()
