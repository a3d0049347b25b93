"""Physics alone: orbits, ephemerides and delays."""
