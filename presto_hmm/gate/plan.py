"""All the work of one search, settled before any of it is done. No clock is involved, so a result repeats."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from ..prior import Space
from ..progress import Progress
from .allocation import allot, cost, follow_up_effort
from .ladder import Gate, plan_gates
from .slabs import Slab, plan_slabs

#: Rough times, in the ms of `allocation.cost`: to condition a bin, to run one gate on it, and to raise one
#: smooth drift to coherence. They serve only to tell how much of a search is left.
CONDITIONING_COST, GATE_COST, DRIFT_COST = 5e-5, 2e-6, 3e-3


@dataclass(frozen=True)
class Plan:
    gates: list[Gate]
    slabs: list[Slab]  #: For smooth drifts
    times: dict[str, float]  #: Expected of each stage, in their order

    def reporter(self, progress: Progress, stage: str) -> Callable[[float], None]:
        """What turns the fraction of a stage that is done into that of the whole search, and reports it."""
        before = sum(list(self.times.values())[: list(self.times).index(stage)])
        return lambda done: progress(stage, (before + done * self.times[stage]) / sum(self.times.values()))


@functools.lru_cache(maxsize=4)  # The DM trials of a beam have one plan
def plan_search(space: Space, nseg: int | None) -> Plan:
    """With `nseg`, there is that one rung alone."""
    slabs = [] if nseg else plan_slabs(space)
    gates = allot(plan_gates(space, space.duration, nseg), space, slabs)
    times = {
        "conditioning": CONDITIONING_COST * space.top,
        "gate": GATE_COST * len(gates) * min(space.top, 4.0 * space.high),
        "drifts": DRIFT_COST * sum(slab.seeds for slab in slabs),
        "follow-up": follow_up_effort(space) * sum(gate.share * cost(gate) for gate in gates),
    }
    return Plan(gates, slabs, times)
