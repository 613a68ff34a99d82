"""Grading with a cold cache, and with what Windows lacks taken away."""

import json
import os
import subprocess
import sys
import time

import psutil
import pytest

from fedbai_env.grading.clock import Clock
from helpers import EXAMPLES, FEDBAI, run_python

GOOD = (EXAMPLES / "my_agent.py").read_text("utf-8")
TASK = """reference = "successive-elimination"
instances = "synthetic-2"
trials = 10
audit = false
[limits]
seconds = 3
memory_mb = 50
"""
NO_POSIX = """
import os, select, signal, subprocess, sys
import psutil
sys.modules["resource"] = sys.modules["fcntl"] = None
for module, names in (
    (os, "fork killpg getpgid setsid set_blocking sched_getaffinity"),
    (select, "poll epoll"),
    (signal, "SIGUSR1 SIGALRM setitimer alarm pthread_sigmask pthread_kill"),
):
    for name in names.split():
        delattr(module, name)
select.select = None  # It takes only sockets there.
psutil.Process.status = lambda self: psutil.STATUS_RUNNING
psutil.LINUX = False
class Popen(subprocess.Popen):
    def __init__(self, *arguments, **options):
        assert not {"pass_fds", "preexec_fn"} & set(options)
        super().__init__(*arguments, **options | {"start_new_session": False})
subprocess.Popen = Popen
"""


def planning(line):
    return GOOD.replace("        # A proven", f"        {line}\n        #")


def grade(folder, sources, **variables):
    (folder / "in").mkdir()
    for name, source in sources.items():
        (folder / "in" / name).write_text(source, "utf-8")
    (folder / "a.toml").write_text(TASK)
    words = *FEDBAI[1:], "grade", "in", "--assignment", "a.toml", "--json"
    rows = json.loads(run_python(*words, cwd=folder, env=os.environ | variables))["grades"]
    return {row["student"]: row for row in rows}


@pytest.mark.slow
def test_grading_needs_nothing_that_only_posix_has(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(NO_POSIX)
    cells = [{"cell_type": "code", "source": cell} for cell in (GOOD, "print 'hello'")]
    sources = {
        "good.ipynb": json.dumps({"nbformat": 4, "cells": cells}),
        "loop.py": planning("while True: pass"),
        "hog.py": planning("kept = bytearray(300 * 10**6); import time; time.sleep(99)"),
        "patched.py": "import resource\n" + GOOD,
    }
    rows = grade(tmp_path, sources, PYTHONPATH=str(tmp_path))
    assert rows["good"]["correctness"] == 60
    assert "good.ipynb, cell 2 was left out" in rows["good"]["output"]
    assert "ran out of time" in rows["loop"]["problem"]
    assert "while True: pass" in rows["loop"]["output"]
    assert "ran out of memory" in rows["hog"]["problem"]
    assert "resource" in rows["patched"]["problem"]  # So the modules were gone there too.


@pytest.mark.slow
def test_our_compiling_costs_a_student_neither_time_nor_memory(tmp_path):
    source = "from fedbai_agents import HetTS\nclass Mine(HetTS):\n    pass\n"
    source += "    def __init__(self):\n        super().__init__(0.5, 'mixture', 'exact')\n"
    rows = grade(tmp_path, {"mine.py": source}, NUMBA_CACHE_DIR=str(tmp_path / "cold"))
    assert (rows["mine"]["correctness"], rows["mine"]["problem"]) == (60, "")


def test_sleep_counts_where_every_process_is_called_running(monkeypatch):
    monkeypatch.setattr(psutil, "LINUX", False)
    monkeypatch.setattr(psutil.Process, "status", lambda self: psutil.STATUS_RUNNING)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-Suc", "print(); open(0).read()"], **pipes) as sleeper:
        sleeper.stdout.readline()
        clock = Clock(sleeper.pid, 0.2)
        with clock.paused():
            time.sleep(0.3)
        assert not clock.expired()
        time.sleep(0.3)
        assert clock.expired()
