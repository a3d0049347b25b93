"""What the report says of a source."""

from pathlib import Path

import pytest

from presto_hmm.formats.tables.sifted import Entry
from presto_hmm.report.words import explain
from presto_hmm.sifting.sources import Source
from tests.helpers.made_up_tables import HEADER, found


def entry(number, freq, dms=(45.0, 50.0, 55.0), flags=()):
    curve = tuple((dm, 10.0) for dm in dms)
    source = Source(
        candidate=found(freq, flags=flags), search=0, place=0, beam_sigma=9.0, curve=curve, known=""
    )
    return Entry(
        number=number, source=source, header=HEADER, hits=3, data=Path("a.dat"), table=None, table_cand=1
    )


@pytest.mark.parametrize(
    ("freq", "words"),
    [
        (41 * 7.13, "at 41 times the frequency of source 3 (7.1300 Hz)"),
        (1.5 * 173.687, "at 3/2 times the frequency of source 2 (173.6870 Hz)"),
        (1000.0 - 4 * 173.687, "at the alias of harmonic 4 of source 2"),
        (173.687 + 0.02, "beside source 2"),
        (2 * 29.51, "at no simple multiple of one. The best that shows at its DM is source 2"),
    ],
)
def test_a_harmonics_note_names_its_parent_among_those_that_show_at_its_dm(freq, words):
    entries = [
        entry(1, 29.51, dms=(0.0, 5.0)),
        entry(2, 173.687),
        entry(3, 7.13),
        entry(4, freq, flags=("harmonic",)),
    ]
    assert words in explain(entries[3], entries)[0][1]


def test_a_harmonic_without_a_listed_parent_says_so():
    alone = entry(1, 0.3, flags=("harmonic",))
    assert "No other source" in explain(alone, [alone])[0][1]
