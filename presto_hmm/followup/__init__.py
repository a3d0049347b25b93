"""Policy: which window gets which fit, and what it scores."""
