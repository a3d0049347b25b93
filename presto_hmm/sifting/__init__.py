"""From the candidates of a beam's DM trials to its sources."""
