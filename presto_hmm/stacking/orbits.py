"""The evidence for one circular orbit on all dates, which has far less freedom than a box.

The best proposals are climbed by sampling: each round draws orbits around the last one's mean, from a
narrower cloud. The last round's weights then sum to the evidence of that peak. Peaks that were never proposed
are missing from it, so it errs on the low side.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Float64
from ..coherent.narrowband import Narrowband
from ..confirm.looking.expectation import SPIN_DOWN, orbit_prior
from ..confirm.orbits.elements import CIRCULAR, COUNT, FDOT, FREQ, LONGITUDE, RATE, X, phases_at, slopes_at
from ..prior import ERRORS_COVERED, orbit_at
from .boxes import ORBIT_SHARE, Lead
from .isolated import Fit
from .likelihood import LOG_SHARES, SHARPNESS, follow, log_mean, log_ratios, narrow_band
from .proposing import propose, propose_given
from .stack import Member, Stack
from .views import FASTEST, View

#: Any orbit can join three dates
FEWEST_DATES = 4

#: A proposal is climbed if its score is at most so far below the cost of its trials, and below the best
HOPEFUL, RIVAL = 4.0, 8.0
MOST_CLIMBED = 3

#: The width of each round's cloud over that of the peak, and the draws in it
ROUNDS, DRAWS = (3.5, 2.5, 1.8, 1.3), 96

#: Velocities over c are even in their logarithm from here to FASTEST
SLOWEST = 2e-6


@dataclass(frozen=True)
class _Given:
    """An orbit that is given, at the stack's time zero."""

    rate: float
    rate_error: float
    longitude: float
    longitude_error: float


def fit_orbit(stack: Stack, lead: Lead, ratios: Float64) -> Fit | None:
    """The best circular orbit in a box, given its ln LR on each date. None if there is no hope of one."""
    given, prior = _given(stack), orbit_prior(stack.options, None)
    rates = math.tau / prior.pbmax, math.tau / prior.pbmin
    if sum(map(bool, lead.kind.charts)) < (2 if given else FEWEST_DATES):
        return None
    cells = lead.width * stack.usual.duration / lead.kind.view.cell
    if given:
        count = min(math.ceil(given.longitude_error * cells), 10)
        longitudes = given.longitude + 2.5 * given.longitude_error * np.linspace(-1.0, 1.0, 2 * count + 1)
        proposals = propose_given(stack, lead, ratios, given.rate, longitudes)
    else:
        proposals = propose(stack, lead, ratios, rates)
    starts: list[Float64] = []
    for score, values in proposals:
        trials = cells**2 / (stack.density(lead.centre) * lead.width)
        trials *= 1.0 if given else cells**2 * (1.0 + values[RATE] * stack.span)
        is_new = all(abs(values[RATE] - other[RATE]) * stack.span > 0.5 for other in starts)
        if is_new and score > max(math.log(trials) - HOPEFUL, proposals[0][0] - RIVAL):
            starts.append(values)
    if not starts:
        return None
    climb = _Climb(stack, lead, starts[:MOST_CLIMBED], given, rates)
    return max(map(climb.from_start, starts[:MOST_CLIMBED]), key=lambda fit: fit.evidence)


def _given(stack: Stack) -> _Given | None:
    """None if no orbit is given, or if its phase has been lost by these dates."""
    if not (known := stack.options.orbit):
        return None
    member = min(stack.members, key=lambda member: abs(member.middle))
    orbit, error = orbit_at(known, member.date.header)
    rate = math.tau / orbit.pb
    given = _Given(rate, rate * known.pb_error / known.pb, -rate * (member.start + orbit.tasc), rate * error)
    return given if given.rate_error * stack.span < 0.3 else None


