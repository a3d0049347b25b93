"""Fits where there is nothing to fit."""

from dataclasses import replace

import numpy as np

from presto_hmm.coherent.families import Polynomial
from presto_hmm.followup.fitter import Fitter
from presto_hmm.options import SearchOptions
from presto_hmm.prior import search_space
from tests.helpers.kept_samples import kept, noise


def test_an_empty_band_suggests_no_orbit_and_gives_no_warning():
    spectrum, track = kept(noise()), np.array([500.0])
    spectrum = replace(spectrum, amplitudes=np.zeros_like(spectrum.amplitudes))
    fitter = Fitter.around(spectrum, search_space(spectrum, SearchOptions()), track, np.ones(2))
    assert not list(fitter.wobble(fitter.measure(Polynomial(track))))
