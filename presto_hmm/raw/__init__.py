"""From raw data to searched DM trials and folds. PRESTO's programs mask, dedisperse and fold."""
