"""How faint a pulsar the search would have found, measured by injection."""
