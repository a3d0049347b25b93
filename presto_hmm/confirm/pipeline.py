"""Confirming a candidate: look in each observation, join the detections, look again, time the pulses."""

import math
from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from ..progress import Progress, silent
from ..series import TimeSeries, seconds_between
from .looking.dm_trials import Dispersed
from .looking.expectation import expect, with_doubt
from .looking.looker import FULL_COVER, Looker
from .looking.neighbours import known_as
from .looking.observations import Observation, observations_of
from .looking.shelf import Shelf
from .looking.vetting import frame_of, is_geocentric, is_stacked, vet
from .looking.visits import Seen, Visit, shape_for
from .orbits.departures import departed, departure_at, doubt_at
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

#: The detections are measured again along a solution that has this probability
WORTH_REFOLDING = 0.2

#: A solution's curve replaces a detection's own if it keeps this fraction of the S/N, less this much
KEPT_SNR, SNR_ALLOWANCE = 0.95, 1.0

#: The shares of the progress by which the series are read, and have had their first look
READ, FIRST_LOOK = 0.4, 0.8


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
    samples may be destroyed. One that cannot be used is marked as skipped. Of an observation's DM trials, the
    best one counts. The next observation is planned for after the last one, and after `after_mjd`.
    """
    if not target.header.barycentred or target.header.mjd_day is None:
        fault = "has no epoch" if target.header.barycentred else "is topocentric"
        raise InputError(f"the candidate's series {fault}, so it cannot be carried to another date")
    count = len(series) if isinstance(series, Sized) else math.inf
    with Shelf() as shelf:
        work = _Work(Looker(target, expect(target), shelf, ncpus), Dispersed.of(target))
        for one in series:
            progress("conditioning", READ * work.given / count)
            work.admit(one, overwrite)
            del one  # Before the next is read
        work.look_at_each(progress)
        joined = None
        for round_ in range(MOST_ROUNDS + 1):
            progress("orbit", 1.0 - (1.0 - FIRST_LOOK) * 0.5**round_)
            joined = work.join()
            if work.settle_doubts(joined):
                joined = work.join()
            if round_ == MOST_ROUNDS or not (joined and work.look_again(joined, progress)):
                break
        if joined and joined.is_sure and probabilities(joined.models)[0] > WORTH_REFOLDING:
            work.refold(joined.models[0])
            joined = work.join() or joined
        if joined and joined.models:
            work.time_pulses(joined.models[0])
        dm, dm_error = work.fit_dm() or (None, None)
        work.allow_for_smearing()
    progress("done", 1.0)
    template = work.looker.template if work.looker.template is not None else gaussian(WIDTHS[2])
    result = summarise(target, work.visits, joined, template, after_mjd)
    return replace(result, dm=dm, dm_err=dm_error, remarks=tuple(_remarks(work.looker, work.visits)))


def _remarks(looker: Looker, visits: list[Visit]) -> Iterator[str]:
    target = looker.target
    if looker.expected.is_astray:
        yield "the candidate does not follow the orbit of -orbit; -pbmin or -pbmax lets others be tried"
    used = [visit.header for visit in visits if visit.role != "skipped"]
    for name in dict.fromkeys(header.telescope or "Unknown" for header in used if is_geocentric(header)):
        yield (
            f"PRESTO does not know the telescope {name!r}, so it leaves the Earth's rotation in its series. "
            "That is allowed for here, but it stays in the arrival times"
        )
    for name in known_as(target) if target.observed else ():
        yield f"the candidate may itself be the known pulsar {name}"


@dataclass
class _Work:
    looker: Looker
    dispersed: Dispersed
    visits: list[Visit] = field(default_factory=list)
    observations: list[Observation] = field(default_factory=list)
    joining: list[Visit] = field(default_factory=list)  #: Those of the last join, in its order
    models: list[Model] = field(default_factory=list)  #: What it gave
    given: int = 0

    def __post_init__(self) -> None:
        target, expected = self.looker.target, self.looker.expected
        if expected.sighting is not None:
            shown = np.zeros(HARMONICS, np.complex128) if expected.profile is None else expected.profile
            seen = Seen(target.candidate.ephemeris, expected.sighting, shown)
            self.visits.append(Visit(place=None, header=target.header, role="discovery", seen=seen))
        if expected.profile is not None:
            self.looker.template = template_from([expected.profile])

    @property
    def used(self) -> list[Visit]:
        """The series that stands for each observation."""
        return [observation.used for observation in self.observations]

    def admit(self, series: TimeSeries, overwrite: bool) -> None:
        """Vet a series, and keep what may be needed of it."""
        target, header = self.looker.target, series.header
        role, notes = vet(target, header)
        visit = Visit(place=self.given, header=header, role=role, notes=notes)
        self.visits.append(visit)
        self.given += 1
        if role != "skipped":
            visit.start, visit.frame = seconds_between(target.header, header), frame_of(target.header, header)
            visit.is_stacked = is_stacked(target, header)
            visit.departure = departure_at(target, visit.start + header.duration / 2.0)
            if not self.dispersed.is_hopeless(header):
                self.looker.shelve(visit, series, overwrite)

    def look_at_each(self, progress: Progress) -> None:
        """Search each observation for what the candidate alone allows, at the best DM that is known."""
        usable = [visit for visit in self.visits if visit.role != "skipped"]
        self.dispersed = self.dispersed.among([visit.header for visit in usable])
        doubt = doubt_at(self.looker.target, [visit.start for visit in usable])
        self.looker.expected = with_doubt(self.looker.expected, doubt)
        later = observations_of(usable)
        if self.looker.target.observed:
            self.observations = [later.pop(0)]
            self.observations[0].take_discovery(self.looker)
            if self.observations[0].used.place is not None:
                del self.visits[0]
            self.fit_dm()
        for done, observation in enumerate(later):
            progress("first look", READ + (FIRST_LOOK - READ) * done / len(later))
            observation.search(self.looker, self.dispersed)
        self.observations += later
        if self.fit_dm():
            for observation in later:
                observation.improve(self.looker, self.dispersed)

    def fit_dm(self) -> tuple[float, float] | None:
        """The DM that the trials of the detections show, and its error."""
        curves = [(each.used, each.curve(self.looker)) for each in self.observations if len(each.visits) > 1]
        is_joined = any(visit.in_solution for visit in self.used)
        fitted = self.dispersed.fit(
            [c for v, c in curves if not v.doubt and (v.in_solution or not is_joined)]
        )
        if fitted:
            self.dispersed = self.dispersed.refined(*fitted)
        return fitted

    def join(self) -> Joined | None:
        """Solve for the orbit, if there are detections enough."""
        for visit in self.visits:
            visit.in_solution = False
        joining = [visit for visit in self.used if visit.seen]
        is_new = any(visit.counts for visit in joining)
        is_found = any(visit.is_stacked for visit in joining)
        if not is_found and (not is_new or combined_log_chance(self.visits) > math.log(WORTH_JOINING)):
            return None
        seen = [visit.seen for visit in joining if visit.seen]
        if profiles := [v.seen.profile for v in joining if v.seen and v.seen.profile.any() and not v.doubt]:
            self.looker.template = template_from(profiles)
        self.joining = joining
        joined = join([one.sighting for one in seen], self.looker.expected, self.models)
        self.models = joined.models
        for index in joined.models[0].members if joined.models else ():
            joining[index].in_solution = True
        return joined

    def settle_doubts(self, joined: Joined | None) -> bool:
        """Keep a detection in doubt only if a sure orbit ties it to the candidate. True if any goes."""
        target, expected = self.looker.target, self.looker.expected
        is_anchored = self.used[0].in_solution if target.observed else expected.orbit is not None
        is_anchored &= "harmonic" not in target.candidate.flags  # Such a line has its parent's orbit
        dropped = False
        for visit in self.used:
            if visit.doubt and joined and joined.is_sure and is_anchored and visit.in_solution:
                visit.doubt = ""
            elif visit.doubt and visit.seen:
                visit.disown(visit.seen, f"{visit.doubt}, and no orbit ties it to the candidate")
                dropped = True
        return dropped

    def look_again(self, joined: Joined, progress: Progress) -> bool:
        """Search the series that the solutions do not hold. True if the detections have changed."""
        models, held = joined.models, np.zeros(len(self.joining))
        for model, share in zip(models, probabilities(models), strict=True):
            held[list(model.members)] += share
        doubtful = {id(visit): index for index, visit in enumerate(self.joining) if held[index] < DOUBTFUL}
        changed = False
        for observation in self.observations if models else ():
            visit, before = observation.used, observation.used.seen
            is_own = visit.role == "discovery" and (before or self.looker.target.observed)
            if is_own or not visit.looks or (before and id(visit) not in doubtful):
                continue
            progress("second look", FIRST_LOOK)
            others = [model for model in models if doubtful.get(id(visit)) not in model.members]
            if (look := self.looker.look_again(visit, others)) is None:
                continue
            if before and not visit.seen:
                visit.disown(before, "fits no solution")
            if visit.seen and not before:
                visit.obstacle = ""
            is_passed = visit.has_stranger and not (visit.neighbours and visit.neighbours.obstacle)
            if joined.is_sure and look.obstacle and not visit.seen:
                visit.snr_limit, visit.obstacle = None, look.obstacle
            elif joined.is_sure and look.cover > FULL_COVER and (visit.snr_limit or is_passed):
                visit.snr_limit, observation.searched = look.snr_limit, [visit.header]
            changed |= bool(before or (visit.seen and (joined.is_sure or not visit.doubt)))
            if visit.seen and visit.doubt and not joined.is_sure:
                visit.disown(visit.seen, f"{visit.doubt}, and no orbit ties it to the candidate")
        return changed

    def refold(self, best: Model) -> None:
        """Measure the detections again along a solution, and with the shape of them all."""
        for index in best.members:
            visit = self.joining[index]
            if visit.seen and visit.ticket:
                values = departed(best.as_seen_in(index), visit.departure)
                ephemeris = local_ephemeris(values, visit.start, visit.header.duration)
                seen = self.looker.fold_again(visit, ephemeris, visit.seen)
                if seen.sighting.snr > KEPT_SNR * visit.seen.sighting.snr - SNR_ALLOWANCE:
                    visit.seen = seen

    def time_pulses(self, best: Model) -> None:
        """Take arrival times from each detection that the solution holds, and the shift of its node."""
        for visit in self.joining:
            if visit.seen and visit.ticket and visit.in_solution:
                fold = fold_along(self.looker.spectrum(visit), visit.seen.ephemeris)
                shape = shape_for(fold, self.looker.template)
                visit.arrivals = arrivals(fold, visit.seen.ephemeris, shape, visit.header.dt)
            elif visit.counts and not visit.in_solution:
                visit.notes.append("its detection does not fit the best solution, which leaves it out")
        for index, (shift, error) in zip(best.members, best.shifts.tolist(), strict=True):
            self.joining[index].node_shift = (shift, error) if best.shows_wander else None

    def allow_for_smearing(self) -> None:
        """Turn each limit into that of the pulsar at its own DM, and say which series stand for others."""
        for observation in self.observations:
            used = observation.used
            kept = self.dispersed.kept_by(observation.searched) if observation.searched else None
            if used.snr_limit and not kept and not used.seen:
                used.obstacle = "no limit holds, since too much may be lost to its DM"
            used.snr_limit = used.snr_limit / kept if used.snr_limit and kept else None
            used.notes += filter(None, [self.dispersed.remark(used.header)])
            for visit in (visit for visit in observation.visits if visit.is_spare):
                visit.notes = ["another series of its observation is used"]
                visit.log_chance, visit.snr_limit, visit.neighbours, visit.obstacle = None, None, None, ""
