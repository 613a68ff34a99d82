"""A class of 100 with five endless loops, graded on two cores, killed once and started again.

python benchmarks/grading.py [ASSIGNMENT.toml]
"""

import csv
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
DEFAULTS = """reference = "successive-elimination"
instances = [{ source = "synthetic-2", family = true }]
"""
SOUND = (ROOT / "examples/coursework/solutions/2-stopping.py").read_text("utf-8")
KINDS = {
    "sound": SOUND,
    "block": (ROOT / "examples/coursework/solutions/4-contest.py").read_text("utf-8"),
    "wrong": (ROOT / "examples/coursework/2-stopping/starter.py").read_text("utf-8"),
    "loop": SOUND.replace("if rounds > 0:", "while rounds > 0: pass\n        if rounds > 0:"),
}


def kind(student):
    if student % 15 == 0 and 0 < student <= 75:
        return "loop"
    return {3: "block", 7: "wrong"}.get(student % 10, "sound")


def main(folder, assignment):
    for student in range(100):
        (own := folder / "class" / f"{student:02}").mkdir(parents=True)
        (own / "agent.py").write_text(KINDS[kind(student)], "utf-8")
    command = [sys.executable, "-m", "fedbai_env", "grade", folder / "class", "--jobs", "2"]
    command += ["--assignment", assignment, "--out", folder / "out"]

    def kept():
        return {f: f.stat().st_mtime_ns for f in folder.glob("out/.ledger/[0-9a-f]*.json")}

    start = time.monotonic()
    with subprocess.Popen(command) as first:
        while len(kept()) < 10 and first.poll() is None:
            time.sleep(0.2)
        first.kill()
    before = kept()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    wall, cpu = time.monotonic() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    print(f"{wall / 60:.1f} minutes on the wall, and {cpu / 60:.1f} of processor time")
    print(
        f"{len(before.items() & kept().items())} of {len(before)} grades were kept at the restart"
    )
    with (folder / "out" / "gradebook.csv").open(encoding="utf-8-sig") as file:
        rows = [(kind(int(r["student"])), r["score"], r["audit"]) for r in csv.DictReader(file)]
    for (name, score, audit), count in sorted(Counter(rows).items()):
        print(f"{count:3} {name}: {score} points, audit {audit}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (default := Path(scratch, "defaults.toml")).write_text(DEFAULTS)
        main(Path(scratch), sys.argv[1] if len(sys.argv) > 1 else default)
