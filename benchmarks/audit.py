"""The audit over many seeds, and the time of a first ranking: python benchmarks/audit.py [PART…]"""

import os
import subprocess
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from statistics import median

from timing import show

from fedbai_env import check
from fedbai_env.studies.audits import audit_runs
from fedbai_env.studies.suite import suite_runs

ROOT = Path(__file__).parents[1]
SEEDS = range(10)
NO_LIMIT = 1e6
WRONG = ("HalvedThreshold", "NoTimeTerm", "TenTimesDelta", "GivesUp", "FixedBudget")
LATER = ("Screens", "PooledVariance", "DeltaForEachClient", "Gambles", "TunedDown")


def in_check(agent, seed):
    return check(agent, seed=seed, budget=NO_LIMIT, jobs=1, progress=False)


def in_rank(agent, seed):
    """The audit that decides whether the agent gets a rank, with another seed than the suite's."""
    runs = [run for run in suite_runs("core-v1", [agent]) if run.entrant.label == agent]
    runs = [replace(run, setting=replace(run.setting, seed=seed)) for run in runs]
    return audit_runs(runs, None, NO_LIMIT, progress=False)[agent]


def count(audit, agent):
    outcomes, seconds = Counter(), []
    for seed in SEEDS:
        start = time.process_time()
        outcomes[audit(agent, seed).outcome] += 1
        seconds.append(time.process_time() - start)
    name = agent.rpartition(":")[2]
    print(f"{name:44}{audit.__name__:10}{median(seconds):6.1f} CPU s  {dict(outcomes)}", flush=True)


def wrong():
    for audit in (in_check, in_rank):
        for name in (*WRONG, "Sound"):
            count(audit, f"{ROOT}/tests/wrong_agents.py:{name}")


def later():
    """The agents that were written after the audit."""
    for name in LATER:
        count(in_check, f"{ROOT}/tests/more_wrong_agents.py:{name}")


def proven():
    for agent in dict.fromkeys(run.entrant.label for run in suite_runs("core-v1", [])):
        count(in_check, agent)


def first_rank():
    """Two cores need about half the CPU time, which other work on the machine does not change."""
    command = [sys.executable, "-m", "fedbai_env", "rank", ROOT / "examples" / "my_agent.py"]
    start, before = time.perf_counter(), os.times()
    subprocess.run([*command, "--jobs", "2"], check=True)
    show("A first rank on two jobs, in seconds", time.perf_counter() - start, at_most=180)
    show("The same in CPU seconds", sum(os.times()[2:4]) - sum(before[2:4]))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (wrong, later, proven, first_rank)}
    for name in sys.argv[1:] or parts:
        parts[name]()
