"""How much memory a search needs, and how much this process may have."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

COPIES = 3  # Of the float32 series, at a search's peak
OVERHEAD_BYTES = 300_000_000  # The interpreter, the libraries and the follow-up's tables


def memory_needed(data: Path) -> int:
    """The peak memory of a search of this data file, in bytes. It is not opened."""
    widening = 2 if data.suffix.lower() == ".sdat" else 1  # int16 becomes float32
    return COPIES * widening * data.stat().st_size + OVERHEAD_BYTES


def memory_limit(system: Path = Path("/")) -> int:
    """The machine's memory in bytes, or less if a container or a batch system sets a limit.

    Memory that others use at the moment is not taken off: only what can never fit should be refused.
    """
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *_cgroup_limits(system)])


def gigabytes(count: int) -> str:
    """A number of bytes, for a message."""
    return f"{count / 1e9:,.2f} GB"


def _cgroup_limits(system: Path) -> Iterator[int]:
    """The limits of our control group and of those above it, in both of Linux's layouts."""
    try:
        lines = (system / "proc/self/cgroup").read_text().splitlines()
    except (OSError, ValueError):
        return
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:
            mount, name = "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        for level in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # No limit reads "max"
                yield int((system / mount / level / name).read_text())
