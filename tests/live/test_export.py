"""The results as a table, and the report."""

import numpy as np
import openpyxl
import pytest
from figure_checks import faults
from live.lab import additive, arms_in, evenly, filled, in_a_season, measured, summarised

from fedbai_env import Experiment
from fedbai_env.reporting.live_figure import status_figure
from fedbai_env.reporting.style import styled
from helpers import fedbai, fedbai_json

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*Dropped")

SCRIPT = "<script>document.title='x'</script>"
ARMS = {"=cmd()": ["3.10", SCRIPT, "-5"], "<b>Söder": ["3.10", r"$x_ \bad{$", "-5"]}
MEANS = additive({"3.10": 1, SCRIPT: 0.8, "-5": -2, r"$x_ \bad{$": 0.5}, ARMS)


def played(folder, compare, with_summaries=True):
    """Groups, a correction, a batch that was taken back, and rows that came late."""
    rng = np.random.default_rng(0)
    experiment = Experiment.create(folder, ARMS, compare=compare, sigma=1, delta=1e-6)
    size = 5 * (compare == "within")
    experiment.ask(60)
    sheet = in_a_season(filled(experiment.sheet(), rng, MEANS, 1.0), rng, size)
    experiment.tell(sheet[sheet.index % 30 < 24], "@first")
    experiment.undo(
        experiment.tell(
            measured(evenly(1, MEANS), rng, MEANS, 0.1).assign(reward=sheet["reward"].median()),
            insist=True,
        )
    )
    plan = experiment.ask(60)
    with pytest.warns(UserWarning, match="Corrected"):
        experiment.tell(sheet.assign(reward=sheet["reward"] + (sheet.index == 0) / 2))
    form = summarised if with_summaries else measured
    for half in "AB":
        rows = in_a_season(form(plan, rng, MEANS, 1.0), rng, size)
        how = {"group_column": "half"} if size else {"drop": "half"}
        experiment.tell(rows.assign(half=half), **how)
    experiment.ask()
    return experiment


@pytest.mark.parametrize("compare", ["averages", "within"])
@pytest.mark.parametrize("with_summaries", [False, True])
def test_an_export_gives_a_new_experiment_the_same_estimates(compare, with_summaries, tmp_path):
    old = played(tmp_path, compare, with_summaries)
    expected = arms_in(old.status())
    assert fedbai_json("live", "export", tmp_path)["file"] == str(tmp_path / "results.csv")
    fedbai("live", "export", tmp_path, "--out", tmp_path / "all.xlsx")
    for table in (old.results(), tmp_path / "results.csv", tmp_path / "all.xlsx"):
        new = Experiment.create(None, ARMS, compare=compare, sigma=1, delta=1e-6)
        new.tell(table)
        new.ask()
        for pair, arm in arms_in(new.status()).items():
            for key in ("results", "value", "standard_error"):
                assert arm[key] == pytest.approx(expected[pair][key], abs=1e-9)

    assert "\n'=cmd()," in (tmp_path / "results.csv").read_text("utf-8-sig")
    assert ",'@first," in (tmp_path / "results.csv").read_text("utf-8-sig")
    first = next(openpyxl.load_workbook(tmp_path / "all.xlsx").active.iter_rows(min_row=2))[0]
    assert (first.value, first.data_type) == ("=cmd()", "s")


def test_an_empty_experiment_and_a_wrong_suffix(tmp_path):
    assert Experiment.create(tmp_path, ARMS).results().empty
    assert fedbai_json("live", "export", tmp_path)["rows"] == 0
    assert "nothing is known yet" in open_report(tmp_path).read_text("utf-8")
    assert ".csv or .xlsx" in fedbai("live", "export", tmp_path, tmp_path / "a.txt", code=2).stderr
    assert ".html" in fedbai("live", "report", tmp_path, tmp_path / "a.pdf", code=2).stderr


def open_report(folder):
    assert fedbai_json("live", "report", folder)["report"] == str(folder / "report.html")
    return folder / "report.html"


@pytest.mark.slow
def test_the_report_in_a_browser(browser, tmp_path):
    experiment = played(tmp_path, "within")
    experiment.add("<b>Söder", "<i>new")
    with styled():
        found = faults(status_figure(experiment.status()), least_points=5)  # It is for a screen.
    assert found == ["cut off: <script>docum…"]  # The page's tables have long names in full.
    page, requests = browser.new_page(viewport={"width": 400, "height": 800}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(open_report(tmp_path).as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.locator("script, b, i").count() == 0
    assert {SCRIPT, "<b>Söder", "Added <i>new at <b>Söder."} <= {
        *page.locator("td").all_inner_texts()
    }
    assert page.locator("h2").all_inner_texts() == [
        "What is known",
        "Intervals",
        "What this rests on",
        "History",
    ]
    assert "Took back the batch" in page.inner_text("body")
    assert page.evaluate("document.images[0].naturalWidth") > 500
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_stopping_in_the_middle_of_a_round(tmp_path):
    arms = {client: ["a", "b"] for client in ("North", "South")}
    experiment = Experiment.create(tmp_path, arms, compare="within", sigma=1)
    assert "still open" not in fedbai("live", "ask", tmp_path, "--pulls", 8).output
    blank = tmp_path / "sheet-1.csv"
    assert "saved the file" in fedbai("live", "tell", tmp_path, blank).output
    sheet = experiment.sheet().assign(reward=np.random.default_rng(0).normal(size=8))
    experiment.tell(sheet[sheet["client"] == "North"])
    for step in ("ask", "report"):
        shown = " ".join(fedbai("live", step, tmp_path).output.split())
        assert "its 4 results cannot count yet. It waits for South." in shown
        assert "--without" in shown
    assert "still open" not in fedbai("live", "ask", tmp_path, "--without", "South").output
    assert "Note" not in fedbai("live", "report", tmp_path).output


def test_an_export_does_not_replace_a_sheet(tmp_path):
    Experiment.create(tmp_path, {"Lab": ["a", "b"]})
    fedbai("live", "ask", tmp_path)
    before = (sheet := tmp_path / "sheet-1.csv").read_bytes()
    assert "another file" in fedbai("live", "export", tmp_path, sheet, code=2).output
    assert sheet.read_bytes() == before
