"""The disk cache of compiled kernels, through processes that use a small package of their own."""

import os
import subprocess
import sys

import pytest

SOURCES = {
    "__init__": "",
    "numbers": "SCALE = 2.0\n",
    "inner": """
from presto_hmm.runtime.jit import kernel
from .numbers import SCALE

@kernel
def scaled(x):
    return SCALE * x
""",
    "outer": """
from presto_hmm.runtime.jit import vector_kernel
from .inner import scaled

@vector_kernel
def shifted(x):
    return scaled(x) + 1.0
""",
    "__main__": """
from presto_hmm.runtime.jit import before_compiling
from .outer import shifted

misses = []
with before_compiling(lambda: misses.append(1)):
    print(shifted(10.0), "compiled" if misses else "cached")
""",
}


@pytest.fixture
def package(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in SOURCES.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    return tmp_path / "toy"


def start(package):
    environment = os.environ | {"PRESTO_HMM_CACHE": str(package.parent / "cache"), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-B", "-W", "error", "-m", "toy"]
    return subprocess.Popen(command, cwd=package.parent, env=environment, stdout=subprocess.PIPE, text=True)


def run(package):
    return start(package).communicate(timeout=120)[0].strip()


def test_a_kernel_is_compiled_again_only_when_what_it_calls_in_other_files_changes(package):
    assert run(package) == "21.0 compiled"
    assert run(package) == "21.0 cached"
    (package / "numbers.py").write_text("SCALE = 3.0\n")
    assert run(package) == "31.0 compiled"
    (package / "inner.py").write_text(SOURCES["inner"].replace("SCALE * x", "SCALE - x"))
    assert run(package) == "-6.0 compiled"


def test_a_damaged_entry_is_compiled_again(package):
    run(package)
    entries = list(package.glob("__pycache__/*.kernel"))
    assert len(entries) == 2
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:-100])
    assert run(package) == "21.0 compiled"


def test_simultaneous_first_runs_of_a_read_only_install_fill_the_cache_of_the_user(package):
    (package / "__pycache__").touch()  # Unlike a permission, this stops root too
    rivals = [start(package) for _ in range(3)]
    assert [rival.communicate(timeout=120)[0].split()[0] for rival in rivals] == ["21.0"] * 3
    assert [path.suffix for path in (package.parent / "cache/kernels").iterdir()] == [".kernel"] * 2
    assert run(package) == "21.0 cached"
