"""The manual's examples run, and its links lead somewhere."""

import doctest
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from astropy.table import Table
from docutils.core import publish_doctree

import presto_hmm as hmm
from presto_hmm.formats.ecsv import read_rows
from tests.helpers.filterbank import write_filterbank

TOP = Path(__file__).parents[2]
PAGES = [TOP / "README.rst", TOP / "sample_data/README.rst", *sorted(TOP.glob("docs/*.rst"))]


def text_of(name):
    return (TOP / name).read_text(encoding="utf-8")


def run_commands(page, pattern, folder):
    """Run the lines of a page that match, in a shell that has our programs."""
    commands = re.findall(rf"^    (?:\$ )?((?:{pattern}) .*)$", text_of(page), re.MULTILINE)
    assert commands
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for command in commands:
        run = subprocess.run(
            command, shell=True, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert run.returncode == 0, f"{command}\n{run.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(TOP)))
def test_a_page_is_sound_restructured_text_whose_links_and_benchmarks_exist(page):
    text = page.read_text(encoding="utf-8")
    settings = {"halt_level": 2, "syntax_highlight": "none"}
    for node in publish_doctree(text, settings_overrides=settings).findall():
        target = getattr(node, "attributes", {}).get("refuri") or getattr(node, "attributes", {}).get("uri")
        assert not target or "://" in target or (page.parent / target).exists(), target
    assert all((TOP / script).exists() for script in re.findall(r"(?:benchmarks|scenes)/[\w/]+\.py", text))
    assert all(importlib.util.find_spec(name) for name in re.findall(r"-m (benchmarks[\w.]+)", text))


def test_the_readme_lists_every_page():
    assert set(re.findall(r"<docs/(\w+\.rst)>", text_of("README.rst"))) == set(
        path.name for path in TOP.glob("docs/*.rst")
    )


@pytest.mark.parametrize("page", ["api.rst", "paper.rst"])
def test_the_python_sessions_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testfile(str(TOP / "docs" / page), module_relative=False, encoding="utf-8")
    assert attempted
    assert not failed


@pytest.mark.slow
def test_the_readmes_search_finds_the_sample_and_astropy_opens_the_table(tmp_path, monkeypatch):
    shutil.copytree(TOP / "sample_data", tmp_path / "sample_data")
    run_commands("README.rst", "hmmsearch", tmp_path)
    [table] = tmp_path.rglob("*_HMM.ecsv")
    best = hmm.read_result(table).candidates[0]
    assert (best.freq, best.ephemeris.orbit.pb) == pytest.approx((231.47, 780.0), rel=0.01)
    assert list(tmp_path.rglob("*_HMM_cand1.png"))

    monkeypatch.chdir(table.parent)
    shutil.copy(table, "obs_DM50.00_HMM.ecsv")
    example = re.search(r"code-block:: python\n\n((?:    .*\n|\n)+)", text_of("docs/tables.rst"))[1]
    exec(re.sub(r"(?m)^    ", "", example), {})
    assert [row.candidate.freq for row in read_rows(Path("good.ecsv"))] == [best.freq]


@pytest.mark.slow
def test_the_injections_run(tmp_path):
    run_commands("docs/inputs.rst", "hmminject", tmp_path)
    assert hmm.read_series(tmp_path / "two.dat").header.nsamp == 1_000_000


@pytest.mark.slow
def test_the_walkthrough_goes_from_a_filterbank_to_a_fold_and_the_report(presto, tmp_path):
    binary = hmm.Ephemeris((61.7,), orbit=hmm.Orbit(pb=650.0, x=0.02, tasc=100.0))
    write_filterbank(tmp_path / "obs.fil", binary, 600_000, 1e-3, snr=40.0)
    run_commands("docs/walkthrough.rst", r"rfifind|prep\w+|hmm\w+", tmp_path)
    piped = Table.read(tmp_path / "obs_sifted.ecsv")[0]
    assert (piped["freq"], piped["dm_fold"]) == pytest.approx((61.7, 50.0), rel=0.01)
    best = read_rows(tmp_path / "beam_sifted.ecsv")[0]
    assert (best.header.dm, best.candidate.flags) == (51.0, ())
    verdict = Table.read(tmp_path / "beam_sifted.ecsv")[0]
    assert (verdict["dm_verdict"], verdict["dm_fit"]) == ("dispersed", pytest.approx(50.0, abs=0.7))
    assert repr(best.candidate.freq) in (tmp_path / "beam_report.html").read_text()
    assert (best.candidate.freq, best.candidate.ephemeris.orbit.pb) == pytest.approx((61.7, 650.0), rel=0.03)
    folds = [path.read_text() for path in tmp_path.glob("*.bestprof")]
    assert len(folds) == 3
    assert all(float(re.search(r"~([\d.]+) sigma", fold)[1]) > 25.0 for fold in folds)
