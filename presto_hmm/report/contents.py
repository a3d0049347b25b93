"""What the page shows, as plain values. All of it comes from the tables, so the series may be gone."""

import base64
import hashlib
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..candidates import Candidate
from ..constants import SPEED_OF_LIGHT
from ..folding.files import fold_command
from ..formats.tables.sifted import Entry, SiftedBeam, entries_to_show
from ..rounding import plus_minus
from ..series import Header
from ..sifting.expected import dm_view
from ..sifting.tiling import Tiling
from ..sky import sky_position
from ..version import __version__
from .panels import Panel
from .words import explain

MOST_SOURCES = 2000  # More than anybody judges in a night. The table has the rest.
MOST_TICKS = 200  # Of empty trials in one plot
POINTS_PER_ORBIT, TRACK_POINTS = 24, (64, 400)  # The second is the fewest and the most


def report_contents(
    table: Path,
    entries: Sequence[Entry],
    beams: Sequence[SiftedBeam],
    tiling: Tiling | None,
    panels: Mapping[int, Sequence[Panel]],
) -> dict[str, Any]:
    """The observation, and its best sources."""
    offsets = None if tiling is None else tiling.offsets
    whole_path = Path(os.path.abspath(table))  # The page is often read on another machine than the data
    return {
        "name": re.sub(r"_[a-z]+\.ecsv$", "", table.name),
        "table": table.name,
        "version": __version__,
        "observation": _observation(beams),
        "count": len(entries),
        "beams": None if tiling is None else _beam_names(beams),
        "offsets": None if offsets is None else [_values(60.0 * offsets.real), _values(60.0 * offsets.imag)],
        "sources": [
            _source(each, whole_path, beams[each.beam], entries)
            | {"panels": [_panel(panel) for panel in panels.get(each.number, ())]}
            for each in entries_to_show(entries, MOST_SOURCES)
        ],
    }


def _beam_names(beams: Sequence[SiftedBeam]) -> list[str]:
    """With their directories, if they are in several: each may have been sifted under the same name."""
    paths = [os.path.abspath(beam.path) for beam in beams]
    top = os.path.commonpath([os.path.dirname(path) for path in paths])
    return [os.path.relpath(path, top).removesuffix("_sifted.ecsv") for path in paths]


def _observation(beams: Sequence[SiftedBeam]) -> str:
    header, dms = beams[0].header, beams[0].dms
    facts = [f"{len(beams)} beams" if len(beams) > 1 else header.source, header.telescope]
    if len(beams) == 1 and sky_position(header.ra, header.dec):
        facts.append(f"{header.ra} {header.dec}")
    facts += ["" if header.mjd_day is None else f"MJD {header.mjd():.4f}", f"{header.duration:.0f} s"]
    if dms:
        facts.append(f"{len(dms)} trials, DM {dms[0]:g} to {dms[-1]:g}" if len(dms) > 1 else f"DM {dms[0]:g}")
    return " \N{MIDDLE DOT} ".join(filter(None, facts))


def _source(entry: Entry, table: Path, beam: SiftedBeam, entries: Sequence[Entry]) -> dict[str, Any]:
    source, found, header, fit = entry.source, entry.source.candidate, entry.header, entry.source.dispersion
    orbit, place = found.ephemeris.orbit, sky_position(header.ra, header.dec)
    view = dm_view(source, header, beam.dms, is_whole=len(source.curve) == entry.hits)
    return {
        "id": _identity(found, header),
        "cand": entry.number,
        "sigma": _value(found.sigma),
        "beamSigma": _value(source.beam_sigma),
        "snr": _value(found.snr),
        "freq": found.freq,
        "dm": header.dm,
        "dmFit": fit and _value(fit.dm),
        "dmError": fit and _value(fit.error),
        "verdict": source.verdict,
        "hits": entry.hits,
        "model": found.ephemeris.model,
        "pb": orbit and orbit.pb,
        "x": orbit and orbit.x,
        "flags": found.flags,
        "known": source.known,
        "object": header.source,
        "ra": place and place[0],
        "dec": place and place[1],
        "mjd": None if header.mjd_day is None else header.mjd(),
        "file": "" if entry.data is None else entry.data.name,
        "beam": entry.beam,
        "beamSnrs": [[index, _value(snr)] for index, snr in entry.beam_snrs.items()],
        "facts": _facts(entry),
        "notes": explain(entry, entries),
        "command": fold_command(table, entry.number),
        "duration": header.duration,
        "visible": found.visible,
        "fold": _fold(found),
        "track": _track(found, header.duration),
        "curve": {
            "range": [view.low, view.high, view.top],
            "empty": _values(view.empty[:: math.ceil(view.empty.size / MOST_TICKS) or 1]),
            **{name: _values(getattr(view, name)) for name in ("dms", "grid")},
            **{name: _values(getattr(view, name), 1) for name in ("snrs", "pulsar", "interference")},
        },
    }


