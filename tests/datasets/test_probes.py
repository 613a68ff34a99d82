import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedbai_env import InputError, Instance, load_instance
from fedbai_env.datasets.probes import PROBES, contrary, duel, forms, ladder, twin
from helpers import random_instance


def values(instance, local_weight=None, weighted=True):
    """What each arm is worth to each client, from the dense definition."""
    means = instance.maximised.means
    weights = instance.client_weights if weighted else None
    weights = instance.access * (1.0 if weights is None else weights[:, None])
    shared = np.nansum(weights * means, axis=0) / weights.sum(axis=0)
    alpha = instance.local_weight if local_weight is None else local_weight
    return alpha * means + (1 - alpha) * shared


def shortfall(instance, answer):
    """How far the worst client's answer falls short of its best, beyond ε, in units of σ."""
    worth = values(instance)
    lacking = np.nanmax(worth, axis=1) - worth[np.arange(len(answer)), answer]
    return (lacking.max() - instance.epsilon) / instance.sigma


@st.composite
def questions(draw):
    seed = draw(st.integers(0, 1000))
    base, rng = random_instance(seed), np.random.default_rng(seed)
    asked = {
        "epsilon": draw(st.sampled_from([0.0, 0.1])),
        "local_weight": draw(st.sampled_from([0.0, 0.3, 1.0])),
        "client_weights": draw(st.sampled_from([None, rng.uniform(1, 9, 5).tolist()])),
        "minimize": draw(st.booleans()),
    }
    if draw(st.booleans()):
        return Instance(1 / (1 + np.exp(2 - base.means)), rewards="bernoulli", **asked)
    return Instance(base.means, draw(st.sampled_from([3.0, rng.uniform(1, 9, (5, 6))])), **asked)


@settings(max_examples=40)
@given(questions(), st.integers(0, 9))
def test_probes_keep_all_that_an_agent_knows(instance, seed):
    for probe in (duel(instance, seed=seed), ladder(instance, seed=seed), twin(instance)):
        for name in ("access", "sigmas", "epsilon", "local_weight", "client_weights"):
            np.testing.assert_array_equal(getattr(probe, name), getattr(instance, name))
        for name in ("rewards", "arm_names", "client_names"):
            assert getattr(probe, name) == getattr(instance, name)


@settings(max_examples=40)
@given(questions(), st.integers(0, 9))
def test_the_instances_own_answer_is_wrong_on_its_duel_and_its_twin(instance, seed):
    assert shortfall(duel(instance, seed=seed), instance.best_arms) > 0.99e-5
    if instance.rewards == "gaussian":
        assert shortfall(twin(instance), instance.best_arms) > 0


def test_a_duel_is_a_near_tie_beyond_epsilon_and_a_ladder_has_even_rungs():
    instance = load_instance("one-client", sigma=2.0, epsilon=0.5)
    gaps = np.sort(duel(instance).gaps)
    assert gaps[1] == pytest.approx(0.5 + 2e-5, abs=1e-12)
    assert gaps[2] > 10
    np.testing.assert_allclose(
        np.diff(np.sort(ladder(load_instance("wheat")).arm_means)), 1.486, 1e-3
    )


@pytest.mark.parametrize("ignored", ["local_weight", "client_weights"])
@pytest.mark.parametrize("epsilon", [0.0, 0.2])
def test_ignoring_a_part_of_the_question_gives_a_wrong_answer(ignored, epsilon):
    plain = random_instance(3)
    asked = plain.replace(local_weight=0.4, client_weights=[1, 2, 3, 4, 9], epsilon=epsilon)
    probe = contrary(asked, ignored)
    mistaken = values(probe, 0.0) if ignored == "local_weight" else values(probe, weighted=False)
    assert shortfall(probe, np.nanargmax(mistaken, axis=1)) > 0.05
    with pytest.raises(InputError, match="changes no arm's value"):
        contrary(plain, ignored)


def test_a_probe_loads_by_its_name_with_its_sources_options():
    base = load_instance("misleading", sigma=2.0, local_weight=0.3)
    for probe in (duel(base, seed=7), ladder(base), twin(base), contrary(base, "local_weight")):
        assert load_instance(probe.name, sigma=2.0, local_weight=0.3) == probe
    for name, cause in {"probe-twin:wheet": "wheat", "probe-duel-1.2.3-0:wheat": "gap"}.items():
        with pytest.raises(InputError, match=cause):
            load_instance(name)


def test_probes_cost_by_cell():
    clients = np.repeat(np.arange(20_000), 2)
    arms = clients + np.tile([0, 1], 20_000)
    means = np.random.default_rng(0).normal(size=len(arms))
    instance = Instance.from_cells(clients, arms, means, local_weight=0.5)
    with pytest.raises(InputError):
        _ = instance.means
    for probe in (duel(instance), ladder(instance), twin(instance)):
        assert (probe.best_arms != instance.best_arms).any()
    assert contrary(instance, "local_weight").cells.count == 40_000


@pytest.mark.parametrize("name", PROBES)
def test_a_fixed_probes_forms_load_by_name_and_keep_the_order_of_its_arms(name):
    whole, *narrower = forms(name)
    for form in narrower:
        assert load_instance(form.name) == form
        assert form.access.all() or "equal-arms" not in form.name
        assert np.corrcoef(form.arm_means, whole.arm_means)[0, 1] == pytest.approx(1)
