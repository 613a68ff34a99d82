import copy
import json
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.stats import ks_2samp, kstest

from fedbai_agents import HetTS, Uniform
from fedbai_env import (
    Agent,
    DiscreteActions,
    EpisodeOverError,
    FederatedBAIEnv,
    IllegalActionError,
    InputError,
    Instance,
    Round,
    evaluate,
)
from helpers import run_python

IDS = [name for name in gymnasium.registry if name.startswith("FederatedBAI")]
BY_ROUND = ("FederatedBAIRounds-v0", "FederatedBAIBudget-v0")
_ = np.nan
SMALL = [[3, 0, _], [_, 2, 5]]


def started(*args, **kwargs):
    env = FederatedBAIEnv(*args, **kwargs)
    env.reset(seed=0)
    return env


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize(
    "options", [{}, {"channel": {"bits": 4, "loss": 0.2}}, {"instance": "wheat"}], ids=str
)
def test_gymnasium_checker_passes_without_a_warning(name, options):
    env = gymnasium.make(name, **options)
    with warnings.catch_warnings(action="error"):
        check_env(env.unwrapped, skip_render_check=bool(options))
    assert json.loads(env.spec.to_json())["id"] == name


def test_the_ids_work_in_a_fresh_process():
    code = f"import gymnasium as g\nfor n in {IDS}: print(g.make('fedbai_env:' + n).action_space)"
    shown = run_python("-c", code).splitlines()
    assert shown == [str(gymnasium.make(name).action_space) for name in IDS]
    assert shown[0] == "MultiDiscrete([3 3 3 3 3 3])"


def test_an_episode_by_hand():
    env = started(SMALL, step_cost=2, round_cost=5, error_penalty=100)
    view, *outcome = env.step([1, 0, 0])
    assert outcome == [-2, False, False, {}]
    assert view["counts"].tolist() == [[0, 1, 0], [0, 1, 0]]
    view, reward, *_ = env.step([0, 1, 1])
    assert (reward, view["time"], view["rounds"]) == (-7, 2, 1)
    assert np.array_equal(view["reported_counts"], view["counts"])
    assert env.step_round([[3, 0, 0], [0, 1, 2]])[1] == -11
    twin = copy.deepcopy(env)
    view, reward, terminated, truncated, info = env.step([1, 1, 2])
    assert (reward, terminated, truncated, view["time"]) == (-100, True, False, 5)
    assert (info["correct"], info["answer"].tolist()) == (False, [1, 2])
    assert [type(x) for x in (reward, terminated, truncated)] == [float, bool, bool]
    assert twin.step([0, 1, 2])[1] == 0


@pytest.mark.parametrize("name", [name for name in IDS if name not in BY_ROUND])
def test_no_reward_leaks_before_a_communication(name):
    """Other means and other noise look exactly alike until the clients report."""

    def trace(means, seed):
        env = gymnasium.make(name, instance=means, render_mode="ansi")
        seen = [
            env.observation_space,
            pickle.dumps(env.unwrapped.problem),
            env.reset(seed=seed),
        ]
        seen += [(env.step([step % 2, step % 3 % 2, 0]), env.render()) for step in range(20)]
        return repr(seen), repr(env.step([0, 0, 1]))

    one, other = trace(SMALL, 1), trace([[-40, 9, _], [_, 7, 0]], 2)
    assert one[0] == other[0]
    assert one[1] != other[1]


def test_reports_stay_frozen_between_communications():
    env = started()
    reported = env.step([0, 0, 0, 0, 0, 1])[0]
    later = env.step([0, 1, 0, 1, 0, 0])[0]
    for key in ("reported_means", "reported_counts"):
        assert np.array_equal(reported[key], later[key])


def test_arrays_are_fresh():
    env = started()
    for array in env.step([0, 0, 0, 0, 0, 1])[0].values():
        array[:] = 99
    assert max(array.max() for array in env.step([0] * 6)[0].values()) < 20


@pytest.mark.parametrize("by_rounds", [False, True])
def test_reported_means_have_the_right_distribution(by_rounds):
    env, scores = started(Instance(SMALL, sigma=3)), []
    for _ in range(500):
        env.reset()
        if by_rounds:
            env.step_round([[1, 0, 0], [0, 1, 0]])
            view = env.step_round([[3, 1, 0], [0, 0, 4]])[0]
        else:
            view = [env.step(a) for a in ([0, 0, 1], *[[0, 1, 0]] * 3, [1, 1, 1])][-1][0]
        z = (view["reported_means"] - SMALL) * np.sqrt(view["reported_counts"]) / 3
        scores += z[env.problem.access].tolist()
    assert kstest(scores, "norm").pvalue > 0.01


class PullByPull(Agent):
    """Hides that an agent plans rounds, so that the harness steps it."""

    def __init__(self, inner):
        self.inner = inner

    def reset(self, problem, rng):
        self.inner.reset(problem, rng)

    def act(self, observation):
        return self.inner.act(observation)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [HetTS, Uniform])
