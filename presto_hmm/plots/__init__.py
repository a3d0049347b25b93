"""Figures, drawn from a finished search."""
