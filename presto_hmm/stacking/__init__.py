"""The search of all the observations of one target together."""
