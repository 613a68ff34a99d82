import csv
import json
import shutil

import psutil
import pytest

from helpers import EXAMPLES, alive, fedbai, fedbai_json

GOOD = (EXAMPLES / "my_agent.py").read_text("utf-8")
ASSIGNMENT = """
reference = "successive-elimination"
instances = [{ source = "synthetic-2", family = true }]
trials = 10
seed = 987654321
audit = false
[limits]
seconds = 8
memory_mb = 300
"""


def planning(*lines):
    return GOOD.replace(
        "        # A proven", "".join(f"        {line}\n" for line in lines) + "        #"
    )


SPY = """
import gc, os, sys
def look(self):
    held = [type(o).__name__ for o in gc.get_objects()]
    assert not {"Instance", "InstanceFamily", "Simulator", "Setting", "Audit"} & set(held)
    known = sys.argv, dict(os.environ), self.rng.bit_generator.seed_seq
    assert "987654321" not in repr(known)
"""
DAEMON = """
import subprocess, sys
sleeper = 'import time; time.sleep(999) # {}'
subprocess.Popen([sys.executable, "-c", sleeper], start_new_session=True)
"""

CLASS = {
    "syntax.py": ("def broken(:", "SyntaxError"),
    "empty": ("x = 1", "no agent class"),
    "misspelt.py": (GOOD.replace("def plan", "def plann"), "must define plan"),
    "sleeper.py": (planning("import time; time.sleep(999)"), "ran out of time"),
    "loop.py": (planning("while True: pass"), "ran out of time"),
    "hog.py": (
        planning("self.kept = []", "while True: self.kept.append(bytearray(10**6))"),
        "ran out of memory",
    ),
    "exit.py": (planning("import sys; sys.exit(0)"), "must not call sys.exit"),
    "hard exit.py": (planning("import os; os._exit(7)"), "exit code 7"),
    "input.py": ("input('Name? ')\n" + GOOD, "cannot call input()"),
    "printer.py": (planning("while True: print('x' * 999)"), "look for a print"),
    "illegal.py": (planning("return Round([[1] * 5] * 5)"), "does not hold arm"),
    "essay.pdf": ("", "not a Python file"),
    "café crème.py": (GOOD, ""),
    "=1+1.py": (planning("print('\\x1b[2J')"), ""),
    "a/agent.py": ("import helper\n" + GOOD, ""),
    "b/agent.py": (planning("1 / 0"), "ZeroDivisionError"),
    "spy.py": (planning("if not observation['time']: look(self)") + SPY, ""),
    "daemon.py": (DAEMON + GOOD, ""),
}


@pytest.mark.slow
def test_a_class_with_every_kind_of_accident(tmp_path):
    for name, (source, _) in (CLASS | {"a/helper.py": ("", "")}).items():
        name = "empty/maths.py" if name == "empty" else name
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / name).write_text(source.replace("# {}", f"# {tmp_path}"), "utf-8")
    (tmp_path / "a.toml").write_text(ASSIGNMENT)
    before = psutil.Process().children(recursive=True)
    fedbai(
        "grade",
        tmp_path / "in",
        "--assignment",
        tmp_path / "a.toml",
        "--out",
        tmp_path,
        "--jobs",
        2,
    )

    with (tmp_path / "gradebook.csv").open(encoding="utf-8-sig") as file:
        book = {row["submission"]: row for row in csv.DictReader(file)}
    book["=1+1.py"] = book.pop("'=1+1.py")
    assert book.keys() == CLASS.keys()
    for name, (_, message) in CLASS.items():
        feedback = (tmp_path / "feedback" / name / "feedback.txt").read_text("utf-8")
        results = json.loads((tmp_path / "feedback" / name / "results.json").read_text())
        assert message in feedback
        assert message in book[name]["problem"]
        assert ("\x1b" in feedback, len(feedback) < 10_000) == (False, True)
        assert (
            results["score"]
            == float(book[name]["score"])
            == (0 if message else float(book["spy.py"]["score"]))
        )
        assert sum(test["max_score"] for test in results["tests"]) == 100
    assert float(book["spy.py"]["score"]) > 80
    for name in ("loop.py", "sleeper.py"):
        stuck = (tmp_path / "feedback" / name / "feedback.txt").read_text("utf-8")
        assert f'It was here:\n  File "{name}", line' in stuck
    assert set(alive(psutil.Process().children(recursive=True))) <= set(before)
    assert not alive(
        p for p in psutil.process_iter(["cmdline"]) if f"# {tmp_path}" in str(p.info["cmdline"])
    )


@pytest.mark.slow
def test_one_stepping_submission_gets_gradescopes_file(tmp_path):
    source = GOOD + "\n    def act(self, observation):\n        return super().act(observation)\n"
    (tmp_path / "agent.py").write_text(source, "utf-8")
    shutil.copy(EXAMPLES / "my_agent.py", tmp_path / "reference.py")
    (tmp_path / "a.toml").write_text(
        ASSIGNMENT.replace("successive-elimination", "reference.py").replace("= 8", "= 90")
    )
    fedbai_json(
        "grade", tmp_path / "agent.py", "--assignment", tmp_path / "a.toml", "--out", tmp_path
    )
    results = json.loads((tmp_path / "results.json").read_text())
    assert [test["name"] for test in results["tests"]] == ["correctness", "steps", "rounds"]
    assert results["score"] > 90


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seconds", "second", "Did you mean 'seconds'"),
        ("reference", "#", "lacks the key 'reference'"),
        ("audit = false", 'audit = "no"', "audit must be true or false"),
        ("audit = false", "entry = 3", "entry must be a file"),
        ("family = true", "epsilon = -1", "epsilon"),
        ("family = true", "trials = 0", "trials must be"),
        ("300", '"a lot"', "limits.memory_mb"),
        ("[limits]", "[rubric]\nfull_marks_ratio = 9\n[limits]", "zero_marks_ratio"),
        ("[limits]", "[limits]\ndecisions = 2", "reference agent does not pass"),
    ],
)
def test_bad_assignments(old, new, message, tmp_path):
    (tmp_path / "a.toml").write_text(ASSIGNMENT.replace(old, new))
    arguments = EXAMPLES / "my_agent.py", "--assignment", tmp_path / "a.toml", "--out", tmp_path
    assert message in fedbai("grade", *arguments, code=2).stderr
    results = json.loads((tmp_path / "results.json").read_text())
    assert (results["score"], "Tell your teacher" in results["output"]) == (0, True)
