"""What conditioning costs, and whether it leaves exponential noise, with each defect.

python -m benchmarks.trust.conditioning [-trials 20] [-seed 1000]
"""

import argparse

import numpy as np
import scipy.fft

from presto_hmm.arrays import Float64
from presto_hmm.conditioning import condition
from presto_hmm.series import Header, TimeSeries
from presto_hmm.spectrum import Spectrum
from scenes.defects import DEFECTS

NSAMP, DT = 1_200_000, 5e-4
DURATION = NSAMP * DT
TONE_POWER = 100.0
SLOW_TONES = (0.1, 0.5)  # Hz
FAST_TONES = tuple(np.arange(30.0, 900.0, 43.0))
TAIL = 8.0
SEGMENTS = 32


def segment_powers(spectrum: Spectrum, top: float) -> Float64:
    """Powers in each segment up to `top` Hz, over what the weights predict. Gaps are left out."""
    cells = int(top * spectrum.duration) // SEGMENTS
    band = scipy.fft.ifft(spectrum.amplitudes[: cells * SEGMENTS]).reshape(SEGMENTS, cells)
    shares = spectrum.weights.reshape(SEGMENTS, -1).sum(axis=1)
    filled = shares > 0.3 / SEGMENTS
    return np.abs(scipy.fft.fft(band[filled], axis=1)) ** 2 / shares[filled, None]


def measure(name: str, trials: int, seed: int) -> str:
    """One row of the table."""
    header = Header(nsamp=NSAMP, dt=DT)
    frequencies = np.array(SLOW_TONES + FAST_TONES)
    bins = np.rint(frequencies * DURATION).astype(int)
    lines = np.zeros(NSAMP // 2 + 1)
    lines[bins] = np.sqrt(TONE_POWER * NSAMP)
    tones = scipy.fft.irfft(lines).astype(np.float32)
    kept, means, tails, masked = [], [], [], []
    low_peaks: list[float] = []
    segment_peaks: list[float] = []
    for trial in range(seed, seed + trials):
        noise = np.random.default_rng(trial).standard_normal(NSAMP, np.float32)
        empty, full = (
            condition(DEFECTS.get(name, lambda series, _: series)(series, np.random.default_rng([trial, 1])))
            for series in (TimeSeries(header, noise), TimeSeries(header, noise + tones))
        )
        powers = np.abs(empty.amplitudes) ** 2
        gained = np.abs(full.amplitudes[bins]) / np.abs(scipy.fft.rfft(noise + tones)[bins]) * np.sqrt(NSAMP)
        kept.append([gained[0], gained[1], gained[2:].mean()])
        means.append(powers.mean())
        tails.append(np.mean(powers > TAIL) / np.exp(-TAIL))
        # In exponential noise the highest of n powers is ln n + 0.58 on average, and seldom ln n + 6.
        for peaks, low in (
            (low_peaks, powers[: int(2 * DURATION)]),
            (segment_peaks, segment_powers(empty, 20)),
        ):
            peaks.append(low.max() - np.log(low.size))
        masked.append(sum(empty.masked.values()))
    slowest, slow, fast = np.mean(kept, axis=0)
    return (
        f"{name:20}{np.mean(masked):7.3f}{slowest:8.3f}{slow:8.3f}{fast:8.4f}{np.mean(means):8.4f}"
        f"{np.mean(tails):7.2f}{max(low_peaks):8.1f}{max(segment_peaks):9.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["none", *DEFECTS], help="defects; all by default")
    parser.add_argument("-trials", type=int, default=20)
    parser.add_argument("-seed", type=int, default=1000)
    arguments = parser.parse_args()
    print(f"{'':27}{'S/N kept at':^24}{'mean':>8}{'tail':>7}{'worst peak - ln n':>19}")
    print(f"{'defect':20} masked  0.1 Hz  0.5 Hz  >30 Hz   power  ratio  < 2 Hz segments")
    for name in arguments.names:
        print(measure(name, arguments.trials, arguments.seed), flush=True)


if __name__ == "__main__":
    main()
