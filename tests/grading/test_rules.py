"""The audit, the referee, the ledger and the feedback, as teachers and students meet them."""

import csv
import json
import re
import shlex
import signal
import subprocess
import zipfile

import pytest

from fedbai_env import load_instance
from fedbai_env.cli.running import run
from fedbai_env.cli.settings import read_setting, setting_options
from fedbai_env.datasets.families import base_of
from fedbai_env.grading.assignment import read_assignment
from fedbai_env.grading.commands import run_command
from fedbai_env.grading.submissions import Finder
from fedbai_env.usercode.loading import load_agent
from helpers import DATA, EXAMPLES, FEDBAI, fedbai, fedbai_json, wait_until

COURSE = EXAMPLES / "coursework"
SOUND = (COURSE / "solutions" / "2-stopping.py").read_text("utf-8")
PEEKER = (COURSE / "2-stopping" / "starter.py").read_text("utf-8")
EASY = 'reference = "successive-elimination"\ndelta = 0.1\ntrials = 10\n'
RING = 'instances = [{ source = "synthetic-2", family = true }]\n'
PLAN = "        if rounds > 0:\n"
GUESS = "true only of the assignment's instances"
EVEN = """from fedbai_env import RefereedAgent, Stop
class Even(RefereedAgent):
    def propose(self, observation, evidence):
        return evidence.live, observation["time"].item() // 4
"""


@pytest.fixture
def grade(tmp_path, monkeypatch):
    """Grade students, given as name=source, and return their rows by name."""
    monkeypatch.chdir(tmp_path)

    def grade(assignment, *flags, **sources):
        (tmp_path / "a.toml").write_text(assignment)
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(source, "utf-8")
        rows = fedbai_json("grade", ".", "--assignment", "a.toml", *flags)["grades"]
        return {row["student"]: row for row in rows}

    return grade


def told(row):
    return "\n".join([row["output"], *(test["output"] for test in row["tests"])])


