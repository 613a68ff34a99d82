"""The Flower example, on a real SuperLink with three SuperNodes, all on this machine."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest

from fedbai_env import Experiment
from helpers import EXAMPLES, wait_until

HOST = "127.0.0.1"
OFFLINE = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
}

#: Added to a copy of the example: one site's first measurement fails.
FAULT = """
_scores = scores

def scores(site, model, pulls):
    from pathlib import Path
    if site == "site-1" and not (mark := Path({mark!r})).exists():
        mark.touch()
        raise OSError("the disk is away")
    return _scores(site, model, pulls)
"""


def free_ports(count):
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def end(process):
    with suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


@pytest.mark.slow
@pytest.mark.skipif(find_spec("flwr") is None, reason="Flower is not installed")
def test_three_sites_choose_a_model_though_one_fails_once(tmp_path):
    app = shutil.copytree(EXAMPLES / "flower", tmp_path / "app")
    with (app / "models.py").open("a") as models:
        models.write(FAULT.format(mark=str(tmp_path / "failed")))
    link, *nodes = free_ports(4)
    (tmp_path / "config.toml").write_text(
        f'[superlink.here]\naddress = "{HOST}:{link}"\ninsecure = true\n'
    )
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | OFFLINE | {"FLWR_HOME": str(tmp_path), "PATH": path, "OMP_NUM_THREADS": "1"}

    with ExitStack() as stack:

        def serve(program, port, *flags):
            command = [program, "--insecure", "--host", HOST, "--port", str(port), *flags]
            stack.callback(end, psutil.Popen(command, env=env, cwd=tmp_path))
            wait_until(lambda: listening(port))

        serve("flower-superlink", link)
        for index, port in enumerate(nodes):
            site = f"site='site-{index}'"
            serve("flower-supernode", port, "--superlink", f"{HOST}:{link}", "--node-config", site)
        config = f"folder='{tmp_path / 'trial'}' epsilon=0.06"
        command = ["flwr", "run", app, "here", "--stream", "--run-config", config]
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=900)

    assert "Silent: site-1." in done.stdout, done.stdout + done.stderr
    assert "Answer:" in done.stdout, done.stdout + done.stderr
    answer = Experiment.open(tmp_path / "trial").answer
    assert len(answer) == 3
    assert set(answer.values()) <= {"svm", "neighbours", "ridge"}  # The others are 0.15 behind.
