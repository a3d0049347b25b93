"""The headers of raw data, and what PRESTO's programs write about such data."""
