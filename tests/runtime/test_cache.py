import os
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from presto_hmm.runtime.cache import cache_directory, cached


@pytest.fixture
def places(tmp_path, monkeypatch):
    """Every place for a cache, under one folder. Below `blocked`, a file, not even root can write."""
    (tmp_path / "blocked").touch()
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("PRESTO_HMM_CACHE", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return tmp_path


def block(monkeypatch, places, *variables):
    for variable in variables:
        monkeypatch.setenv(variable, str(places / "blocked"))


class Counter:
    calls = 0

    def __call__(self):
        self.calls += 1
        return {"values": [0.1, 1 / 3]}


def test_each_place_is_tried_in_turn(places, monkeypatch):
    assert cache_directory() == places / "chosen"
    block(monkeypatch, places, "PRESTO_HMM_CACHE")
    assert cache_directory() == places / "xdg" / "presto_hmm"
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert cache_directory() == places / "home" / ".cache" / "presto_hmm"
    block(monkeypatch, places, "HOME")
    assert cache_directory() == places / "tmp" / f"presto_hmm-{os.getuid()}"
    assert cache_directory().stat().st_mode & 0o077 == 0


def test_a_value_is_computed_once_even_without_a_home(places, monkeypatch):
    block(monkeypatch, places, "PRESTO_HMM_CACHE", "XDG_CACHE_HOME", "HOME")
    compute = Counter()
    assert cached("a", compute) == cached("a", compute) == {"values": [0.1, 1 / 3]}
    assert compute.calls == 1
    cached("b", compute)
    assert compute.calls == 2


@pytest.mark.parametrize("kind", ["open to all", "link"])
def test_a_temporary_folder_that_is_not_private_is_not_used(places, monkeypatch, kind):
    block(monkeypatch, places, "PRESTO_HMM_CACHE", "XDG_CACHE_HOME", "HOME")
    folder = places / "tmp" / f"presto_hmm-{os.getuid()}"
    if kind == "link":
        folder.symlink_to(places)
    else:
        folder.mkdir()
        folder.chmod(0o777)
    assert cache_directory() is None
    assert cached("a", lambda: 7) == 7


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-3], lambda b: b.replace(b"0.1", b"0.2"), lambda b: b"\xff" * 99]
)
def test_a_damaged_entry_is_computed_again_and_mended(places, damage):
    compute = Counter()
    good = cached("a", compute)
    (entry,) = cache_directory().iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert cached("a", compute) == cached("a", compute) == good
    assert compute.calls == 2


def test_an_entry_that_cannot_be_stored_is_still_returned(places):
    (cache_directory() / "a.entry").mkdir()
    assert cached("a", lambda: 7) == 7
    assert [path.name for path in cache_directory().iterdir()] == ["a.entry"]


def test_simultaneous_first_runs_leave_one_whole_entry(places):
    together = threading.Barrier(8, timeout=30)
    value = list(range(50_000))

    def compute():
        together.wait()
        return value

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda _: cached("a", compute), range(8))) == [value] * 8
    assert len(list(cache_directory().iterdir())) == 1
    assert cached("a", lambda: None) == value
