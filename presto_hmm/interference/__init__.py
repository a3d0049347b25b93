"""Reasons to doubt a candidate. docs/flags.rst gives the evidence for each."""

from .flagging import flag_candidates

__all__ = ["flag_candidates"]
