import math

import pytest
from figure_checks import faults

from fedbai_env import estimate_error
from fedbai_env.reporting.calibration import calibration_figure
from fedbai_env.reporting.style import styled
from helpers import FAULTY, ROOT, fedbai, fedbai_json

EVEN = f"{ROOT / 'tests' / 'exact_errors.py'}:Even"
SMALL = "--jobs", 1, "--trials", 40


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_row_is_the_estimate_on_the_worst_instance(tmp_path):
    places = "-i", "probe-two-arms", "-i", "probe-gap-0.3", "-i", "probe-disconnected"
    document = fedbai_json(
        "calibrate", EVEN, *places, "--delta", 1e-9, "--log-inv-delta", 1e3, *SMALL
    )
    first, second = document["calibration"]
    alone = estimate_error(EVEN, "probe-gap-0.3", delta=1e-9, trials=40)
    assert first == alone.summary() | {"left_out": []}
    assert (first["verdict"], second["log_inv_delta"]) == ("violated", 1000)
    assert (tmp_path / document["figure"]).read_bytes().startswith(b"\x89PNG")


def test_failing_agents_do_not_stop_the_others():
    agents = f"{FAULTY}:Crashes", f"{FAULTY}:NeverStops", EVEN
    result = fedbai("calibrate", *agents, "--delta", 1e-6, "--out", "a.svg", *SMALL, code=1)
    assert "boom" in result.stderr
    for text in ("none found", "did not finish", "violated", "may be far too low"):
        assert text in result.stdout


@pytest.mark.slow
def test_an_instance_that_is_not_finished_is_left_out_and_stops_a_certificate(tmp_path):
    (tmp_path / "tie.csv").write_text("client,arm,mean\na,x,0\na,y,1e-9\n")
    places = "-i", "tie.csv", "-i", "probe-gap-0.3", "--delta", 0.01, "--delta", 1e-4, "-j", 1
    rows = fedbai_json("calibrate", f"{FAULTY}:Sound", *places)["calibration"]
    found = [(r["instance"], r["reliable"], r["verdict"], r["left_out"]) for r in rows]
    assert found == [("probe-gap-0.3", True, "inconclusive", ["tie"])] * 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-i", "four-arms"], "Gaussian"),
        (["--epsilon", 0.1], "--epsilon needs an instance"),
        (["--delta", 2], "delta must"),
        (["--trials", 0], "trials must"),
        (["--out", "figure.doc"], "must end in"),
        (["--out", "file/figure.png"], "Cannot write"),
    ],
)
def test_bad_input_is_refused_before_any_work(flags, message, tmp_path):
    (tmp_path / "file").touch()
    assert message in fedbai("calibrate", f"{FAULTY}:Hangs", *flags, code=2).stderr


def row(agent, level, log_probability, reliable=True):
    ends = {"log_low": log_probability - 0.2, "log_high": log_probability + 0.2}
    named = {"agent": agent, "log_inv_delta": level, "log_probability": log_probability}
    return named | ends | {"reliable": reliable}


@pytest.mark.parametrize("level", [20, pytest.param(2000, marks=pytest.mark.slow)])
def test_the_figure_is_legible_and_marks_what_is_unreliable(level):
    rows = [row("$a^$ " * 20, 1, -2), row("b", 1, -3), row("b", level, -2 * level, reliable=False)]
    with styled():
        figure = calibration_figure(rows)
        assert not faults(figure)
    hollow = [line for line in figure.axes[0].lines if line.get_markerfacecolor() == "white"]
    points = [point for line in hollow for point in line.get_xydata().tolist()]
    assert points == [pytest.approx([-level / math.log(10), -2 * level / math.log(10)])]
