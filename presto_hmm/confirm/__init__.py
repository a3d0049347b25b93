"""Look for a candidate in other observations, and join what is seen into one orbit."""
