"""The headers and the samples of time series."""