def gradebook(folder):
    with (folder / "gradebook.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
@pytest.mark.parametrize(("place", "students"), [("folders", 8), ("canvas", 2), ("more", 5)])
def test_one_sound_agent_handed_in_many_ways(place, students, tmp_path):
    with zipfile.ZipFile(DATA / "hand-ins.zip") as archive:
        archive.extractall(tmp_path)
    flags = "--assignment", tmp_path / "assignment.toml", "--out", tmp_path / "out", "--jobs", 2
    fedbai("grade", tmp_path / place, *flags)
    book = gradebook(tmp_path / "out")
    assert [(r["score"], r["audit"], r["seed"]) for r in book] == [
        ("100.0", "passed", "1")
    ] * students
    assert len({row["student"] for row in book}) == students


@pytest.mark.slow
def test_a_finding_forfeits_all_and_its_command_shows_it_without_the_seed(grade, tmp_path):
    # It is careful except on the assignment's own arm sets, so only a seeded probe can find it.
    cap = """        if rounds == 9 and problem.cells.sizes.tolist() == SIZES:
            return Stop(problem.best_arms(observation))
"""
    sizes = load_instance("synthetic-2").cells.sizes.tolist()
    shrewd = SOUND.replace(PLAN, cap.replace("SIZES", str(sizes)) + PLAN)
    row = grade(EASY + RING, shrewd=shrewd)["shrewd"]
    assert (row["score"], row["audit"], row["steps_ratio"]) == (0, "failed", None)
    assert "): passed, with" in told(row)
    assert "Likely cause" in told(row)
    for file in (tmp_path / "out").rglob("[fr]*.*"):
        assert not re.search(rf"{row['seed']}|\d{{15}}", file.read_text("utf-8"))
    command = shlex.split(re.findall("Reproduce: fedbai (.*)", told(row))[0])
    assert ":synthetic-2" in command[command.index("--instance") + 1]
    assert fedbai_json(*command)["results"][0]["verdict"] == "violated"

    unaudited = grade(f"audit = false\n{EASY}{RING}")["shrewd"]
    assert (unaudited["score"], unaudited["audit"]) == (100, "off")


@pytest.mark.slow
def test_an_unsettled_audit_costs_nothing_and_is_flagged(grade):
    stuck = SOUND.replace(PLAN, f"        while problem.num_clients == 1: pass\n{PLAN}")
    rows = grade(f"{EASY}{RING}[limits]\naudit_seconds = 2", stuck=stuck, essay="class A(:")
    assert (rows["stuck"]["score"], rows["stuck"]["audit"]) == (100, "unsettled")
    assert "while problem.num_clients == 1" in told(rows["stuck"])
    assert "audits are unsettled: stuck.py" in fedbai("grade", ".", "--assignment", "a.toml").stdout


@pytest.mark.slow
def test_a_lost_mark_has_its_evidence_a_cause_and_a_command(grade):
    local = (COURSE / "1-local-arms" / "starter.py").read_text("utf-8")
    nan = SOUND.replace("np.log(pairs", "np.log(-pairs")
    slow = SOUND.replace("np.sqrt(2 *", "np.sqrt(200 *")
    task = f'audit = false\n{EASY}instances = "misleading"'
    rows = grade(task, local=local, nan=nan, slow=slow)
    assert "10 wrong" in told(rows["local"])
    assert "reported means were good enough for the right answer" in told(rows["local"])
    assert "A NaN decided that it never stops" in rows["nan"]["problem"]
    assert "np.log(-pairs" in told(rows["nan"])
    assert rows["slow"]["steps_ratio"] > 5
    assert re.search("times the reference.*\n  Likely cause: .*\n  Reproduce", told(rows["slow"]))
    for name, code in (("local", 0), ("nan", 1), ("slow", 0)):
        fedbai(*shlex.split(re.findall("Reproduce: fedbai (.*)", told(rows[name]))[0]), code=code)


@pytest.mark.slow
def test_the_referee_is_on_the_graders_side(grade):
    rows = grade(
        f'refereed = true\nreference = "even.py"\ntrials = 10\n{RING}',
        even=EVEN,
        hasty=EVEN + "    def plan(self, observation):\n        return Stop([0] * 5)\n",
        meddler="from fedbai_env.interface import refereed\nrefereed.Referee.judge = None\n" + EVEN,
        planner=SOUND,
        negative=EVEN.replace("evidence.live", "-1.0 * evidence.live"),
        lone=EVEN.replace("evidence.live,", ""),
    )
    for name in ("even", "hasty", "meddler"):
        row = rows[name]
        assert (row["score"], row["steps_ratio"], row["audit"]) == (100, 1, "refereed")
    assert "never called" in told(rows["hasty"])
    assert "must derive from RefereedAgent" in rows["planner"]["problem"]
    assert "negative" in rows["negative"]["problem"]
    assert "the pair (weights, length)" in rows["lone"]["problem"]


@pytest.mark.slow
def test_a_proposer_is_refereed_by_the_grader_in_any_assignment(grade):
    meddles = "from fedbai_env.interface import refereed\nrefereed.Referee.judge = None\n"
    each = EVEN.replace('observation["time"].item() // 4', "[time // 4, 0, time // 2, 1, 0]")
    each = each.replace(
        "        return", '        time = observation["time"].item()\n        return'
    )
    task = f'audit = false\nreference = "each.py"\ntrials = 10\n{RING}'
    rows = grade(task, each=each, meddler=meddles + each)
    assert [(row["score"], row["steps_ratio"]) for row in rows.values()] == [(100, 1)] * 2


@pytest.mark.slow
def test_declining_never_helps(grade):
    supports = SOUND + "    def supports(self, problem):\n        return {}\n"
    rows = grade(
        f'{EASY}instances = ["synthetic-2", "one-client"]',
        narrow=supports.format("problem.num_clients == 1"),
        shy=supports.format("problem.num_arms == 5"),
        broken=supports.format("1 / 0"),
    )
    assert [row["score"] for row in rows.values()] == [0, 0, 0]
    assert "declines synthetic-2. There are no marks" in told(rows["narrow"])
    assert (rows["shy"]["audit"], "same kind" in told(rows["shy"])) == ("failed", True)
    assert "return 1 / 0" in told(rows["broken"])


@pytest.mark.slow
def test_a_wider_question_reaches_the_student_and_the_audit(grade):
    task = """reference = "block-ts"\ndelta = 0.1\ntrials = 10\n[[instances]]
source = "misleading"\nlocal_weight = 0.9\nclient_weights = [1, 2, 3, 4]\nminimize = true"""
    rows = grade(task, aware=EVEN.replace(" // 4", ""), unaware=SOUND)
    assert (rows["aware"]["correctness"], rows["aware"]["audit"]) == (60, "passed")
    assert (rows["unaware"]["score"], rows["unaware"]["audit"]) == (0, "failed")


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])  # By name, as Windows lacks one.
def test_a_restart_keeps_finished_grades_and_a_regrade_is_exact(stop, grade, tmp_path):
    log, gate, out = tmp_path / ".runs", tmp_path / ".gate", tmp_path / "out" / "grades"
    noisy = SOUND.replace(
        "problem.num_arms)\n        return", "np.random.randint(5, 50))\n        return"
    )
    for name in "ab":
        waits = f"while not os.path.exists({str(gate)!r}): time.sleep(0.1)\n" * (name == "b")
        start = f"import os, time\nopen({str(log)!r}, 'a').write({name!r})\n{waits}"
        (tmp_path / f"{name}.py").write_text(start + noisy, "utf-8")
    (tmp_path / "a.toml").write_text(task := f"audit = false\n{EASY}{RING}")
    with subprocess.Popen([*FEDBAI, "grade", ".", "--assignment", "a.toml", "-j", "1"]) as first:
        wait_until(lambda: log.exists() and log.read_text() == "ab", 300)
        first.send_signal(signal.Signals[stop])
    assert json.loads((out / "results.json").read_text())["score"] == 0
    gate.touch()
    rows, book = grade(task), gradebook(out)
    assert log.read_text() == "abb"
    assert rows["a"]["steps_ratio"] == rows["b"]["steps_ratio"]  # One seed, before and after.

    assert grade(task, "--only", "a") == {"a": rows["a"]}
    assert grade(task, "--only", "a.py", "--seed", book[0]["seed"], "--out", ".new") == {
        "a": rows["a"]
    }
    assert (log.read_text(), gradebook(out), gradebook(out / "regraded")) == (
        "abbaa",
        book,
        book[:1],
    )
    assert grade(task, a=PEEKER)["a"] != rows["a"]
    assert log.read_text() == "abbaa"


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--only", "bo"], "no earlier grades"), (["--only", "anne", "--seed", 1], "Did you mean")],
)
def test_a_regrade_that_cannot_be_exact_is_refused(flags, message, tmp_path):
    (tmp_path / "a.toml").write_text(EASY + RING)
    (tmp_path / "ann.py").write_text(SOUND, "utf-8")
    places = tmp_path, "--assignment", tmp_path / "a.toml", "--out", tmp_path
    assert message in fedbai("grade", *places, *flags, code=2).stderr


