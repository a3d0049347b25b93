"""Confirming a candidate: look in each series, join the detections, look again, time the pulses."""

import math
from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Complex128
from ..errors import InputError
from ..progress import Progress, silent
from ..series import TimeSeries, seconds_between
from ..spectrum import Spectrum
from .looking.doppler import search_band
from .looking.expectation import Expectation, expect
from .looking.screening import screen
from .looking.shelf import Shelf
from .looking.targeted import Look, search_models
from .looking.vetting import frequency_slack, same_observation, vet
from .looking.visits import Seen, Visit, in_any_of, shape_for
from .orbits.elements import local_ephemeris
from .orbits.models import Model, probabilities
from .orbits.sightings import fold_along
from .orbits.solving import Joined, join
from .pulse import HARMONICS, WIDTHS, gaussian, template_from
from .results import Confirmation, Target
from .summary import combined_log_chance, summarise
from .timing import arrivals

#: The most times that the detections are joined and the other series searched again
MOST_ROUNDS = 3

#: Detections are joined if noise gives as many, and as good, with less than this chance
WORTH_JOINING = 0.2

#: A detection is searched for again if the solutions hold it with less than this probability
DOUBTFUL = 0.1

#: A solution's curve replaces a detection's own if it keeps this fraction of the S/N, less this much
KEPT_SNR, SNR_ALLOWANCE = 0.95, 1.0

#: The discovery's series shows the candidate if its fold has this share of the table's S/N, or this S/N
REFOUND_SHARE, REFOUND_SNR = 0.6, 10.0

#: The share of the progress that the first look takes
FIRST_LOOK = 0.8


def confirm_candidate(
    target: Target,
    series: Iterable[TimeSeries],
    *,
    after_mjd: float | None = None,
    ncpus: int = 1,
    progress: Progress = silent,
    overwrite: bool = False,
) -> Confirmation:
    """Look for a candidate in barycentred series, and solve its orbit.

    Each series is used once and let go, so a generator keeps one in memory at a time. With `overwrite`, its
    samples may be destroyed. One that cannot be used is marked as skipped. The next observation is
    planned for after the last one, and after `after_mjd`.
    """
    if not target.header.barycentred or target.header.mjd_day is None:
        fault = "has no epoch" if target.header.barycentred else "is topocentric"
        raise InputError(f"the candidate's series {fault}, so it cannot be carried to another date")
    count = len(series) if isinstance(series, Sized) else math.inf
    with Shelf() as shelf:
        work = _Work(target, expect(target), shelf, ncpus)
        for one in series:
            progress("first look", FIRST_LOOK * work.given / count)
            work.first_look(one, overwrite)
            del one  # Before the next is read
        work.count_each_observation_once()
        joined = None
        for round_ in range(MOST_ROUNDS + 1):
            progress("orbit", 1.0 - (1.0 - FIRST_LOOK) * 0.5**round_)
            joined = work.join()
            if round_ == MOST_ROUNDS or not (joined and work.look_again(joined.models, progress)):
                break
        if joined and joined.models:
            work.refold(joined.models[0])
            joined = work.join() or joined
        if joined and joined.models:
            work.time_pulses()
    progress("done", 1.0)
    template = work.template if work.template is not None else gaussian(WIDTHS[2])
    return summarise(target, work.visits, joined, template, after_mjd)


