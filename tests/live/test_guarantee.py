"""How often experiments err, and what they cost."""

import numpy as np
import pandas as pd
import pytest
from live.lab import arms_of, evenly, finish, means_of, measured, summarised
from scipy.stats import binom

from fedbai_env import Experiment, load_instance

DELTA = 0.1

#: y is the best by a hair, at three sites whose levels differ.
NEAR_TIE = {
    (site, arm): level + gain
    for site, level in {"a": 0.0, "b": 3.0, "c": -1.0}.items()
    for arm, gain in {"x": 0.0, "y": 0.002, "z": 0.0}.items()
}


def untidy_errors(trials, rounds, peek=False, **question):
    """How often y is ruled out, as any wrong answer needs. A fifth of the results are missing, a
    fifth come a round late, and site c is silent in a third of the rounds. With ``peek``, y's high
    results go missing too.
    """
    wrong = 0
    for seed in range(trials):
        rng, late = np.random.default_rng(seed), []
        experiment = Experiment.create(None, arms_of(NEAR_TIE), delta=DELTA, seed=seed, **question)
        plan = experiment.ask(45)
        for number in range(rounds):
            silent = ["c"] if rng.random() < 1 / 3 else []
            rows = measured(plan[~plan["client"].isin(silent)], rng, NEAR_TIE, 1.0)
            fate = rng.random(len(rows))
            if peek:
                fate[(rows["arm"] == "y") & (rows["reward"] > 0.5)] = 0
            experiment.tell(pd.concat([rows[fate > 0.4], *late]))
            late = [rows[(fate > 0.2) & (fate <= 0.4)]]
            if (plan := experiment.ask(int(45 * 1.6**number), without=silent)) is None:
                break
        wrong += experiment.status()["clients"][0]["arms"][1]["ruled_out"]
    return wrong


@pytest.mark.slow
@pytest.mark.parametrize("noise", [{"sigma": 1}, {}], ids=["known", "unknown"])
def test_missing_late_and_silent_results_keep_the_guarantee(noise):
    assert untidy_errors(80, 10, **noise) <= DELTA * 80


@pytest.mark.slow
@pytest.mark.parametrize("fault", [{"sigma": 0.25}, {"sigma": 1, "peek": True}], ids=str)
def test_that_test_can_fail(fault):
    assert untidy_errors(25, 10, **fault) > binom.ppf(0.99, 25, DELTA)


@pytest.mark.slow
def test_sorted_earlier_results_keep_the_guarantee():
    wrong = 0
    for seed in range(100):
        rows = measured(evenly(64, NEAR_TIE), np.random.default_rng(seed), NEAR_TIE, 1.0)
        # Unshuffled, the early parts would hold the best of x and the worst of y.
        order = np.argsort(rows["reward"] * np.where(rows["arm"] == "x", -1, 1))
        experiment = Experiment.create(None, arms_of(NEAR_TIE), delta=DELTA, sigma=1, seed=seed)
        experiment.tell(rows.iloc[order])
        experiment.ask()
        wrong += experiment.status()["clients"][0]["arms"][1]["ruled_out"]
    assert wrong <= DELTA * 100


def test_earlier_results_give_the_answer_at_once():
    instance = load_instance("synthetic-2")
    means, answered = means_of(instance), 0
    for seed in range(20):
        experiment = Experiment.create(None, arms_of(means), delta=0.01, seed=seed)
        rng = np.random.default_rng(seed)
        experiment.tell(measured(evenly(100, means), rng, means, instance.sigma))
        best = [instance.arm_names[arm] for arm in instance.best_arms]
        answered += experiment.ask() is None and [*experiment.answer.values()] == best
    assert answered >= 18


@pytest.mark.slow
def test_the_defaults_take_few_pulls_in_few_rounds():
    instance = load_instance("wheat")
    means, costs, rng = means_of(instance), [], np.random.default_rng(0)
    for _ in range(30):
        experiment = Experiment.create(None, arms_of(means), delta=0.01)
        finish(experiment, lambda plan: summarised(plan, rng, means, instance.sigma))
        status = experiment.status()
        costs.append((status["rounds"], status["results"]))
    rounds, pulls = np.mean(costs, axis=0)
    assert rounds <= 12
    assert pulls <= 240_000


def test_a_range_far_wider_than_the_noise_takes_few_rounds_too():
    means, rng = {("a", "x"): 0.86, ("a", "y"): 0.85, ("a", "z"): 0.8}, np.random.default_rng(0)
    experiment = Experiment.create(None, arms_of(means), delta=0.05, reward_range=(0, 1))
    assert finish(experiment, lambda plan: measured(plan, rng, means, 0.02)) == {"a": "x"}
    assert experiment.status()["rounds"] <= 16