@pytest.mark.parametrize(
    "entry",
    [
        'source = "misleading", epsilon = 0.25, local_weight = 0.5, client_weights = [1, 2, 3, 4]',
        'source = "random(gap=0.5)", clients = 3, minimize = true, sigma = 2, log_inv_delta = 900',
        'source = "one-client", name = "x", family = { hardness = [2, 8], heterogeneity = 1 }',
        'source = "t.csv", client_column = ["site", "year"], arm_column = "kind", '
        'reward_column = "y", sigma = "cell", client_weights = "samples", delta = 0.3',
    ],
)
def test_a_students_command_loads_the_assignments_instance(entry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"s{n % 2},y{n % 3},k{n % 5},{n * n % 17 + n % 5}" for n in range(90)]
    (tmp_path / "t.csv").write_text("\n".join(["site,year,kind,y", *rows]))
    (tmp_path / "a.toml").write_text(f"{EASY}instances = [{{ {entry} }}]")
    assignment = read_assignment(tmp_path / "a.toml")
    flags = run.make_context("run", shlex.split(run_command("a.py", assignment, 0))[2:]).params
    shared = {option.name for option in setting_options(lambda: None).__click_params__}
    typed, (wanted,) = read_setting({name: flags[name] for name in shared}), assignment.settings
    assert base_of(typed.source) == base_of(wanted.source)
    assert getattr(typed.source, "hardness", 0) == getattr(wanted.source, "hardness", 0)
    assert (typed.log_inv_delta, typed.seed) == (wanted.log_inv_delta, 0)


