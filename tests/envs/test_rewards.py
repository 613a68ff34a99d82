import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, chisquare, ks_2samp

from fedbai_env import FederatedBAIEnv, Instance, evaluate, load_instance
from fedbai_env.envs.rewards import draw

VALUES = {"x": [0.0] * 9 + [50.0], "y": [1.0, 2.0, 7.0]}


def resampled(values=VALUES, **options):
    rows = [("c", arm, value) for arm, own in values.items() for value in own]
    return load_instance(
        pd.DataFrame(rows, columns=["client", "arm", "reward"]), rewards="resample", **options
    )


def sums(instance, pulls, trials=1500):
    env, found = FederatedBAIEnv(instance), []
    env.reset(seed=0)
    for _ in range(trials):
        env.reset()
        found.append(env.step_round([[pulls, pulls]])[0]["reported_means"][0] * pulls)
    return np.rint(found).astype(int)


def test_bernoulli_sums_are_binomial():
    counts = np.bincount(sums(Instance([[0.3, 0.6]], rewards="bernoulli"), 4)[:, 0])
    assert chisquare(counts, 1500 * binom.pmf(range(5), 4, 0.3)).pvalue > 0.01


@pytest.mark.parametrize("pulls", [2, 5, 40])
def test_resampled_sums_match_literal_resampling(pulls):
    rng = np.random.default_rng(1)
    for found, values in zip(sums(resampled(), pulls).T, VALUES.values(), strict=True):
        assert ks_2samp(found, rng.choice(values, (1500, pulls)).sum(axis=1)).pvalue > 0.01


@pytest.mark.parametrize("instance", [resampled(), Instance([[0.3, 0.6]], rewards="bernoulli")])
def test_a_round_of_any_length_is_one_call(instance):
    np.testing.assert_allclose(sums(instance, 10**14, 1) / 10**14, instance.means, atol=1e-4)


def test_sigma_makes_the_proofs_hold_or_the_results_say_so():
    assert resampled().sigma == 25
    with pytest.warns(UserWarning, match="below half the range"):
        tight = resampled(sigma=2)
    cases = [("block-ts", resampled()), ("block-ts", tight), ("het-ts(lam=1)", resampled())]
    assert [evaluate(*case, trials=1).guarantee for case in cases] == ["proven", "void", "void"]


@pytest.mark.slow
@pytest.mark.parametrize("delta", [0.1, 0.4])
@pytest.mark.parametrize(
    "instance",
    [
        Instance([[0.5, 0.505]], rewards="bernoulli"),
        Instance([[0.01, 0.02], [0.9, 0.895]], rewards="bernoulli"),
        resampled({"x": [0.0] * 99 + [100.0], "y": [0.9, 1.0, 0.95]}),
        resampled({"x": [0.0] * 99 + [100.0], "y": [1.1, 1.0, 1.05]}),
    ],
    ids=["fair", "lopsided", "skewed best", "skewed rival"],
)
def test_block_ts_stays_under_delta_near_a_tie(instance, delta):
    result = evaluate("block-ts", instance, delta=delta, trials=500)
    assert (result.verdict, result.unfinished) == ("certified", 0)


def test_a_few_bernoulli_pulls_draw_what_numpy_draws_for_the_whole_array():
    instance = Instance([np.linspace(0, 1, 12)], rewards="bernoulli")
    rates, chooser = instance.cell_means[None], np.random.default_rng(0)
    ours, whole = np.random.default_rng(1), np.random.default_rng(1)
    for _ in range(200):
        pulls = chooser.integers(1, 500, rates.shape) * (chooser.random(rates.shape) < 0.4)
        assert np.array_equal(draw(instance, rates, pulls, ours)[0], whole.binomial(pulls, rates))
