"""The overview and the candidate's page."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread
from matplotlib.text import Text

from presto_hmm.candidates import BinnedFold, Overview
from presto_hmm.errors import InputError
from presto_hmm.options import SearchOptions
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.plots.candidate import plot_candidate
from presto_hmm.plots.overview import plot_overview
from presto_hmm.plots.profiles import picture_fold
from presto_hmm.rounding import with_error
from presto_hmm.simulate import Pulsar, simulate
from tests.helpers.known_candidates import binned_of, known_candidate, known_result, view_of, wandering

BINARY = Ephemeris((3.3,), 0.0, Orbit(900.0, 0.3, 100.0, 0.3, 70.0))
ERRORS = {"freq": 2e-6, "fdot": 1e-9, "pb": 1.2, "x": 3e-4, "tasc": 2.0, "ecc": 0.01, "omega": 3.0}


def found(ephemeris=BINARY, snr=30.0, nseg=32, gap=False):
    series = simulate(1 << 16, 0.02, [Pulsar(ephemeris, snr)], seed=1)
    if gap:
        series.samples[16384:32768] = 0.0
    candidate = known_candidate(ephemeris, series.header, errors=ERRORS)
    view = view_of(series, candidate.freq_lo, candidate.freq_hi, nseg)
    return known_result(series.header, [replace(candidate, view=view, binned=binned_of(series, ephemeris))])


def with_candidate(result, **changes):
    return replace(result, candidates=(replace(result.candidates[0], **changes),))


@pytest.fixture
def texts(monkeypatch):
    """The texts of the last figure written. Each must be inside it, and clear of the others."""
    seen = []
    print_png = FigureCanvasAgg.print_png

    def print_and_check(canvas, *args, **settings):
        print_png(canvas, *args, **settings)
        shown = [text for text in canvas.figure.findobj(Text) if text.get_visible() and text.get_text()]
        boxes = [text.get_window_extent().padded(-0.5) for text in shown]
        for index, (text, box) in enumerate(zip(shown, boxes, strict=True)):
            assert all(canvas.figure.bbox.contains(*corner) for corner in box.corners()), text
            assert not box.count_overlaps(boxes[:index]), text
        seen[:] = [text.get_text() for text in shown]

    monkeypatch.setattr(FigureCanvasAgg, "print_png", print_and_check)
    return seen


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (found, {"Radial velocity (km/s)", "900.0(12) s", "0.300(10)"}),
        (lambda: found(snr=2000.0, nseg=512), {"Intensity (sigma)"}),
        (lambda: found(Ephemeris((3.3,)), snr=0.0, nseg=1), {"No orbit: constant"}),
        (lambda: found(Ephemeris((3.3, 1e-6), 600.0)), {"1.0000(10)e-6 Hz/s"}),
        (lambda: found(wandering(3.3, 1310.0), gap=True), {"No orbit: track"}),
        (lambda: with_candidate(found(), view=None), {"No spectrogram", "Phase against time"}),
        (
            lambda: with_candidate(found(), view=None, binned=None),
            {"No spectrogram", "Radial velocity (km/s)"},
        ),
        (
            lambda: with_candidate(found(), aliases=(3.3012345, 3.2987654, 3.31), visible=(100.0, 420.5)),
            {"3.3012345 Hz", "3.2987654 Hz, 1 more", "100 to 420.5 s"},
        ),
        (lambda: with_candidate(found(), flags=("mains", "harmonic")), {"mains, harmonic"}),
    ],
    ids=["orbit", "very bright", "noise", "drift", "gap", "from a table", "no fold", "aliases", "flagged"],
)
def test_a_candidates_page_is_complete_and_no_texts_overlap(tmp_path, texts, make, expected):
    plot_candidate(tmp_path / "page.png", make(), 1, "obs.dat")
    assert expected <= set(texts)
    assert imread(tmp_path / "page.png").shape[:2] == (760, 1300)


def test_the_power_on_the_track_is_dark_and_not_drawn_over(tmp_path):
    plot_candidate(tmp_path / "page.png", found(Ephemeris((3.3,)), snr=300.0), 1, "obs.dat")
    panel = imread(tmp_path / "page.png")[75:425, 85:500, :3]
    darkest = panel[np.argmin(panel.mean(axis=(1, 2)))]
    assert darkest.max() < 0.4
    assert np.ptp(darkest, axis=1).max() < 0.01


def test_users_text_stays_text_whatever_their_settings(tmp_path, texts):
    result = found()
    result = replace(result, header=replace(result.header, source="$\\bad{$ \u8109\n" * 9))
    with matplotlib.rc_context({"text.usetex": True, "figure.autolayout": True, "font.size": 40}):
        plot_candidate(tmp_path / "page.png", result, 1, "$\\frac$ \u8109\udcff\t" + "x" * 300)
        assert matplotlib.rcParams["text.usetex"]
    assert any(text.startswith("$\\frac$ ???x") for text in texts)


def test_a_plot_that_cannot_be_written_gets_one_line(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        plot_overview(tmp_path / "none" / "all.png", found(), "obs.dat")


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 3, 200])
@pytest.mark.parametrize("paper", [False, True])
def test_the_overview_numbers_the_best_and_no_texts_overlap(tmp_path, texts, paper, count):
    result, rng = found(), np.random.default_rng(count)
    frequencies = np.linspace(55.0, 1045.0, 100) if paper else np.geomspace(0.1, 1050.0, 1000)
    scores = rng.gumbel(88.0 if paper else -5.0, 0.7, frequencies.size)
    scores[10:20] = np.nan
    candidates = [
        replace(
            result.candidates[0],
            freq=freq,
            sigma=2 + 400 / rank**2,
            loglike=97 + 900 / rank,
            flags=("mains",) * (rank % 2),
        )
        for rank, freq in enumerate(rng.choice(frequencies, count), start=1)
    ]
    overview = Overview(frequencies=frequencies, scores=scores, threshold=96.26 if paper else 2.0)
    result = known_result(result.header, candidates, overview=overview, options=SearchOptions(paper=paper))
    plot_overview(tmp_path / "all.png", result, "obs.dat")
    assert ("Viterbi score (summed power)" if paper else "Significance (sigma)") in texts
    assert {0: "No candidates", 3: "3", 200: "and 180 more"}[count] in texts


@pytest.mark.parametrize("scores", [None, [np.nan], [-np.inf, np.nan, 1.0]])
def test_the_overview_needs_no_scores(tmp_path, texts, scores):
    overview = scores and Overview(
        frequencies=1.0 + np.arange(len(scores)), scores=np.array(scores), threshold=2.0
    )
    plot_overview(tmp_path / "all.png", known_result(found().header, [], overview=overview), "obs.dat")
    assert "No candidates" in texts


def test_a_folds_picture_has_unit_noise_and_blanks_its_gaps():
    rng = np.random.default_rng(0)
    weights = np.where(np.arange(32) < 8, 0.0, rng.uniform(0.5, 1.0, 32))
    folds = [BinnedFold.of(rng.normal(size=(32, 64)) * (weights > 0)[:, None], weights) for _ in range(60)]
    pictures = [picture_fold(fold) for fold in folds]
    assert np.std(np.concatenate([picture.profile for picture in pictures])) == pytest.approx(1.0, abs=0.07)
    parts = [np.split(picture.subints.ravel(), [picture.subints.size // 4]) for picture in pictures]
    assert all(np.isnan(gap).all() for gap, _ in parts)
    assert np.std(np.concatenate([rest for _, rest in parts])) == pytest.approx(1.0, abs=0.07)


def test_a_faint_pulsar_gets_few_cells_and_shows_in_them():
    faint, bright = (picture_fold(found(snr=snr).candidates[0].binned) for snr in (10.0, 100.0))
    assert (faint.subints.shape, bright.subints.shape) == ((8, 16), (32, 64))
    assert np.median(faint.subints[:, 8]) > 1.5
    assert np.argmax(bright.profile) == pytest.approx(32, abs=2)
    np.testing.assert_allclose(bright.growth, bright.steady, atol=0.03)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (225.0200123, 2.3e-6, "225.0200123(23)"),
        (3197.4, 120.0, "3197(120)"),
        (-1.234e-7, 5e-9, "-1.234(50)e-7"),
        (0.123456, None, "0.123"),
        (0.123456, float("nan"), "0.123"),
    ],
)
def test_an_error_is_shown_in_the_last_places(value, error, text):
    assert with_error(value, error, 3) == text
