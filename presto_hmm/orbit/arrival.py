"""The phase model that prepfold and PulsarX evaluate."""

from dataclasses import dataclass

from ..arrays import Float64
from .model import Ephemeris, Orbit

#: A fit holds phase if it strays by less than this, rms, in turns. That costs a pulse 0.03 turns wide 4% of
#: its S/N, and one 0.15 turns wide 0.2%.
TOLERANCE = 0.005

#: The same, where a worse fold is the price of a convenient format. It costs those pulses a quarter, and 3%.
NOTICEABLE = 0.02


@dataclass(frozen=True)
class ArrivalModel:
    """Phase as a Taylor series in t - delay(t), where t is the arrival time after `Header`'s first sample."""

    spin: tuple[float, ...]  #: Frequency, Hz, and up to two derivatives at `epoch`
    epoch: float  #: s
    orbit: Orbit | None = None
    stand_in: bool = False  #: The orbit only mimics terms that the series lacks. It is no measurement.
    residual: float = 0.0  #: Rms difference from the ephemeris, turns

    @property
    def holds_phase(self) -> bool:
        """Whether folding with this is as good as folding with the ephemeris."""
        return self.residual < TOLERANCE

    def spin_at(self, time: float) -> tuple[float, float, float]:
        """The frequency and its two derivatives at another epoch."""
        f0, f1, f2 = (*self.spin, 0.0, 0.0)[:3]
        step = time - self.epoch
        return f0 + step * (f1 + 0.5 * step * f2), f1 + step * f2, f2

    def phase(self, times: Float64) -> Float64:
        """Pulse phase in turns, with an arbitrary zero."""
        delay = self.orbit.roemer_delay(times) if self.orbit else 0.0
        return Ephemeris(self.spin, self.epoch).phase(times - delay)

    def periastron_after_start(self) -> float:
        """The first periastron from the first sample on, s. prepfold refuses a negative MJD."""
        return self.orbit.periastron % self.orbit.pb if self.orbit else 0.0
