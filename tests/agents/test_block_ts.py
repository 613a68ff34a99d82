import numpy as np
import pytest

from fedbai_agents import BlockTS
from fedbai_env import Instance, evaluate
from fedbai_env.theory import characteristic_time, lower_bound
from helpers import REFERENCE, random_instance, reference_instance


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
