import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from fedbai_env.harness.verdicts import explain, trials_to_settle, verdict


@given(
    st.integers(0, 40), st.integers(0, 5), st.integers(1, 400), st.sampled_from([0.01, 0.1, 0.4])
)
def test_verdicts_are_exact_binomial_tests(errors, unfinished, right, delta):
    trials = errors + unfinished + right
    expected = "inconclusive"
    if binom.sf(errors - 1, trials, delta) < 0.05:
        expected = "violated"
    elif binom.cdf(errors + unfinished, trials, delta) <= 0.05:
        expected = "certified"
    assert verdict(errors, unfinished, trials, delta) == expected


@pytest.mark.parametrize("delta", [0.3, 0.01, 1e-6])
def test_trials_to_certify(delta):
    assert trials_to_settle(0, 0, 2, delta) == math.ceil(math.log(0.05) / math.log1p(-delta))


def test_explanations():
    level = math.log(100)
    assert "299 trials in all" in explain(0, 0, 20, level)
    assert "do not finish" in explain(0, 5, 20, level)
    assert "too close" in explain(1, 0, 100, level)
    assert "about 10^435 trials" in explain(0, 0, 20, 1000)
