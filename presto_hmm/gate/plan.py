"""All the work of one search, settled before any of it is done. No clock is involved, so a result repeats."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..prior import Space
from ..progress import Progress
from .allocation import SEED_COST, allot, cost, follow_up_effort
from .drift_plan import plan_drift_gates
from .drifting import DriftGate
from .family import FamilyGate, plan_family_gates
from .ladder import Gate, plan_gates
from .slabs import Slab, plan_slabs

#: Rough times, in the ms of `allocation.cost`: to condition a bin, to run a gate on it, and to run a
#: drifting gate. They serve only to tell how much of a search is left.
CONDITIONING_COST, GATE_COST, DRIFTING_COST = 5e-5, 2e-6, 3e-4


@dataclass(frozen=True)
class Plan:
    gates: list[Gate]
    slabs: list[Slab]  #: For smooth drifts
    drift_gates: list[DriftGate]
    family_gates: list[FamilyGate]
    times: dict[str, float]  #: Expected of each stage, in their order

    def reporter(self, progress: Progress, stage: str) -> Callable[[float], None]:
        """What turns the fraction of a stage that is done into that of the whole search, and reports it."""
        before = sum(list(self.times.values())[: list(self.times).index(stage)])
        return lambda done: progress(stage, (before + done * self.times[stage]) / sum(self.times.values()))


@functools.lru_cache(maxsize=4)  # The DM trials of a beam have one plan
def plan_search(space: Space, nseg: int | None) -> Plan:
    """With `nseg`, there is that one rung alone."""
    family_gates = [] if nseg else plan_family_gates(space)
    slabs = [] if nseg or family_gates else plan_slabs(space)
    drift_gates = [] if nseg or family_gates else plan_drift_gates(space)
    gates = allot(plan_gates(space, space.duration, nseg), space, slabs, drift_gates)
    if family_gates:  # The others only clear away what is bright
        gates = [replace(gate, share=0) for gate in gates]
    times = {
        "conditioning": CONDITIONING_COST * space.top,
        "gate": GATE_COST * len(gates) * min(space.top, 4.0 * space.high),
        "drifts": SEED_COST * sum(slab.seeds for slab in slabs),
        "drifting gate": DRIFTING_COST * sum(gate.high - gate.low for gate in drift_gates),
        "known orbit": DRIFTING_COST * sum(gate.high - gate.low for gate in family_gates),
        "follow-up": follow_up_effort(space) * sum(gate.share * cost(gate) for gate in gates),
    }
    return Plan(gates, slabs, drift_gates, family_gates, times)
