import shlex

import numpy as np
import pytest
from faulty_agents import LocalBest, Sound

from fedbai_env import check
from fedbai_env.audit.tally import log_evidence
from helpers import FAULTY, PROVEN, fedbai, fedbai_json


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("FixedPulls", "not-delta-pac (gap)"),
        ("LocalBest", "not-delta-pac (local)"),
        ("Pooled", "not-delta-pac (pooling)"),
        ("Peeking", "not-delta-pac (gap)"),
        ("IgnoresDelta", "ignores-delta"),
        ("GlobalRandom", "global-randomness"),
        ("NeverStops", "never-stops"),
        ("NeverStopsStepping", "never-stops"),
        ("IgnoresSigma", "not-delta-pac (scale)"),
        ("OwnGenerator", "not-repeatable"),
        ("ClassState", "not-repeatable"),
        ("ObjectState", "carries-state"),
        ("IgnoresAccess", "illegal-action"),
        ("Crashes", "crash"),
        pytest.param("Hangs", "never-stops", marks=pytest.mark.slow),
    ],
)
def test_each_fault_is_found(name, kind):
    report = fedbai_json("check", f"{FAULTY}:{name}", "--jobs", 1, code=1)
    assert not report["passed"]
    assert kind in [finding["kind"] for finding in report["findings"]]


def test_a_findings_command_reproduces_it():
    report = check(LocalBest(), jobs=1)
    assert not report
    finding = report.findings[0]
    (result,) = fedbai_json(*shlex.split(finding.command)[1:])["results"]
    assert finding.evidence.startswith(
        f"{result['errors']} wrong answers in {result['trials']} trials"
    )
    assert result["verdict"] == "violated"


def test_a_pass_says_what_was_tried():
    assert check(Sound(), budget=5)
    output = fedbai("check", f"{FAULTY}:Sound", "--jobs", 1).stdout
    assert "no proof" in output
    assert "probe-gap-1e-05 at δ = 0.1" in output


def test_looking_after_every_trial_keeps_the_false_alarm_rate():
    trials = np.arange(1, 401)
    alarm = [
        next((e for e in range(n + 1) if log_evidence(e, n, 0.1) > np.log(20)), n + 1)
        for n in trials
    ]
    draws = np.random.default_rng(0).random((5000, 400))
    rates = [((draws < rate).cumsum(axis=1) >= alarm).any(axis=1).mean() for rate in (0.1, 0.2)]
    assert 0.005 < rates[0] < 0.05
    assert rates[1] > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("agent", PROVEN)
def test_proven_agents_pass(agent):
    assert check(agent)
