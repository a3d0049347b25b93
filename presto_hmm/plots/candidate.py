"""One candidate on one page: its track, its orbit, its fold and its parameters."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..arrays import Float32, Float64
from ..candidates import Candidate, SearchResult, TrackView
from ..constants import SPEED_OF_LIGHT
from ..orbit.model import Orbit
from .canvas import BLUE, GREY, NO_DATA, ORANGE, add_panel, caption, label_axis, png_figure, set_axis
from .parameters import parameter_lines
from .profiles import FoldPicture, picture_fold

_SHADES = colormaps["Greys"].with_extremes(bad=NO_DATA)
_NOISE_PEAK = 5.0  # Exceeded by 1 cell of noise in 300. A flare or a neighbour must not bleach the track.


def plot_candidate(path: Path, result: SearchResult, number: int, title: str) -> None:
    """Write a PNG of the candidate with this number. The best is number 1."""
    candidate, duration = result.candidates[number - 1], result.header.duration
    with png_figure(path, 1300, 760, title) as figure:
        width = 900 if candidate.binned is None else 425
        track = add_panel(figure, 80, 330, width, 360)
        if candidate.view is None:
            _leave_empty(track, "No spectrogram")
        else:
            _draw_track(track, candidate, candidate.view, duration)

        motion = add_panel(figure, 80, 50, width, 205)
        if candidate.ephemeris.orbit is None:
            _draw_drift(motion, candidate, duration)
        else:
            _draw_orbit(motion, candidate, candidate.ephemeris.orbit)

        if candidate.binned is not None:
            picture = picture_fold(candidate.binned)
            _draw_profile(add_panel(figure, 600, 520, 290, 170), picture)
            _draw_subints(add_panel(figure, 600, 50, 290, 430), picture, duration)
            _draw_growth(add_panel(figure, 902, 50, 85, 430), picture, duration, candidate.visible)

        for row, (label, value) in enumerate(parameter_lines(candidate, result.header, number)):
            color = ORANGE if candidate.flags and row == 1 else "black"
            figure.text(1010, 680 - 21 * row, label, transform=None, color=GREY)
            figure.text(1112, 680 - 21 * row, value, transform=None, color=color)


def _leave_empty(axes: Axes, text: str) -> None:
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, text, ha="center", va="center", color=GREY)


def _time_unit(duration: float) -> tuple[float, str]:
    """Seconds per unit of a time axis, and its label."""
    return (1.0, "Time (s)") if duration < 40_000.0 else (3600.0, "Time (h)")


def _frequency_unit(spread: float) -> tuple[float, str]:
    """Hz per unit of an axis that spans so many Hz, and the unit's name."""
    return (1.0, "Hz") if spread > 2.0 else (1e-3, "mHz") if spread > 2e-3 else (1e-6, "\N{MICRO SIGN}Hz")


