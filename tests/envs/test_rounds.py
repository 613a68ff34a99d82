"""The round environment. What every id must do is in test_single.py and test_vector.py."""

import gymnasium
import numpy as np
import pytest

from fedbai_env import (
    AgentError,
    EpisodeOverError,
    IllegalActionError,
    InputError,
    Instance,
    InstanceFamily,
    PolicyAgent,
    RefereedAgent,
    evaluate,
    load_instance,
)
from fedbai_env.envs.round_spaces import round_spaces
from fedbai_env.harness.episode import derive_seed
from fedbai_env.interface.agent import is_refereed

ROUNDS = "FederatedBAIRounds-v0"
_ = np.nan
SMALL = np.array([[0.9, 0.5, _, 0.1], [_, 0.6, 0.2, 0.3]])
TABLE = np.array([[0.8, 0.5, 0.2], [0.6, 0.45, 0.3]])


def zeros(observation):
    return np.zeros(len(observation) // 8 + 1)


def by_need(observation):
    return np.append(observation[:-5].reshape(-1, 8)[:, 4], observation[-3])


def play(env, policy, seed=0):
    """An episode's observations, rewards and last info."""
    seen, rewards, info = [env.reset(seed=seed)[0]], [], {}
    while not info:
        observation, reward, terminated, truncated, info = env.step(policy(seen[-1]))
        assert [type(x) for x in (reward, terminated, truncated)] == [float, bool, bool]
        assert (terminated or truncated) == bool(info)
        seen.append(observation)
        rewards.append(reward)
    assert all(observation in env.observation_space for observation in seen)
    return np.array(seen), np.array(rewards), info


class Literal(RefereedAgent):
    """The documented meaning of an action."""

    def __init__(self, action):
        self.action = np.clip(action, -1, 1)

    def propose(self, observation, evidence):
        length = 0.3 * 8 ** self.action[-1] * (observation["time"].item() + 3 * evidence.shortest)
        return evidence.live * np.exp(2 * self.action[:-1]), length


@pytest.mark.parametrize("action", [[0] * 5, [1, -0.5, 0.2, -1, 0.6], [9, -np.inf, 0, 0, -7]])
@pytest.mark.parametrize("channel", [None, {"loss": 0.3}])
def test_an_action_means_what_the_docs_say(action, channel):
    env = gymnasium.make(ROUNDS, instance=SMALL, channel=channel, step_cost=2, round_cost=5)
    expected = evaluate(Literal(action), SMALL, trials=3, channel=channel)
    for trial, (time, rounds) in enumerate(expected.records[["time", "rounds"]]):
        _, rewards, info = play(env, lambda _: action, derive_seed(0, trial, "environment"))
        assert (info["time"], info["rounds"], info["correct"]) == (time, rounds, True)
        assert rewards.sum() == -(2 * time + 5 * rounds)


@pytest.mark.parametrize(
    "source",
    [
        InstanceFamily(),
        InstanceFamily(Instance(TABLE, epsilon=0.3)),
        Instance([[0.5, 0.5, 0.1]], epsilon=0.2),
        Instance(SMALL, local_weight=0.5, client_weights=[1, 3], minimize=True),
        Instance(TABLE, local_weight=1, sigma=[[1, 2, 3], [0.1, 1, 1]]),
        Instance(TABLE / 10, rewards="bernoulli"),
    ],
    ids=["family", "epsilon family", "tie", "mixed values", "local", "bernoulli"],
)
def test_the_harness_plays_a_policy_as_the_environment_does(source):
    shown = []

    def policy(observation):
        shown.append(observation)
        return by_need(observation)

    agent = PolicyAgent(policy, obs_type="rounds")
    assert isinstance(agent, PolicyAgent)
    assert isinstance(agent, RefereedAgent)
    assert is_refereed(agent)
    result = evaluate(agent, source, trials=1)
    env = gymnasium.make(ROUNDS, instance=source)
    seen, _, info = play(env, by_need, derive_seed(0, 0, "environment"))
    assert np.array_equal(seen[:-1], shown)
    assert (info["time"], info["correct"]) == (result.stopping_times[0], True)
    assert result.guarantee == "proven"


def test_the_observation_by_hand():

    env = gymnasium.make(ROUNDS, instance=[[0.0, 0.5]], log_inv_delta=7).unwrapped
    lacking = np.tanh(7 / 10)
    start = [1, 0, lacking, 0, 0, 0, 0, 0] * 2 + [0, 0, 0, 1, 1]
    np.testing.assert_allclose(env.reset(seed=1)[0], start, atol=1e-6)
    seen = env.step([0, np.log(2) / 2, 1])[0]  # 2.4 × 6 rounds up to 15 steps.
    view = env._game.view()
    assert view["counts"].tolist() == [[5, 10]]
    (means,), variance = view["reported_means"], 1 / 5 + 1 / 10
    gap, lacking = np.ptp(means), 10 * np.arctanh(seen[2])
    cost = 2 * lacking / (gap**2 + 3 * variance)
    pair = [seen[2], np.tanh(gap / np.sqrt(20 * variance)), 1, np.log(cost * variance) / 3]
    expected = [1, means[0] > means[1], *pair, 1 / 3, 0, 1, means[1] > means[0], *pair, -1 / 3, 0]
    expected += [np.tanh(np.log(16) / 8), np.tanh(np.log1p(2 * cost) / 8)]
    expected += [np.log(2 * cost / 21) / 3, 1, 6 / 21]
    np.testing.assert_allclose(seen, expected, atol=1e-5)


@pytest.mark.parametrize("scale", [2.0**-30, 2.0**30])
def test_nothing_depends_on_the_rewards_units(scale):
    one, other = (
        play(gymnasium.make(ROUNDS, instance=Instance(means, sigma)), by_need)
        for means, sigma in ((SMALL, 1), ((SMALL + 5) * scale, scale))
    )
    np.testing.assert_allclose(one[0], other[0], atol=1e-5)
    np.testing.assert_allclose(one[1], other[1], rtol=1e-3)


def test_the_first_observation_says_nothing_of_the_means():
    envs = (gymnasium.make(ROUNDS, instance=means) for means in (SMALL, -(SMALL**2)))
    assert np.array_equal(*(env.reset()[0] for env in envs))


@pytest.mark.parametrize("hardness", [3, 3000, 3e6])
@pytest.mark.parametrize("family", [True, False])
def test_the_default_return_is_of_one_size_at_any_hardness(hardness, family):
    source = InstanceFamily(hardness=(hardness, 1.1 * hardness))
    env = gymnasium.make(ROUNDS, instance=source if family else source.sample(0), round_cost=0)
    assert 0.8 < -np.mean([play(env, zeros, seed)[1].sum() for seed in range(20)]) < 2.5


def test_only_the_default_is_a_family():
    def varies(**options):
        env = gymnasium.make(ROUNDS, **options)
        return not np.array_equal(*(play(env, zeros, seed)[2]["arm_means"] for seed in (0, 1)))

    assert varies()
    assert varies(instance=SMALL, family=True)
    assert not varies(family=False)
    assert not varies(instance="synthetic-2")


@pytest.mark.parametrize("action", [[1, -1, -1], [-1, 1, 1]])
def test_a_perverse_policy_stops_and_is_rarely_wrong(action):
    agent = PolicyAgent(lambda _: action, obs_type="rounds")
    result = evaluate(agent, [[0.0, 0.01]], delta=0.3, trials=60)
    assert (result.unfinished, result.verdict) == (0, "certified")


def test_truncation_and_the_end():
    env = gymnasium.make(ROUNDS, step_cost=0, round_cost=1, error_penalty=10, max_decisions=2)
    _, rewards, info = play(env, lambda _: [0, 0, 0, 0, 0, -1])
    assert (rewards.tolist(), info["correct"], info["answer"].max()) == ([-1, -11], False, -1)
    with pytest.raises(EpisodeOverError):
        env.step(np.zeros(6))


@pytest.mark.parametrize(
    "action", [[0] * 5, [[0] * 6], 0, None, "abc", [np.nan] + [0] * 5, [0] * 5 + [np.nan]], ids=str
)
def test_an_illegal_action_is_explained_and_changes_nothing(action):
    env = gymnasium.make(ROUNDS).unwrapped
    expected = play(env, zeros)[0][1]
    env.reset(seed=0)
    with pytest.raises(IllegalActionError, match="An action is 6 numbers"):
        env.step(action)
    assert np.array_equal(env.step(np.zeros(6))[0], expected)


class Model:
    """Like a trained network, it is tied to its number of arms."""

    def __init__(self, arms):
        self.arms = arms
        self.observation_space, self.action_space = round_spaces(arms)

    def predict(self, observations, deterministic):
        if observations.shape[-1] != 8 * self.arms + 5:
            raise RuntimeError("The shapes do not match.")
        return np.apply_along_axis(by_need, -1, observations), None


@pytest.mark.parametrize("arms", [2, 5, 7])
def test_a_model_for_other_arms_plays_in_groups(arms):
    """This policy looks at each arm alone, so groups must not change what it does."""
    instance = load_instance("synthetic-2")
    grouped, whole = (
        evaluate(agent, instance, trials=5).records
        for agent in (PolicyAgent(Model(arms)), PolicyAgent(by_need, "rounds"))
    )
    assert np.array_equal(grouped, whole)


def test_mistakes_with_policies_name_their_remedy():
    with pytest.raises(AgentError, match="pass obs_type='rounds'"):
        evaluate(PolicyAgent(lambda _: np.full(6, 0.5)), trials=1)
    with pytest.raises(InputError, match="leave out stopping"):
        PolicyAgent(zeros, "rounds", "agent")
    model = Model(5)
    model.observation_space = gymnasium.spaces.Box(-1, 1, (3,))
    with pytest.raises(InputError, match="not trained on FederatedBAIRounds-v0"):
        PolicyAgent(model)
