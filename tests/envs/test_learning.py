import gymnasium
import numpy as np
import pytest

from fedbai_env import (
    FederatedBAIEnv,
    IllegalActionError,
    InputError,
    Instance,
    InstanceFamily,
    MixtureStopping,
    PolicyAgent,
    evaluate,
    load_instance,
)
from fedbai_env.envs.features import features
from fedbai_env.theory import characteristic_time


def greedy(seen):
    """Pull where the gain is largest, and report when that should be enough or is long overdue."""
    return [*seen[4:-4:5].reshape(5, 3).argmax(axis=1), int(seen[-1] > 0 or seen[-3] > -0.4)]


def test_a_family_keeps_the_arm_sets_and_bounds_the_hardness():
    base = load_instance("synthetic-2").replace(sigma=3)
    family, rng = InstanceFamily(base, hardness=(10, 12), heterogeneity=2), np.random.default_rng(0)
    draws = [family.sample(rng) for _ in range(200)]
    assert all(np.array_equal(draw.access, base.access) for draw in draws)
    assert all(10 <= characteristic_time(draw) <= 12 for draw in draws)
    assert np.bincount([draw.arm_means.argmax() for draw in draws]).min() > 20
    spread = np.mean([np.nanvar(draw.means, axis=0, ddof=1) for draw in draws]) ** 0.5
    assert spread == pytest.approx(2 * 3, rel=0.05)
    alike = InstanceFamily(heterogeneity=0).sample(0)
    assert np.nanstd(alike.means, axis=0).max() < 1e-12


@pytest.mark.parametrize(
    "options", [{"hardness": (5, 1)}, {"hardness": 3}, {"heterogeneity": -1}, {"typo": 1}]
)
def test_bad_families(options):
    with pytest.raises(InputError, match=next(iter(options))):
        FederatedBAIEnv(family=options)


def test_every_agent_meets_the_same_draws():
    one, other = (
        evaluate(a, InstanceFamily(), trials=5).records["hardness"] for a in ("block-ts", "top-two")
    )
    assert np.array_equal(one, other)
    assert len(set(one)) == 5


@pytest.mark.parametrize("seed", range(3))
def test_certified_stopping_features_and_shaping(seed):
    env = gymnasium.make("FederatedBAILearn-v0").unwrapped
    seen, info = env.reset(seed=seed)
    start, total = env.simulator._potential[0], 0.0
    while not info:
        seen, reward, terminated, _, info = env.step(greedy(seen))
        total += reward
        assert seen in env.observation_space
        assert np.array_equal(seen, features(env.problem, env.view()))
        assert terminated == (MixtureStopping().check(env.problem, env.view()) is not None)
    assert info["correct"]
    assert np.array_equal(info["best_arms"], env.instance.best_arms)
    np.testing.assert_allclose(info["arm_means"], env.instance.arm_means)
    # The shaping adds the same constant to every episode that ends with an answer.
    assert total == pytest.approx(-0.01 * info["time"] - 0.02 * info["rounds"] - start)


def test_a_certified_policy_cannot_stop_by_itself():
    env = FederatedBAIEnv(stopping="certified")
    env.reset()
    with pytest.raises(IllegalActionError, match="stops by itself"):
        env.step([0, 0, 0, 0, 0, 2])


def test_features_ignore_shift_and_scale_once_every_cell_has_reported():
    def seen(scale, shift):
        env = FederatedBAIEnv(
            Instance(scale * load_instance("synthetic-2").means + shift, scale), obs_type="features"
        )
        env.reset(seed=0)
        return env.step_round(7 * env.problem.access)[0]

    np.testing.assert_allclose(seen(1, 0), seen(1000, 1e6), atol=1e-5)


def test_a_policy_agent_plays_as_the_environment_would():
    env, agent = gymnasium.make("FederatedBAILearn-v0"), PolicyAgent(greedy)
    (seen, info), plain = env.reset(seed=5), FederatedBAIEnv(family=True)
    while not info:
        seen, *_, info = env.step(greedy(seen))
    view, last = plain.reset(seed=5)
    agent.reset(plain.problem, np.random.default_rng(0))
    while not last:
        view, *_, last = plain.step(agent.act(view))
    assert repr(last) == repr(info)
    result = evaluate(agent, InstanceFamily(), trials=3)
    assert (result.guarantee, result.correct.all()) == ("proven", True)
    assert evaluate(PolicyAgent(lambda _: 2, "dict", "agent"), trials=1).guarantee == "undeclared"
