"""Every orbit that joins some sightings.

A scan over the period gives the aliases of a circular orbit, and each is fitted. Only if none is convincing
is more tried: leaving a sighting out, eccentric starts, and both. A start that does not fit as a constant
orbit is fitted again with room for the flaws, which may have hidden the true alias.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Float64
from ..looking.expectation import SPIN_DOWN, YOUTH, Expectation
from ..results import PeriodScan
from .elements import CIRCULAR, COUNT, E_COS, ECCENTRIC, FDOT, FREQ, ISOLATED, RATE, X, phases_at
from .evidence import MOST_ERROR_SCALE, Joint, assess
from .fitting import Nodes, Prior, fit, misfits
from .flaws import LARGEST_GLITCH, MOST_WANDER, WANDER
from .models import (
    FEWEST_CHECKS,
    SAME_ALIAS,
    Model,
    allowed_excess,
    probabilities,
    spare_checks,
    spare_terms,
)
from .scan import Scan, scan_periods
from .sightings import Sighting

#: A model is dropped if its evidence is below the best one's by this factor, in ln
CONTENDER = 14.0

#: With so many spare measurements, a good fit is no accident
CONVINCING = 6

#: A scan's minima are fitted in batches, until one gives no contender
BATCH, ECCENTRIC_BATCH = 48, 96
MOST_CIRCULAR, MOST_ECCENTRIC = 600, 400

#: Eccentric starts, as (e cos omega, e sin omega)
SHAPES = np.array([[math.cos(angle), math.sin(angle)] for angle in np.arange(5) * 0.4 * math.pi]) * 0.45

#: The most sightings that are left out in turn, the weakest first
MOST_LEFT_OUT = 16

#: The most earlier models that are tried again
MOST_RETRIED = 5

#: A pulsar is called isolated unless all orbits together are this much likelier. Tiny ones always fit.
ORBIT_ODDS = 20.0

#: A poor fit is still a solution if it leaves this fraction of the orbit's own chi-squared or, for an
#: isolated pulsar, this many times what noise may
ORBIT_FLAW, ISOLATED_FLAW = 1e-3, 3.0

#: The probability at which they are ruled out
SURELY_ISOLATED = 0.9

#: No orbit is ruled out by fewer sightings than this, or by those of one night, which span less, in s. A
#: spin-down can join any two frequencies.
FEWEST_FOR_ISOLATED, SHORTEST_FOR_ISOLATED = 3, 43_200.0

#: A flaw can be so many times its rms
FLAW_REACH = 2.0

#: The most nodes times starts in the eccentric fits of one scan, which is about a second's work
ECCENTRIC_WORK = 500_000

Members = tuple[int, ...]

#: What tells one model from another: its kind, its members, and its count of orbits or its prior
Alias = tuple[int, Members, float]


@dataclass(frozen=True)
class Joined:
    """The models that fit, likeliest first."""

    models: list[Model]
    complete: bool  #: False if more may fit: the fits stopped too soon, or an orbit could not have shown
    scan: PeriodScan | None
    span: float  #: Of the observations, s
    is_sure: bool  #: Whether they can be relied on to hold the truth, since spare measurements check them


def join(sightings: Sequence[Sighting], expected: Expectation, earlier: Sequence[Model] = ()) -> Joined:
    """Solve for the orbit. The best `earlier` models are tried too, which a scan may not find again."""
    solver = _Solver(sightings, expected)
    everyone = tuple(range(len(sightings)))
    fewer = list(_subsets(sightings, 1 if expected.orbit is not None else 2))
    if expected.sighting is not None:  # Only the discovery has an orbit by itself
        fewer = [members for members in fewer if len(members) > 1 or members == (0,)]
    if not expected.is_binary and (expected.sighting or expected.orbit is None):  # A .par's orbit stays
        solver.try_isolated([everyone, *fewer])
    solver.try_circular(everyone)
    for members in fewer:
        if not solver.is_settled(len(members)):
            solver.try_circular(members)
    for members in (everyone, *fewer):
        if not solver.is_settled(min(len(members), len(everyone) - 1)):
            solver.try_eccentric(members)
    for model in earlier[:MOST_RETRIED]:
        solver.try_again(model)
    models = solver.contenders()
    complete = not models or solver.is_complete(models[0])
    shown = solver.scans.get(models[0].members if models else everyone, solver.scans[everyone])
    is_checked = any(
        m.checks >= FEWEST_CHECKS or m.free == ISOLATED or expected.is_binary for m in models[:1]
    )
    return Joined(models, complete, shown.curve, solver.span, complete and is_checked)


def _subsets(sightings: Sequence[Sighting], fewest: int) -> Iterator[Members]:
    """All but one, and then ever fewer of the strongest, for when many are marginal."""
    ranked = sorted(range(len(sightings)), key=lambda index: sightings[index].snr)
    if len(ranked) > fewest:
        yield from (tuple(sorted(set(ranked) - {out})) for out in ranked[:MOST_LEFT_OUT])
    kept = min(len(ranked) - 2, len(ranked) * 3 // 4)
    while kept >= fewest:
        yield tuple(sorted(ranked[-kept:]))
        kept //= 2


@dataclass
class _Solver:
    sightings: Sequence[Sighting]
    expected: Expectation
    kept: dict[Alias, Model] = field(default_factory=dict)
    scans: dict[Members, Scan] = field(default_factory=dict)
    cut_short: set[Members] = field(default_factory=set)
    best: float = -math.inf

    def __post_init__(self) -> None:
        self.nodes = Nodes.of(self.sightings)
        self.span = float(np.ptp(self.nodes.middles) + np.ptp(self.nodes.offsets)) + 1.0
        self.own_chi2 = np.array([sighting.own_chi2 for sighting in self.sightings])
        self.limits = np.array([sighting.limit for sighting in self.sightings])
        self.loose = self.nodes.loosened(self.sightings, self.expected.frequency)
        self.seen: dict[Alias, float] = {}  # The least chi-squared of each alias
        self.joints: dict[tuple[Members, bool], Joint] = {}

    @property
    def models(self) -> list[Model]:
        return list(self.kept.values())

    def is_settled(self, size: int) -> bool:
        """Whether a fit to so many sightings is needless, since one to as many is convincing."""
        best = max(self.models, key=lambda model: model.log_weight, default=None)
        if best is None or not best.fits or len(best.members) < size:
            return False
        checks = best.checks - len(best.members) // 2 * best.is_flawed  # A flaw takes up a part of each
        return checks >= CONVINCING or (best.free == ISOLATED and len(best.members) > 2)

    def is_complete(self, best: Model) -> bool:
        """Whether nothing is likely to fit but what was found."""
        if best.free > ISOLATED:
            return best.members not in self.cut_short
        if best.is_flawed and best.scatter > LARGEST_GLITCH:  # No spin does that, but a tiny orbit may
            return False
        dates = self.nodes.middles[list(best.members)]
        is_checked = dates.size >= FEWEST_FOR_ISOLATED and np.ptp(dates) > SHORTEST_FOR_ISOLATED
        is_given = self.expected.sighting is None and self.expected.orbit is None
        return bool((is_checked or is_given) and _isolated_share(self.models) > SURELY_ISOLATED)

    def try_isolated(self, subsets: list[Members]) -> None:
        start = np.zeros(COUNT)
        start[:ISOLATED] = self.expected.frequency, self.expected.prior.values[FDOT]
        for factor, share in YOUTH.items():
            precisions = self.expected.prior.precisions * (np.arange(COUNT) < ISOLATED)
            if factor > 1.0:
                precisions[FDOT] = min(precisions[FDOT], (factor * SPIN_DOWN) ** -2.0)
            prior = replace(self.expected.prior, precisions=precisions, share=share)
            for members in subsets:
                self._fit(start[None, :], ISOLATED, members, prior)

    def try_circular(self, members: Members) -> None:
        scan = self._scan(members)
        known = self.expected.orbit
        if known is not None:  # Its own shape, at its own period and at each alias
            starts = np.tile(known, (min(len(scan.starts), BATCH) + 1, 1))
            starts[1:, RATE] = scan.starts[:BATCH, RATE]
            self._fit(starts, ECCENTRIC if known[E_COS:].any() else CIRCULAR, members, self.expected.prior)
        if self.expected.prior.values[E_COS:].any():
            return
        for first in range(0, len(scan.starts), BATCH):
            if not self._fit(scan.starts[first : first + BATCH], CIRCULAR, members, self.expected.prior):
                break
            if first >= MOST_CIRCULAR:
                self.cut_short.add(members)
                break

    def try_eccentric(self, members: Members) -> None:
        scan, inside = self._scan(members), [self.sightings[index] for index in members]
        spare = spare_terms(inside, ECCENTRIC)
        prior = self.expected.prior
        is_known = self.expected.is_binary or (prior.given and prior.precisions[E_COS])
        if is_known or spare_checks(inside, ECCENTRIC) + prior.given < 1:  # Any number would then fit
            return
        nodes = Nodes.of(inside).trusted(inside, scan.trust)
        most = min(MOST_ECCENTRIC, ECCENTRIC_WORK // (len(SHAPES) * nodes.offsets.size) + 1)
        most = most if len(members) == len(self.sightings) else min(most, ECCENTRIC_BATCH)
        useless = self.own_chi2[list(members)].sum() + 3.0 * allowed_excess(spare)
        for first in range(0, min(len(scan.starts), most), ECCENTRIC_BATCH):
            starts = np.repeat(scan.starts[first : min(first + ECCENTRIC_BATCH, most)], len(SHAPES), axis=0)
            starts[:, E_COS:] = np.resize(SHAPES, (len(starts), 2))
            values, chi2 = fit(nodes, starts, ECCENTRIC, prior, useless=useless)
            self._fit(values[np.argsort(chi2)[:BATCH]], ECCENTRIC, members, prior)
            if self.is_settled(len(members)):
                break

    def try_again(self, model: Model) -> None:
        if model.free > ISOLATED and (agreeing := self._agreeing(model)):
            self._fit(model.values[None, :], model.free, agreeing, self.expected.prior)

    def contenders(self) -> list[Model]:
        """What is left when the unlikely models, and those that fit no better than chance, are dropped."""
        # With every sighting but one unrelated to the rest
        unrelated = -0.5 * (self.limits.sum() - self.limits.min()) - 0.5 * self.limits.max()
        exact = {model.members for model in self.models if model.fits}
        models = [m for m in self.models if m.fits or (m.log_weight > unrelated and m.members not in exact)]
        models.sort(key=lambda model: -model.log_weight)
        models = [model for model in models if model.log_weight > models[0].log_weight - CONTENDER]
        alone = _isolated_share(models) > 1.0 / (1.0 + ORBIT_ODDS)
        return [model for model in models if model.free == ISOLATED or not alone]

    def _scan(self, members: Members) -> Scan:
        if members not in self.scans:
            inside = [self.sightings[index] for index in members]
            prior = self.expected.prior
            rates = prior.rates
            if prior.precisions[RATE]:
                span = max(self.span, *np.abs(self.nodes.middles), 2.0 * math.pi / prior.values[RATE])
                reach = 6.0 / math.sqrt(prior.precisions[RATE]) + 1.0 / span
                rates = max(prior.values[RATE] - reach, 0.3 * prior.values[RATE]), prior.values[RATE] + reach
            if prior.precisions[FREQ] and prior.precisions[RATE]:
                inside.append(_one_orbit(prior.values, max(s.weights.mean() for s in inside)))
            self.scans[members] = scan_periods(Nodes.of(inside), self.expected.frequency, *rates)
        return self.scans[members]

    def _joint(self, members: Members, free: int) -> Joint:
        if (key := (members, free > ISOLATED)) not in self.joints:
            expected = self.expected
            self.joints[key] = Joint.of(self.sightings, members, expected.frequency, expected.prior, free)
        return self.joints[key]

    def _fit(self, starts: Float64, free: int, members: Members, prior: Prior) -> bool:
        """Fit from each start and keep what is new. True if any is a strong contender."""
        joint = self._joint(members, free)
        allowed = allowed_excess(spare_terms(joint.sightings, free))
        useless = joint.own_chi2 + 3.0 * allowed
        values, chi2 = fit(joint.nodes, starts, free, prior, useless=useless)
        beyond = chi2 - joint.own_chi2 - allowed
        is_loose = (free > ISOLATED) & (beyond > 0.0) & (beyond < _explicable(values, joint))
        values[is_loose], chi2[is_loose] = fit(joint.loose, values[is_loose], free, prior, useless=useless)
        found = False
        for rank, index in enumerate(np.argsort(chi2)):
            excess = chi2[index] - joint.own_chi2
            if not math.isfinite(excess) or (rank >= 3 and excess > allowed + 2.0 * CONTENDER):
                break
            alias = values[index, RATE] * self.span / SAME_ALIAS * 2.0
            key = free, members, round(alias) if free > ISOLATED else prior.share
            if excess < self.seen.get(key, math.inf) - 0.5:
                self.seen[key] = excess
                self._keep(key, assess(values[index], free, joint, prior, loose=is_loose[index]), prior)
            model = self.kept.get(key)
            found |= model is not None and model.fits and model.log_weight > self.best - 0.5 * CONTENDER
        return found

    def _keep(self, key: Alias, model: Model, prior: Prior) -> None:
        """Keep a fit, and follow it to its eccentric form and to the sightings that it agrees with."""
        values, members, old = model.values, model.members, self.kept.get(key)
        if model.log_weight > (old.log_weight if old else self.best - CONTENDER) and self._is_near(model):
            self.kept[key] = model
            self.best = max(self.best, model.log_weight)
        if model.log_weight > self.best - CONTENDER or not model.fits:
            if (agreeing := self._agreeing(model)) and agreeing != members:
                self._fit(values[None, :], model.free, agreeing, prior)
            if model.free == CIRCULAR and model.checks >= (FEWEST_CHECKS if model.fits else 2):
                self._fit(values[None, :], ECCENTRIC, members, prior)

    def _agreeing(self, model: Model) -> Members:
        """The sightings that it holds. None, if they are too few beside those that it was fitted to."""
        excesses = misfits(self.loose if model.is_flawed else self.nodes, model.values)[0] - self.own_chi2
        agreeing = tuple(np.flatnonzero(excesses < self.limits * model.error_scale**2).tolist())
        return agreeing if 2 * len(agreeing) > len(model.members) and len(agreeing) > 1 else ()

    def _is_near(self, model: Model) -> bool:
        """Whether it fits, or leaves so little that a flaw in the model can be the cause."""
        allowed = allowed_excess(model.spare)
        if model.excess < allowed * (ISOLATED_FLAW if model.free == ISOLATED else 1.0):
            return True
        still = np.where(np.arange(COUNT) < ISOLATED, model.values, 0.0)
        signal = (misfits(self.nodes, still)[0] - self.own_chi2)[list(model.members)].sum()
        return bool(model.excess < min(ORBIT_FLAW * signal, allowed * MOST_ERROR_SCALE**2))


def _explicable(values: Float64, joint: Joint) -> Float64:
    """For each set of elements, more chi-squared than flaws can add: their effects on the frequencies."""
    shifts = np.minimum(WANDER * values[:, RATE], MOST_WANDER)
    moves = (values[:, FREQ] * values[:, X] * values[:, RATE] * shifts)[:, None] ** 2 + joint.loose.leeways
    return FLAW_REACH**2 * moves @ [1.0 / sighting.frequency_variance for sighting in joint.sightings]


def _isolated_share(models: Sequence[Model]) -> float:
    return float(probabilities(models) @ [model.free == ISOLATED for model in models])


def _one_orbit(values: Float64, weight: float) -> Sighting:
    """An ephemeris as if it had been seen for one orbit, to anchor a scan."""
    offsets = np.linspace(-math.pi, math.pi, 17) / values[RATE]
    return Sighting(
        middle=0.0,
        offsets=offsets,
        phases=phases_at(values[None, :], 0.0, offsets)[0],
        weights=np.full(offsets.size, weight / max(values[X] * values[FREQ], 1.0)),
        own_chi2=0.0,
        terms=0,
        measured=0,
        snr=0.0,
        limit=0.0,
    )
