"""Phases against time, the orbits that fit them, and their errors."""
