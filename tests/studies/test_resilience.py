"""Sweeps in real processes, which are killed."""

import json
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager, suppress

import psutil
import pytest

from fedbai_env import load_results, sweep
from fedbai_env.harness.episode import Outcome
from fedbai_env.workers.pools import open_pool
from helpers import EXAMPLES, FAULTY, FEDBAI, alive, fedbai, same_trials, wait_until

pytestmark = pytest.mark.slow

TRIALS = 300


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A study with an agent that exists only in local files, and its uninterrupted results."""
    folder = tmp_path_factory.mktemp("study")
    shutil.copy(EXAMPLES / "my_agent.py", folder / "helper.py")
    (folder / "mine.py").write_text("import helper\nclass Mine(helper.Doubling): ...")
    (folder / "study.toml").write_text(
        f'agents = ["het-ts", "mine.py", "block-ts"]\n'
        f'instances = ["synthetic-2", "synthetic-1"]\ntrials = {TRIALS}'
    )
    return folder / "study.toml", sweep(folder / "study.toml", folder / "expected")


def stored(folder):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{folder}/study.sqlite?mode=rw", uri=True)) as db,
    ):
        return db.execute("SELECT count(*) FROM trials").fetchone()[0]
    return 0


@contextmanager
def running(*command, **options):
    process = psutil.Popen([*map(str, command)], stdout=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


def test_a_sweep_that_is_killed_again_and_again(study, tmp_path):
    path, expected = study
    rng, counts = random.Random(0), [0]
    while counts[-1] < 6 * TRIALS:
        with running(
            *FEDBAI, "sweep", path, "--out", tmp_path, "--jobs", rng.choice([1, 2])
        ) as process:
            if rng.random() < 0.7:  # Otherwise it dies while it starts.
                wait_until(lambda: stored(tmp_path) > counts[-1])
            time.sleep(rng.uniform(0, 1 + len(counts) / 2))
            workers = process.children(recursive=True)
        wait_until(lambda workers=workers: not alive(workers))
        counts.append(stored(tmp_path))
    assert counts == sorted(counts)
    assert len(set(counts)) > 3
    assert same_trials(load_results(tmp_path), expected)


def test_a_sweep_that_loses_a_worker(study, tmp_path):
    path, expected = study
    with running(*FEDBAI, "sweep", path, "--out", tmp_path, "--jobs", 2) as process:
        wait_until(lambda: stored(tmp_path))
        assert "Another sweep" in fedbai("sweep", path, "--out", tmp_path, code=2).stderr
        max(process.children(), key=lambda child: child.cpu_times().user).kill()
        assert stored(tmp_path) < 6 * TRIALS
        assert process.wait(300) == 0
    assert same_trials(load_results(tmp_path), expected)


def test_an_agent_that_kills_its_worker_does_not_stop_the_others(tmp_path):
    study = {
        "agents": [f"{FAULTY}:KillsItsProcess", "block-ts"],
        "instances": "synthetic-2",
        "trials": 20,
    }
    killer, other = sweep(study, tmp_path)
    assert "worker process died" in killer.failure
    assert (other.trials, other.failure) == (20, None)


def dask(role, folder, *options):
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    contact = ["--scheduler-file", folder / "scheduler.json"]
    return running(sys.executable, "-m", "dask", role, *local, *contact, *options, cwd=folder)


@pytest.fixture
def scheduler(tmp_path):
    """A scheduler's process and address."""
    contact = tmp_path / "scheduler.json"
    with dask("scheduler", tmp_path, "--port", 0) as process:
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        yield process, json.loads(contact.read_text())["address"]


def test_a_dask_cluster_that_loses_a_worker(study, scheduler, tmp_path):
    (path, expected), out = study, tmp_path / "out"
    command = [*FEDBAI, "sweep", path, "--out", out, "--scheduler", scheduler[1]]
    worker = ["worker", tmp_path, "--nthreads", 1, "--no-nanny"]
    with dask(*worker) as doomed, dask(*worker), running(*command) as process:
        wait_until(lambda: stored(out))
        helpers = doomed.children(recursive=True)
        doomed.kill()
        assert stored(out) < 6 * TRIALS
        assert process.wait(300) == 0
        wait_until(lambda: not alive(helpers))
    assert same_trials(load_results(out), expected)
    scheduler[0].kill()
    scheduler[0].wait()
    assert "No Dask scheduler answers" in fedbai(*command[3:], code=2).stderr


SLEEPER = """
import os, pathlib, time
from fedbai_env import RoundAgent

class Sleeps(RoundAgent):
    def plan(self, observation):
        pathlib.Path("asleep").write_text(str(os.getpid()))
        time.sleep(1e6)
"""


def test_stuck_agents_never_hold_a_dask_worker(scheduler, tmp_path, capsys):
    def run(*agents, **limits):
        study = {"agents": [*map(str, agents)], "instances": "synthetic-2", "trials": 2, **limits}
        return sweep(study, tmp_path / "out", scheduler=scheduler[1])

    sleeper, asleep, path = tmp_path / "sleeper.py", tmp_path / "asleep", tmp_path / "study.toml"
    sleeper.write_text(SLEEPER)
    path.write_text('agents = ["sleeper.py"]\ninstances = "synthetic-2"\ntrials = 5')
    command = [*FEDBAI, "sweep", path, "--out", tmp_path / "stuck", "--scheduler", scheduler[1]]
    with ExitStack() as stack:
        first = stack.enter_context(running(*command, stderr=subprocess.PIPE, text=True))
        assert any("has no workers" in line for line in first.stderr)
        stack.enter_context(dask("worker", tmp_path, "--nthreads", 1))
        for ending in (signal.SIGINT, signal.SIGKILL):
            process = first if ending == signal.SIGINT else stack.enter_context(running(*command))
            wait_until(lambda: asleep.exists() and asleep.read_text())
            stuck = psutil.Process(int(asleep.read_text()))
            with open_pool(1, scheduler[1]):
                assert "have other tasks" in capsys.readouterr().err
            process.send_signal(ending)
            wait_until(lambda gone=(process, stuck): not alive(gone))
            asleep.unlink()

        for result in run(f"{FAULTY}:Hangs", sleeper, timeout=0.2):
            assert result.records["outcome"].tolist() == [Outcome.TIMED_OUT] * 2
        assert run("block-ts")[0].correct.all()
