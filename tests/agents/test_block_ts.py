import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import truncnorm

from fedbai_agents import BlockTS
from fedbai_agents._block_test import _PRIOR, BlockTest, log_evidence
from fedbai_env import FederatedBAIEnv, Instance, evaluate
from fedbai_env.theory import characteristic_time, lower_bound
from helpers import REFERENCE, random_instance, reference_instance


@pytest.mark.parametrize(
    ("score", "information", "others"), [(0.1, 0.5, 1), (9, 20, 1), (40, 300, 4), (900, 1e5, 44)]
)
def test_the_evidence_is_the_integral_over_a_probability_distribution(score, information, others):
    def part(mass, mean, deviation, power):
        scale = deviation / others**power
        prior = truncnorm(-mean / deviation, np.inf, mean / others**power, scale)

        def integrand(theta):
            return np.exp(theta * score - theta**2 * information / 2) * prior.pdf(theta)

        return (
            mass
            * quad(integrand, 0, 12 * scale, points=np.geomspace(1e-4, 10, 40) * scale, limit=200)[
                0
            ]
        )

    assert _PRIOR[:, 0].sum() == pytest.approx(1)
    expected = np.log(sum(part(*row) for row in _PRIOR))
    assert log_evidence(score, information, others) == pytest.approx(expected, abs=1e-5)


def test_the_bets_are_fair_at_a_tie_whatever_the_plan():
    """S must have mean 0 and variance n, although the plan and the rivals follow the data."""
    env = FederatedBAIEnv([[1, 5, -2 + 1e-9], [-1, -5, 2]], delta=1e-300)
    env.reset(seed=0)
    sums = []
    for _ in range(600):
        view, test = env.reset()[0], BlockTest(env.problem)
        for _ in range(5):
            counts = np.ones((2, 3), dtype=int)
            counts[0, env.problem.arm_means(view).argmax()] += 6
            counts[1, view["reported_means"].sum(axis=0).argmin()] += 6
            view = env.step_round(counts)[0]
            test.update(view)
        sums.append(test._sums[:3])
    scores, information = np.moveaxis(sums, 2, 0)
    assert np.abs(scores.mean(axis=0) / scores.std(axis=0)).max() < 3 / 600**0.5
    assert (scores**2).mean() / information.mean() == pytest.approx(1, abs=0.12)


def test_wide_gaps_end_in_one_round_and_do_not_delay_a_close_pair():
    assert evaluate(BlockTS(), [[0, 15, 30, -900]], trials=20).rounds.max() == 1
    near, far = (
        evaluate(BlockTS(), [[0, 1, low]], trials=100).stopping_times.mean() for low in (-9, -9000)
    )
    assert far < 1.1 * near


def test_shift_and_scale_change_nothing():
    instance = random_instance(3)
    changed = (instance, Instance(instance.means * 1e3, 1e3), Instance(instance.means + 1e6))
    plain, *others = (evaluate(BlockTS(), each, trials=20) for each in changed)
    for other in others:
        assert np.array_equal(other.records, plain.records)


def test_it_stops_even_after_rejecting_the_best_of_otherwise_tied_arms():
    result = evaluate(BlockTS(lam=0.2), [[0, 0.05, 0, 0]], delta=0.7, trials=60)
    assert (result.errors > 3, result.unfinished) == (True, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [c for c in REFERENCE["stopping_times"][:8] if c["agent"] == "het-ts"],
    ids=lambda c: c["instance"],
)
def test_targets_on_the_papers_instances(case):
    instance = reference_instance(case["instance"])
    result = evaluate(BlockTS(), instance, delta=0.01, trials=4000)
    assert result.stopping_times.mean() <= case["stopping_time_mean"] / 18
    assert result.rounds.mean() <= case["rounds_mean"] / 15
    strict = evaluate(BlockTS(), instance, log_inv_delta=1000, trials=100)
    assert strict.stopping_times.mean() <= 1.08 * lower_bound(
        characteristic_time(instance), log_inv_delta=1000
    )


@pytest.mark.slow
def test_targets_on_wheat_and_one_client():
    wheat = evaluate(BlockTS(), "wheat", delta=0.01, trials=400)
    assert wheat.stopping_times.mean() <= 22_000
    assert wheat.rounds.mean() <= 80
    assert evaluate(BlockTS(), "one-client", delta=0.05, trials=600).stopping_times.mean() <= 1300
