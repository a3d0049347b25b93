"""Assertions on how often a search succeeds, which a change that only stirs the noise leaves true."""

from scipy.stats import binom

#: A search that truly succeeds this often fails an assertion with at most that chance
TRUE_RATE, BAD_LUCK = 0.95, 0.015


def allowed_failures(trials):
    """1 of 4, 2 of 10, 7 of 60. A broken mechanism fails most of its trials."""
    return int(binom.isf(BAD_LUCK, trials, 1.0 - TRUE_RATE))


def failures_of(check, trials):
    """What `check(seed)` found wrong, by seed. They count up from 0, so that none is chosen for passing."""
    failures = {}
    for seed in range(trials):
        try:
            check(seed)
        except AssertionError as error:
            failures[seed] = str(error)
    return failures


def assert_usually(check, trials=4):
    """The assertions of `check(seed)` hold for nearly all seeds. Any other exception is a failure at once."""
    failures = failures_of(check, trials)
    assert len(failures) <= allowed_failures(trials), failures
