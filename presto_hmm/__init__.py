"""A hidden Markov model search for pulsars in tight binaries."""
