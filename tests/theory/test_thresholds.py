import itertools

import numpy as np
import pytest
from scipy.special import gammaincc

from fedbai_env.theory import f_inverse, mixture_constant
from helpers import REFERENCE, random_instance


@pytest.mark.parametrize("case", REFERENCE["f_inverse"])
def test_f_inverse_matches_the_reference(case):
    found = f_inverse(case["cells"], log_inv_delta=case["log_inv_delta"])
    assert found == pytest.approx(case["value"], abs=2e-7)


@pytest.mark.parametrize(("cells", "delta"), [(1, 0.5), (4, 0.999999), (400, 0.9), (9, 1e-200)])
def test_f_inverse_inverts_the_incomplete_gamma_function(cells, delta):
    assert gammaincc(cells, f_inverse(cells, delta)) == pytest.approx(delta, rel=1e-9, abs=0)


@pytest.mark.parametrize(("x", "value"), [(1, 2.5071), (5, 6.7573), (10, 11.9546), (50, 52.5889)])
def test_mixture_constant(x, value):
    assert mixture_constant(x) == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_pair_bound_holds_for_every_order_of_the_arms(seed):
    cells = random_instance(seed, clients=2 + seed, arms=5).cells
    for values in itertools.permutations(range(5)):
        sets = [np.flatnonzero(held) for held in cells.access]
        pairs = {(max(arms, key=values.__getitem__), arm) for arms in sets for arm in arms}
        assert sum(best != arm for best, arm in pairs) <= cells.pair_bound
