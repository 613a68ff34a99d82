import runpy
import shutil

import pytest

from fedbai_env import load_results
from helpers import EXAMPLES, fedbai, fedbai_json


def test_the_gymnasium_loop(capsys):
    runpy.run_path(EXAMPLES / "gym_loop.py")
    assert "correct: True" in capsys.readouterr().out


def test_the_first_agent_is_short_and_certified():
    assert len((EXAMPLES / "my_agent.py").read_text("utf-8").splitlines()) <= 20
    (result,) = fedbai_json("run", "--agent", EXAMPLES / "my_agent.py")["results"]
    assert result["verdict"] == "certified"


def test_ten_lines_are_proven_and_close_to_block_ts():
    path = EXAMPLES / "refereed_agent.py"
    assert len(path.read_text("utf-8").splitlines()) <= 10
    ours, block = fedbai_json("run", "-a", path, "-a", "block-ts", "--jobs", 1)["results"]
    assert (ours["guarantee"], ours["verdict"]) == ("proven", "certified")
    assert ours["stopping_time_mean"] < 1.25 * block["stopping_time_mean"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "figure"), [("study", "stopping-time"), ("channels", "channels-1")]
)
def test_the_example_studies(name, figure, tmp_path):
    shutil.copy(EXAMPLES / "my_agent.py", tmp_path)
    text = (EXAMPLES / f"{name}.toml").read_text()
    (tmp_path / "study.toml").write_text(text.replace("\ntrials = ", "\ntrials = 3 #"))
    fedbai("sweep", tmp_path / "study.toml", "--out", tmp_path, "--jobs", 2)
    fedbai("report", tmp_path)
    assert all(result.trials == 3 for result in load_results(tmp_path))
    assert (tmp_path / "figures" / f"{figure}.png").exists()


@pytest.mark.slow
def test_the_agent_that_decides_at_every_step_passes_up_to_a_horizon():
    flags = "--delta", 0.3, "--instance", "five-arms", "--budget", 600, "--jobs", 1
    report = fedbai_json("check", EXAMPLES / "step_by_step.py", *flags)
    assert (report["outcome"], [*report["horizon"]]) == ("passed", ["five-arms"])
