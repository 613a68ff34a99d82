import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

from fedbai_env import EpisodeOverError, IllegalActionError, parallel_env


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "options", [{}, {"stopping": "certified", "family": True, "channel": {"loss": 0.2}}]
)
def test_pettingzoo_conformance(options):
    parallel_api_test(parallel_env(**options), num_cycles=1000)
    parallel_seed_test(lambda: parallel_env(**options))


def play(means, modes):
    env = parallel_env(means)
    env.reset(seed=0)
    steps = [
        env.step({"client_0": t % 2, "client_1": t % 2, "server": mode})
        for t, mode in enumerate(modes)
    ]
    assert all(steps[-1][0][name] in env.observation_space(name) for name in env.possible_agents)
    return steps[-1]


def test_each_agent_has_only_its_own_view():
    one, other = [[9, 0], [1, 0]], [[0, 9], [1, 0]]
    for modes, changed in (([0, 0], {"client_0"}), ([0, 1], {"client_0", "client_1", "server"})):
        first, second = play(one, modes)[0], play(other, modes)[0]
        assert {name for name in first if repr(first[name]) != repr(second[name])} == changed


def test_the_server_answers_from_what_the_clients_saw():
    views, rewards, terminated, _, infos = play([[0, 9], [1, 0]], [0, 0, 0, 1, 2])
    np.testing.assert_allclose(views["server"]["reported_means"][0], views["client_0"]["means"])
    assert infos["server"]["answer"].tolist() == [1, 1]
    assert all(terminated.values())
    assert set(rewards.values()) == {0}


def test_a_missing_action_is_named():
    env = parallel_env()
    env.reset()
    with pytest.raises(IllegalActionError, match="client_0 did not"):
        env.step({"server": 0})


def test_the_state_is_what_the_agents_see_together():
    env = parallel_env(channel={"loss": 0.5}, stopping="certified")
    with pytest.raises(EpisodeOverError):
        env.state()
    views, rng = env.reset(seed=0)[0], np.random.default_rng(0)
    for _ in range(30):
        *clients, server = (views[name] for name in env.possible_agents)
        expected = [server["time"], server["rounds"]]
        expected += [client[key] for key in ("counts", "means") for client in clients]
        expected += [server[f"reported_{key}"][env.problem.access] for key in ("counts", "means")]
        np.testing.assert_allclose(env.state(), np.concatenate(expected), rtol=1e-6)
        assert env.state() in env.state_space
        env.state()[:] = -1
        views = env.step({name: rng.integers(env.action_space(name).n) for name in env.agents})[0]
    turns = parallel_to_aec(env)
    turns.reset(seed=0)
    assert turns.state() in turns.state_space
