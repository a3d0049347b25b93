"""The DM trials of one observation: which to search, what a wrong one loses, and the DM that they show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from ...arrays import Float64
from ...series import Header, real_span
from ...sifting.dispersion import fit_dispersion
from ...sifting.smearing import pulse_width, smearing_of
from ...sifting.trials import EMPTY_RUNS, Curve
from ..results import Target

#: The discovery's DM is good to this over the sharpness of its peak, at which 4% of the S/N is lost
DISCOVERY_ERROR = 0.3

#: Turns. An ephemeris gives no pulse, and a narrow one loses most.
NARROW_WIDTH = 0.06

#: Turns of smear across the band that cost S/N, and that leave no pulse
HARMFUL_SMEAR, FATAL_SMEAR = 0.1, 1.0

#: A DM is far if it differs by this much and by this fraction, whatever the smear
FAR_DM, FAR_DM_FRACTION = 3.0, 0.1

#: Another trial is searched if it adds this share of the S/N, on average, and at most so many are
WORTH_SEARCHING, MOST_SEARCHED = 0.04, 8

#: No limit is given where less than this share of the S/N is kept. What is left is no longer a pulse.
LEAST_KEPT = 0.5

#: A limit allows for the median smear, and to within this factor for the worst tenth
WORST_ALLOWANCE = 1.2

_SPREAD = ndtri((np.arange(41) + 0.5) / 41)


@dataclass(frozen=True)
class Dispersed:
    """A pulsar's DM as far as it is known, and the pulse that a wrong one smears."""

    dms: Float64  #: Equally likely ones. Empty if it is unknown.
    frequency: float  #: Hz
    width: float  #: Turns

    @classmethod
    def of(cls, target: Target) -> Self:
        candidate, header = target.candidate, target.header
        width, error = pulse_width(candidate) if target.observed else NARROW_WIDTH, 0.0
        if smearing := smearing_of(header):
            error = DISCOVERY_ERROR / float(smearing.sharpness(np.array(width), np.array(candidate.freq)))
        return cls(np.empty(0) if header.dm is None else header.dm + error * _SPREAD, candidate.freq, width)

    def among(self, trials: Sequence[Header]) -> Self:
        """If it is unknown, it may be that of any trial."""
        given = np.unique([header.dm for header in trials if header.dm is not None])
        return self if self.dms.size else replace(self, dms=given)

    def refined(self, dm: float, error: float) -> Self:
        """With a fitted DM, if that says more."""
        if self.dms.size and error > max(self.dms.std(), abs(dm - self.dms.mean()) / 3.0):
            return self
        return replace(self, dms=dm + error * _SPREAD)

    def is_hopeless(self, header: Header) -> bool:
        """Whether a series holds no pulse at any likely DM."""
        return bool(self._smears(header).min() > FATAL_SMEAR)

    def remark(self, header: Header) -> str:
        """What the user should know of a series' DM. Empty if it is near."""
        if header.dm is None or not self.dms.size:
            return ""
        dm = float(self.dms.mean())
        gap, smearing = abs(header.dm - dm), smearing_of(header)
        smear = gap * self.frequency * smearing.sweep if smearing else 0.0
        differs = f"its DM, {header.dm:g}, is far from the candidate's, {round(dm, 3) + 0.0:g}"
        if self.is_hopeless(header):
            return f"{differs}: that smears the pulse over {smear:.2g} turns, so it does not count"
        if smear > HARMFUL_SMEAR or gap > max(FAR_DM, FAR_DM_FRACTION * dm):
            return differs + (f", which smears the pulse by {smear:.2g} turns" if smear else "")
        return ""

    def choose(self, trials: Sequence[Header]) -> dict[int, float]:
        """The places of the trials that are worth a search, and the chance that each is the best."""
        lengths = np.array([np.ptp(real_span(header)) * header.dt for header in trials])
        snrs = np.array([self._kept(header) for header in trials]) * np.sqrt(lengths / lengths.max())[:, None]
        # Padding and dispersion change the length a little, and a band may be unknown. Then the nearest wins.
        chosen = [max(range(len(trials)), key=lambda i: (round(snrs[i].mean(), 2), -self._gap(trials[i])))]
        while len(chosen) < MOST_SEARCHED:
            gains = np.maximum(snrs - snrs[chosen].max(axis=0), 0.0).mean(axis=1)
            if gains.max() < WORTH_SEARCHING:
                break
            chosen.append(int(gains.argmax()))
        served = np.bincount(snrs[chosen].argmax(axis=0), minlength=len(chosen)) + 0.5
        return dict(zip(chosen, (served / served.sum()).tolist(), strict=True))

    def gain(self, new: Header, old: Header) -> float:
        """The share of the S/N that one trial keeps, less that of another."""
        return float(np.mean(self._kept(new) - self._kept(old)))

    def kept_by(self, trials: Sequence[Header]) -> float | None:
        """The share of the S/N that a search of these trials keeps. None if it is unknown or too small."""
        if any(self._gap(header) > 0.005 and not smearing_of(header) for header in trials):
            return None
        worst, usual = np.quantile(np.max([self._kept(header) for header in trials], axis=0), [0.1, 0.5])
        kept = float(min(usual, WORST_ALLOWANCE * worst))
        return kept if kept >= LEAST_KEPT else None

    def fit(self, observations: Sequence[Sequence[tuple[Header, float]]]) -> tuple[float, float] | None:
        """The DM and its error, from the S/N in the trials of some observations, if they can show it."""
        fits = np.array([found for trials in observations if (found := self._fit_one(trials))]).reshape(-1, 2)
        if not fits.size:
            return None
        dms, weights = fits[:, 0], fits[:, 1] ** -2.0
        dm = float(np.average(dms, weights=weights))
        scatter = float(weights @ (dms - dm) ** 2) / max(dms.size - 1, 1)
        return dm, math.sqrt(max(scatter, 1.0) / weights.sum())

    def _fit_one(self, trials: Sequence[tuple[Header, float]]) -> tuple[float, float] | None:
        """As `hmmsift` fits a source, which every trial has listed."""
        by_dm = {header.dm: max(snr, 1.0) for header, snr in trials if header.dm is not None}
        if len(by_dm) < 2 or not (smearing := smearing_of(trials[0][0])):
            return None
        dms, snrs = np.array(sorted(by_dm.items())).T
        curve = Curve(
            freq=self.frequency,
            width=self.width,
            best_dm=float(dms[snrs.argmax()]),
            step=float(np.gradient(dms)[snrs.argmax()]),
            needed=1.0,
            count=dms.size,
            hits=np.array([dms, snrs, np.zeros(dms.size)]),
            empty=np.zeros((3, 2 * EMPTY_RUNS)),
        )
        [found] = fit_dispersion([curve], dms, smearing)
        # Beyond the trials, the curve's own shape is all that places its peak
        return (found.dm, found.error) if found.error > 0.0 and dms[0] <= found.dm <= dms[-1] else None

    def _gap(self, header: Header) -> float:
        return 0.0 if header.dm is None or not self.dms.size else abs(header.dm - float(self.dms.mean()))

    def _smears(self, header: Header) -> Float64:
        """Turns across the band, at each likely DM. They are zero if anything is unknown."""
        if header.dm is None or not self.dms.size or not (smearing := smearing_of(header)):
            return np.zeros(max(self.dms.size, 1))
        return np.abs(header.dm - self.dms) * self.frequency * smearing.sweep

    def _kept(self, header: Header) -> Float64:
        smears, smearing = self._smears(header), smearing_of(header)
        return smearing.kept(self.width, smears).astype(np.float64) if smearing else np.ones_like(smears)
