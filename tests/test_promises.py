"""The two promises: a program written for a release keeps working, and what it stored opens, whole.

tests/frozen holds what releases offered and wrote. Add to it, and never change what is there.
"""

import configparser
import hashlib
import importlib
import json
from pathlib import Path

import pytest
from astropy.units import Unit

import presto_hmm
from tests.helpers import interface

TOP = Path(__file__).parents[1]
FROZEN = TOP / "tests/frozen"
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(FROZEN.glob("*_interface.json"))}

#: Defaults that gave wrong results. The arguments still work as they did when they are given.
CORRECTED = {"sift": ("min_hits", "min_dm")}

DIGESTS = {
    "v1_HMM.ecsv": "38b871356b0a1176",
    "v1_sifted.ecsv": "e16a1aed3274da94",
    "v1_seen_HMM.ecsv": "513cee2001e9c62d",
    "v1_beams_sifted.ecsv": "aece9a878cd10f20",
    "v1_confirmed.ecsv": "5d921cb706140b03",
    "v1_fitted_sifted.ecsv": "2346491172135223",
    "v1_interface.json": "feae543acfbc3b1d",
    "v1_confirm_interface.json": "d5c7df091c3eaf6a",
}


def each(part):
    return [(release, name) for release, offered in RELEASES.items() for name in offered[part]]


def breaks(released, offered, corrected=()):
    """The ways in which a call that suited the released parameters could fail or change."""
    found = []
    for place, (name, was) in enumerate(released.items()):
        if name not in offered:
            found.append(f"{name} is gone")
            continue
        (kind, default), (new_kind, new_default) = was.split(" ", 1), offered[name].split(" ", 1)
        if kind == "POSITIONAL_OR_KEYWORD" and (new_kind != kind or list(offered).index(name) != place):
            found.append(f"{name} has moved")
        if new_kind == "POSITIONAL_ONLY" != kind:
            found.append(f"{name} can no longer be named")
        if default not in ("required", new_default) and (name not in corrected or new_default == "required"):
            found.append(f"the default of {name} has changed")
    required = [name for name, now in offered.items() if now.endswith(" required") and "VAR_" not in now]
    return found + [f"{name} is new and required" for name in required if name not in released]


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (lambda a, b=1, extra=0, *, c=2, d=3: None, []),
        (lambda a=0, b=1, c=2: None, []),
        (lambda a, *, c=2: None, ["b is gone"]),
        (lambda a, extra=0, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, b=1, *, c=5: None, ["the default of c has changed"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new and required"]),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(later, expected):
    released = interface.parameters(lambda a, b=1, *, c=2: None)
    assert breaks(released, interface.parameters(later)) == expected


@pytest.mark.parametrize(("release", "name"), each("names"))
def test_a_released_name_is_where_it_was_and_takes_the_same_calls(release, name):
    released, offered = RELEASES[release]["names"][name], interface.public_name(name)
    assert name in presto_hmm.__all__
    module = importlib.import_module(released["module"])
    assert getattr(module, released["defined_as"]) is getattr(presto_hmm, name)
    assert set(released.get("bases", ())) <= set(offered.get("bases", ()))
    assert not breaks(released.get("parameters", {}), offered.get("parameters", {}), CORRECTED.get(name, ()))
    for member, parameters in released.get("members", {}).items():
        assert (offered["members"][member] is None) == (parameters is None)
        assert not breaks(parameters or {}, offered["members"][member] or {})


@pytest.mark.parametrize(("release", "program"), each("flags"))
def test_a_released_program_is_installed_and_has_its_flags(release, program):
    setup = configparser.ConfigParser()
    setup.read(TOP / "setup.cfg")
    assert f"hmm{program} = presto_hmm.cli.{program}:main" in setup["options.entry_points"]["console_scripts"]
    assert program in importlib.import_module("presto_hmm.__main__").PROGRAMS
    assert RELEASES[release]["flags"][program].items() <= interface.flags(program).items()


def test_the_released_outputs_keep_their_names_columns_units_and_keys(tmp_path):
    offered = interface.outputs(tmp_path)
    assert {name for _, name in each("files")} <= set(offered["files"])
    for release, name in each("tables"):
        released = RELEASES[release]["tables"][name]
        for column, was in released["columns"].items():
            now = offered["tables"][name]["columns"][column]
            assert (now[0], Unit(now[2:])) == (was[0], Unit(was[2:])), column
        assert set(released["keys"]) <= set(offered["tables"][name]["keys"])


@pytest.mark.parametrize("name", DIGESTS)
def test_what_was_frozen_has_not_been_edited(name):
    assert hashlib.sha256((FROZEN / name).read_bytes()).hexdigest()[:16] == DIGESTS[name]