@dataclass
class _Work:
    target: Target
    expected: Expectation
    shelf: Shelf
    ncpus: int
    visits: list[Visit] = field(default_factory=list)
    template: Complex128 | None = None
    joining: list[Visit] = field(default_factory=list)  #: Those of the last join, in its order
    given: int = 0

    def __post_init__(self) -> None:
        candidate, sighting, profile = self.target.candidate, self.expected.sighting, self.expected.profile
        if sighting is not None:
            shown = np.zeros(HARMONICS, np.complex128) if profile is None else profile
            seen = Seen(candidate.ephemeris, sighting, shown)
            self.visits.append(Visit(place=None, header=self.target.header, role="discovery", seen=seen))
        if profile is not None:
            self.template = template_from([profile])

    def first_look(self, series: TimeSeries, overwrite: bool) -> None:
        """Search a series for what the candidate alone allows."""
        header = series.header
        role, notes = vet(self.target, header)
        visit = Visit(place=self.given, header=header, role=role, notes=notes)
        self.visits.append(visit)
        self.given += 1
        if role == "skipped":
            return
        visit.start = seconds_between(self.target.header, header)
        try:
            spectrum = screen(
                series, self.expected.band, self.target.options, ncpus=self.ncpus, overwrite=overwrite
            )
        except InputError as error:
            visit.role, visit.notes = "skipped", [str(error)]
            return
        stored = self._row_of(visit)
        if not (stored and self._refold_discovery(visit, stored, spectrum)):
            if (look := self._search(visit, spectrum)) is None:
                visit.role, visit.notes = "skipped", ["it is too short or too coarse to hold the candidate"]
                return
            visit.record(look, spectrum, self.template)
        if stored and visit.seen:
            del self.visits[0]
        visit.ticket = self.shelf.put(spectrum, self.expected.band)

    def _search(self, visit: Visit, spectrum: Spectrum) -> Look | None:
        """Search the candidate's own models and, unless they are all that it can be, its Doppler band."""
        narrow = self._search_models(visit, spectrum, self.expected.models)
        if narrow and narrow.cover > 0.8 and self.expected.is_binary:
            return narrow
        wide = search_band(spectrum, visit.header, self.expected, self.target.options, self.ncpus)
        if not (narrow and wide):
            return narrow or wide
        best = min(narrow, wide, key=lambda look: look.log_chance)
        return replace(best, log_chance=in_any_of(2.0, best.log_chance), snr_limit=wide.snr_limit, cover=1.0)

    def _search_models(self, visit: Visit, spectrum: Spectrum, models: Sequence[Model]) -> Look | None:
        if not models:
            return None
        slack = frequency_slack(self.target.header, visit.header)
        return search_models(spectrum, visit.start, models, self.template, slack=slack, ncpus=self.ncpus)

    def _row_of(self, visit: Visit) -> Seen | None:
        """What the table says of the discovery, if this series can stand in for that."""
        first = self.visits[0]
        is_same = abs(visit.start) < 0.01 * visit.header.dt and visit.header.nsamp == first.header.nsamp
        return first.seen if first.place is None and visit.role == "discovery" and is_same else None

    def _refold_discovery(self, visit: Visit, stored: Seen, spectrum: Spectrum) -> bool:
        """Measure it along the candidate's own curve. False if that does not hold the phase."""
        old = stored.sighting
        seen = visit.measure(spectrum, stored.ephemeris, self.template, old.measured, old.limit)
        if stored.ephemeris.track_times or seen.sighting.snr < min(REFOUND_SHARE * old.snr, REFOUND_SNR):
            return False
        if self.template is None:
            self.template = template_from([seen.profile])
        visit.seen = seen
        return True

    def count_each_observation_once(self) -> None:
        """Of series that share their noise, only the first is evidence."""
        counted: list[Visit] = []
        for visit in sorted(self.visits, key=lambda visit: visit.role != "discovery" or visit.looks > 0):
            if visit.role not in ("counts", "discovery"):
                continue
            visit.is_repeat = any(same_observation(other.header, visit.header) for other in counted)
            if not visit.is_repeat:
                counted.append(visit)
            elif visit.role == "counts":
                visit.role = "aside"
                visit.notes.append("it overlaps another series in time, so it does not count")

    def join(self) -> Joined | None:
        """Solve for the orbit, if there are detections enough."""
        joining = [
            visit for visit in self.visits if visit.seen and visit.role != "aside" and not visit.is_repeat
        ]
        is_new = any(visit.role == "counts" for visit in joining)
        if not is_new or combined_log_chance(self.visits) > math.log(WORTH_JOINING):
            return None
        seen = [visit.seen for visit in joining if visit.seen]
        if profiles := [one.profile for one in seen if one.profile.any()]:
            self.template = template_from(profiles)
        self.joining = joining
        joined = join([one.sighting for one in seen], self.expected)
        for visit in self.visits:
            visit.in_solution = False
        for index in joined.models[0].members if joined.models else ():
            joining[index].in_solution = True
        return joined

    def look_again(self, models: Sequence[Model], progress: Progress) -> bool:
        """Search the series that the solutions do not hold. True if the detections have changed."""
        held = np.zeros(len(self.joining))
        for model, share in zip(models, probabilities(models), strict=True):
            held[list(model.members)] += share
        doubtful = {id(visit): index for index, visit in enumerate(self.joining) if held[index] < DOUBTFUL}
        changed = False
        for visit in self.visits if models else ():
            if visit.ticket is None or (visit.seen and id(visit) not in doubtful):
                continue
            progress("second look", FIRST_LOOK)
            spectrum, before = self.shelf.take(visit.ticket), visit.seen
            others = [model for model in models if doubtful.get(id(visit)) not in model.members]
            look = self._search_models(visit, spectrum, others)
            if look is None or (before and look.cover <= 0.5):
                continue
            visit.record(look, spectrum, self.template)
            if before and not visit.seen:
                if visit.role == "discovery":
                    visit.seen = before
                    continue
                frequency = before.sighting.motion()[0][0]
                visit.notes.append(
                    f"a signal of S/N {before.sighting.snr:.1f} at {frequency:.6f} Hz fits no solution"
                )
            changed |= bool(before or visit.seen)
        return changed

    def refold(self, best: Model) -> None:
        """Measure the detections again along a solution, and with the shape of them all."""
        for visit in self.visits:
            if visit.seen and visit.ticket and visit.in_solution:
                old = visit.seen.sighting
                ephemeris = local_ephemeris(best.values, visit.start, visit.header.duration)
                spectrum = self.shelf.take(visit.ticket)
                seen = visit.measure(spectrum, ephemeris, self.template, old.measured, old.limit)
                if seen.sighting.snr > KEPT_SNR * old.snr - SNR_ALLOWANCE:
                    visit.seen = seen

    def time_pulses(self) -> None:
        """Take arrival times from each detection that the solution holds."""
        for visit in self.visits:
            if visit.seen and visit.ticket and visit.in_solution:
                fold = fold_along(self.shelf.take(visit.ticket), visit.seen.ephemeris)
                visit.arrivals = arrivals(fold, visit.seen.ephemeris, shape_for(fold, self.template))
            elif visit.seen and visit.role == "counts" and not visit.in_solution:
                visit.notes.append("its detection does not fit the best solution, which leaves it out")
