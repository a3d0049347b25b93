"""The public Python names, and the pages that describe them and hmmsearch."""

import inspect
import re
from pathlib import Path

import pytest

import presto_hmm
from presto_hmm.cli.search_flags import build_parser

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("name", sorted(set(presto_hmm.__all__) - {"__version__"}))
def test_a_public_name_is_a_documented_function_or_class_even_after_its_module_is_imported(name):
    first = getattr(presto_hmm, name)
    assert inspect.isfunction(first) or inspect.isclass(first)
    assert getattr(presto_hmm, name) is first
    assert re.search(rf"``{name}[`(]", (DOCS / "api.rst").read_text())


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(presto_hmm, "accelsearch")


def test_the_manual_lists_the_flags_that_hmmsearch_has():
    in_help = set(re.findall(r"^  (-\w+)", build_parser().format_help(), re.MULTILINE)) - {"-h", "-version"}
    assert set(re.findall(r"^``(-\w+)``  ", (DOCS / "cli.rst").read_text(), re.MULTILINE)) == in_help
