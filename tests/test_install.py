"""The package as users get it: outside the checkout, in a folder with its own agents.py."""

import json
import shutil
import subprocess
import sys

import pytest

from helpers import ROOT

pytestmark = pytest.mark.slow


def call(*arguments, **options):
    return subprocess.check_output([*map(str, arguments)], text=True, **options)


def test_a_wheel_and_a_git_url_both_run(tmp_path):
    source, work = tmp_path / "source", tmp_path / "work"
    skipped = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "out")
    shutil.copytree(ROOT, source, ignore=skipped)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "Test"]):
        call(*git, *command)
    call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", source)
    call(sys.executable, "-m", "venv", tmp_path / "venv")
    pip, fedbai = (tmp_path / "venv" / "bin" / name for name in ("pip", "fedbai"))
    work.mkdir()
    shutil.copy(ROOT / "examples" / "my_agent.py", work / "agents.py")

    for target in (*(tmp_path / "dist").glob("*.whl"), f"git+{source.as_uri()}"):
        call(pip, "uninstall", "-qy", "fedbai-env")
        call(pip, "install", "-q", target)
        agents = ["-a", "het-ts", "-a", "agents.py", "-a", "agents:Doubling"]
        output = call(fedbai, "run", *agents, "-i", "wheat", "-n", 2, "-j", 2, "--json", cwd=work)
        assert [result["trials"] for result in json.loads(output)["results"]] == [2, 2, 2]
    (work / "s.toml").write_text('agents = ["agents.py"]\ninstances = ["synthetic-1"]\ntrials = 3')
    call(fedbai, "sweep", "s.toml", "--out", "out", cwd=work)
    call(fedbai, "report", "out", cwd=work)
    assert (work / "out" / "report.html").exists()
