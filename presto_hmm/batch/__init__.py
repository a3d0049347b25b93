"""Searches of files, from disk to disk: in a loop, on a pool of processes or on a cluster."""
