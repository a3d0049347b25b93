"""Candidate files for `prepfold_multi -candfile`. They have no place for an orbit."""

from collections.abc import Iterable


def format_candidates(candidates: Iterable[tuple[str, float, tuple[float, float, float]]]) -> str:
    """The text for names, DMs, and frequencies with two derivatives at the start of the data."""
    rows = (" ".join([name, *(repr(float(value)) for value in (dm, *spin))]) for name, dm, spin in candidates)
    return "\n".join(["# name DM f fd fdd", *rows]) + "\n"
