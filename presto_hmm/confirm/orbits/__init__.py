"""Joining what several series show into one orbit."""
