"""The search as published.

See O'Leary, Dunn & Melatos, "Discovering pulsars in compact binaries with a hidden Markov model".
"""

from .grid import segments_for_orbit
from .pipeline import search_paper

__all__ = ["search_paper", "segments_for_orbit"]
