"""Ephemerides and arrival times, for folding and timing programs."""
