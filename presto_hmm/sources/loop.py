"""The loop that subtracts bright sources from the samples, and searches what is left again.

A bright source's pulses differ from one another, and its harmonics alias. So its lines are too many to take
out of a spectrum, and they spoil the conditioning too.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from ..conditioning import condition, recondition
from ..measure.detection import Detection
from ..measure.inspection import Inspection, snr_against
from ..samples.subtraction import Subtraction, subtract_again
from ..series import TimeSeries
from ..spectrum import Spectrum
from .findings import Findings

#: Times that a search may start again, and that the gates may run on one spectrum
MOST_RESTARTS = 5

#: A source is subtracted from the samples if all its lines together have this power, which is S/N 35. What
#: the removal of a fainter one's lines leaves is at most a few rows, and their flags cost less than a search.
BRIGHT_POWER = 600.0

Seen = TypeVar("Seen")


class Subtracted(NamedTuple):
    """A source that is out of the samples."""

    detection: Detection
    inspection: Inspection  #: From before that
    subtraction: Subtraction
    lines: int  #: The harmonics to clear again in each later spectrum


def search_until_clear(
    series: TimeSeries,
    look: Callable[[Spectrum, list[Subtracted], bool], tuple[Seen, list[Subtracted]]],
    zap: Iterable[tuple[float, float]],
    overwrite: bool,
    **settings: Any,
) -> tuple[Seen, dict[str, float]]:
    """What the first look that subtracts nothing has seen, and the share of the data masked for each reason.

    `look(spectrum, subtracted, may_subtract)` gives what it saw, and the sources that it has subtracted.
    The settings are those of `condition`.
    """
    spectrum = condition(series, zap, overwrite=overwrite, keep_samples=True, **settings)
    del series
    masked, restarts = Counter(spectrum.masked), 0
    subtracted: list[Subtracted] = []
    while True:
        seen, new = look(spectrum, subtracted, restarts < MOST_RESTARTS)
        if not (new and (samples := spectrum.samples)):
            blanked = sum(source.subtraction.blanked for source in subtracted)
            return seen, dict(masked + Counter({"bright pulses": blanked}))
        del spectrum, seen  # There is no room for two spectra
        # The later sources hid a part of each earlier one
        again = subtract_again(samples, [source.subtraction for source in subtracted + new], len(subtracted))
        subtracted = [
            old._replace(subtraction=each) for old, each in zip(subtracted + new, again, strict=True)
        ]
        spectrum, restarts = recondition(samples, zap, **settings), restarts + 1
        masked.update(spectrum.masked)


def carry_over(findings: Findings, subtracted: list[Subtracted]) -> None:
    """List the sources that were subtracted before a spectrum was made, and clear what is left of them."""
    for detection, inspection, _, lines in subtracted:
        candidate = detection.candidate
        snr = max(snr_against(findings.residual.spectrum, candidate, inspection), candidate.snr)
        findings.detections.append(replace(detection, candidate=replace(candidate, snr=snr)))
        # More would be another bright source, which must be left whole to be subtracted in its turn
        findings.residual.clear(detection.solution, lines, BRIGHT_POWER / 4)
