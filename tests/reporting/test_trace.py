import shlex

import numpy as np
import pytest
from faulty_agents import LocalBest, NeverStops
from figure_checks import faults

from fedbai_agents import BlockTS
from fedbai_env import (
    Agent,
    AgentError,
    InputError,
    InstanceFamily,
    Mode,
    Stop,
    evaluate,
    load_instance,
    sweep,
    trace,
)
from fedbai_env.harness import tracing
from fedbai_env.studies import sweep as sweep_module
from fedbai_env.workers import pools
from helpers import EXAMPLES, FAULTY, PROVEN, fedbai, fedbai_json


class Stepping(Agent):
    """Pulls at random, communicates now and then, and stops between two rounds."""

    def act(self, observation):
        problem = self.problem
        if observation["time"].item() > 20 + self.rng.integers(30):
            return problem.to_action(problem.leaders(problem.arm_means(observation)), Mode.STOP)
        return np.append(self.rng.integers(problem.cells.sizes), self.rng.random() < 0.3)


class Guesses(LocalBest):
    def plan(self, observation):
        return Stop(self.problem.access.argmax(axis=1))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sweep_module, "open_pool", lambda *_, **__: pools.open_pool(1))


def assert_same(agent, instance, jobs=1, trials=(0, 2), **setting):
    result = evaluate(agent, instance, trials=max(trials) + 1, seed=3, jobs=jobs, **setting)
    for index in trials:
        traced, kept = trace(agent, instance, seed=3, trial=index, **setting), result.records[index]
        assert traced.record[:6] == kept.tolist()
        assert (traced.times[-1], traced.rounds[-1]) == (kept["time"], kept["rounds"])
        assert set(traced.rounds) >= set(range(1, kept["rounds"] + 1))
        assert traced.correct == result.correct[index]
        assert np.array_equal(traced.counts[-1][traced.instance.access], result.pulls[index])
        assert (traced.counts.sum(axis=2) == traced.times[:, None]).all()


@pytest.mark.parametrize(
    ("agent", "instance", "setting"),
    [
        ("block-ts", InstanceFamily("synthetic-2"), {"channel": {"loss": 0.3, "bits": 8}}),
        ("het-ts(lam=1)", "synthetic-2", {}),
        (Stepping(), "one-client", {}),
        (NeverStops(), "synthetic-2", {"max_decisions": 5}),
        (Guesses(), "misleading", {}),
    ],
)
def test_a_trace_is_that_trial_of_evaluate(agent, instance, setting):
    assert_same(agent, instance, **setting)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "jobs"),
    [
        *((name, 1) for name in PROVEN),
        ("block-ts", 2),
        (str(EXAMPLES / "literal_het_ts.py"), 2),
        (str(EXAMPLES / "my_agent.py"), 3),
        (Stepping(), 2),
    ],
)
def test_for_every_kind_of_agent_and_any_jobs(agent, jobs):
    assert_same(agent, "synthetic-2", jobs, (0, 5), delta=0.1)


def test_values_and_evidence_are_what_the_reports_show():
    weights, alpha, epsilon = np.array([1, 2, 3, 4.0]), 0.3, 0.05
    instance = load_instance(
        "misleading", minimize=True, client_weights=weights, local_weight=alpha, epsilon=epsilon
    )
    traced, held = trace("block-ts", instance, log_inv_delta=200), instance.access
    last = traced.moments[-1]
    means, counts = -instance.cells.dense(last.reported_means), np.where(held, traced.counts[-1], 1)
    shares = held * weights[:, None] / (weights @ held)
    assert traced.values[-1] == pytest.approx((shares * means).sum(axis=0))
    assert traced.values[-1] == pytest.approx(instance.arm_means, abs=0.3)
    pairs = []
    for client, arms in enumerate(map(np.flatnonzero, held)):
        parts = (1 - alpha) * shares + alpha * (np.arange(4) == client)[:, None]
        values, variances = (parts * means).sum(axis=0), (parts**2 / counts).sum(axis=0)
        top, *rest = arms[values[arms].argsort()]
        gaps = values[rest] - values[top] + epsilon
        pairs += [*gaps**2 / (2 * (variances[top] + variances[rest]))]
    assert traced.evidence[-1] == pytest.approx(min(pairs))
    assert traced.correct


