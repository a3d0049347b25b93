"""How faint a pulsar is found."""
