"""Looking for a candidate in one series."""
