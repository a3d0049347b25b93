"""A source's flags and its verdict, in words."""

import math
from collections.abc import Sequence

from ..formats.tables.sifted import Entry
from .parents import name_parent

FLAGS = {
    "mains": "Hum from a 50 or 60 Hz power grid, or a harmonic of it.",
    "harmonic": "A harmonic, alias or sideband of a better candidate in the same file.",
    "duplicate": "Its path shares its power with a better one in the same file.",
    "transient": "Nearly all its power comes from a small part of the observation, as a burst's does.",
    "broad": "A band of noise, and not a line with a steady phase.",
    "unphysical": "Its frequency changes as no orbit within the search's -amax and -pbmin allows.",
    "dm0": "It peaks at or near DM 0, as interference does: it has not crossed interstellar space.",
    "few_trials": "It is missing from trials that should show it, or is too faint to stand alone in one.",
    "sidelobe": "It has the track of a stronger source at another DM, which comes back in lesser peaks.",
    "multibeam": "It shows in beams too many or too far apart for one source of its strength.",
    "weak": "Noise gives as good a candidate in most searches of so many trials.",
    "one_date": "One date alone shows it: too brightly for scintillation, or among many such sources.",
    "terrestrial": "Its frequency is steady at the telescope, so it follows the Earth from date to date.",
    "known": "It matches a known pulsar:",
}
UNKNOWN_FLAG = "A reason for doubt that this version has no words for."


def explain(entry: Entry, entries: Sequence[Entry]) -> list[tuple[str, str, bool]]:
    """Notes on one of a table's entries: a word, a sentence, and whether it is a reason for doubt."""
    source, found = entry.source, entry.source.candidate
    more = {"known": source.known}
    if "harmonic" in found.flags:
        more["harmonic"] = name_parent(entry, entries)
    notes = [
        (flag, f"{FLAGS.get(flag, UNKNOWN_FLAG)} {more.get(flag, '')}".strip(), True) for flag in found.flags
    ]
    notes.append((source.verdict, _verdict(entry), False))
    for flag in source.cleared:
        why = "dispersed, in an orbit that stars can have" if flag == "unphysical" else "strongly dispersed"
        notes.append(("cleared", f"The search flagged it {flag}, but it is {why}.", False))
    if found.aliases:
        listed = ", ".join(f"{freq:.6f}" for freq in found.aliases)
        notes.append(("aliases", f"These frequencies fit about equally well: {listed} Hz.", False))
    if found.visible:
        notes.append(("visible", "It shows only from {:.0f} to {:.0f} s.".format(*found.visible), False))
    return notes


def _verdict(entry: Entry) -> str:
    fit = entry.source.dispersion
    if fit is None or math.isnan(fit.odds):
        return "No DM was fitted. That needs a band in the headers, two trials, and more than a weak hit."
    odds = "over a million" if abs(fit.odds) > 6.0 else f"{float(f'{10.0 ** abs(fit.odds):.2g}'):,g}"
    likelier = "a pulsar over a signal at DM 0" if fit.odds > 0.0 else "a signal at DM 0 over a pulsar"
    if fit.verdict == "cannot tell":
        return f"These trials cannot tell a pulsar from a signal at DM 0: the odds are only {odds} to 1."
    return f"The trials favour {likelier} by {odds} to 1."
