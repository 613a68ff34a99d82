import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedbai_env import Instance, theory
from fedbai_env.datasets.catalogue import ring
from helpers import REFERENCE, random_instance, reference_instance


def pairs(instance):
    for held, best in zip(instance.access, instance.best_arms, strict=True):
        yield from ((best, arm) for arm in np.flatnonzero(held) if arm != best)


def variances(instance, weights):
    holders = instance.access.sum(axis=0)
    return [
        (1 / w[held]).sum() / m**2
        for w, held, m in zip(weights.T, instance.access.T, holders, strict=True)
    ]


def inverse_g(instance, weights):
    v, mu = variances(instance, weights), instance.arm_means / instance.sigma
    return max(2 * (v[i] + v[j]) / (mu[i] - mu[j]) ** 2 for i, j in pairs(instance))


def smallest_gaps(instance):
    gaps = np.full(len(instance.arm_means), np.inf)
    for i, j in pairs(instance):
        gaps[[i, j]] = np.minimum(gaps[[i, j]], instance.arm_means[i] - instance.arm_means[j])
    return gaps


@pytest.mark.parametrize(
    ("name", "expected"), REFERENCE["instances"].items(), ids=REFERENCE["instances"]
)
def test_reference_values(name, expected):
    instance = reference_instance(name)
    paper, best = theory.het_ts_weights(instance), theory.optimal_weights(instance)
    uniform = instance.access / instance.access.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(paper[instance.access], expected["het_ts_weights"], rtol=1e-7)
    for value in (theory.characteristic_time(instance), inverse_g(instance, best)):
        assert value == pytest.approx(expected["characteristic_time"], rel=5e-6)
    for kind, weights in (("het_ts", paper), ("uniform", uniform)):
        worst = theory.pair_times(instance, weights).max()
        assert worst == pytest.approx(expected[f"inverse_g_of_{kind}_weights"], rel=1e-7)
    for weights in (paper, best):
        assert not weights[~instance.access].any()
        np.testing.assert_allclose(weights.sum(axis=1), 1)


@given(st.integers(0, 10**6))
def test_het_ts_weights_equalise_the_arms_from_any_warm_start(seed):
    instance = random_instance(seed)
    solver = theory.HetTSAllocation(instance.cells)
    solver.weights(np.random.default_rng(seed).normal(size=6) ** 9)
    rates = smallest_gaps(instance) ** 2 / variances(instance, solver.weights(instance.arm_means))
    for component in set(instance.cells.components):
        own = rates[instance.cells.components == component]
        np.testing.assert_allclose(own, own[0], rtol=1e-8)


def test_a_chain_whose_global_vector_underflows():
    instance = Instance(ring(np.cumsum([0, 0.1, *[3.0] * 198]), 199, 2))
    rates = smallest_gaps(instance) ** 2 / variances(instance, theory.het_ts_weights(instance))
    np.testing.assert_allclose(rates, rates[0], rtol=1e-8)
    assert theory.optimum(instance).gap <= 1e-8


@pytest.mark.parametrize("solver", [theory.HetTSAllocation, theory.ExactAllocation])
def test_a_tied_best_arm_gives_uniform_weights(solver):
    allocation = solver(Instance([[3, 2, 1]]).cells)
    assert allocation.weights([3, 2.9, 0])[0, 2] < 0.01
    np.testing.assert_allclose(allocation.weights([2, 2, 1]), 1 / 3)


@pytest.mark.parametrize("seed", range(12))
def test_the_solver_agrees_with_a_conic_solver(seed):
    instance = random_instance(seed, clients=1 + seed % 6, arms=4 + seed % 5)
    clients, arms = np.nonzero(instance.access)
    x, t, mu = cp.Variable(len(arms)), cp.Variable(), instance.arm_means
    # The weights are x times a rough guess, without which the conic solver loses accuracy.
    scale = smallest_gaps(instance).min() ** 2
    guess = (scale / smallest_gaps(instance) ** 2)[arms] ** 0.5
    w, inverse = cp.multiply(guess, x), cp.multiply(1 / guess, cp.inv_pos(x))
    v = [cp.sum(inverse[arms == i]) / (arms == i).sum() ** 2 for i in range(len(mu))]
    rules = [cp.sum(w[clients == m]) == 1 for m in set(clients)]
    rules += [2 * scale * (v[i] + v[j]) / (mu[i] - mu[j]) ** 2 <= t for i, j in pairs(instance)]
    expected = cp.Problem(cp.Minimize(t), rules).solve(solver=cp.CLARABEL) / scale
    assert theory.characteristic_time(instance) == pytest.approx(expected, rel=1e-4)


@given(st.integers(0, 10**6), st.sampled_from([0.3, 1e-3, 1e-8]))
def test_the_certificate_is_true(seed, tolerance):
    instance = random_instance(seed, clients=8, arms=9)
    found = theory.optimum(instance, tolerance)
    assert found.gap <= tolerance
    assert inverse_g(instance, found.weights) == pytest.approx(found.upper, rel=1e-10)
    assert found.lower <= inverse_g(instance, theory.optimal_weights(instance)) * (1 + 1e-12)
    assert inverse_g(instance, theory.het_ts_weights(instance)) <= 2 * found.upper


def test_lower_bounds():
    assert theory.lower_bound(10, 0.01) == pytest.approx(10 * np.log(25))
    assert theory.lower_bound(10, 0.01, sharp=True) == pytest.approx(9.8 * np.log(99))
    assert theory.lower_bound(10, log_inv_delta=1000, sharp=True) == pytest.approx(10_000)
    assert theory.lower_bound(10, 0.3) == theory.lower_bound(10, 0.6, sharp=True) == 0
