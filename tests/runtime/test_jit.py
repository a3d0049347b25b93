"""The disk cache of compiled kernels, through processes that use a small package of their own."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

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
    "newer_numba": "",
    "__main__": """
from . import newer_numba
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


#: Each changes an internal for us alone, as a release of numba would: numba's own code goes on working
OURS = "from presto_hmm.runtime import kernel_cache as ours; "
NEWER_NUMBAS = {
    "a name is gone at import": "import numba.core.ccallback, numba.core.caching as m; del m.NullCache",
    "the dispatcher holds another cache": "import numba.core.caching as m; m.NullCache = type('New', (), {})",
    "saving takes other arguments": OURS + "ours.serialize = type('New', (), {'dumps': lambda: None})",
    "loading takes other arguments": OURS
    + "ours.CompileResult = type('New', (), {'_rebuild': lambda: None})",
}


@pytest.mark.parametrize("change", NEWER_NUMBAS)
def test_numbas_own_cache_takes_over_where_an_internal_has_changed(package, change):
    (package / "newer_numba.py").write_text(NEWER_NUMBAS[change])
    assert run(package) == "21.0 compiled"
    if change.startswith("loading"):  # The first run had nothing to load, and so could not tell
        assert run(package) == "21.0 compiled"
    assert len(list((package.parent / "cache").rglob("*.nbi"))) == 2
    assert run(package) == "21.0 cached"


def test_numbas_own_cache_is_not_left_stale_by_a_change_in_another_file(package):
    (package / "newer_numba.py").write_text(NEWER_NUMBAS["a name is gone at import"])
    assert run(package) == "21.0 compiled"
    (package / "numbers.py").write_text("SCALE = 3.0\n")
    assert run(package) == "31.0 compiled"


SAME_SUMS = """
import numpy as np
from presto_hmm.hmm.viterbi import viterbi_path
from presto_hmm.runtime import jit, lanes

@jit.vector_kernel
def rounded(values, out):
    lanes.store(out, 0, lanes.rint(lanes.load(values, 0)) + lanes.rint(lanes.load(values, 16)))

powers = np.random.default_rng(1).exponential(size=(8, 200)).astype(np.float32)
out = np.empty(16, np.float32)
rounded(powers, out)
assert np.array_equal(out, np.rint(powers[0, :16]) + np.rint(powers[0, 16:32]))
score, path = viterbi_path(powers, 2)
print(jit.kernel_cache is None, float(score), *path)
"""


def test_the_searchs_kernels_give_the_same_results_without_the_internals(package):
    (package / "__main__.py").write_text("from . import newer_numba" + SAME_SUMS)
    with_them = run(package).split()
    (package / "newer_numba.py").write_text(NEWER_NUMBAS["a name is gone at import"])
    without = run(package).split()
    assert (with_them[0], without[0]) == ("False", "True")
    assert with_them[1:] == without[1:]
