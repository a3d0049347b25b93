"""The loop that finds sources and takes them out. After conditioning, it alone changes the data."""
