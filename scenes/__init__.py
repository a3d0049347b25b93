"""Simulated observations, and the judging of what a search finds in them, for tests and benchmarks."""
