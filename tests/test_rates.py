"""The assertion on which the tests of hard scenes rest."""

import pytest

from tests.helpers.rates import allowed_failures, assert_usually


def test_few_failures_are_allowed():
    assert [allowed_failures(trials) for trials in (4, 10, 60)] == [1, 2, 7]


def test_one_failure_in_four_passes_and_two_are_named():
    def check(seed, bad):
        assert seed not in bad, f"lost in {seed}"

    assert_usually(lambda seed: check(seed, {2}))
    with pytest.raises(AssertionError, match=r"lost in 0.*lost in 3"):
        assert_usually(lambda seed: check(seed, {0, 3}))


def test_one_crash_is_not_forgiven():
    with pytest.raises(ZeroDivisionError):
        assert_usually(lambda seed: 1 / seed)
