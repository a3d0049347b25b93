"""Orbits: the phase model, the bank of templates and the coherent refinement."""
