"""Series that share their noise, such as DM trials, as one observation for which one of them stands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...orbit.model import Ephemeris
from ...series import Header
from ...sifting.observation import difference
from .dm_trials import WORTH_SEARCHING, Dispersed
from .looker import Looker
from .vetting import same_observation
from .visits import Visit


@dataclass
class Observation:
    """All but one of its visits are spare."""

    visits: list[Visit]
    searched: Sequence[Header] = ()  #: The trials to which its limit is due

    @property
    def used(self) -> Visit:
        return next(visit for visit in self.visits if not visit.is_spare)

    def use(self, chosen: Visit) -> None:
        """Let this one stand for it."""
        for visit in self.visits:
            visit.is_spare = visit is not chosen

    def take_discovery(self, looker: Looker) -> None:
        """Measure the candidate in its own series, which then takes the place of the table's row."""
        row, *series = self.visits
        self.use(row)
        header, stored = row.header, row.seen
        whole = [
            v
            for v in series
            if v.ticket and abs(v.start) < 0.01 * header.dt and v.header.nsamp == header.nsamp
        ]
        own = next((visit for visit in whole if visit.header.dm == header.dm), None)
        if own and stored and (seen := looker.find_discovery(own, stored)):
            own.seen, self.visits = seen, series
            self.use(own)

    def search(self, looker: Looker, dispersed: Dispersed) -> None:
        """Search the trials that the DM's error calls for, and use the best."""
        usable = [visit for visit in self.visits if visit.ticket] or self.visits
        shares = dispersed.choose([visit.header for visit in usable])
        chosen = [usable[place] for place in shares]
        self.use(chosen[0])
        if chosen[0].ticket is None:
            chosen[0].role = "aside" if chosen[0].role == "counts" else chosen[0].role
            return
        for visit, share in zip(chosen, shares.values(), strict=True):
            looker.first_look(visit, share)
        self.searched = [visit.header for visit in chosen]
        if any(visit.seen for visit in chosen):
            self.use(
                min(chosen, key=lambda visit: (bool(visit.doubt) or not visit.seen, visit.log_chance or 0.0))
            )

    def improve(self, looker: Looker, dispersed: Dispersed) -> None:
        """Move to a better trial, now that the DM is better known."""
        old, usable = self.used, [visit for visit in self.visits if visit.ticket]
        if old.role != "counts" or len(usable) < 2:
            return
        new = usable[next(iter(dispersed.choose([visit.header for visit in usable])))]
        if new.role != "counts" or dispersed.gain(new.header, old.header) < WORTH_SEARCHING / 4.0:
            return
        if not new.looks:
            new.looks = old.looks
            looker.first_look(new)
            self.searched = [*self.searched, new.header]
        if new.role == "counts" and (not old.seen or (new.seen and not new.doubt)):
            self.use(new)

    def curve(self, looker: Looker) -> list[tuple[Header, float]]:
        """The S/N of its detection in each DM trial. It leaves each spare series with that measurement."""
        used, points = self.used, []
        for visit in self.visits:
            if visit.is_spare:
                visit.seen = None
            if used.seen and visit.ticket:
                ephemeris = seen_from(used.seen.ephemeris, visit.start - used.start)
                seen = visit.seen = visit.seen or looker.fold_again(visit, ephemeris, used.seen)
                if difference(used.header, visit.header) is None:
                    points.append((visit.header, seen.sighting.snr))
        return points


def observations_of(visits: Sequence[Visit]) -> list[Observation]:
    """In the order of their first series. Any that overlap, even by way of a third, are one."""
    groups: list[list[Visit]] = []
    for visit in visits:
        met = [
            group
            for group in groups
            if (group[0].role == "discovery") == (visit.role == "discovery")
            and (
                visit.role == "discovery"
                or any(same_observation(each.header, visit.header) for each in group)
            )
        ]
        if not met:
            groups.append([visit])
            continue
        met[0] += [*(each for group in met[1:] for each in group), visit]
        groups = [group for group in groups if all(group is not other for other in met[1:])]
    return [Observation(group) for group in groups]


def seen_from(ephemeris: Ephemeris, start: float) -> Ephemeris:
    """The same phase, in the time of a series that begins so many seconds later."""
    orbit = ephemeris.orbit
    return replace(
        ephemeris,
        epoch=ephemeris.epoch - start,
        orbit=orbit and replace(orbit, tasc=(orbit.tasc - start) % orbit.pb),
        track_times=tuple(time - start for time in ephemeris.track_times),
    )
