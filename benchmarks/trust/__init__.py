"""Whether sigmas, errors, flags and folds can be believed."""