def _identity(candidate: Candidate, header: Header) -> str:
    """What a label is kept under. It outlasts sifting again, and is the same on the page of all the beams."""
    facts = (header.telescope, header.ra, header.dec, header.mjd(), header.dm, candidate.freq, candidate.snr)
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]


def _facts(entry: Entry) -> list[tuple[str, str]]:
    found, fit = entry.source.candidate, entry.source.dispersion
    ephemeris, errors = found.ephemeris, found.errors
    facts = [
        ("Frequency", f"{plus_minus(found.freq, errors.get('freq'), 9)} Hz"),
        ("Period", f"{1e3 / found.freq:.9g} ms"),
        ("Fitted DM", fit.describe_dm() if fit else "none"),
        (
            "Sigma",
            f"{found.sigma:.1f}, over all {entry.source.beam_sigma:.1f}; S/N {found.snr:.1f}",
        ),
    ]
    if orbit := ephemeris.orbit:
        facts.append(("Orbital period", f"{plus_minus(orbit.pb, errors.get('pb'), 6)} s"))
        facts.append(("Projected axis", f"{plus_minus(orbit.x, errors.get('x'), 4)} lt-s"))
        if orbit.ecc:
            facts.append(("Eccentricity", plus_minus(orbit.ecc, errors.get("ecc"), 3)))
        facts.append(("Companion", f"at least {orbit.min_companion_mass:.2g} solar masses"))
    elif ephemeris.model == "polynomial":
        facts.append(
            ("Acceleration", f"{SPEED_OF_LIGHT * ephemeris.spin[1] / found.freq:.3g} m/s\N{SUPERSCRIPT TWO}")
        )
    return facts


def _fold(candidate: Candidate) -> dict[str, Any] | None:
    if (fold := candidate.binned) is None:
        return None
    return {"step": fold.step, "shares": list(fold.shares), "cells": base64.b64encode(fold.cells).decode()}


def _track(candidate: Candidate, duration: float) -> list[float | None]:
    """Apparent frequency less the listed one, in Fourier bins, at evenly spaced times."""
    orbit = candidate.ephemeris.orbit
    count = int(np.clip(POINTS_PER_ORBIT * duration / orbit.pb if orbit else 0, *TRACK_POINTS))
    track = candidate.ephemeris.frequency(np.linspace(0.0, duration, count))
    return _values((track.clip(candidate.freq_lo, candidate.freq_hi) - candidate.freq) * duration, 2)


def _panel(panel: Panel) -> dict[str, Any]:
    plain = {"kind": type(panel).__name__, **vars(panel)}
    for name in plain.keys() & {"x", "y", "expected", "y_range"}:
        plain[name] = _values(plain[name], 9)
    if "rows" in plain:
        plain["rows"] = [_values(row, 1) for row in plain["rows"]]
        plain["labels"] = list(plain.get("labels", ()))
    return plain


def _value(value: float) -> float | None:
    return round(value, 5) if math.isfinite(value) else None


def _values(values: ArrayLike, decimals: int = 5) -> list[float | None]:
    rounded = np.asarray(values, dtype=float).round(decimals)
    return np.where(np.isfinite(rounded), rounded.astype(object), np.array(None)).tolist()
