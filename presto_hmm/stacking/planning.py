"""Which series are usable, which are of one observation, and which go together in each DM's stack."""

import statistics
from collections.abc import Mapping
from dataclasses import dataclass

from ..candidates import Candidate
from ..confirm.looking.vetting import OTHER_SKY, is_geocentric, same_observation, vet
from ..confirm.results import Target
from ..options import SearchOptions
from ..orbit.model import Ephemeris
from ..series import Header
from ..sifting.smearing import smearing_of
from ..sky import degrees_apart

#: A date stands in at a DM that smears its pulses by up to so many s or, without a band, is so near
MOST_SMEAR, NEAR_DM = 1e-3, 1.0

#: What `vet` says of a candidate, and what stands for it here
_WORDS = {"the candidate's frequency": "-flo", "the candidate's": "that of the others"}


@dataclass(frozen=True)
class Trial:
    """The stack of one DM."""

    dm: float | None
    series: dict[int, int]  #: The index of each observation's series, by the observation's place


@dataclass(frozen=True)
class Plan:
    """Series are named by their indices."""

    dates: list[Header]  #: Of each observation's longest series, in the order of time
    trials: list[Trial]  #: By DM
    skipped: dict[int, str]  #: Why each of these cannot be used
    notes: list[tuple[int, str]]  #: What the user should know of some that can

    @property
    def used(self) -> list[int]:
        return sorted({index for trial in self.trials for index in trial.series.values()})


def plan_stacks(headers: Mapping[int, Header], options: SearchOptions) -> Plan:
    """Series that overlap in time share their noise, so only one of them is in any stack."""
    usable, skipped, notes = _vetted(headers, options)
    groups: list[list[int]] = []
    for index in sorted(usable, key=lambda index: -headers[index].duration):
        group = next((g for g in groups if same_observation(headers[g[0]], headers[index])), None)
        groups.append([index]) if group is None else group.append(index)
    groups.sort(key=lambda group: headers[group[0]].mjd())
    trials: dict[float | None, Trial] = {}
    given: list[float | None] = [*sorted({dm for index in usable if (dm := headers[index].dm) is not None})]
    for dm in given or [None]:
        nearest = {p: min(g, key=lambda i: _apart(headers[i], dm)) for p, g in enumerate(groups)}
        series = {place: index for place, index in nearest.items() if _stands_in(headers[index], dm)}
        dms = [own for index in series.values() if (own := headers[index].dm) is not None]
        middle = statistics.median_low(dms) if dms else None
        if series and (middle not in trials or len(series) > len(trials[middle].series)):
            trials[middle] = Trial(middle, series)
    plan = Plan([headers[group[0]] for group in groups], list(trials.values()), skipped, notes)
    used, most = set(plan.used), max((len(trial.series) for trial in plan.trials), default=0)
    notes += [(i, "another series of its observation is used") for i in sorted(usable) if i not in used]
    joined = {place for trial in plan.trials if len(trial.series) == most for place in trial.series}
    for place in (place for place in range(len(groups)) if place not in joined):
        notes.append((groups[place][0], "its DM is too far from those of most dates to be stacked with them"))
    return plan


def unusable(header: Header, options: SearchOptions) -> str:
    """Why a series cannot be in any stack. Empty if it can."""
    return _vetted({0: header}, options)[1].get(0, "")


def _vetted(
    headers: Mapping[int, Header], options: SearchOptions
) -> tuple[list[int], dict[int, str], list[tuple[int, str]]]:
    """The series are vetted as in `hmmconfirm`, against the position that most of them share."""
    usable, skipped, notes, sites = [], {}, [], set()
    places = {(header.ra, header.dec): header for header in headers.values()}
    if not places:
        return [], {}, []
    usual = min(
        places.values(), key=lambda one: sum(min(degrees_apart(one, h), OTHER_SKY) for h in headers.values())
    )
    spin = options.lowest_frequency
    lowest = Candidate(
        sigma=0.0,
        snr=0.0,
        ephemeris=Ephemeris((spin,)),
        freq=spin,
        freq_lo=spin,
        freq_hi=spin,
        numharm=1,
        nseg=1,
        loglike=0.0,
    )
    for index, header in headers.items():
        role, remarks = vet(Target(lowest, usual), header)
        for old, new in _WORDS.items():
            remarks = [remark.replace(old, new) for remark in remarks]
        if role == "skipped":
            skipped[index] = remarks[0]
            continue
        if is_geocentric(header) and header.telescope not in sites:
            sites.add(header.telescope)
            remarks.append(
                f"PRESTO does not know the telescope {header.telescope or 'Unknown'!r}, so it leaves the "
                "Earth's rotation in, and an isolated pulsar looks like a wide binary"
            )
        usable.append(index)
        notes += [(index, remark) for remark in remarks]
    return usable, skipped, notes


def _apart(header: Header, dm: float | None) -> float:
    return 0.0 if dm is None or header.dm is None else abs(header.dm - dm)


def _stands_in(header: Header, dm: float | None) -> bool:
    smearing = smearing_of(header)
    return _apart(header, dm) <= (MOST_SMEAR / smearing.sweep if smearing else NEAR_DM)
