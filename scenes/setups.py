"""Real observing set-ups, and the S/N that a plan of DM trials leaves a fast pulsar in them.

The judge follows prepsubband's arithmetic, with every channel and each delay rounded as it rounds them.
"""

from pathlib import Path

import numpy as np

from presto_hmm import Header
from presto_hmm.formats.rawdata.headers import Observation
from presto_hmm.raw.plan import TICKS, Plan, Run

DISPERSION = 1.0 / 2.41e-4
PERIOD = 2e-3
SHOWS = 0.2  #: The channels let a pulsar show if they leave it this share of its S/N

#: Centre and bandwidth in MHz, channels, sample time in microseconds, and spectra in a block
SETUPS = {
    "LOFAR, 150 MHz": (150.0, 39.0625, 3200, 327.68, 2400),
    "GBT, 350 MHz": (350.0, 100.0, 4096, 81.92, 2048),
    "MeerKAT, 816 MHz": (816.0, 544.0, 4096, 120.47, 2400),
    "Parkes, 1382 MHz": (1382.0, 400.0, 1024, 64.0, 2400),
    "Parkes, 3100 MHz": (3100.0, 1024.0, 512, 64.0, 4096),
}


def observation_of(centre, bandwidth, nchan, microseconds, block, seconds=3600.0, coherent_dm=0.0):
    dt, low = 1e-6 * microseconds, centre - bandwidth / 2.0 * (1.0 - 1.0 / nchan)
    header = Header(nsamp=int(seconds / dt), dt=dt, low_channel_mhz=low, bandwidth_mhz=bandwidth, nchan=nchan)
    layout = {"psrfits": False, "block": block, "bits": 8, "ascending": False, "coherent_dm": coherent_dm}
    return Observation(files=(Path("obs.fil"),), header=header, **layout)


class Judge:
    """The S/N of a 2 ms pulsar with a Gaussian pulse of this width, in turns."""

    def __init__(self, observation: Observation, width: float = 0.1) -> None:
        header = observation.header
        self.dt, self.coherent_dm = header.dt, observation.coherent_dm
        step = header.bandwidth_mhz / header.nchan
        channels = header.low_channel_mhz + step * np.arange(header.nchan)
        self.delays = DISPERSION * (channels**-2 - channels[-1] ** -2)
        self.smears = DISPERSION * ((channels - step / 2.0) ** -2 - (channels + step / 2.0) ** -2)
        phases = np.arange(256) / 256.0 - 0.5
        self.pulse = np.abs(np.fft.rfft(0.5 ** (2.0 * phases / width) ** 2))[1:21]

    def snr(self, dm: float, shifts: np.ndarray, downsamp: int = 1) -> float:
        """With each channel moved by so many seconds. Sampling and barycentring are a boxcar each."""
        freqs = np.arange(1, self.pulse.size + 1) / PERIOD
        freqs = freqs[freqs * self.dt * downsamp < 0.5, None]
        turns, smears = freqs * (dm * self.delays - shifts), freqs * self.smears * (dm - self.coherent_dm)
        summed = np.mean(np.sinc(smears) * np.exp(2j * np.pi * turns), axis=1)
        sampled = np.sinc(freqs[:, 0] * self.dt * downsamp) ** 2
        return float(np.linalg.norm(self.pulse[: freqs.size] * sampled * summed))

    def direct(self, dm: float, trial: float) -> float:
        """Without sub-bands or downsampling. The rounding is spread evenly even at DM 0, where it is not."""
        rounding = ((np.arange(self.delays.size) * 0.618034) % 1.0 - 0.5) * self.dt
        return self.snr(dm, trial * self.delays + rounding)

    def in_call(self, dm: float, plan: Plan, call: Run, ticks: int) -> float:
        """In one trial of one call of prepsubband."""
        tops = self.delays.reshape(plan.subbands(call), -1)[:, -1:]
        within = (self.delays.reshape(tops.size, -1) - tops) * np.mean(call.ticks) / TICKS
        coarse = self.dt * call.downsamp
        shifts = np.rint(within / self.dt) * self.dt + np.rint(tops * ticks / TICKS / coarse) * coarse
        return self.snr(dm, shifts.ravel(), call.downsamp)

    def shows(self, dm: float) -> bool:
        return self.direct(dm, dm) >= SHOWS * self.direct(self.coherent_dm, self.coherent_dm)

    def widest_step(self, dm: float, kept: float) -> float:
        """By bisection."""
        low, high, best = 0.0, 2.0 * PERIOD / self.delays[0], self.direct(dm, dm)
        for _ in range(12):
            step = (low + high) / 2.0
            low, high = (step, high) if self.direct(dm, dm + step / 2.0) >= kept * best else (low, step)
        return low


def judge_plan(plan: Plan, calls: list[Run], width: float, samples: int, seed: int) -> tuple[float, ...]:
    """The least share of S/N kept between two trials, the trials over those needed, and the DM judged to.

    The gaps that are judged are all those between calls, where sub-bands do worst, or `samples` of them,
    and as many at random.
    """
    judge, rng = Judge(plan.observation, width), np.random.default_rng(seed)
    trials = sorted(((ticks, call) for call in calls for ticks in call.ticks), key=lambda each: each[0])
    dms = np.array([ticks / TICKS for ticks, _ in trials])
    grid = np.linspace(dms[0] ** 0.5, dms[-1] ** 0.5, 200) ** 2
    top = next((dm for dm in grid if dm > judge.coherent_dm and not judge.shows(dm)), dms[-1])
    count = int(np.searchsorted(dms, top, side="right"))
    ends = [place for place in range(count - 1) if trials[place][1] is not trials[place + 1][1]]
    least = 1.0
    for place in (*rng.permutation(ends)[:samples], *rng.integers(count - 1, size=samples)):
        dm = dms[int(place) : int(place) + 2].mean()
        best = max(judge.in_call(dm, plan, call, ticks) for ticks, call in trials[int(place) :][:2])
        least = min(least, best / judge.direct(dm, dm))
    grid = np.linspace(dms[0], top, max(samples // 2, 12))
    density = np.array([1.0 / judge.widest_step(dm, 0.9) for dm in grid])
    needed = float(np.diff(grid) @ (density[1:] + density[:-1]) / 2.0)
    return least, count / needed, top
