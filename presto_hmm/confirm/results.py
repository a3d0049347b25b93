"""What other observations say of a candidate.

Times in an `Epoch` count from its own first sample, and those in a `JointSolution` from the target's.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

from ..arrays import Float64
from ..candidates import Candidate
from ..options import SearchOptions
from ..orbit.model import Ephemeris
from ..series import Header
from ..sifting.catalogue import KnownPulsar

#: A series holds a detection, and a candidate is confirmed, above this sigma: 1% false alarms
DETECTED_SIGMA = 2.33

#: One solution is the answer if it has this probability
CERTAIN = 0.99

#: Two curves are of one source if they count the same turns in an observation, to within so many
SAME_TURNS = 2.0

#: A series `counts` as evidence, or is the `discovery`, or is set `aside`, or was `skipped`
Role = Literal["counts", "discovery", "aside", "skipped"]


@dataclass(frozen=True)
class Target:
    """A candidate to be confirmed, and where it comes from."""

    candidate: Candidate
    header: Header  #: Of the series in which it was found. Its times count from this first sample.
    options: SearchOptions = field(default_factory=SearchOptions)  #: Of that search
    #: False for an ephemeris without an observation, whose header gives only a date, a position and a DM
    observed: bool = True
    others: tuple[Candidate, ...] = ()  #: The other sources of that search, which must not pass for it
    known: tuple[KnownPulsar, ...] = ()  #: Nor must these
    #: An ephemeris as it would be with each of its higher derivatives and rates in turn off by its error
    doubts: tuple[Ephemeris, ...] = ()
    left_out: tuple[str, ...] = ()  #: Terms of its file that may move the phase, and that it lacks
    stacked: tuple[
        Header, ...
    ] = ()  #: The series whose sum found it. They are searched, but are no evidence.


@dataclass(frozen=True)
class Arrival:
    """When the peak of one pulse reached the barycentre."""

    time: float  #: s
    error: float  #: s


@dataclass(frozen=True, kw_only=True)
class Epoch:
    """What one series showed."""

    place: int | None  #: Its index among the series. None for a discovery whose series was not given.
    header: Header
    role: Role
    sigma: float | None = None  #: Over its own search, with every look counted. None if it had none.
    looks: int = 0  #: Times that it was searched
    #: The S/N, at the right DM, that its search finds half of the time. None if no limit holds.
    snr_limit: float | None = None
    #: What was detected. Its `freq` is the mean apparent frequency, unless it has an orbit.
    candidate: Candidate | None = None
    freq: float | None = None  #: Mean apparent frequency of the detection, Hz
    freq_mjd: float | None = None  #: When that holds: the middle of the time in which it shows
    accel: float | None = None  #: Its mean c fdot / f, m/s^2
    freq_err: float | None = None
    accel_err: float | None = None
    in_solution: bool = False  #: Whether the best solution was fitted to it
    #: How much later than the solution's its ascending node is, s. None unless the node is seen to wander.
    node_shift: float | None = None
    node_shift_err: float | None = None
    is_spare: bool = False  #: Whether another series, such as a better DM trial, stands for its observation
    has_stranger: bool = False  #: Whether it shows a source near the candidate that is, or may be, another
    arrivals: tuple[Arrival, ...] = ()
    profile: Float64 | None = None  #: (bins,) In units of its noise, with the peak in the middle
    notes: tuple[str, ...] = ()  #: What the user should know about it

    @property
    def detected(self) -> bool:
        """Whether the candidate shows in it."""
        return self.candidate is not None


@dataclass(frozen=True, kw_only=True)
class JointSolution:
    """One orbit, or none, that joins the detections."""

    ephemeris: Ephemeris  #: Without an orbit for an isolated pulsar
    errors: dict[str, float]  #: As in `Candidate`. They hold if this is the right solution.
    probability: float  #: Among the solutions that were found
    chi2: float  #: How much worse it fits than each detection's own model does
    dof: int  #: About what `chi2` should be
    error_scale: float = 1.0  #: By how much the errors were raised for a poor fit
    measured: bool = True  #: False if the orbit's errors are too wide to be true, or nothing checks it
    scatter: float = 0.0  #: The rms by which the frequencies stray beyond their errors, Hz, if that shows

    @property
    def model(self) -> str:
        """isolated, circular or eccentric."""
        return self.ephemeris.model if self.ephemeris.orbit else "isolated"


@dataclass(frozen=True, kw_only=True)
class PeriodScan:
    """How well a circular orbit of each period fits."""

    periods: Float64  #: (cells,) s
    misfits: Float64  #: (cells,) The least in each cell, as a fraction of an isolated pulsar's


@dataclass(frozen=True, kw_only=True)
class Confirmation:
    """The record of one attempt to confirm a candidate."""

    target: Target
    epochs: tuple[Epoch, ...]  #: In the order of the series, after a discovery that was not among them
    sigma: float  #: Of all the series that count, taken together
    solutions: tuple[JointSolution, ...] = ()  #: Likeliest first
    complete: bool = True  #: False if more solutions fit than were listed
    next_mjd: float | None = None  #: When an observation should start, if the orbit is not solved
    dm: float | None = None  #: Fitted to the DM trials, if there are any and the candidate shows in them
    dm_err: float | None = None
    remarks: tuple[str, ...] = ()  #: What the user should know that is of no one series
    scan: PeriodScan | None = None  #: For the plot

    @property
    def confirmed(self) -> bool:
        """Whether the candidate was seen again, beyond what so many series give by chance."""
        seen = any(epoch.detected and epoch.role == "counts" for epoch in self.epochs)
        return seen and self.sigma > DETECTED_SIGMA and not self.is_another_source

    @property
    def is_another_source(self) -> bool:
        """Whether only other sources were seen, or a solution is at another frequency at the discovery."""
        counted = [epoch for epoch in self.epochs if epoch.role == "counts"]
        if not any(epoch.detected for epoch in counted):
            return any(epoch.has_stranger for epoch in counted)
        found = [epoch for epoch in self.epochs if epoch.role == "discovery" and epoch.detected]
        is_measured = bool(self.solutions) and self.solutions[0].measured
        if not (found and is_measured and self.target.observed) or any(epoch.in_solution for epoch in found):
            return False
        candidate, duration = self.target.candidate, self.target.header.duration
        solved, own = (
            float(ephemeris.phase(duration) - ephemeris.phase(0.0))
            for ephemeris in (self.solutions[0].ephemeris, candidate.ephemeris)
        )
        return abs(solved - own) > SAME_TURNS + 0.25 * (candidate.freq_hi - candidate.freq_lo) * duration

    @property
    def solved(self) -> bool:
        """Whether one solution stands alone, and is measured."""
        best = self.solutions[0] if self.solutions else None
        return best is not None and self.complete and best.probability >= CERTAIN and best.measured

    def covering_errors(self) -> dict[str, float]:
        """The likeliest solution's errors. Unless it stands alone, they also cover the others."""
        best = self.solutions[0]
        if self.solved:
            return best.errors
        here, variances = _numbers(best), dict.fromkeys(best.errors, 0.0)
        for solution in self.solutions:
            there = _numbers(solution)
            for name in variances:
                away = there.get(name, 0.0) - here[name]
                if name in ("tasc", "omega"):
                    away = math.remainder(away, there.get("pb", here["pb"]) if name == "tasc" else 360.0)
                variances[name] += solution.probability * (away**2 + solution.errors.get(name, 0.0) ** 2)
        return {name: max(math.sqrt(variances[name]), error) for name, error in best.errors.items()}


def _numbers(solution: JointSolution) -> dict[str, float]:
    orbit = solution.ephemeris.orbit
    return dict(zip(("freq", "fdot"), solution.ephemeris.spin, strict=True)) | (vars(orbit) if orbit else {})
