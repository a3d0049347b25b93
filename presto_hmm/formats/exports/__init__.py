"""Lists of candidates in the layouts of other programs."""
