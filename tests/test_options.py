"""Impossible search options are refused in one line that names them."""

import math

import numpy as np
import pytest

from presto_hmm.errors import InputError
from presto_hmm.options import SearchOptions

NUMBERS = ("flo", "fhi", "numharm", "amax", "pbmin", "pbmax", "nseg", "sigma", "subband", "fap")


@pytest.mark.parametrize("name", NUMBERS)
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, "3", True, [1.0]])
def test_every_number_must_be_a_finite_number(name, value):
    with pytest.raises(InputError, match=f"^{name} must be"):
        SearchOptions(**{name: value})


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"flo": 0}, "flo"),
        ({"fhi": -1}, "fhi"),
        ({"fhi": None}, "fhi"),
        ({"flo": 20, "fhi": 20}, "fhi"),
        ({"fhi": 20, "paper": True}, r"above flo \(50 Hz\)"),
        ({"numharm": 0}, "numharm"),
        ({"numharm": 2.5}, "numharm"),
        ({"numharm": 33}, "numharm"),
        ({"amax": -1}, "amax"),
        ({"pbmin": 0}, "pbmin"),
        ({"pbmax": 100}, "pbmin"),
        ({"nseg": 0}, "nseg"),
        ({"subband": 0}, "subband"),
        ({"fap": 0}, "fap"),
        ({"fap": 1}, "fap"),
        ({"paper": "no"}, "paper"),
        ({"zap": (50.0, 51.0)}, "pairs"),
        ({"zap": [(51.0, 50.0)]}, "backwards"),
        ({"zap": [(50.0, math.nan)]}, "zap"),
    ],
)
def test_an_impossible_value_is_refused_by_name(values, named):
    with pytest.raises(InputError, match=named) as refusal:
        SearchOptions(**values)
    assert "\n" not in str(refusal.value)


def test_edge_values_are_allowed():
    options = SearchOptions(amax=0, sigma=-40, nseg=1, numharm=32, pbmin=900, pbmax=900)
    assert (options.amax, options.sigma, options.nseg, options.pbmax) == (0.0, -40.0, 1, 900.0)


def test_numpy_values_and_lists_become_plain_and_hashable():
    loose = SearchOptions(fhi=np.float32(500), nseg=np.int64(8), zap=np.array([[49, 51]]))
    plain = SearchOptions(fhi=500.0, nseg=8, zap=((49.0, 51.0),))
    assert repr(loose) == repr(plain)
    assert hash(loose) == hash(plain)
