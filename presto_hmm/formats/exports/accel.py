"""Candidates in the text and binary layouts of `accelsearch`, for `prepfold -accelcand` and `presto.sifting`.

The layouts describe a signal by r, z and w: the means over T = N dt of its frequency and of two derivatives,
in Fourier bins. They have no room for an orbit. Where a cubic follows the candidate's phase, we write that
cubic, and prepfold folds it. Elsewhere we write the candidate's own frequency with no drift, which is the
same in every DM trial and so sifts well, and a note says to fold with `hmmfold`.
"""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Complex128, Float64
from ...candidates import Candidate, SearchResult
from ...constants import SPEED_OF_LIGHT
from ...rounding import decimals_of
from ...series import Header, real_span
from ..atomic import write_whole
from ..series.inf import format_inf

#: PRESTO's `fourierprops`, 88 bytes with the padding that C gives it
RECORD = np.dtype(
    [("r", "f8"), ("rerr", "f4"), ("z", "f8"), ("zerr", "f4"), ("w", "f8"), ("werr", "f4")]
    + [(name, "f4") for name in ("pow", "powerr", "sig", "rawpow", "phs", "phserr")]
    + [(name, "f4") for name in ("cen", "cenerr", "pur", "purerr", "locpow")],
    align=True,
)
#: The two lines above each table, with their cells parted by bars
CANDIDATE_TITLES = (
    "||Summed|Coherent|Num|Period|Frequency|FFT 'r'|Freq Deriv|FFT 'z'|Accel|",
    "Cand|Sigma|Power|Power|Harm|(ms)|(Hz)|(bin)|(Hz/s)|(bins)|(m/s^2)|Notes",
)
HARMONIC_TITLES = (
    "|||Power /|Raw|FFT 'r'|Pred 'r'|FFT 'z'|Pred 'z'|Phase|Centroid|Purity|",
    "Cand|Harm|Sigma|Loc Pow|Power|(bin)|(bin)|(bins)|(bins)|(rad)|(0-1)|<p> = 1|Notes",
)
MIN_COHERENCE = 0.5  # The share of the fundamental's power that the cubic must keep
PHASE_POINTS = 997


@dataclass(frozen=True)
class _Signal:
    """A candidate in PRESTO's terms. The arrays have one value per harmonic."""

    r: float
    z: float
    w: float
    amplitudes: Complex128  #: With a mean power of 1 in noise
    centroids: Float64  #: When the signal was present, as a fraction of T
    purities: Float64  #: How long it lasted, 1 for all of T
    notes: str


def write_accel(root: str | os.PathLike[str], result: SearchResult) -> list[Path]:
    """Write ROOT_ACCEL_HMM and ROOT_ACCEL_HMM.cand, even with no candidates, and return their paths."""
    header = result.header
    signals = [_signal(candidate, header) for candidate in result.candidates]
    summary, details = [], []
    records = np.zeros(len(signals), RECORD)
    for index, (candidate, signal) in enumerate(zip(result.candidates, signals, strict=True)):
        summary.append(_candidate_row(index + 1, candidate, signal, header.duration))
        details += _harmonic_rows(index + 1, signal)
        records[index] = _record(candidate, signal)

    name = Path(root).name
    tables = _table(CANDIDATE_TITLES, summary) + _table(HARMONIC_TITLES, details)
    text = (tables + format_inf(header, name)).encode("ascii", "replace")
    return [
        write_whole(Path(f"{root}_ACCEL_HMM"), text),
        write_whole(Path(f"{root}_ACCEL_HMM.cand"), records.tobytes()),
    ]


def _signal(candidate: Candidate, header: Header) -> _Signal:
    cubic = _fit_cubic(candidate, header)
    notes = [candidate.ephemeris.model, *candidate.flags]
    if cubic is None:
        notes.append("fold with hmmfold")

    harmonics = _measured_harmonics(candidate, header.duration)
    if harmonics is None:  # Only the sum is known. Powers fall with harmonic number in nearly all pulsars.
        notes.append("powers shared out from S/N")
        shares = 1.0 / np.arange(1, candidate.numharm + 1) ** 2
        powers = 1.0 + 0.5 * candidate.snr**2 * shares / shares.sum()
        harmonics = np.sqrt(powers) + 0j, np.full(powers.size, 0.5), np.ones(powers.size)
    r, z, w = cubic or (candidate.freq * header.duration, 0.0, 0.0)
    return _Signal(r, z, w, *harmonics, notes=", ".join(notes))


def _fit_cubic(candidate: Candidate, header: Header) -> tuple[float, float, float] | None:
    """(r, z, w) of the cubic nearest the phase over the real samples, or None if it would lose the pulse."""
    fractions = np.linspace(*real_span(header), PHASE_POINTS) / header.nsamp
    steady = candidate.freq * header.duration
    phases = candidate.ephemeris.phase(fractions * header.duration) - steady * fractions
    # With u measured from the middle, phase = (r - w/24) u + z u^2/2 + w u^3/6 has the means r, z and w.
    u = fractions - 0.5
    terms = np.column_stack([np.ones_like(u), u, u**2 / 2.0, u**3 / 6.0 - u / 24.0])
    taylor = candidate.ephemeris.model in ("constant", "polynomial")
    count = min(len(candidate.ephemeris.spin) + 1, 4) if taylor else 4  # What the model lacks stays exactly 0
    fit = np.zeros(4)
    fit[:count] = np.linalg.lstsq(terms[:, :count], phases - phases[0], rcond=None)[0]
    if abs(np.mean(np.exp(2j * np.pi * (phases - terms @ fit)))) ** 2 < MIN_COHERENCE:
        return None
    return steady + float(fit[1]), float(fit[2]), float(fit[3])


