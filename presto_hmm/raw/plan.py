"""Which DMs to try, and how far to downsample each.

The yardstick is a 2 ms pulsar halfway between two trials. Harmonic h of its sum over the band is the mean
over the channels of sinc(h smear / P) exp(2 pi i h delay / P), where `smear` is the sweep within a channel
and `delay` comes from the error in DM. Each rounding to whole samples is one more boxcar. Steps are the
widest that leave it `KEPT` of the S/N that its own DM would give with neither sub-bands nor downsampling.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Float64
from ..errors import InputError
from ..folding.raw import subband_counts
from ..formats.rawdata.headers import Observation
from ..pulse_shape import gaussian_harmonics
from ..sky import DISPERSION

PERIOD, WIDTH = 2e-3, 0.1  # Of the yardstick: s, and full width at half maximum in turns
KEPT = 0.91  # 90%, and what the error in DM within a sub-band costs
#: The shortest period that shows, in samples and in smears of the middle channel. There the yardstick slows.
FEWEST_SAMPLES, FEWEST_SMEARS = 2.5, 1.15
SLOWER = (1.0, 1.5, 2.5)  # In a wide band a slower pulsar shows in more channels, and can need finer steps
ECONOMY = 0.85  # Sub-bands and downsampling, which save far more, may shrink the step to this share
MOST_DOWNSAMPLING = 128  # That prepsubband takes

DEFAULT_DM, DEFAULT_SWEEP = 1000.0, 30.0  # The default range ends at this DM, or this many s across the band
LOOKOUTS = 4  # Trials below a range that starts above DM 0

TICKS = 10_000  # DMs are whole numbers of these to the unit, since prepsubband names files to four decimals
#: Steps are these times a power of ten, so that many trials in a row share one
ROUND_STEPS = (10, 11, 12, 13, 14, 16, 18, 20, 22, 25, 28, 32, 36, 40, 45, 50, 56, 63, 71, 80, 90)
SHORTEST_RUN, RUN_SHARE = 8, 0.04  # A step is chosen again after so many trials, or this share of the DM

_HARMONICS = np.arange(1, 13)
_SWEEPS = np.linspace(0.0, 0.8, 161)  # Errors in DM, as turns across the band
_CHANNELS = 64  # As good as any larger number


@dataclass(frozen=True, kw_only=True)
class Run:
    """Evenly spaced trials with one sample time. DMs are in `TICKS`."""

    first: int
    step: int
    count: int
    downsamp: int
    #: The step that the channels allow, by which sub-bands are sized. 0 if there must be none.
    allowed: int

    @property
    def ticks(self) -> range:
        return range(self.first, self.first + self.count * self.step, self.step)


@dataclass(frozen=True)
class Plan:
    """The trials of an observation."""

    observation: Observation
    runs: tuple[Run, ...]  #: By DM

    @property
    def count(self) -> int:
        return sum(run.count for run in self.runs)

    def spell(self, ticks: int) -> str:
        """A DM as it stands in commands and in the names of files."""
        return f"{ticks / TICKS:.{self.decimals}f}"

    @property
    def decimals(self) -> int:
        unit = math.gcd(*(ticks for run in self.runs for ticks in (run.first, run.step)))
        return 2 if unit % 100 == 0 else 3 if unit % 10 == 0 else 4

    def samples(self, run: Run) -> int:
        """The length of a run's series: the data, padded to an even length that is quick to transform."""
        from scipy.fft import next_fast_len

        return 2 * int(next_fast_len(-(-self.observation.header.nsamp // (2 * run.downsamp)), real=True))

    def subbands(self, run: Run) -> int:
        """For one call of prepsubband, which aligns the channels of a sub-band at the call's mean DM."""
        header, channels = self.observation.header, channels_of(self.observation)
        nchan = channels.size
        # The error within the lowest sub-band is then a sixth of the worst across the band
        steps = (run.count - 1) * run.step / max(run.allowed, 1) / np.mean((channels[0] / channels) ** 3)
        fewest = max(6.0 * steps, 32.0) if run.allowed else nchan
        counts = subband_counts(channels, run.ticks[-1] / TICKS, self.observation.block * header.dt)
        if not counts:
            raise InputError(
                f"{self.observation.files[0]}: prepsubband cannot divide its {nchan} channels into sub-bands "
                f"at DM {self.spell(run.ticks[-1])}; give a lower -hidm"
            )
        return next((count for count in counts if count >= fewest), counts[-1])


def channels_of(observation: Observation) -> Float64:
    """Their frequencies in MHz, the lowest first."""
    header = observation.header
    assert header.low_channel_mhz and header.bandwidth_mhz and header.nchan
    return header.low_channel_mhz + header.bandwidth_mhz * np.arange(header.nchan) / header.nchan


def sweep_of(observation: Observation) -> float:
    """Seconds across the band for each unit of DM."""
    return float(np.ptp(DISPERSION / channels_of(observation) ** 2))


def make_plan(
    observation: Observation, lodm: float = 0.0, hidm: float | None = None, lowest_frequency: float = 0.1
) -> Plan:
    """The trials from `lodm` to `hidm`. Downsampling leaves an octave above the lowest frequency searched."""
    sweep, duration = sweep_of(observation), observation.header.duration
    if hidm is None:
        hidm = min(DEFAULT_DM, min(DEFAULT_SWEEP, 0.05 * duration) / sweep)
        if hidm < lodm:
            raise InputError(f"-lodm {lodm:g} is above {hidm:.4g}, where these data's range ends; give -hidm")
    if duration < 8 * observation.block * observation.header.dt:
        raise InputError(f"{observation.files[0]}: its {duration:.3g} s are too short for prepsubband")
    if hidm * sweep > 0.25 * duration:
        raise InputError(
            f"{observation.files[0]}: at DM {hidm:g} a pulse takes {hidm * sweep:.3g} s to cross the band, "
            f"and the data last {duration:.3g} s; give a -hidm below {0.25 * duration / sweep:.4g}"
        )
    yardstick = _Yardstick(observation, 0.25 / lowest_frequency)
    low, high = round(lodm * TICKS), round(hidm * TICKS)
    if low <= LOOKOUTS * yardstick.run_at(0).step:
        return Plan(observation, _joined(_runs(yardstick, 0, high)))
    runs = _joined(_runs(yardstick, low, high))
    # Interference peaks at DM 0, and only trials on the way there show that
    lookouts = replace(runs[0], first=0, step=_round_step(low / LOOKOUTS), count=LOOKOUTS)
    return Plan(observation, (lookouts, *runs))


def _runs(yardstick: "_Yardstick", first: int, high: int) -> Iterator[Run]:
    """Short runs, each fit for both of its ends, until a trial lies within half a step of `high`."""
    while True:
        run = yardstick.run_at(first)
        count = max(SHORTEST_RUN, int(RUN_SHARE * abs(first - yardstick.coherent) / run.step))
        needed = max(math.ceil((high - first) / run.step + 0.5), 1)
        run = yardstick.run_at(first, first + min(count, needed) * run.step)
        needed = max(math.ceil((high - first) / run.step + 0.5), 1)
        yield replace(run, count=min(count, needed))
        if needed <= count:
            return
        first += count * run.step


def _joined(runs: Iterator[Run]) -> tuple[Run, ...]:
    joined = [next(runs)]
    for run in runs:
        if replace(run, first=0, count=0) == replace(joined[-1], first=0, count=0):
            joined[-1] = replace(joined[-1], count=joined[-1].count + run.count)
        else:
            joined.append(run)
    return tuple(joined)


def _round_step(ticks: float) -> int:
    """The largest round step that is no larger."""
    if ticks < ROUND_STEPS[0]:
        return max(int(ticks), 1)
    scale = 10 ** (len(str(int(ticks))) - 2)
    return int(max(step * scale for step in ROUND_STEPS if step * scale <= ticks))


class _Yardstick:
    """What the fastest pulsar that can show in these data needs."""

    def __init__(self, observation: Observation, longest_sample: float) -> None:
        channels = channels_of(observation)
        width = channels[1] - channels[0]
        if channels.size > _CHANNELS:
            channels = channels[((np.arange(_CHANNELS) + 0.5) * (channels.size / _CHANNELS)).astype(int)]
        self.dt, self.sweep = observation.header.dt, sweep_of(observation)
        self.coherent = observation.coherent_dm * TICKS
        self.smears = 2.0 * DISPERSION * width / channels**3  # s for each unit of DM
        shares = DISPERSION / channels**2 / self.sweep
        self.phasors = np.exp(2j * np.pi * _HARMONICS[:, None, None] * _SWEEPS[:, None] * shares)
        most = min(MOST_DOWNSAMPLING, max(int(longest_sample / self.dt), 1))
        #: The ways to dedisperse, as the downsampling and whether there are sub-bands. The dearest is first.
        self.ways = [(1, False), *((n, True) for n in range(1, most + 1) if observation.block % n == 0)]

    def run_at(self, *ends: int) -> Run:
        """One trial at the first of these DMs, made in the cheapest way that suits them all."""
        steps = np.min([self._steps(ticks) for ticks in ends], axis=0)
        way = int(np.flatnonzero(steps >= ECONOMY * steps[0])[-1])
        (downsamp, has_subbands), step = self.ways[way], _round_step(steps[way] * TICKS)
        return Run(first=ends[0], step=step, count=1, downsamp=downsamp, allowed=step * has_subbands)

    def _steps(self, ticks: int) -> Float64:
        """The widest step for each way, or 0 where it loses too much at any step."""
        smears = self.smears * abs(ticks - self.coherent) / TICKS
        fastest = max(PERIOD, FEWEST_SAMPLES * self.dt, FEWEST_SMEARS * float(np.median(smears)))
        return np.min([self._steps_for(fastest * factor, smears) for factor in SLOWER], axis=0)

    def _steps_for(self, period: float, smears: Float64) -> Float64:
        freqs = _HARMONICS / period
        in_channels = np.sinc(freqs[:, None] * smears)
        summed = np.abs((self.phasors * in_channels[:, None, :]).mean(axis=2)) ** 2  # (harmonics, sweeps)
        downsamp, has_subbands = np.array(self.ways).T[:, :, None]
        cycles = freqs * self.dt * downsamp  # (ways, harmonics)
        # A sample's own width, and the rounding of the delays and of the barycentring. Sub-bands round twice.
        gains = np.sinc(cycles) ** 3 * np.sinc(freqs * self.dt) ** has_subbands * (cycles < 0.5)
        power = (gains * gaussian_harmonics(WIDTH, freqs.size)) ** 2 @ summed
        kept = np.minimum.accumulate(np.sqrt(power / power[0, 0]), axis=1)
        return np.array([np.interp(-KEPT, -row, _SWEEPS) for row in kept]) * (2.0 * period / self.sweep)
