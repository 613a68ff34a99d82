"""A newcomer's ordinary slips get a message that names the remedy, and no misleading one."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest

from fedbai_env import AgentError, InputError, Round, evaluate, load_instance
from fedbai_env.theory.hardness import Optimum
from helpers import fedbai, fedbai_json

AGENTS = """
import numpy as np
from fedbai_env import PolicyAgent, Round, RoundAgent

class Divides(RoundAgent):
    def plan(self, observation):
        return Round.from_weights(self.problem.access, self.problem.step_budget // 4)

class PassesOn(RoundAgent):
    def plan(self, observation):
        return Round.from_weights(self.problem.access, self.problem.step_budget)

class OtherNone(RoundAgent):
    def plan(self, observation):
        return None // 4

class ReadsItAndFails(RoundAgent):
    def plan(self, observation):
        return self.problem.step_budget // None

class DoesWithout(RoundAgent):
    def plan(self, observation):
        return "steps" + (self.problem.step_budget or 100)

crashes = PolicyAgent(lambda seen: np.zeros((6, 45)) @ seen, "rounds")
wrong_size = PolicyAgent(lambda seen: np.zeros(6), "rounds")
features = PolicyAgent(lambda seen: np.zeros((6, 1000)) @ seen, "features")
"""


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(AGENTS)


def first_finding(name):
    return fedbai_json("check", f"mine.py:{name}", "--jobs", 1, "--budget", 1, code=1)["findings"][
        0
    ]


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("crashes", "arms=K"),
        ("wrong_size", "arms=K"),
        ("features", "arms=K"),
        ("Divides", "--suite budget-v1"),
        ("PassesOn", "--suite budget-v1"),
    ],
)
def test_check_makes_no_guess_after_a_hint(name, hint):
    finding = first_finding(name)
    assert finding["evidence"].count(hint) == 1
    assert finding["cause"] == ""


def test_a_crash_with_no_hint_keeps_its_likely_cause():
    finding = first_finding("OtherNone")
    assert "step_budget" not in finding["evidence"]
    assert "problem.num_arms" in finding["cause"]


def test_an_agent_that_can_do_without_a_budget_is_not_told_to_get_one():
    finding = first_finding("DoesWithout")
    assert "step_budget is None" not in finding["evidence"]
    assert "problem.num_arms" in finding["cause"]


def test_only_a_run_with_no_budget_is_told_to_give_one():
    with pytest.raises(AgentError, match="--step-budget STEPS"):
        evaluate("mine.py:ReadsItAndFails", trials=1)
    with pytest.raises(AgentError, match="NoneType") as caught:
        evaluate("mine.py:ReadsItAndFails", trials=1, step_budget=40)
    assert "--step-budget STEPS" not in str(caught.value)


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("run mine.py", "Put --agent before each agent"),
        ("run -a block-ts uniform", "(uniform). Put --agent"),
        ("trace mine.py --agent block-ts", "Put --agent before each agent"),
        ("check --agent mine.py", "`fedbai check mine.py`"),
        ("rank -a mine.py", "`fedbai rank mine.py`"),
        ("rank mine.py --step-budget 400", "--suite budget-v1"),
        ("run -a mine", "Did you mean 'mine.py'?"),
        ("run -a BlockTS", "Did you mean 'block-ts'?"),
        ("run --trails 3", "--trials"),
        ("check mine.py other.py", "unexpected extra argument"),
    ],
)
def test_a_slip_on_the_command_line(words, advice):
    assert advice in fedbai(*words.split(), code=2).stderr


@pytest.mark.parametrize("words", ["live ask farms 60", "live start farms arms.csv within"])
def test_a_stray_word_gets_no_advice_about_flags_that_the_command_lacks(words):
    message = fedbai(*words.split(), code=2).stderr
    assert "unexpected extra argument" in message
    assert "--instance" not in message


def test_a_budget_of_seconds_without_an_audit_gets_a_warning():
    Path("study.toml").write_text('agents = ["block-ts"]\ninstances = ["synthetic-2"]\ntrials = 1')
    for words in ("run -a block-ts -n 1 -j 1", "sweep study.toml --out out -j 1"):
        assert "--step-budget" in fedbai(*words.split(), "--budget", 400).stderr
        assert "--step-budget" not in fedbai(*words.split()).stderr


def test_slips_with_an_observation():
    env = gymnasium.make("FederatedBAI-v0")
    problem, pair = env.unwrapped.problem, env.reset(seed=0)
    for wrong in (pair, pair[0]["reported_means"]):
        with pytest.raises(InputError, match="whole dict observation"):
            problem.best_arms(wrong)
    with pytest.raises(InputError, match=r"use problem\.best_arms"):
        problem.leaders(pair[0])


def test_slips_with_a_round():
    with pytest.raises(InputError, match="budget is spent, answer with Stop"):
        Round.from_weights([[1, 1]], 0)
    with pytest.raises(InputError, match=r"problem\.access \* weights"):
        Round.from_weights(np.ones(3), 10)


def test_slips_with_agents_and_means():
    with pytest.raises(InputError, match="one agent at a time"):
        evaluate(["block-ts", "uniform"])
    with pytest.raises(InputError, match="a row for each client"):
        load_instance({"north": {"oats": 1, "rye": 2}})


def test_describe_calls_a_wide_range_what_the_manual_does(monkeypatch):
    monkeypatch.setattr(Optimum, "gap", 0.5)
    assert "(the proven range)" in fedbai("describe", "synthetic-2").stdout