def _measured_harmonics(candidate: Candidate, duration: float) -> tuple[Complex128, Float64, Float64] | None:
    """Amplitudes, centroids and purities from the fold, if there is one that holds the candidate's power."""
    if candidate.fold is None:
        return None
    parts = candidate.fold.amplitudes[:, : candidate.numharm]
    amplitudes = parts.sum(axis=0)
    powers = np.abs(amplitudes) ** 2
    # A track that was found incoherently need not stay in phase, and sifting would then drop it as faint.
    if not np.sum(powers - 1.0) > 0.25 * candidate.snr**2:
        return None
    shares = (parts * amplitudes.conj()).real / np.maximum(powers, 1e-12)
    fractions = candidate.fold.times[:, None] / duration
    centroids = np.sum(shares * fractions, axis=0)
    spreads = np.sum(shares * (fractions - centroids) ** 2, axis=0)
    return amplitudes, centroids, np.sqrt(12.0 * np.maximum(spreads, 0.0))


def _errors(power: float) -> tuple[float, float, float, float]:
    """Errors of a Fourier power, its phase, centroid and purity (as accelsearch quotes them)."""
    root = math.sqrt(2.0 * max(power, 1.0))
    return root, 1.0 / root, 1.0 / (math.sqrt(12.0) * root), 1.0 / (math.sqrt(5.0) * root)


def _record(candidate: Candidate, signal: _Signal) -> tuple[float, ...]:
    """As in accelsearch, the errors of r, z and w are grid steps, and the power is the fundamental's."""
    step = 1.0 / signal.amplitudes.size
    power, phase = abs(signal.amplitudes[0]) ** 2, float(np.angle(signal.amplitudes[0])) % math.tau
    power_error, phase_error, centroid_error, purity_error = _errors(power)
    return (
        *(signal.r, 0.5 * step, signal.z, 2.0 * step, signal.w, 20.0 * step),
        *(power, power_error, candidate.sigma, power, phase, phase_error),
        *(signal.centroids[0], centroid_error, signal.purities[0], purity_error, 1.0),
    )


def _candidate_row(number: int, candidate: Candidate, signal: _Signal, duration: float) -> list[str]:
    count = signal.amplitudes.size
    r_error, z_error = 0.5 / count, 2.0 / count
    # The height of the profile where the fundamental peaks, squared
    aligned = signal.amplitudes * np.exp(-1j * np.angle(signal.amplitudes[0]) * np.arange(1, count + 1))
    to_accel = SPEED_OF_LIGHT / (signal.r * duration)
    return [
        str(number),
        f"{candidate.sigma:.2f}",
        f"{np.sum(np.abs(signal.amplitudes) ** 2):.2f}",
        f"{abs(aligned.sum()) ** 2:.2f}",
        str(count),
        _bracketed(1e3 * duration / signal.r, 1e3 * duration * r_error / signal.r**2),
        _bracketed(signal.r / duration, r_error / duration),
        _bracketed(signal.r, r_error),
        _with_exponent(signal.z / duration**2, z_error / duration**2),
        _bracketed(signal.z, z_error),
        _bracketed(signal.z * to_accel, z_error * to_accel),
        signal.notes,
    ]


def _harmonic_rows(number: int, signal: _Signal) -> list[list[str]]:
    from scipy.special import ndtri_exp

    count = signal.amplitudes.size
    rows = []
    for index, amplitude in enumerate(signal.amplitudes):
        harmonic, power = index + 1, abs(amplitude) ** 2
        r, z = harmonic * signal.r, harmonic * signal.z
        power_error, phase_error, centroid_error, purity_error = _errors(power)
        rows.append(
            [
                "" if index else f" {number}",  # To presto.sifting, one space and a digit open a candidate
                str(harmonic),
                f"{max(0.0, -ndtri_exp(-power)):.2f}",
                f"{power:.2f}({power_error:.2f})",
                f"{power:.3g}",
                _bracketed(r, 0.5 * harmonic / count),
                f"{r:.2f}",
                _bracketed(z, 2.0 * harmonic / count),
                f"{z:.2f}",
                _bracketed(float(np.angle(amplitude)) % math.tau, phase_error),
                _bracketed(signal.centroids[index], centroid_error),
                _bracketed(signal.purities[index], purity_error),
                "",
            ]
        )
    return rows


def _bracketed(value: float, error: float) -> str:
    """`30074.75(25)` or `-150.0(2.0)`: two figures of the error, and the value to the same place."""
    places = decimals_of(error)
    shown = f"{error:.{places}f}" if error >= 1.0 else str(round(error * 10.0**places))
    return f"{value:z.{places}f}({shown})"


def _with_exponent(value: float, error: float) -> str:
    """`-7.234(96)x10^-9`"""
    exponent = math.floor(math.log10(max(abs(value), error)))
    return f"{_bracketed(value / 10.0**exponent, error / 10.0**exponent)}x10^{exponent}"


def _table(titles: tuple[str, ...], rows: list[list[str]]) -> str:
    """Columns as wide as their widest cell. Readers split on spaces, so no value may be cut or run on."""
    rows = [title.split("|") for title in titles] + rows
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines.insert(len(titles), "-" * (sum(widths) + 2 * len(widths) - 2))
    return "\n".join(lines) + "\n\n\n"
