"""The plot of a confirmation: the orbit, the profiles, the scan over its period and what each date showed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..confirm.results import Confirmation, Epoch
from ..rounding import describe_orbit, with_error
from ..series import seconds_between
from .canvas import BLUE, GREY, ORANGE, add_panel, caption, label_axis, png_figure, set_axis

WIDTH, HEIGHT = 1300, 860
MOST_PROFILES = 24

#: Misfits below this are drawn at it
LEAST_MISFIT = 1e-6


def plot_confirmation(path: Path, result: Confirmation, title: str) -> None:
    """Write the plot. The discovery is black, and a detection that the solution leaves out is orange."""
    result = replace(result, epochs=tuple(epoch for epoch in result.epochs if not epoch.is_spare))
    with png_figure(path, WIDTH, HEIGHT, title) as figure:
        figure.text(0.5, 1.0 - 48 / HEIGHT, _headline(result), ha="center", color=GREY)
        _draw_frequencies(add_panel(figure, 90, 440, 800, 330), result)
        _draw_scan(add_panel(figure, 90, 60, 440, 280), result)
        _draw_dates(add_panel(figure, 610, 60, 280, 280), result)
        _draw_profiles(add_panel(figure, 1010, 60, 265, 710), result.epochs)


def _headline(result: Confirmation) -> str:
    words = [f"{'Confirmed' if result.confirmed else 'Not confirmed'}, {result.sigma:.1f} sigma"]
    if result.solutions:
        best, errors = result.solutions[0], result.covering_errors()
        orbit, spin = best.ephemeris.orbit, with_error(best.ephemeris.spin[0], errors["freq"])
        words += [f"{spin} Hz", describe_orbit(orbit, errors) if orbit else "isolated"]
        if not result.solved and len(result.solutions) == 1:
            words.append("not yet solved")
        elif not result.solved:
            words.append(f"one of {len(result.solutions)}{'' if result.complete else ' or more'} solutions")
    return "      ".join(words)


def _colour(epoch: Epoch) -> str:
    return "black" if epoch.role == "discovery" else BLUE if epoch.in_solution else ORANGE


def _draw_frequencies(axes: Axes, result: Confirmation) -> None:
    """Against orbital phase or, without an orbit, against the date."""
    best = result.solutions[0].ephemeris if result.solutions else None
    orbit, origin = best.orbit if best else None, result.target.header
    centre = best.spin[0] if best else result.target.candidate.freq
    places, offsets = [0.0, 1.0] if orbit else [], [0.0]
    for epoch in result.epochs:
        if epoch.candidate is None or epoch.freq is None:
            continue
        place, offset = epoch.freq_mjd or 0.0, 1e3 * (epoch.freq - centre)
        if orbit:
            times = np.linspace(0.0, epoch.header.duration, 401)
            phases = (seconds_between(origin, epoch.header) + times - orbit.tasc) / orbit.pb % 1.0
            track = 1e3 * (epoch.candidate.ephemeris.frequency(times) - centre)
            broken = np.where(np.diff(phases, prepend=0.0) < 0.0, np.nan, track)
            axes.plot(phases, broken, color=_colour(epoch), linewidth=3, alpha=0.4)
            shown = round(400 * (place - epoch.header.mjd()) * 86400.0 / epoch.header.duration)
            place = phases[shown]
            offset = track[shown] if epoch.header.duration > 0.1 * orbit.pb else offset
        axes.errorbar(
            place, offset, 1e3 * (epoch.freq_err or 0.0), fmt="o", color=_colour(epoch), markersize=5
        )
        places.append(place)
        offsets += [offset + side * 1e3 * (epoch.freq_err or 0.0) for side in (-1.0, 1.0)]
    first, last = min(places, default=origin.mjd()), max(places, default=origin.mjd())
    if best:
        along = np.linspace(first, last, 1000)
        times = orbit.tasc + along * orbit.pb if orbit else (along - origin.mjd()) * 86400.0
        fitted = (
            1e3 * (best.frequency(times) - centre) if orbit else 1e3 * best.spin[1] * (times - best.epoch)
        )
        axes.plot(along, fitted, color=GREY, linewidth=1, zorder=1)
        offsets += [fitted.min(), fitted.max()]
    side, rim = 0.0 if orbit else 0.04 * (last - first), 0.07 * (max(offsets) - min(offsets))
    label_axis(
        axes.xaxis, "Orbital phase from the ascending node" if orbit else "MJD", first - side, last + side
    )
    label_axis(axes.yaxis, f"Frequency less {centre:.6f} Hz (mHz)", min(offsets) - rim, max(offsets) + rim)
    caption(axes, "discovery")
    caption(axes, "in the solution", at=0.12, color=BLUE)
    caption(axes, "not in it", at=0.27, color=ORANGE)


def _draw_scan(axes: Axes, result: Confirmation) -> None:
    if result.scan is None or not result.scan.periods.size:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "No scan: too little was detected", ha="center", color=GREY)
        return
    periods, misfits = np.log10(result.scan.periods), np.log10(np.maximum(result.scan.misfits, LEAST_MISFIT))
    axes.plot(periods, misfits, color=GREY, linewidth=0.8)
    bottom = math.floor(misfits.min() - 0.1)
    for solution in result.solutions:
        if orbit := solution.ephemeris.orbit:
            height = 0.04 + 0.9 * solution.probability
            axes.axvline(math.log10(orbit.pb), ymax=height, color=BLUE, linewidth=1.5, alpha=0.6)
    low, high = periods.min() - 0.02, periods.max() + 0.02
    ticks = np.arange(math.ceil(low), high) if high - low > 2.0 else np.linspace(low, high, 6)[1:-1]
    names = [f"{float(f'{10**tick:.4g}'):g}" for tick in ticks]
    set_axis(axes.xaxis, "Orbital period (s)", low, high, list(ticks), names, pad=0)
    levels = list(range(bottom, 1))
    names = [f"{10.0**level:g}" for level in levels]
    set_axis(axes.yaxis, "Misfit of a circle, over that of no orbit", bottom, 0.1, levels, names, pad=42)
    caption(axes, "solutions, as tall as they are likely", color=BLUE)


def _draw_dates(axes: Axes, result: Confirmation) -> None:
    shown = [epoch for epoch in result.epochs if epoch.detected or epoch.snr_limit]
    if not shown:
        axes.set_axis_off()
        return
    snrs = [epoch.candidate.snr if epoch.candidate else epoch.snr_limit or 0.0 for epoch in shown]
    dates = np.array([epoch.header.mjd() for epoch in shown])
    styles = [("o", _colour(epoch)) if epoch.detected else ("v", GREY) for epoch in shown]
    for marker, colour in dict.fromkeys(styles):
        alike = np.array([style == (marker, colour) for style in styles])
        axes.plot(dates[alike], np.array(snrs)[alike], marker, color=colour, markersize=5)
    side = 0.06 * np.ptp(dates) + 0.5
    label_axis(axes.xaxis, "MJD", dates.min() - side, dates.max() + side, ticks=3)
    label_axis(axes.yaxis, "S/N", 0.0, 1.1 * max(snrs), pad=32)
    caption(axes, "triangles: what would have shown", color=GREY)


def _draw_profiles(axes: Axes, epochs: Sequence[Epoch]) -> None:
    """Each scaled to its own peak, by date from the top, and below them their sum."""
    seen = [(e, e.profile, e.candidate.snr) for e in epochs if e.profile is not None and e.candidate]
    summed = [entry for entry in seen if entry[0].in_solution] or seen
    brightest = sorted(seen, key=lambda entry: -entry[2])[:MOST_PROFILES]
    rows = [(f"{e.header.mjd():.3f}", profile, _colour(e)) for e, profile, _ in brightest]
    rows.sort(key=lambda row: -float(row[0]))
    if seen:
        rows.insert(0, (f"sum of {len(summed)}", np.sum([snr * p for _, p, snr in summed], axis=0), "black"))
    for level, (_, profile, colour) in enumerate(rows):
        closed = np.append(profile, profile[0])
        scaled = level + 0.95 * closed / max(np.ptp(closed), 1e-30)
        axes.plot(np.linspace(0.0, 1.0, closed.size), scaled, color=colour, linewidth=1 if level else 2)
    label_axis(axes.xaxis, "Pulse phase, lined up", 0.0, 1.0, ticks=2)
    set_axis(axes.yaxis, "", -0.6, max(len(rows), 3), range(len(rows)), [row[0] for row in rows], pad=0)
    caption(axes, "profiles, by MJD")
