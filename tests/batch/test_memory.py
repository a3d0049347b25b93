"""The memory that a search needs, and the limits that batch systems set."""

import pytest

from presto_hmm.batch.memory import memory_limit, memory_needed


def system(folder, membership, limits):
    for name, text in {"proc/self/cgroup": membership, **limits}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text + "\n")
    return folder


def test_the_tightest_limit_on_the_way_up_counts_in_cgroup_v2(tmp_path):
    limits = {
        "sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max",
        "sys/fs/cgroup/slurm/job_7/memory.max": "4000000",
        "sys/fs/cgroup/slurm/memory.max": "9000000",
        "sys/fs/cgroup/slurm/job_8/memory.max": "1000",
    }
    assert memory_limit(system(tmp_path, "0::/slurm/job_7/step_0", limits)) == 4_000_000


def test_a_container_that_shows_only_its_own_cgroup_v1_is_limited(tmp_path):
    limits = {"sys/fs/cgroup/memory/memory.limit_in_bytes": "5000000"}
    assert memory_limit(system(tmp_path, "5:cpu:/docker/abc\n4:memory:/docker/abc", limits)) == 5_000_000


def test_without_a_limit_the_memory_of_the_machine_counts(tmp_path):
    psutil = pytest.importorskip("psutil")
    unlimited = system(tmp_path, "4:memory:/", {"sys/fs/cgroup/memory/memory.limit_in_bytes": str(2**63)})
    assert memory_limit(unlimited) == memory_limit(tmp_path / "absent")
    assert memory_limit(unlimited) == pytest.approx(psutil.virtual_memory().total, rel=0.01)


def test_short_integers_need_as_much_as_the_floats_that_they_become(tmp_path):
    (tmp_path / "a.dat").write_bytes(bytes(4000))
    (tmp_path / "a.sdat").write_bytes(bytes(2000))
    assert memory_needed(tmp_path / "a.dat") == memory_needed(tmp_path / "a.sdat") == 300_012_000
