"""Kernels that fit a phase model to a narrow band of the spectrum."""