def test_a_long_trial_keeps_evenly_spaced_rounds_and_its_end(monkeypatch):
    whole = trace("uniform(lam=0.1)")
    monkeypatch.setattr(tracing, "_MOST_ROWS", 10)
    thin = trace("uniform(lam=0.1)")
    assert 5 <= len(thin.times) <= 11 < len(whole.times)
    assert np.array_equal(thin.counts, whole.counts[thin.rounds - 1])
    assert thin.times[-1] == whole.times[-1]


def printed_command(output):
    (line,) = [line for line in output.splitlines() if "fedbai trace" in line]
    return shlex.split(line.partition("fedbai ")[2])


def test_a_wrong_answer_prints_the_command_that_shows_it(tmp_path):
    (tmp_path / "my table.csv").write_text(
        "site,year,arm,y\na,1,x,1\na,1,y,3\na,2,x,4\na,2,y,1\n", "utf-8"
    )
    flags = ["-a", f"{FAULTY}:LocalBest", "-i", "my table.csv", "--seed", 4, "--log-inv-delta", 2]
    flags += ["--client-column", "site", "--client-column", "year", "--arm-column", "arm"]
    flags += ["--reward-column", "y", "--sigma", 0.5, "--client-weights", "1,3", "--minimize"]
    flags += ["--bits", 12, "--bounds", -9, 9]
    (result,) = fedbai_json("run", *flags, "-n", 1)["results"]
    traced = fedbai_json(*printed_command(fedbai("run", *flags, "-n", 1).stdout))
    assert (traced["outcome"], traced["stopping_time"]) == ("wrong", result["stopping_time_mean"])
    assert "at 1 of 2 clients" in traced["explanation"]
    assert (tmp_path / "out" / "trace.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.slow
def test_a_stored_trial_is_traced_and_a_changed_agent_is_noticed(tmp_path):
    folder = tmp_path / "work"
    folder.mkdir()
    (folder / "mine.py").write_text(source := FAULTY.read_text("utf-8"), "utf-8")
    (folder / "study.toml").write_text(
        'agents = { mine = "mine.py:LocalBest" }\ninstances = ["misleading"]\ntrials = 3'
    )
    command = printed_command(fedbai("sweep", folder / "study.toml", "--out", "kept").stdout)
    shown = fedbai(*command)
    assert "mine on misleading" in shown.stdout
    assert "Wrong after" in shown.stdout
    assert "Warning" not in shown.stderr
    (folder / "mine.py").write_text(source.replace("return max(", "return 3 * max("), "utf-8")
    assert "this one differs" in fedbai(*command).stderr
    (folder / "mine.py").unlink()
    assert "Name it with --agent" in fedbai(*command, code=2).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name an agent"),
        (["-a", "block-ts", "--trial", -1], "trial must be"),
        (["-a", "block-ts", "--out", "x.doc"], ".png"),
        (["--study", "nowhere", "--run", 1], "holds no study"),
        (["--study", "kept"], "--run 1: BlockTS on synthetic-2"),
        (["--study", "kept", "--run", 10**30], "has no run"),
        (["--study", "kept", "--run", 1, "--seed", 1], "leave out --seed"),
    ],
)
def test_bad_input(arguments, message):
    sweep({"agents": [BlockTS()], "instances": ["synthetic-2"], "trials": 1}, "kept")
    assert message in fedbai("trace", *arguments, code=2).stderr


def test_a_crash_raises():
    with pytest.raises(AgentError, match="does not hold"):
        trace(f"{FAULTY}:IgnoresAccess")
    with pytest.raises(InputError, match="trial must be"):
        trace("block-ts", trial=0.5)


@pytest.mark.slow
def test_the_command_draws_a_crash_and_an_endless_loop():
    assert fedbai_json("trace", "-a", f"{FAULTY}:IgnoresAccess", code=1)["outcome"] == "failed"
    assert fedbai_json("trace", "-a", f"{FAULTY}:Hangs", "--timeout", 0.2)["outcome"] == "timed_out"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "instance"),
    [
        ("block-ts", "wheat"),
        ("block-ts", "five-arms"),
        ("top-two", "synthetic-2"),
        (LocalBest(), "misleading"),
        (NeverStops(), "chain"),
        (Guesses(), "misleading"),
        (Stepping(), "one-client"),
    ],
)
def test_the_picture_is_legible(agent, instance):
    assert faults(trace(agent, instance).plot()) == []


@pytest.mark.slow
def test_jupyter_gets_the_picture():
    assert trace("block-ts")._repr_png_()[1:4] == b"PNG"
