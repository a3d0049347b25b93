"""What counts as finding a pulsar, and the S/N at which half are found. `hmmlimit` judges by the same."""

from presto_hmm.sensitivity.curve import half_point
from presto_hmm.sensitivity.matching import ONE_PERCENT, match

__all__ = ["ONE_PERCENT", "half_point", "match"]