def _draw_track(axes: Axes, candidate: Candidate, view: TrackView, duration: float) -> None:
    """The spectrogram. The track and the model are drawn to either side of the power, never on it."""
    cell = float(np.ptp(view.frequencies)) / max(view.frequencies.size - 1, 1) or 1.0 / duration
    segment = float(np.ptp(view.times)) / max(view.times.size - 1, 1) or duration
    seconds, time_label = _time_unit(duration)
    hertz, unit = _frequency_unit(cell * view.frequencies.size)
    frequency_label = f"Frequency \N{MINUS SIGN} {candidate.freq:.8g} Hz ({unit})"
    left, right = (view.times[[0, -1]] + (-0.5 * segment, 0.5 * segment)) / seconds
    bottom, top = (view.frequencies[[0, -1]] - candidate.freq + (-0.5 * cell, 0.5 * cell)) / hertz

    powers = _pool(_pool(view.powers, int(axes.bbox.width) // 2).T, int(axes.bbox.height) // 2)
    white, black = _shade_limits(powers, view, cell)
    _shade(axes, powers, (left, right, bottom, top), white, black)

    if candidate.visible:  # A strip along the top, which hides no power
        start, stop = candidate.visible
        axes.axvspan(start / seconds, stop / seconds, 0.97, 1.0, color=BLUE, alpha=0.5, lw=0)

    gap = max(2.5 * cell / hertz, 0.04 * (top - bottom)) * np.array([-1.0, 1.0])
    times = view.times / seconds
    path = np.where(np.isfinite(view.powers).any(axis=1), view.track - candidate.freq, np.nan) / hertz
    if view.times.size == 1:
        times, path = np.array([left, right]), np.repeat(path, 2)
    axes.plot(times, path[:, None] + gap, color=ORANGE, lw=0.9)
    times = np.linspace(left, right, 600)
    model = (candidate.ephemeris.frequency(times * seconds) - candidate.freq) / hertz
    axes.plot(times, model[:, None] + 1.4 * gap, color=BLUE, lw=0.9, ls="--", snap=False)

    label_axis(axes.xaxis, time_label, left, right, ticks=6)
    label_axis(axes.yaxis, frequency_label, bottom, top, ticks=7, pad=48)
    caption(axes, f"Power (white {white:.2g}, black {black:.3g})")
    caption(axes, "\N{PLUS-MINUS SIGN} track", at=1.0 - 75 / axes.bbox.width, color=ORANGE, ha="right")
    caption(axes, "\N{PLUS-MINUS SIGN} model", at=1.0, color=BLUE, ha="right")


def _pool(powers: Float32, most: int) -> Float32:
    """At most so many rows, each the highest of those it covers, so that no peak falls between pixels."""
    if len(powers) <= most:
        return powers
    return np.fmax.reduceat(powers, np.arange(most) * len(powers) // most, axis=0)


def _shade_limits(shown: Float32, view: TrackView, cell: float) -> tuple[float, float]:
    """The powers drawn white and black: typical noise, and a strong cell of the track."""
    known = shown[np.isfinite(shown)]
    if known.size == 0:
        return 0.0, 1.0
    cells = np.clip(np.rint((view.track - view.frequencies[0]) / cell), 0, view.frequencies.size - 1)
    on_track = view.powers[np.arange(cells.size), cells.astype(np.intp)]
    strong = np.percentile(np.nan_to_num(on_track), 75)
    white, peaks = np.percentile(known, (50, 99.5))
    return float(white), float(max(strong, min(peaks, white + _NOISE_PEAK), white + 1e-3))


def _shade(
    axes: Axes,
    values: Float32 | Float64,
    extent: tuple[float, float, float, float],
    white: float,
    black: float,
) -> None:
    colors = _SHADES((values - white) / (black - white), bytes=True)
    axes.imshow(colors, extent=extent, origin="lower", aspect="auto", interpolation="nearest")


def _measured_track(candidate: Candidate) -> tuple[Float64, Float64]:
    """The track's times and frequencies, in the segments that hold data."""
    view = candidate.view
    if view is None:
        return np.empty(0), np.empty(0)
    has_data = np.isfinite(view.powers).any(axis=1)
    return view.times[has_data], view.track[has_data]


def _draw_orbit(axes: Axes, candidate: Candidate, orbit: Orbit) -> None:
    """Radial velocity against orbital phase."""
    turns = np.linspace(0.0, 1.0, 300)
    emitted, step = orbit.tasc + turns * orbit.pb, 1e-4 * orbit.pb
    model = (orbit.roemer_delay(emitted + step) - orbit.roemer_delay(emitted - step)) / (2.0 * step)
    times, frequencies = _measured_track(candidate)
    measured = candidate.ephemeris.spin[0] / frequencies - 1.0
    phases = (times - orbit.delay(times) - orbit.tasc) / orbit.pb % 1.0
    km_per_s = SPEED_OF_LIGHT / 1e3
    _draw_motion(
        axes, (turns, model * km_per_s), (phases, measured * km_per_s), "Radial velocity (km/s)", 0.0
    )
    label_axis(axes.xaxis, "Orbital phase from the ascending node (turns)", 0.0, 1.0)
    caption(axes, f"Orbit, {candidate.ephemeris.model}")


def _draw_drift(axes: Axes, candidate: Candidate, duration: float) -> None:
    """Frequency against time, for a model without an orbit."""
    times = np.linspace(0.0, duration, 400)
    model = candidate.ephemeris.frequency(times) - candidate.freq
    track_times, track = _measured_track(candidate)
    track = track - candidate.freq
    spread = max(float(np.ptp(np.concatenate([model, track]))), 2.0 / duration)
    seconds, time_label = _time_unit(duration)
    hertz, unit = _frequency_unit(spread)
    curve, points = (times / seconds, model / hertz), (track_times / seconds, track / hertz)
    _draw_motion(axes, curve, points, f"Frequency offset ({unit})", spread / hertz)
    label_axis(axes.xaxis, time_label, 0.0, duration / seconds, ticks=6)
    caption(axes, f"No orbit: {candidate.ephemeris.model}")


def _draw_motion(
    axes: Axes, model: tuple[Float64, Float64], track: tuple[Float64, Float64], label: str, least_range: float
) -> None:
    axes.plot(*model, color=BLUE, lw=1.1, snap=False)
    axes.plot(*track, "o", color=ORANGE, ms=3.5 if track[0].size < 200 else 1.5, mew=0)
    values = np.concatenate([model[1], track[1]])
    middle, reach = 0.5 * (values.max() + values.min()), 0.56 * max(float(np.ptp(values)), least_range)
    label_axis(axes.yaxis, label, middle - reach, middle + reach, pad=48)
    if track[0].size:
        caption(axes, "\N{BULLET} track", at=1.0 - 85 / axes.bbox.width, color=ORANGE, ha="right")
    caption(axes, "\N{EM DASH} model", at=1.0, color=BLUE, ha="right")


def _draw_profile(axes: Axes, picture: FoldPicture) -> None:
    profile = np.concatenate([picture.profile, picture.profile, picture.profile[:1]])
    baseline = float(np.median(profile))
    profile = profile - baseline
    axes.axhspan(-2.0, 2.0, color=BLUE, alpha=0.13, lw=0)
    axes.plot(np.linspace(0.0, 2.0, profile.size), profile, color="black", lw=1.1, drawstyle="steps-post")
    # A fixed least range keeps noise from filling the panel as a pulse would
    low, high = min(float(profile.min()), -3.0), max(float(profile.max()), 8.0)
    label_axis(axes.yaxis, "Intensity (sigma)", low - 0.05 * (high - low), 1.07 * high)
    set_axis(axes.xaxis, "", 0.0, 2.0, [0.0, 0.5, 1.0, 1.5, 2.0], [""] * 5, pad=0)
    caption(axes, f"Profile, {picture.profile.size} bins")
    caption(axes, "\N{PLUS-MINUS SIGN}2 sigma", at=1.0, color=BLUE, ha="right")


def _draw_subints(axes: Axes, picture: FoldPicture, duration: float) -> None:
    seconds, time_label = _time_unit(duration)
    known = picture.subints[np.isfinite(picture.subints)]
    black = max(3.5, float(np.percentile(known, 99.5))) if known.size else 3.5
    white = min(-1.0, float(np.median(known))) if known.size else -1.0
    _shade(axes, np.tile(picture.subints, 2), (0.0, 2.0, 0.0, duration / seconds), white, black)
    label_axis(axes.xaxis, "Pulse phase (turns)", 0.0, 2.0, ticks=4)
    label_axis(axes.yaxis, time_label, 0.0, duration / seconds, ticks=7, pad=45)
    caption(axes, "Phase against time")


def _draw_growth(
    axes: Axes, picture: FoldPicture, duration: float, visible: tuple[float, float] | None
) -> None:
    """How the signal builds up, beside what a steady source would do."""
    times = np.linspace(0.0, duration, picture.growth.size)
    if visible:
        axes.axhspan(*visible, color=BLUE, alpha=0.2, lw=0)
    axes.plot(picture.steady, times, color=GREY, lw=0.8, ls="--")
    axes.plot(picture.growth, times, color="black", lw=1.1)
    low, high = max(float(picture.growth.min()), -2.0), min(max(float(picture.growth.max()), 1.0), 3.0)
    set_axis(axes.xaxis, "Share so far", low - 0.15, high + 0.15, [0.0, 1.0], ["0", "1"], pad=0)
    set_axis(axes.yaxis, "", 0.0, duration, [], [], pad=0)
    caption(axes, "Signal", at=0.5, ha="center")
