"""The shipped network, and the file that trains it."""

from importlib.resources import files

import numpy as np
import pytest

from fedbai_agents import BlockTS, Learned
from fedbai_agents.learned import _action
from fedbai_env import Instance, PolicyAgent, evaluate, load_instance
from fedbai_env.harness.results import paired_ratio
from helpers import EXAMPLES, run_python, same_trials

WEIGHTS = files("fedbai_agents") / "data" / "learned.npz"
TRAINING = EXAMPLES / "train_learned.py"


def costs(agent, name, trials):
    """Each trial's cost, as in training."""
    return evaluate(agent, name, delta=0.01, trials=trials).episode_costs(round_cost=0.01)


def cost_ratio(agent, rival, trials):
    names = "synthetic-1", "one-client", "disconnected", "ten-arms"
    return paired_ratio([(costs(agent, n, trials), costs(rival, n, trials)) for n in names])


def follow_the_need(observation):
    """What the network does before any training."""
    return np.append(observation[:-5].reshape(-1, 8)[:, 4], 0)


def test_it_costs_less_than_block_ts():
    assert cost_ratio(Learned(), BlockTS(lam=0.2), trials=120).high < 1


def test_the_weights_are_a_few_kilobytes_of_plain_numbers():
    assert len(WEIGHTS.read_bytes()) < 12_000
    with np.load(WEIGHTS, allow_pickle=False) as saved:
        assert all(np.isfinite(saved[name]).all() for name in saved)


def test_it_plays_without_torch():
    code = (
        "import sys; sys.modules['torch'] = None; from fedbai_env import evaluate; "
        "print(evaluate('learned', trials=2).correct.all())"
    )
    assert run_python("-c", code).strip() == "True"


def test_neither_the_order_of_the_arms_nor_arms_that_are_out_matter():
    rng = np.random.default_rng(0)
    arms, episode = rng.uniform(-1, 1, (6, 8)), rng.uniform(-1, 1, 5)
    arms[:, 0] = 1
    places, padded = rng.permutation(9)[:6], np.zeros((9, 8))
    padded[places] = arms
    plain, moved = (_action(np.append(a, episode).astype(np.float32)) for a in (arms, padded))
    assert np.ptp(plain) > 0.1
    assert moved[[*places, -1]] == pytest.approx(plain)


def test_it_plays_far_more_arms_and_clients_than_it_was_trained_on():
    many_arms = Instance([np.linspace(0, 300, 1000)])
    many_clients = load_instance("random", clients=2000, arms=200, arms_per_client=3)
    for instance in (many_arms, many_clients):
        ours, theirs = (evaluate(agent, instance, trials=3) for agent in ("learned", BlockTS(0.2)))
        assert ours.correct.all()
        assert ours.stopping_times.mean() < 2 * theirs.stopping_times.mean()


def trained(path):
    return f"{TRAINING}:trained(weights={str(path)!r})"


@pytest.mark.slow
@pytest.mark.parametrize("instance", ["synthetic-2", "disconnected", "ten-arms"])
def test_it_plays_as_the_training_files_network_does(instance):
    """Few and short trials: PyTorch's float32 rounds a count the other way now and then."""
    ours, theirs = (evaluate(agent, instance, trials=3) for agent in ("learned", trained(WEIGHTS)))
    assert same_trials([ours], [theirs])


@pytest.mark.slow
def test_a_brief_training_learns(tmp_path):
    run_python(TRAINING, "--rounds", 600_000, "--out", path := tmp_path / "weights.npz")
    untrained = PolicyAgent(follow_the_need, "rounds")
    assert cost_ratio(trained(path), untrained, trials=400).high < 1


@pytest.mark.slow
def test_training_at_a_fixed_budget_gives_an_agent_for_one(tmp_path):
    run_python(TRAINING, "--budget", "--rounds", 1, "--out", path := tmp_path / "weights.npz")
    result = evaluate(trained(path), "synthetic-2", step_budget=60, trials=20)
    assert (result.stopping_times == 60).all()
    assert result.errors == 0


def test_a_subclass_that_replaces_the_network_is_charged_as_a_round_policy_is():
    class Even(Learned):
        def begin_episode(self):
            pass

        def propose(self, observation, evidence):
            return evidence.live, 10

    policy = PolicyAgent(follow_the_need, "rounds")
    mine, other = (evaluate(agent, trials=1) for agent in (Even(), policy))
    assert mine.bits_down[0] / mine.rounds[0] == other.bits_down[0] / other.rounds[0]
