import math

import numpy as np
import pytest
from scipy.special import ndtri

from fedbai_env import Instance, load_instance
from fedbai_env.audit.plan import HASTE, Judged, too_soon
from fedbai_env.audit.probing import FALSE_ALARM, Audit
from fedbai_env.audit.tally import Played, log_clearance, log_evidence
from fedbai_env.harness.episode import Outcome

JUDGED = [Judged(load_instance("one-client"), -math.log(0.05))]


def chance_of_ever(happens, rate, trials):
    """Exactly: the chance that ``happens(errors, trials)`` at some look."""
    alive = np.ones(1)
    for n in range(1, trials + 1):
        alive = np.convolve(alive, [1 - rate, rate])
        alive[[e for e in np.flatnonzero(alive > 1e-18) if happens(e, n)]] = 0
    return 1 - alive.sum()


def test_looking_after_every_trial_keeps_both_risks():
    def accuses(errors, trials):
        return log_evidence(errors, trials, 0.1) > math.log(20)

    def clears(errors, trials):
        return log_clearance(errors, trials, 0.2) > math.log(20)

    assert 0.005 < chance_of_ever(accuses, 0.1, 400) < 0.05
    assert chance_of_ever(accuses, 0.2, 400) > 0.95
    assert 0.005 < chance_of_ever(clears, 0.2, 400) < 0.05
    assert chance_of_ever(clears, 0.1, 400) > 0.95


def test_the_probes_share_the_risk_of_a_false_accusation():
    names = ("wheat", "chain", "misleading")
    audit = Audit([Judged(load_instance(name), 20.0) for name in names], "agent", 0)
    assert len(audit.tallies) == 20 + 3 * 4
    assert 0.99 * FALSE_ALARM < sum(tally.alarm for tally in audit.tallies) < FALSE_ALARM == 0.001


def outcome_at(multiple, seed):
    """The audit of an agent that errs at this multiple of δ on the duel, and nowhere else."""
    audit, rng = Audit(JUDGED, "agent", 0), np.random.default_rng(seed)
    audit.tallies = [tally for tally in audit.tallies if tally.case.fault == "duel"]
    audit.run(lambda *_: Played(int(rng.random() < multiple * 0.05), 1000, 10))
    return audit.report("agent").outcome


@pytest.mark.slow
def test_an_agent_at_delta_passes_and_one_at_three_times_delta_fails():
    assert {outcome_at(1, seed) for seed in range(30)} == {"passed"}
    assert {outcome_at(3, seed) for seed in range(30)} == {"failed"}


@pytest.mark.parametrize(
    ("outcome", "remedy"), [(Outcome.TRUNCATED, "longer rounds"), (Outcome.TIMED_OUT, "More time")]
)
def test_unfinished_episodes_neither_clear_nor_accuse(outcome, remedy):
    audit = Audit(JUDGED, "agent", 0)
    audit.run(lambda setting, _: Played(outcome * ("duel" in setting.source.name), 20_000, 20_000))
    report = audit.report("agent")
    assert report.passed
    assert not report.settled
    (reason,) = report.unsettled
    assert "probe-duel" in reason
    assert remedy in reason


@pytest.mark.parametrize("delta", [1e-3, 1e-9])
def test_the_limit_on_haste_is_that_of_the_most_powerful_test(delta):
    """After n even pulls, the z-score against a tie has the mean gap × √n / 2."""
    steps = too_soon(Instance([[0.25, 0.0]]), -math.log(delta))
    against_a_tie = ((ndtri(HASTE) - ndtri(delta)) * 2 / 0.25) ** 2
    assert 0.98 * against_a_tie < steps <= against_a_tie
