"""Folding, subtracting and blanking in the samples."""
