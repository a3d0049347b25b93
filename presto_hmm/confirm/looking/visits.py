"""One series as the work goes on: its looks, and what they saw."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri_exp

from ...arrays import Complex128, Float64
from ...candidates import Candidate, Fold
from ...constants import SPEED_OF_LIGHT
from ...orbit.model import Ephemeris
from ...series import Header
from ...spectrum import Spectrum
from ..orbits.elements import COUNT
from ..orbits.sightings import Frame, Sighting, fitting, fold_along, sighting_of
from ..pulse import WIDTHS, best_match, curve, gaussian, turned
from ..results import DETECTED_SIGMA, Arrival, Epoch, Role
from .expectation import rejection_limit
from .neighbours import Neighbours
from .shelf import Ticket
from .targeted import Look

PROFILE_BINS = 64

#: A search that found less than noise would is given no lower sigma than this
LOWEST_SIGMA = -3.0

#: ln of the chance of a series that speaks neither way
NO_EVIDENCE = math.log(0.5)

#: A pulse is taken to have another shape than the template if a Gaussian gains this much in S/N squared
OTHER_SHAPE = 12.0


def sigma_of_chance(log_chance: float) -> float:
    """The one-sided Gaussian equivalent of a chance."""
    return max(float(-ndtri_exp(min(log_chance, -1e-9))), LOWEST_SIGMA)


def in_any_of(searches: float, log_chance: float) -> float:
    """ln of the chance in at least one of so many searches."""
    if log_chance < -30.0:
        return log_chance + math.log(searches)
    return math.log(-math.expm1(searches * math.log1p(-min(math.exp(log_chance), 1.0 - 1e-9))))


@dataclass(frozen=True)
class Seen:
    """A detection."""

    ephemeris: Ephemeris  #: Along which it was folded, in the series' own time
    sighting: Sighting
    profile: Complex128


@dataclass(kw_only=True)
class Visit:
    """The state of one series."""

    place: int | None
    header: Header
    role: Role
    start: float = 0.0  #: s after the target's first sample
    notes: list[str] = field(default_factory=list)
    ticket: Ticket | None = None
    looks: int = 0
    log_chance: float | None = None
    snr_limit: float | None = None
    seen: Seen | None = None
    doubt: str = ""  #: Why what was seen may be another source's, until an orbit vouches for it
    has_stranger: bool = False  #: Whether another source, or one in doubt, was seen near the candidate
    obstacle: str = ""  #: Why no limit holds
    frame: Frame = field(default_factory=Frame)
    departure: Float64 = field(default_factory=lambda: np.zeros(COUNT))  #: Of a given ephemeris, at its date
    neighbours: Neighbours | None = None
    is_spare: bool = False  #: Whether another series stands for its observation
    is_stacked: bool = False  #: Whether it helped to find the candidate. It is then no evidence.
    in_solution: bool = False
    node_shift: tuple[float, float] | None = None  #: And its error, s
    arrivals: tuple[Arrival, ...] = ()

    @property
    def counts(self) -> bool:
        """Whether it stands for an observation in which the candidate is sought."""
        return self.role == "counts" and not self.is_spare

    def record(self, look: Look, spectrum: Spectrum, template: Complex128 | None, share: float = 1.0) -> None:
        """Take the result of a look. It has this share of the false alarms, halved for each one before."""
        log_chance = in_any_of(2.0**self.looks / share, look.log_chance)
        self.looks += 1
        found = look.ephemeris is not None and sigma_of_chance(log_chance) > DETECTED_SIGMA
        if found or look.cover > 0.5 or self.log_chance is None:
            self.log_chance, self.seen, self.doubt = log_chance, None, ""
        if found and look.ephemeris is not None:
            limit = rejection_limit(look.trials, math.exp(log_chance))
            self.seen, self.doubt = (
                self.measure(spectrum, look.ephemeris, template, look.terms, limit),
                look.doubt,
            )
        elif look.doubt and self.log_chance == log_chance:
            self.log_chance = max(log_chance, NO_EVIDENCE)

    def disown(self, seen: Seen, reason: str) -> None:
        """A detection is not shown to be the candidate, and might have hidden it."""
        frequency = seen.sighting.motion()[0][0]
        self.obstacle = f"a signal of S/N {seen.sighting.snr:.1f} at {frequency:.6f} Hz {reason}"
        self.log_chance = max(self.log_chance or 0.0, NO_EVIDENCE)
        self.seen, self.doubt, self.snr_limit, self.has_stranger = None, "", None, True

    def measure(
        self, spectrum: Spectrum, ephemeris: Ephemeris, template: Complex128 | None, terms: int, limit: float
    ) -> Seen:
        """Fold along an ephemeris, and measure the phases."""
        fold = fold_along(spectrum, ephemeris)
        shape = shape_for(fold, template)
        sighting = sighting_of(fold, ephemeris, shape, start=self.start, measured=terms, limit=limit)
        return Seen(
            ephemeris,
            replace(sighting, frame=self.frame, departure=self.departure),
            fold.amplitudes.sum(axis=0),
        )

    def epoch(self, template: Complex128) -> Epoch:
        """What the user is told."""
        role = "discovery" if self.is_stacked and self.role == "counts" else self.role
        sigma = None if self.log_chance is None or role == "discovery" else sigma_of_chance(self.log_chance)
        notes = [*self.notes, *(self.neighbours.notes.values() if self.neighbours and self.counts else ())]
        notes += [self.obstacle] * bool(self.obstacle and (self.has_stranger or not self.seen))
        shift, shift_error = self.node_shift or (None, None)
        return Epoch(
            place=self.place,
            header=self.header,
            role="aside" if self.is_spare and role == "counts" else role,
            is_spare=self.is_spare,
            has_stranger=self.has_stranger or bool(self.neighbours and self.neighbours.notes),
            node_shift=shift,
            node_shift_err=shift_error,
            sigma=sigma,
            looks=self.looks,
            snr_limit=self.snr_limit,
            in_solution=self.in_solution,
            arrivals=self.arrivals,
            notes=tuple(notes),
            **({} if self.seen is None else _described(self.seen, self.header, self.start, sigma, template)),
        )


def shape_for(fold: Fold, template: Complex128 | None) -> Complex128:
    """The template, unless there is none or a plain pulse fits this fold clearly better."""
    profile = fold.amplitudes.sum(axis=0)

    def power(shape: Complex128) -> float:
        return best_match(profile, fitting(shape, fold))[1] ** 2

    plain = max(map(gaussian, WIDTHS), key=power)
    return template if template is not None and power(plain) < 1.3 * power(template) + OTHER_SHAPE else plain


def _described(
    seen: Seen, header: Header, start: float, sigma: float | None, template: Complex128
) -> dict[str, Any]:
    (frequency, drift), covariance = seen.sighting.motion()
    errors, to_accel = np.sqrt(np.abs(np.diag(covariance))), SPEED_OF_LIGHT / frequency
    track = seen.ephemeris.frequency(np.linspace(0.0, header.duration, 257))
    harmonics = int(np.count_nonzero(seen.profile * (np.abs(template) > 0.03))) or 1
    profile = turned(seen.profile, best_match(seen.profile, template)[0] - 0.5)[:harmonics]
    candidate = Candidate(
        sigma=math.nan if sigma is None else sigma,
        snr=seen.sighting.snr,
        ephemeris=seen.ephemeris,
        freq=seen.ephemeris.spin[0] if seen.ephemeris.orbit else float(frequency),
        freq_lo=float(track.min()),
        freq_hi=float(track.max()),
        numharm=harmonics,
        nseg=1,
        loglike=math.nan,
    )
    return {
        "candidate": candidate,
        "freq": float(frequency),
        "freq_mjd": header.mjd(seen.sighting.middle - start),
        "freq_err": float(errors[0]),
        "accel": float(drift * to_accel),
        "accel_err": float(errors[1] * to_accel),
        "profile": curve(profile, PROFILE_BINS) / math.sqrt(harmonics) if seen.profile.any() else None,
    }
