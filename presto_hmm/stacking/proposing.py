"""Circular orbits that may join the peaks of a box, for dates too faint to say which of their peaks is true.

At a given period, the spins of three peaks fix an orbit, and their drifts check it. The few periods that
pass are scored by looking that orbit up in the matches of every date. An orbit that is given has so few
unknowns that all their values are scored.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Float64, Int64
from ..confirm.orbits.elements import COUNT, FREQ, LONGITUDE, RATE, X
from ..gate.chirps import PARTS, ZERO
from ..hmm.forward import Bytes
from ..runtime.jit import vector_kernel
from .boxes import Lead
from .stack import Stack
from .views import Matches, View, best_tracks, match_band, pulse_in

#: The dates' likeliest peaks, of which every three are tried
ANCHORS = 6

#: The error of a peak's drift, in steps of drift, and the chi-squared of three that is too much
DRIFT_ERROR, MOST_MISFIT = 0.6, 9.0

#: Radians of orbit between the periods that are checked, and cells between those that are scored
COARSE_STEP, FINE_STEP = 0.06, 0.7

#: Cells by which each peak's spin is also moved either way
NUDGE = 0.35

#: For three peaks: the most periods that are checked, and the most look-ups
MOST_PERIODS, MOST_WORK = 3e6, 1.5e6

#: The LR of a date on which an orbit meets nothing, as when the pulsar has faded
FADED = 0.12

#: The independent phases and spins in one match
TRIALS_IN_MATCH = 20.0

#: Columns of `Atlas.segments`
TIME, START, CELLS, LOW, PER_CELL, PER_DRIFT, STEEPEST = range(7)


class Atlas(NamedTuple):
    """The matches of all the dates in one box, end to end."""

    matches: Bytes
    segments: Float64  #: (segments, 7) Its middle, its place in `matches`, and its grid of spins and drifts
    bounds: Int64  #: (dates + 1,) The first segment of each date
    tables: Float64  #: (dates, 256) ln LR of a date whose matches have this mean


class Peak(NamedTuple):
    """A place where one date may show the pulsar."""

    time: float  #: s
    spin: float  #: Hz
    drift: float  #: Hz/s
    cell: float  #: The steps in which those two are known
    step: float
    chance: float  #: ln of the chance that it is the pulsar


def propose(
    stack: Stack, lead: Lead, ratios: Float64, rates: tuple[float, float]
) -> list[tuple[float, Float64]]:
    """The score and the elements of the best orbit through each three peaks, best first.

    `ratios` is ln LR of the box on each date, and `rates` are the bounds of 2 pi / Pb.
    """
    atlas, peaks = survey(stack, lead, ratios)
    found = []
    for three in itertools.combinations(sorted(peaks, key=lambda peak: -peak.chance)[:ANCHORS], 3):
        anchors = np.array(sorted(three))
        span, spins = anchors[2, 0] - anchors[0, 0], anchors[:, 1]
        steepest = float((np.abs(anchors[:, 2]) + 2.0 * anchors[:, 4]).max())
        fastest = min(rates[1], 2.0 * steepest / max(0.5 * np.ptp(spins), 0.2 * lead.width))
        step, slowest = COARSE_STEP / (span + 1.0), max(rates[0], 0.2 / stack.span)
        if np.diff(anchors[:, 0]).min() > 0.0 and 0.0 < fastest - slowest < MOST_PERIODS * step:
            fine = FINE_STEP * anchors[:, 3].min() / (0.35 * lead.width * stack.span)
            best = np.array([-np.inf, 0.0, 0.0, 0.0, 0.0])
            _scan(
                atlas, anchors, slowest, fastest, step, math.ceil(step / fine), lead.centre, lead.width, best
            )
            # Where the three barely fix an orbit, a nudge can throw it far out of the box
            if best[1] and abs(best[2] - lead.centre) + math.hypot(*best[3:]) < 1.5 * lead.width:
                found.append((float(best[0]), _elements(*best[1:])))
    return sorted(found, key=lambda each: -each[0])


def propose_given(
    stack: Stack, lead: Lead, ratios: Float64, rate: float, longitudes: Float64
) -> list[tuple[float, Float64]]:
    """The same for an orbit whose rate is known, at each of some longitudes at time zero."""
    atlas, peaks = survey(stack, lead, ratios)
    cell = max(0.6 * min((peak.cell for peak in peaks), default=1.0), lead.width / 400.0)
    spins, sizes = np.arange(*lead.ends, cell), np.arange(cell, 1.5 * lead.width, cell)
    spins, sizes = (grid.ravel() for grid in np.meshgrid(spins, sizes))
    found = []
    for longitude in longitudes.tolist():
        trials = np.column_stack([spins, -sizes * math.cos(longitude), sizes * math.sin(longitude)])
        scores = np.empty(len(trials))
        _score_each(atlas, rate, trials, scores)
        found.append((float(scores.max()), _elements(rate, *trials[scores.argmax()])))
    return sorted(found, key=lambda each: -each[0])


def survey(stack: Stack, lead: Lead, ratios: Float64) -> tuple[Atlas, list[Peak]]:
    """The matches in and around a box, and each date's best peaks there."""
    pieces, segments, bounds, tables, peaks, start = [], [], [0], [], [], 0
    snrs = stack.snrs(lead.centre, lead.kind.view)
    for place in (place for place, chart in enumerate(lead.kind.charts) if chart):
        (matches, allowed), member = matches_in(stack, lead, place), stack.members[place]
        (_, drifts, cells), filled = matches.values.shape, np.flatnonzero(matches.weights)
        times = member.start + matches.times
        for segment in filled.tolist():
            grid = cells, matches.low, 1.0 / matches.cell, 1.0 / matches.drift, matches.view.steepest
            segments.append((times[segment], start + segment * drifts * cells, *grid))
        pieces.append(matches.values.ravel())
        start += matches.values.size
        bounds.append(len(segments))
        tables.append(_log_ratios(snrs[place], filled.size, matches.unit))
        middle = filled[filled.size // 2]
        for share, spins, slopes in best_tracks(matches, allowed, 2):
            chance = share + math.log(chance_seen(ratios[place])) + 1e-3 * ratios[place]
            peaks.append(
                Peak(times[middle], spins[middle], slopes[middle], matches.cell, matches.drift, chance)
            )
    atlas = Atlas(np.concatenate(pieces), np.array(segments, np.float64), np.array(bounds), np.array(tables))
    return atlas, peaks


def matches_in(stack: Stack, lead: Lead, place: int) -> tuple[Matches, Float64]:
    """One date's matches around a box, and whether each cell is in it and free of other sources."""
    member, chart = stack.members[place], lead.kind.charts[place]
    assert chart is not None
    spectrum, view = (
        member.date.spectrum(member.within(*lead.ends)[:1]),
        View(chart.view.nseg, chart.view.steepest + 1),
    )
    reach = 0.65 * lead.width + (16 + view.steepest) * view.cell / spectrum.duration * (view.nseg > 1)
    low, high = lead.centre - reach, lead.centre + reach  # The HMM leaves out the ends
    matches = match_band(spectrum, view, pulse_in(spectrum, lead.kind.band, stack.options), low, high)
    spins = matches.low + matches.cell * np.arange(matches.values.shape[2])
    allowed = (np.abs(spins - lead.centre) < 0.55 * lead.width + matches.cell).astype(np.float64)
    for first, last in member.masked(chart.view, low, high):
        allowed[(spins > first) & (spins < last)] *= 1e-9
    return matches, allowed


def chance_seen(ratio: float) -> float:
    """That the pulsar makes the peaks of a date with this ln LR. A date with none has an LR of about 0.35."""
    return max(1.0 - 0.35 * math.exp(-ratio), 0.05)


def _log_ratios(snr: float, segments: int, unit: float) -> Float64:
    """ln LR for each mean match of a date's segments. Each match is the best of several trials."""
    levels, each = segments * (np.arange(256) - PARTS * ZERO) / unit, snr / math.sqrt(segments)
    noise = min(0.5 * each**2 + math.log(TRIALS_IN_MATCH), 1.9 * each + 0.18 * each**2)
    return np.logaddexp(math.log(FADED), np.minimum(snr * levels - segments * noise, 25.0))


def _elements(rate: float, spin: float, along: float, across: float) -> Float64:
    """Those of the orbit whose frequency is spin + along cos(rate t) + across sin(rate t)."""
    values = np.zeros(COUNT)
    values[[FREQ, X, RATE]] = spin, math.hypot(along, across) / (spin * rate), rate
    values[LONGITUDE] = math.atan2(across, -along)
    return values


@vector_kernel
def _score(atlas: Atlas, rate: float, spin: float, along: float, across: float, turns: Float64) -> float:
    """`turns` holds the cosine and the sine of rate t in each segment."""
    matches, segments, bounds, tables = atlas
    score = 0.0
    for date in range(len(tables)):
        total = 0
        for k in range(bounds[date], bounds[date + 1]):
            cos, sin, steepest, cells = turns[k, 0], turns[k, 1], segments[k, STEEPEST], segments[k, CELLS]
            cell = (spin + along * cos + across * sin - segments[k, LOW]) * segments[k, PER_CELL] + 0.5
            drift = rate * (across * cos - along * sin) * segments[k, PER_DRIFT] + steepest + 0.5
            if 0.0 < cell < cells and -1.0 < drift < 2.0 * steepest + 2.0:
                row = int(min(max(drift, 0.0), 2.0 * steepest))
                total += matches[int(segments[k, START]) + row * int(cells) + int(cell)]
        score += tables[date, total // (bounds[date + 1] - bounds[date])]
    return score


@vector_kernel
def _turn(segments: Float64, rate: float, zero: float, turns: Float64) -> None:
    for k in range(len(segments)):
        angle = rate * (segments[k, TIME] - zero)
        turns[k, 0], turns[k, 1] = math.cos(angle), math.sin(angle)


@vector_kernel
def _score_each(atlas: Atlas, rate: float, trials: Float64, scores: Float64) -> None:
    turns = np.empty((len(atlas.segments), 2))
    _turn(atlas.segments, rate, 0.0, turns)
    for k in range(len(trials)):
        scores[k] = _score(atlas, rate, trials[k, 0], trials[k, 1], trials[k, 2], turns)


@vector_kernel
def _solve(one: complex, two: complex, first: float, second: float) -> tuple[float, float]:
    """The sizes of the cosine and the sine that change the spin by so much where exp(i rate t) is so."""
    scale = 1.0 / ((one.real - 1.0) * two.imag - (two.real - 1.0) * one.imag + 1e-30)
    along = (first * two.imag - second * one.imag) * scale
    return along, (second * (one.real - 1.0) - first * (two.real - 1.0)) * scale


@vector_kernel
def _scan(
    atlas: Atlas,
    anchors: Float64,
    slowest: float,
    fastest: float,
    step: float,
    parts: int,
    centre: float,
    width: float,
    best: Float64,
) -> None:
    """Put the score, the rate, the spin and the two sizes of the best orbit through three peaks in `best`."""
    zero, spin = anchors[0, 0], anchors[0, 1]
    times, changes, errors = anchors[1:, 0] - zero, anchors[1:, 1] - spin, DRIFT_ERROR * anchors[:, 4]
    one, two = np.exp(1j * slowest * times)
    step_one, step_two = np.exp(1j * step * times)
    turns, work = np.empty((len(atlas.segments), 2)), 0
    for trial in range(1, int((fastest - slowest) / step)):
        rate, one, two = slowest + trial * step, one * step_one, two * step_two
        along, across = _solve(one, two, changes[0], changes[1])
        if abs(spin - along - centre) > 0.5 * width or along**2 + across**2 > 0.7 * width**2:
            continue
        misfit = ((rate * across - anchors[0, 2]) / errors[0]) ** 2
        misfit += ((rate * (across * one.real - along * one.imag) - anchors[1, 2]) / errors[1]) ** 2
        misfit += ((rate * (across * two.real - along * two.imag) - anchors[2, 2]) / errors[2]) ** 2
        if misfit < MOST_MISFIT:
            for part in range(parts):
                work += _try(atlas, anchors, rate + step * ((part + 0.5) / parts - 0.5), turns, best)
                if work > MOST_WORK:
                    return


@vector_kernel
def _try(atlas: Atlas, anchors: Float64, rate: float, turns: Float64, best: Float64) -> int:
    """Score the orbit of one rate, also with its peaks nudged if it is promising. Gives the look-ups made."""
    zero = anchors[0, 0]
    one, two = np.exp(1j * rate * (anchors[1, 0] - zero)), np.exp(1j * rate * (anchors[2, 0] - zero))
    _turn(atlas.segments, rate, zero, turns)
    for count in range(27):
        spin = anchors[0, 1] + NUDGE * anchors[0, 3] * ((count + 1) % 3 - 1)
        first = anchors[1, 1] + NUDGE * anchors[1, 3] * ((count // 3 + 1) % 3 - 1) - spin
        second = anchors[2, 1] + NUDGE * anchors[2, 3] * ((count // 9 + 1) % 3 - 1) - spin
        along, across = _solve(one, two, first, second)
        score = _score(atlas, rate, spin - along, along, across, turns)
        if score > best[0]:
            at_zero = complex(along, across) * np.exp(1j * rate * zero)
            best[0], best[1], best[2], best[3], best[4] = (
                score,
                rate,
                spin - along,
                at_zero.real,
                at_zero.imag,
            )
        elif count == 0 and score < best[0] - 12.0:
            return 5 * len(turns)
    return 32 * len(turns)
