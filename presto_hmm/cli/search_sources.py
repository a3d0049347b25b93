"""The best clean sources of a batch, each once. Its tables are sifted as `hmmsift` would sift them."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ..candidates import Candidate
from ..errors import InputError
from ..formats.ecsv import read_search
from ..series import Header
from ..sifting.observation import difference
from ..sifting.sources import sift

INTERLEAVED = 8  # Observations of one place that may run at once, in other bands or at other telescopes


@dataclass(frozen=True, kw_only=True)
class Leader:
    """A clean source, in the file in which it is best."""

    candidate: Candidate
    number: int  #: Its `cand` in that file's table
    table: Path
    header: Header
    trials: int  #: In which it shows, in all the observations


def find_leaders(headers: Mapping[Path, Header], most: int) -> tuple[list[Leader], int]:
    """The best clean sources in these tables, and how many sources the DM trials have flagged.

    Only one observation's candidates are held at a time.
    """
    leaders: list[Leader] = []
    doubted = 0
    for tables in _observations(headers):
        searches = []
        for table in sorted(tables):
            with contextlib.suppress(InputError):  # Another run may be replacing it
                searches.append(read_search(table))
        for source in sift([search.result for search in searches]):
            search = searches[source.search]
            if source.candidate.flags:
                doubted += not search.result.candidates[source.place].flags
                continue
            leader = Leader(
                candidate=source.candidate,
                number=search.numbers[source.place],
                table=search.path,
                header=search.result.header,
                trials=len(source.curve),
            )
            leaders = _with(leaders, leader, set(tables))[:most]
    return leaders, doubted


def _observations(headers: Mapping[Path, Header]) -> Iterator[list[Path]]:
    """The tables of each beam of each observation."""
    recent: list[list[Path]] = []
    for table in sorted(
        headers, key=lambda table: (headers[table].ra, headers[table].dec, headers[table].mjd())
    ):
        for tables in recent:
            if not any(difference(headers[table], headers[other]) for other in (tables[0], tables[-1])):
                tables.append(table)
                break
        else:
            recent.append([table])
            if len(recent) > INTERLEAVED:
                yield recent.pop(0)
    yield from recent


def _with(leaders: list[Leader], new: Leader, observation: set[Path]) -> list[Leader]:
    """The list with one more. A source that another observation has given already stays one row."""
    for index, old in enumerate(leaders):
        slack = 1.0 / min(old.header.duration, new.header.duration)
        gap = max(
            old.candidate.freq_lo - new.candidate.freq_hi, new.candidate.freq_lo - old.candidate.freq_hi
        )
        if gap <= slack and old.table not in observation:
            better = new if new.candidate.sigma > old.candidate.sigma else old
            leaders = leaders[:index] + leaders[index + 1 :]
            new = replace(better, trials=old.trials + new.trials)
            break
    return sorted([*leaders, new], key=lambda leader: (-leader.candidate.sigma, leader.table))
