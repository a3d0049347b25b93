"""What the numerics run on: compiled kernels, threads and caches."""
