"""The gate of the stack: the evidence that a pulsar lies somewhere in one box of spins on every date.

An orbit of velocity v and acceleration a keeps the spin within f v / c of its mean, and its drift under
f a / c. Each date's LR is averaged over such a box, and the dates are multiplied. Times its prior, that is a
box's evidence, and the sum over all boxes has a mean of 1 in noise.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Float64, Int64
from ..constants import SOLAR_MASS_SECONDS, SPEED_OF_LIGHT
from ..hmm.forward import Bytes
from ..runtime.jit import vector_kernel
from .dates import Chart
from .ratios import CAP, ratio_table
from .stack import Member, Stack, centre_of, score_of
from .views import FASTEST, FINE, FINE_TRIALS, View, bands, views_of

#: The shares of the prior for isolated pulsars, for circular orbits, and for any other motion within a box
ISOLATED_SHARE, ORBIT_SHARE, BOX_SHARE = 0.35, 0.3, 0.35

#: The boxes of the fine view, in its scores
FINE_WIDTHS = (1.0, 4.0)

#: The ratio of one width to the next, and the steps in which a box moves by its own width
WIDENING, STRIDES = 1.5, 3.0

#: Mass functions in suns, from a planet's to a black hole's. With the acceleration they bound the velocity.
MASS_FUNCTIONS = (1e-8, 1.0)

#: Scores that are worked on at a time, so that they stay in the cache
CHUNK = 1 << 17

#: Dates whose ratios are multiplied before the logarithm is taken. Each is under exp(CAP).
AT_ONCE = 24

#: ln of the LR over a date's whole band, less the score of the one source that gives it
SCORE_TO_RATIO = -2.5


@dataclass(frozen=True)
class Kind:
    """The boxes of one band that allow for one range of accelerations."""

    band: int
    low: float  #: Of their centres, Hz
    high: float
    view: View  #: On the usual date
    is_steepest: bool
    widths: Float64  #: Hz
    steps: Float64  #: Between the boxes of each width, Hz
    log_share: float  #: Of each width in the prior
    charts: list[Chart | None]  #: For each date
    tables: list[Float64]  #: For each date, the LR of each score


class Lead(NamedTuple):
    """A box that stands out."""

    evidence: float  #: ln. Once it is rescored, that of the boxes around it is included.
    kind: Kind
    centre: float  #: Hz
    width: float

    @property
    def key(self) -> tuple[int, float, float]:
        """What tells one box from another."""
        return id(self.kind), self.centre, self.width

    @property
    def ends(self) -> tuple[float, float]:
        return self.centre - 0.5 * self.width, self.centre + 0.5 * self.width


def kinds_of(stack: Stack) -> Iterator[Kind]:
    """Every kind of box."""
    options, duration = stack.options, stack.usual.duration
    for band, low, high in bands(options):
        if low >= (high := min(high, stack.top)):
            continue
        views, spin = views_of(band, duration, options), 0.5 * (low + high)
        for below, view in itertools.pairwise([FINE, *views]):
            if view.is_fine:
                widths = np.array(FINE_WIDTHS) * FINE.cell / FINE_TRIALS[0] / duration
                steps, share = np.sqrt(widths * widths[0]), BOX_SHARE / len(views)
            else:
                widths = _widths(stack, spin, view, 0.0 if below.is_fine else below.reach, view is views[-1])
                steps, share = widths / STRIDES, BOX_SHARE / len(views)
            charts = [_chart_like(member, band, view, duration) for member in stack.members]
            tables = [
                ratio_table(member.date.counts(chart), chart.unit, snr) if chart else np.ones(0)
                for member, chart, snr in zip(stack.members, charts, stack.snrs(spin, view), strict=True)
            ]
            log_share = math.log(share / widths.size)
            yield Kind(band, low, high, view, view is views[-1], widths, steps, log_share, charts, tables)


def find_leads(stack: Stack, kind: Kind, floor: float) -> list[Lead]:
    """The boxes whose evidence is above a floor, and that overlap no better one."""
    chunk = max(CHUNK * kind.steps[0], 8.0 * kind.widths[-1])
    leads = []
    for low, high in itertools.pairwise(
        np.linspace(kind.low, kind.high, int((kind.high - kind.low) / chunk) + 2)
    ):
        logs, centres, widths = _evidence(stack, kind, low, high, floor)
        while logs.size:
            leads.append(best := _best(kind, logs, centres, widths))
            apart = np.abs(centres - best.centre) > 0.5 * (widths + best.width) + 4.0 * kind.steps[0]
            logs, centres, widths = logs[apart], centres[apart], widths[apart]
    return leads


def rescored(stack: Stack, lead: Lead) -> Lead:
    """The best box near a lead's, with the evidence of them all, now that more sources are accounted for."""
    kind, reach = lead.kind, 0.5 * lead.width + 4.0 * lead.kind.steps[0]
    low, high = max(lead.centre - reach, kind.low), min(lead.centre + reach, kind.high)
    logs, centres, widths = _evidence(stack, kind, low, high, -math.inf, 3.0 * lead.width)
    if not logs.size:
        return lead._replace(evidence=-math.inf)
    return _best(kind, logs, centres, widths)._replace(evidence=float(np.logaddexp.reduce(logs)))


