"""Sweeps in real processes, which are killed."""

import json
import random
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import psutil
import pytest

from fedbai_env import load_results, sweep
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


def test_a_dask_cluster_that_loses_a_worker(study, tmp_path):
    path, expected = study
    dask, contact = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        contact,
    ]
    worker = [*dask, "worker", *local, "--nthreads", 1, "--no-nanny"]
    with running(*dask, "scheduler", *local, "--port", 0, cwd=tmp_path) as scheduler:
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address, out = json.loads(contact.read_text())["address"], tmp_path / "out"
        command = [*FEDBAI, "sweep", path, "--out", out, "--scheduler", address]
        with (
            running(*worker, cwd=tmp_path) as doomed,
            running(*worker, cwd=tmp_path),
            running(*command) as process,
        ):
            wait_until(lambda: stored(out))
            doomed.kill()
            assert stored(out) < 6 * TRIALS
            assert process.wait(300) == 0
        assert same_trials(load_results(out), expected)
        scheduler.kill()
    assert "No Dask scheduler answers" in fedbai(*command[3:], code=2).stderr
