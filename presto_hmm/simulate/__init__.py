"""Made-up pulsars, and their injection into real data."""

from .pulsars import Pulsar, add_pulsar, simulate

__all__ = ["Pulsar", "add_pulsar", "simulate"]