def first_of_two(stack: Stack, lead: Lead) -> Lead:
    """A narrower box inside a lead's, if two sources are likelier than one. Otherwise the lead itself.

    Where one pulsar is bright on some dates and another on the rest, a box around both has the most evidence.
    """
    low, high = max(lead.ends[0], lead.kind.low), min(lead.ends[1], lead.kind.high)
    if lead.evidence < CAP or lead.kind.widths[0] > lead.width / 3.0:
        return lead
    logs, centres, widths = _evidence(stack, lead.kind, low, high, 0.0, lead.width / 3.0)
    if not logs.size:
        return lead
    inner = _best(lead.kind, logs, centres, widths)
    own, both = date_ratios(stack, inner), np.maximum(date_ratios(stack, lead), 0.0)
    # The other source may need all the rest of the box, or a narrow one of its own
    skirted = inner._replace(width=2.0 * inner.width + lead.kind.view.reach / stack.usual.duration)
    near = np.exp(date_ratios(stack, skirted)) * skirted.width
    is_clear = np.exp(own) * inner.width > 0.5 * near  # Less is the skirt of a source just outside
    rests = [np.log(np.maximum(np.exp(both) - 1.5 * is_clear * near / lead.width, 1.0))]
    if (apart := np.abs(centres - inner.centre) > 0.5 * (widths + inner.width)).any():
        rests.append(date_ratios(stack, _best(lead.kind, logs[apart], centres[apart], widths[apart])))
    gain = max(np.sum(np.maximum(own, 0.0) * is_clear + np.maximum(rest, 0.0) - both) for rest in rests)
    # A second source pays for its box. One orbit crowds its dates at its ends, which gains a little on each.
    return first_of_two(stack, inner) if gain > own.sum() - inner.evidence + 0.5 * own.size else lead


def wider_leads(stack: Stack, kinds: Sequence[Kind], lead: Lead) -> list[Lead]:
    """The best box of each kind that holds a lead's and is much wider, best first."""
    leads = []
    for kind in (kind for kind in kinds if kind.band == lead.kind.band and not kind.view.is_fine):
        reach = 0.5 * kind.widths[-1]
        ends = max(lead.centre - reach, kind.low), min(lead.centre + reach, kind.high)
        logs, centres, widths = _evidence(stack, kind, *ends, -math.inf)
        if (holding := (widths > 2.0 * lead.width) & (np.abs(centres - lead.centre) < 0.5 * widths)).any():
            leads.append(_best(kind, logs[holding], centres[holding], widths[holding]))
    return sorted(leads, key=lambda each: -each.evidence)


def date_ratios(stack: Stack, lead: Lead) -> Float64:
    """ln LR of a lead's box on each date."""
    products, one = np.ones((len(stack.members), 1)), np.ones(1)
    for place, own in enumerate(products):
        _multiply(
            stack, lead.kind, place, lead.centre * one, lead.width * one, lead.width * one, np.arange(2), own
        )
    return np.log(products[:, 0])


def _best(kind: Kind, logs: Float64, centres: Float64, widths: Float64) -> Lead:
    best = logs.argmax()
    return Lead(float(logs[best]), kind, float(centres[best]), float(widths[best]))


def _widths(stack: Stack, spin: float, view: View, least_drift: float, is_steepest: bool) -> Float64:
    """Those that orbits can need whose drifts, in bins, peak between the least and the view's reach."""
    options, duration = stack.options, stack.usual.duration
    least, most = np.array([least_drift, view.reach]) / (spin * duration**2)  # Accelerations over c
    most = max(most, options.amax / SPEED_OF_LIGHT * is_steepest)
    slowest, fastest = (np.array([least, most]) * MASS_FUNCTIONS * SOLAR_MASS_SECONDS) ** 0.25  # v/c
    shortest, longest = options.pbmin, options.pbmax or math.inf
    if options.orbit:
        shortest, longest = 0.7 * options.orbit.pb, 1.5 * options.orbit.pb
    low = max(2.0 * spin * max(slowest, least * shortest / math.tau), 3.0 * view.cell / duration)
    high = 2.0 * spin * min(fastest, most * longest / math.tau, FASTEST)
    return low * WIDENING ** np.arange(max(math.ceil(math.log(high / low + 1e-9, WIDENING)), 0) + 1)


