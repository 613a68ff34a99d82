import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedbai_agents import BlockTS, ComposedAgent, GeometricSchedule, HetTS, Tracking
from fedbai_env import (
    FederatedBAIEnv,
    HeuristicStopping,
    IllegalActionError,
    InputError,
    MixtureStopping,
    PaperStopping,
    Problem,
    Round,
    RoundAgent,
    Stop,
    declared_guarantee,
)
from fedbai_env.theory import f_inverse, mixture_constant
from helpers import random_instance


@pytest.mark.parametrize(
    "options",
    [{"delta": d} for d in (0, 1, -1, math.nan, "0.1", True)]
    + [{"log_inv_delta": 0}, {"delta": 0.1, "log_inv_delta": 2}],
)
def test_bad_confidence(options):
    with pytest.raises(InputError, match="delta"):
        FederatedBAIEnv(**options)


def test_delta_is_what_was_given_and_may_underflow():
    assert FederatedBAIEnv(delta=0.05).problem.delta == 0.05
    problem = FederatedBAIEnv(log_inv_delta=1000).problem
    assert (problem.delta, problem.log_inv_delta) == (0, 1000)


@given(st.integers(0, 10**6))
def test_actions_and_columns_convert_both_ways(seed):
    env = FederatedBAIEnv(random_instance(seed))
    env.action_space.seed(seed)
    action = env.action_space.sample()
    arms, mode = env.problem.from_action(action)
    assert arms.tolist() == [
        np.flatnonzero(h)[a] for h, a in zip(env.problem.access, action, strict=False)
    ]
    assert np.array_equal(env.problem.to_action(arms, mode), action)


@pytest.mark.parametrize("arm", [0, -1, 5])
def test_an_arm_that_the_client_lacks(arm):
    with pytest.raises(IllegalActionError, match=f"Client 1 does not hold arm {arm}"):
        FederatedBAIEnv().problem.to_action([0, arm, 2, 3, 4])


@given(st.integers(0, 10**6), st.integers(1, 50) | st.integers(1, 10**15))
def test_from_weights_rounds_fairly(seed, length):
    weights = np.nan_to_num(random_instance(seed).means ** 2)
    counts = Round.from_weights(weights, length).counts
    assert (counts.sum(axis=1) == length).all()
    assert not counts[weights == 0].any()
    assert (
        np.abs(counts - length * weights / weights.sum(axis=1, keepdims=True)).max()
        < 1 + length / 1e15
    )


def test_act_unrolls_a_plan_and_starts_afresh_at_time_zero():
    class Planned(RoundAgent):
        def plan(self, observation):
            return Stop([1, 2]) if observation["rounds"] else Round([[3, 1, 0], [0, 2, 2]])

    env, agent = FederatedBAIEnv([[0, 1, np.nan], [np.nan, 1, 2]]), Planned()
    agent.reset(env.problem, np.random.default_rng(0))
    agent.act(env.reset()[0])  # An episode abandoned in mid-round.
    observation, modes = env.reset()[0], []
    for _ in range(5):
        action = agent.act(observation)
        observation, *_, info = env.step(action)
        modes.append(action[-1])
    assert modes == [0, 0, 0, 1, 2]
    assert observation["counts"].tolist() == [[3, 1, 0], [0, 2, 2]]
    assert info["correct"]


def literal_margins(problem, view):
    """For each pair, the statistic over each rule's threshold, straight from the formulas."""
    access, counts, level = problem.access, view["reported_counts"], problem.log_inv_delta
    holders, time = access.sum(axis=0), view["time"].item()
    mu = view["reported_means"].sum(axis=0) / holders / problem.sigma
    v = np.where(access, 1 / np.maximum(counts, 1), 0).sum(axis=0) / holders**2
    sets = {tuple(np.flatnonzero(held)) for held in access}
    bound = min(
        len({(i, j) for s in sets for i in s for j in s if i < j}), sum(len(s) - 1 for s in sets)
    )
    for arms in sets:
        i = max(arms, key=mu.__getitem__)
        for j in set(arms) - {i}:
            cells = counts[:, [i, j]][access[:, [i, j]]]
            mixture = 2 * np.log(4 + np.log(cells)).sum()
            mixture += len(cells) * mixture_constant((level + math.log(bound)) / len(cells))
            paper = access.sum() * math.log(time**2 + time) + f_inverse(int(access.sum()), 0.05)
            heuristic = math.log((1 + math.log(time)) / 0.05)
            yield (mu[i] - mu[j]) ** 2 / (2 * (v[i] + v[j])) / np.array([paper, mixture, heuristic])


@given(st.integers(0, 10**6), st.integers(6, 10**5))
def test_each_rule_stops_exactly_at_its_threshold(seed, length):
    env = FederatedBAIEnv(random_instance(seed).replace(sigma=3), delta=0.05)
    env.reset(seed=seed)
    view = env.step_round(Round.from_weights(env.problem.access, length))[0]
    margins = np.min(list(literal_margins(env.problem, view)), axis=0)
    for rule, margin in zip(
        (PaperStopping(), MixtureStopping(), HeuristicStopping()), margins, strict=True
    ):
        for factor in (0.9999, 1.0001):
            scaled = view | {"reported_means": view["reported_means"] * factor / margin**0.5}
            assert (rule.check(env.problem, scaled) is not None) == (factor > 1)


def test_the_paper_rule_waits_for_k_steps_and_every_rule_for_every_cell():
    access = np.arange(8) // 2 == np.arange(4)[:, None]
    view = {"reported_counts": 1 * access, "reported_means": access * np.arange(8) * 1e3}
    problem = Problem(access)
    assert PaperStopping().check(problem, view | {"time": np.array([7])}) is None
    assert PaperStopping().check(problem, view | {"time": np.array([8])}).arms.tolist() == [
        1,
        3,
        5,
        7,
    ]
    view["reported_counts"][0, 0] = 0
    for rule in (PaperStopping(), MixtureStopping(), HeuristicStopping()):
        assert rule.check(problem, view | {"time": np.array([8])}) is None


def test_a_proof_is_not_inherited_past_a_changed_decision():
    class Renamed(BlockTS):
        pass

    class Changed(HetTS):
        def plan(self, observation):
            return Stop([0])

    class Eager(MixtureStopping):
        def check(self, problem, observation):
            return Stop([0])

    eager = ComposedAgent(GeometricSchedule(1), Tracking(), Eager())
    found = map(declared_guarantee, (Renamed(), HetTS(threshold="heuristic"), Changed(), eager))
    assert list(found) == ["proven", "heuristic", "undeclared", "undeclared"]
