import warnings

import gymnasium
import pytest

from fedbai_env import AgentError, DiscreteActions, InstanceFamily, PolicyAgent, evaluate
from helpers import EXAMPLES, run_python, same_trials

pytestmark = pytest.mark.slow

LEARN, PLAIN = "fedbai_env:FederatedBAILearn-v0", "fedbai_env:FederatedBAI-v0"


@pytest.fixture
def sb3():
    import stable_baselines3  # Not skipped when it is missing: these tests must really run.
    import torch

    torch.set_num_threads(1)
    return stable_baselines3


def trained(model, steps=256):
    before = [weights.detach().clone() for weights in model.policy.parameters()]
    model.learn(steps)
    after = list(model.policy.parameters())
    assert all(weights.isfinite().all() for weights in after)
    assert any((a != b).any() for a, b in zip(before, after, strict=True))
    return model


def test_the_checker_has_no_warning(sb3):
    from stable_baselines3.common.env_checker import check_env

    with warnings.catch_warnings(action="error"):
        check_env(gymnasium.make(LEARN, render_mode="rgb_array"), skip_render_check=False)


def test_ppo_from_the_id_alone_and_through_the_harness(sb3):
    model = trained(sb3.PPO("MlpPolicy", LEARN, n_steps=128, seed=0))
    agent = PolicyAgent(model, deterministic=False)
    one, two = (evaluate(agent, InstanceFamily(), trials=3, jobs=jobs) for jobs in (1, 2))
    assert same_trials([one], [two])
    assert (one.guarantee, one.correct.all()) == ("proven", True)
    with pytest.raises(AgentError, match="arm sets that it was trained on"):
        evaluate(agent, "wheat")


def test_ppo_in_subprocesses_with_normalisation(sb3):
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

    envs = VecNormalize(make_vec_env(LEARN, 2, vec_env_cls=SubprocVecEnv))
    try:
        trained(sb3.PPO("MlpPolicy", envs, n_steps=64, seed=0))
    finally:
        envs.close()


def test_ppo_on_dict_observations(sb3):
    model = trained(sb3.PPO("MultiInputPolicy", PLAIN, n_steps=128, seed=0))
    result = evaluate(PolicyAgent(model, deterministic=False), trials=20, max_decisions=200)
    assert (result.guarantee, result.verdict) == ("undeclared", "violated")


def test_dqn_through_the_wrapper(sb3):
    model = trained(sb3.DQN("MlpPolicy", DiscreteActions(gymnasium.make(LEARN)), seed=0), 400)
    assert evaluate(PolicyAgent(model), trials=1, max_decisions=50).records["time"] == 50


def test_the_example_learns(sb3, tmp_path):
    output = run_python(
        EXAMPLES / "train_ppo.py", "--steps", 150_000, "--trials", 30, "--out", tmp_path
    )
    costs = {line.split()[0][:7]: float(line[42:49]) for line in output.splitlines()[2:6]}
    # An untrained policy pulls uniformly and reports at every other step, which costs far more.
    assert costs["PPO"] < 1.2 * costs["Uniform"]
    assert (tmp_path / "curve.png").stat().st_size > 10_000