def _chart_like(member: Member, band: int, view: View, duration: float) -> Chart | None:
    """The date's chart that holds about the accelerations that a view holds in a date of this length."""
    charts = [c for c in member.date.charts if c.band == band and c.view.is_fine == view.is_fine]
    charts.sort(key=lambda chart: chart.view.reach)
    needed = 0.0 if view.is_fine else view.reach * (member.date.duration / duration) ** 2
    return next(
        (chart for chart in charts if chart.view.reach >= 0.7 * needed), charts[-1] if charts else None
    )


def _evidence(
    stack: Stack, kind: Kind, low: float, high: float, floor: float, widest: float = math.inf
) -> tuple[Float64, Float64, Float64]:
    """ln of the evidence, the centre and the width of each box above a floor that is centred in a range."""
    steps, widths = kind.steps[kind.widths <= widest], kind.widths[kind.widths <= widest]
    firsts = np.ceil(low / steps)
    bounds = np.append(0, np.cumsum(np.maximum(np.ceil(high / steps) - firsts, 0))).astype(np.int64)
    logs = np.zeros(bounds[-1])
    for first in range(0, len(stack.members), AT_ONCE):
        products = np.ones(bounds[-1])
        for place in range(first, min(first + AT_ONCE, len(stack.members))):
            _multiply(stack, kind, place, firsts * steps, steps, widths, bounds, products)
        logs += np.log(products)
    most = kind.log_share + np.log(steps[-1] * stack.density(np.array([low, high])).max())
    index = np.flatnonzero(logs > floor - most)
    size = np.searchsorted(bounds, index, side="right") - 1
    centres = (firsts[size] + index - bounds[size]) * steps[size]
    logs = logs[index] + kind.log_share + np.log(steps[size] * stack.density(centres))
    return logs[logs > floor], centres[logs > floor], widths[size][logs > floor]


def _multiply(
    stack: Stack,
    kind: Kind,
    place: int,
    firsts: Float64,
    steps: Float64,
    widths: Float64,
    bounds: Int64,
    products: Float64,
) -> None:
    """Multiply in one date's LR for rows of boxes. Row i lies in `products` from bounds[i]."""
    member, chart = stack.members[place], kind.charts[place]
    if chart is None:
        return
    low = float((firsts - 0.5 * widths).min())
    high = float((firsts + steps * np.diff(bounds) + 0.5 * widths).max())
    start, stop = (math.floor((edge - chart.low) / chart.step) for edge in (low, high))
    origin, ratios = chart.low + start * chart.step, np.ones(stop - start + 3)
    scores = member.date.scores(chart, max(start, 0), min(stop + 2, chart.count))
    _look_up(scores, kind.tables[place], ratios[1 + max(-start, 0) :])
    for first, last in np.maximum((member.masked(chart.view, low, high) - origin) / chart.step + 1.0, 0.0):
        np.minimum(ratios[int(first) : int(last) + 1], 1.0, out=ratios[int(first) : int(last) + 1])
    for found in map(member.date.found.__getitem__, member.within(low, high)):
        if (
            kind.is_steepest
            or (found.freq_hi - found.freq_lo) * member.date.duration < chart.view.reach + 1.0
        ):
            # It was taken out of the chart. Its own score stands in, spread over the error of its frequency.
            spread, spin = int(chart.view.is_fine), centre_of(found)
            share = stack.density(spin) * chart.step * (2 * spread + 1)
            cell, ratio = (
                int((spin - origin) / chart.step) + 1,
                score_of(found) + SCORE_TO_RATIO - math.log(share),
            )
            ratios[max(cell - spread, 1) : cell + spread + 1] = math.exp(min(ratio, CAP))
    scale = 1.0 / chart.step
    _multiply_means(
        ratios, (firsts - 0.5 * widths - origin) * scale, steps * scale, widths * scale, bounds, products
    )


@vector_kernel
def _look_up(scores: Bytes, table: Float64, ratios: Float64) -> None:
    for k in range(scores.size):
        ratios[k] = table[scores[k]]


@vector_kernel
def _multiply_means(
    ratios: Float64, firsts: Float64, steps: Float64, widths: Float64, bounds: Int64, products: Float64
) -> None:
    """Cell k, whose ratio is at k + 1, covers k to k + 1. The ratios are replaced by their running sum.

    Each width is a whole number of its steps.
    """
    total = 0.0
    for k in range(ratios.size):
        total += ratios[k]
        ratios[k] = total
    one = np.uint64(1)
    for row in range(firsts.size):
        first, step, own = firsts[row], steps[row], products[bounds[row] : bounds[row + 1]]
        strides, scale = round(widths[row] / step), 1.0 / widths[row]
        sums = np.empty(own.size + strides)
        for k in range(sums.size):
            place = first + k * step
            cell = np.int64(place)
            below = ratios[np.uint64(cell)]
            sums[k] = below + (place - cell) * (ratios[np.uint64(cell) + one] - below)
        ends = sums[strides:]
        for k in range(own.size):
            own[k] *= max((ends[k] - sums[k]) * scale, 1e-4)