class _Climb:
    """The narrow bands of a box on every date, in which any orbit can be followed."""

    def __init__(
        self,
        stack: Stack,
        lead: Lead,
        starts: list[Float64],
        given: _Given | None,
        rates: tuple[float, float],
    ) -> None:
        self.stack, self.given, self.rates = stack, given, rates
        drift = max(values[FREQ] * values[X] * values[RATE] ** 2 for values in starts)
        self.dates: list[tuple[int, Member, Narrowband, float]] = []
        for place, (member, snr) in enumerate(
            zip(stack.members, stack.snrs(lead.centre, View(1, 0)), strict=True)
        ):
            duration = member.date.duration
            offsets = np.linspace(-0.5, 0.5, 65) * duration
            spins = np.diff(phases_at(np.array(starts), member.middle, offsets)) * 64.0 / duration
            low, high = spins.min() - 4.0 / duration, spins.max() + 4.0 / duration
            spectrum = member.date.spectrum(member.within(*lead.ends)[:1])
            if band := narrow_band(spectrum, low, high, drift, stack.options.numharm):
                self.dates.append((place, member, band, snr))

    def from_start(self, values: Float64) -> Fit:
        rng, scores = np.random.default_rng(0), np.zeros(len(self.dates))
        for width in ROUNDS:
            root = width * self._root(values, scores)
            normal = rng.standard_normal((DRAWS // 2, CIRCULAR))
            normal = np.vstack([np.zeros(CIRCULAR), normal, -normal])
            trials = values + np.pad(normal @ root.T, ((0, 0), (0, COUNT - CIRCULAR)))
            each = np.array([self._ratios(trials, *date[1:]) for date in self.dates])
            logs = log_mean(each.sum(axis=0)) + self._log_prior(trials)
            best, weights = int(logs.argmax()), np.exp((logs - logs.max()) / math.sqrt(width))
            scores = each[:, best, int((each[:, best].sum(axis=0) + LOG_SHARES).argmax())]
            values = weights @ trials / weights.sum()
        # Each draw stands for the volume over which the cloud has spread it
        volumes = (
            0.5 * (normal**2).sum(axis=1) + 0.5 * CIRCULAR * math.log(math.tau) + np.linalg.slogdet(root)[1]
        )
        ratios = np.zeros(len(self.stack.members))
        ratios[[date[0] for date in self.dates]] = scores
        evidence = float(np.logaddexp.reduce((logs + volumes)[1:])) - math.log(DRAWS)
        return Fit(evidence=evidence, values=trials[best], offsets=np.zeros(ratios.size), ratios=ratios)

    def _ratios(self, trials: Float64, member: Member, band: Narrowband, snr: float) -> Float64:
        return log_ratios(
            follow(band, phases_at(trials, member.middle, band.tau * member.date.duration)), snr
        )

    def _root(self, values: Float64, scores: Float64) -> Float64:
        """R, with R R^T the covariance of the elements. A date whose ln LR is high measures them better."""
        bounds = np.array([1e-3 * values[FREQ], SPIN_DOWN, 0.1 * abs(values[X]), 0.3, 0.02 * values[RATE]])
        if self.given:
            bounds[LONGITUDE:] = min(self.given.longitude_error, 0.3), self.given.rate_error
        rows = [np.eye(CIRCULAR)]
        for (_, member, band, snr), score in zip(self.dates, scores, strict=True):
            slopes = slopes_at(values, member.middle, band.tau * member.date.duration)[:, :CIRCULAR] * bounds
            slopes -= band.weights @ slopes
            power = snr**2 if not scores.any() else snr * math.sqrt(2.0 * score + 8.0) if score > 0.0 else 2.0
            rows.append(math.tau * slopes * np.sqrt(SHARPNESS * power * band.weights)[:, None])
        return bounds[:, None] * np.linalg.inv(np.linalg.qr(np.vstack(rows), mode="r"))

    def _log_prior(self, trials: Float64) -> Float64:
        """ln of the density in the first five elements."""

        def gaussian(offsets: Float64, error: float) -> Float64:
            return -0.5 * (offsets / error) ** 2 - math.log(math.sqrt(math.tau) * error)

        logs = np.log(ORBIT_SHARE * self.stack.density(trials[:, FREQ])) + gaussian(
            trials[:, FDOT], SPIN_DOWN
        )
        known, given = self.stack.options.orbit, self.given
        if known and known.x:
            logs += gaussian(
                trials[:, X] - known.x, math.hypot(known.x_error, 1e-3 * known.x / ERRORS_COVERED)
            )
        else:
            logs -= np.log(np.abs(trials[:, X]) * math.log(FASTEST / SLOWEST))
        if given is None:
            return logs - np.log(
                math.tau * np.abs(trials[:, RATE]) * math.log(self.rates[1] / self.rates[0] + 0.1)
            )
        turned = (trials[:, LONGITUDE] - given.longitude + math.pi) % math.tau - math.pi
        return (
            logs
            + gaussian(turned, given.longitude_error)
            + gaussian(trials[:, RATE] - given.rate, given.rate_error)
        )
