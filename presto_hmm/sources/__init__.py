"""The loop that finds sources and takes them out. It alone changes samples or spectra."""
