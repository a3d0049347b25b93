"""The benchmarks of hmmconfirm."""