def test_steps_and_rounds_give_the_same_distribution(kind):
    agent = kind(lam=0.1, threshold="mixture")
    stepped = evaluate(PullByPull(agent), "synthetic-1", trials=120, seed=1)
    planned = evaluate(agent, "synthetic-1", trials=120, seed=2)
    assert ks_2samp(stepped.stopping_times, planned.stopping_times).pvalue > 0.01
    assert ks_2samp(stepped.rounds, planned.rounds).pvalue > 0.01
    assert ks_2samp(stepped.stopping_times, 1.15 * planned.stopping_times).pvalue < 0.01


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_carries_on_alike(name, clone):
    env = gymnasium.make(name, channel={"loss": 0.3})
    with pytest.warns(UserWarning, match="ignores the options"):
        env.reset(seed=3, options={"unknown": 1})
    actions = [0, 1, 2, 0, 1, 1], [1] * 5 + [0], [2] * 5 + [1]
    if name in BY_ROUND:  # Short rounds, so that the episode lasts.
        actions = np.array([[0, 1, 0, 0, 1, -1]] * 3, np.float32)
    env.step(actions[0]), env.step(actions[1])
    twin = clone(env)
    assert repr([twin.step(actions[2]) for _ in range(3)]) == repr(
        [env.step(actions[2]) for _ in range(3)]
    )


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("step", [0, 2, 0], "client 1 is 2"),
        ("step", [-1, 0, 0], "client 0 is -1"),
        ("step", [0, 0, 3], "mode"),
        ("step", [0, 0], "3 entries"),
        ("step", [[0, 0, 0]], "3 entries"),
        ("step", [0.5, 0, 0], "whole numbers"),
        ("step", None, "whole numbers"),
        ("step_round", [[1, 0, 1], [0, 1, 1]], "Client 0 does not hold arm 2"),
        ("step_round", [[2, -1, 0], [0, 1, 0]], "negative"),
        ("step_round", np.zeros((2, 3)), "at least one pull"),
        ("step_round", [[1, 1], [1, 1]], "shape"),
        ("step_round", [[_, 1, 0], [0, 1, 0]], "whole numbers"),
    ],
)
def test_an_illegal_decision_is_named_and_changes_nothing(method, argument, message):
    env = started(SMALL)
    with pytest.raises(IllegalActionError, match=message):
        getattr(env, method)(argument)
    assert not any(array.any() for array in env.view().values())


def test_truncation_and_steps_after_the_end():
    with pytest.raises(EpisodeOverError):
        FederatedBAIEnv(SMALL).step([0, 0, 0])
    env = started(SMALL, max_decisions=2, error_penalty=50)
    env.step([0, 0, 0])
    _, reward, terminated, truncated, info = env.step([0, 0, 0])
    assert (reward, terminated, truncated, info["correct"]) == (-51, False, True, False)
    assert info["answer"].tolist() == [-1, -1]
    for call in (lambda: env.step([0, 0, 0]), lambda: env.step_round([[1, 0, 0], [0, 1, 0]])):
        with pytest.raises(EpisodeOverError, match="reset"):
            call()


def test_a_round_of_any_length_is_one_call():
    env = started(SMALL)
    view = env.step_round(Round.from_weights(env.problem.access, 10**14))[0]
    np.testing.assert_allclose(view["reported_means"], np.nan_to_num(SMALL), atol=1e-5)
    view, _, _, truncated, _ = env.step_round([[1e30, 0, 0], [0, 1e30, 0]])
    assert truncated
    assert view in env.observation_space


def test_rendering_shows_the_pulls_and_the_servers_view():
    instance = Instance(SMALL, 1e-9, ["$x_\x1b[31m", "$a$ $^$"])
    text, picture = (
        started(instance, render_mode="ansi"),
        started(instance, render_mode="rgb_array"),
    )
    before = picture.render()
    for env in (text, picture):
        env.step([0, 1, 1]), env.step([1, 1, 0])
    assert text.render().splitlines()[2].split() == ["$x_\\x1b[31m", "1", "(3)", "*1", "(?)", "."]
    after = picture.render()
    assert (after.shape, after.dtype) == (before.shape, np.uint8)
    assert (after != before).any()


@pytest.mark.parametrize(
    ("name", "marks"),
    [
        ("FederatedBAILearn-v0", True),
        ("FederatedBAIRounds-v0", False),
        ("FederatedBAIBudget-v0", False),
    ],
)
def test_a_rendering_explains_its_mark_only_if_it_has_one(name, marks, monkeypatch):
    headings = []
    monkeypatch.setattr("matplotlib.axes.Axes.set_title", lambda _, text: headings.append(text))
    text, picture = (gymnasium.make(name, render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0)
        env.step(np.zeros(env.action_space.shape, env.action_space.dtype))
    legend, table = text.render().split("\n", 1)
    picture.render()
    assert ("*" in table, "*" in legend, "framed" in headings[0]) == (marks, marks, marks)


def test_discrete_actions_cover_the_space_or_refuse():
    env = DiscreteActions(gymnasium.make("FederatedBAILearn-v0"))
    actions = {tuple(env.action(number)) for number in range(env.action_space.n)}
    assert len(actions) == 3**5 * 2
    assert all(np.array(action) in env.unwrapped.action_space for action in actions)
    with pytest.raises(IllegalActionError, match="0 to 485"):
        env.action(486)
    with pytest.raises(InputError, match="too many"):
        DiscreteActions(FederatedBAIEnv("wheat"))
