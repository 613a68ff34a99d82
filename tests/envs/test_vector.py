import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from scipy.stats import ks_2samp

from fedbai_env import EpisodeOverError, IllegalActionError, InputError, Instance, load_instance


def both(name, count, mode, **options):
    sync = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    return gymnasium.make_vec(name, count, autoreset_mode=mode, **options), gymnasium.make_vec(
        name, count, **sync, **options
    )


def assert_alike(one, other):
    if isinstance(one, dict):
        assert one.keys() == other.keys()
        for key in one:
            assert_alike(one[key], other[key])
    elif one is None:
        assert other is None
    elif isinstance(one, tuple) or one.dtype == object:
        for pair in zip(one, other, strict=True):
            assert_alike(*pair)
    else:
        assert (one.shape, one.dtype) == (other.shape, other.dtype)
        np.testing.assert_allclose(one, other, atol=1e-5)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "options",
    [
        {"max_decisions": 4},
        {"max_episode_steps": 3},
        {"stopping": "certified", "max_decisions": 14},
    ],
    ids=str,
)
def test_without_noise_it_is_step_for_step_like_the_sync_environment(mode, options):
    quiet = Instance(load_instance("synthetic-1").means, sigma=1e-9)
    native, sync = both("FederatedBAI-v0", 6, mode, instance=quiet, **options)
    assert type(native).__name__ == "FederatedBAIVectorEnv"
    assert native.metadata["autoreset_mode"] is mode
    assert_alike(native.reset(seed=0), sync.reset(seed=0))
    native.action_space.seed(0)
    ends = 0
    for _ in range(60):
        actions = native.action_space.sample()
        step = native.step(actions)
        assert_alike(step, sync.step(actions))
        assert step[0] in native.observation_space
        ended = step[2] | step[3]
        ends += ended.sum()
        if mode is AutoresetMode.DISABLED and ended.any():
            with pytest.raises(EpisodeOverError):
                native.step(actions)
            assert_alike(*(envs.reset(options={"reset_mask": ended}) for envs in (native, sync)))
    assert ends > 20


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_learning_episodes_agree_in_distribution(mode):
    def episodes(envs):
        envs.reset(seed=0)
        envs.action_space.seed(1)
        lengths, rewards = [], []
        for _ in range(300):
            _, reward, terminated, _, info = envs.step(envs.action_space.sample())
            rewards += reward[terminated].tolist()
            if terminated.any():
                lengths += info.get("final_info", info)["time"][terminated].tolist()
        return np.array(lengths), rewards

    native, sync = map(
        episodes, both("FederatedBAILearn-v0", 32, mode, family={"hardness": [0.2, 0.4]})
    )
    assert len(native[0]) > 200
    assert ks_2samp(native[0], sync[0]).pvalue > 0.01
    assert ks_2samp(native[1], sync[1]).pvalue > 0.01
    assert ks_2samp(native[0], 1.2 * sync[0]).pvalue < 0.01


def test_metadata_is_its_own_and_an_illegal_action_changes_nothing():
    one, other = (
        gymnasium.make_vec("FederatedBAI-v0", 2, autoreset_mode=m) for m in ("SameStep", "Disabled")
    )
    assert one.metadata["autoreset_mode"] != other.metadata["autoreset_mode"]
    one.reset(seed=[1, 2])
    with pytest.raises(IllegalActionError, match=r"Environment 1: .* client 0 is 7"):
        one.step([[0] * 6, [7] + [0] * 5])
    assert one.step([[0] * 6] * 2)[0]["time"].tolist() == [[1], [1]]


@pytest.mark.parametrize("name", [name for name in gymnasium.registry if "FederatedBAI" in name])
@pytest.mark.parametrize("checker", [True, False, None])
def test_it_takes_what_gymnasium_make_takes(name, checker):
    for envs in both(
        name, 2, AutoresetMode.NEXT_STEP, disable_env_checker=checker, max_episode_steps=-1
    ):
        for again in (envs, gymnasium.make_vec(envs.spec)):
            again.reset(seed=[3, None])
            assert not again.step(np.zeros_like(again.action_space.sample()))[3].any()
        for seeds in ([], [1], (1, 2, 3), range(3)):
            with pytest.raises((ValueError, AssertionError)):  # Gymnasium 1.2 asserts.
                envs.reset(seed=seeds)


def test_bad_arguments_name_their_remedy():
    for options, remedy in (
        ({"max_episode_steps": 0}, "-1 for none"),
        ({"max_episode_steps": -2}, "-1 for none"),
        ({"render_mode": "rgb_array_list"}, "vectorization_mode='sync'"),
    ):
        with pytest.raises(InputError, match=remedy):
            gymnasium.make_vec("FederatedBAI-v0", 2, **options)
    for seed in (-1, 1.5, [1, -1], [1, "a"]):
        with pytest.raises(InputError, match="seed must be a whole number"):
            gymnasium.make_vec("FederatedBAI-v0", 2).reset(seed=seed)


def test_seeds_of_episodes_that_go_on_are_ignored():
    def rewards(seeds):
        envs = gymnasium.make_vec("FederatedBAI-v0", 2)
        envs.reset(seed=0)
        envs.reset(seed=seeds, options={"reset_mask": np.array([True, False])})
        return envs.step([[0] * 5 + [1]] * 2)[0]["reported_means"].tolist()

    assert rewards([None, 5]) == rewards(None) != rewards([5, None])