@pytest.mark.slow
def test_the_gradebook_names_the_kind_of_each_failure(grade, tmp_path):
    def in_the_audit(line, shape="!= (5, 5)"):
        return SOUND.replace(PLAN, f"        if self.problem.access.shape {shape}: {line}\n{PLAN}")

    rows = grade(
        f"{EASY}{RING}[limits]\ndecisions = 300",
        *("--out", "out", "--jobs", 1),
        hog=in_the_audit("bytearray(10**11)"),
        wrong_type=in_the_audit("return 'a process'"),
        wrong_arm=in_the_audit("return Round(np.ones((4, 4), int))", "== (4, 4)"),
        nan=SOUND.replace("self.problem.log_inv_delta +", "-999 +"),
    )
    problems = {row["student"]: row["problem"] for row in gradebook(tmp_path / "out")}
    assert problems["hog"].startswith("Audit: crash")
    assert problems["wrong_type"].startswith("Audit: illegal-action")
    assert problems["nan"].startswith("A NaN decided that it never stops")
    assert "clients hold different arms" in told(rows["wrong_arm"])
    assert GUESS in told(rows["wrong_type"])


@pytest.mark.slow
def test_the_grader_makes_no_guess_after_a_hint(grade):
    tied = """import numpy as np
from fedbai_env import PolicyAgent
agent = PolicyAgent(lambda seen: np.zeros((6, 45)) @ seen, "rounds")
"""
    feedback = told(grade(f'{EASY}{RING}entry = "agent"', tied=tied)["tied"])
    assert "pass arms=K" in feedback
    assert GUESS not in feedback


def test_a_neighbour_of_the_reference_is_not_taken_for_a_library(tmp_path):
    agent = "from fedbai_env import RoundAgent\nclass A(RoundAgent):\n    def plan(self, o): ..."
    for folder, helper in (("teacher", "sums.py"), ("class/ann", "sums (1).py")):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "agent.py").write_text(f"import sums\n{agent}")
        (tmp_path / folder / helper).write_text("")
    load_agent("teacher/agent.py", tmp_path)
    (found,) = Finder(tmp_path).find(tmp_path / "class")
    assert "sums.py" in {name.name for name in found.files}


def test_a_folder_given_as_the_assignment_is_answered_with_its_file(tmp_path):
    task = COURSE / "1-local-arms"
    shown = fedbai("grade", task / "starter.py", "--assignment", task, "--out", tmp_path, code=2)
    assert f"such as {task / 'assignment.toml'}" in shown.output


@pytest.mark.slow
def test_replacing_a_gradebook_of_other_students_says_how_to_get_it_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(EASY + RING + "audit = false")
    (tmp_path / "in").mkdir()
    for name in ("one", "two"):
        (tmp_path / "in" / f"{name}.py").write_text(EVEN)

    def notes(place, *flags):
        return fedbai("grade", place, "--assignment", "a.toml", "--jobs", 1, *flags).stderr

    assert "Warning" not in notes("in") + notes("in")
    before = gradebook(tmp_path / "out" / "grades")
    seed = re.search(r"had 1 other student.*--seed (\d+)", notes("in/one.py", "--seed", 1))[1]
    assert "Warning" not in notes("in", "--seed", seed)
    assert gradebook(tmp_path / "out" / "grades") == before
