"""The commands of docs/live.md say what the page says."""

import re
import shutil

from live.lab import BEST

from helpers import EXAMPLES, ROOT, fedbai, fedbai_json


def test_the_three_farms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES / "farms", tmp_path / "examples" / "farms")
    page = (ROOT / "docs" / "live.md").read_text("utf-8")
    commands = re.findall(r"^fedbai (.*)", page, re.M)
    printed = "".join(fedbai(*command.split()).stdout for command in commands)
    shown = re.search(r"```text\n(.*?)```", page, re.S)[1]
    assert {*shown.splitlines()} <= {line.rstrip() for line in printed.splitlines()}
    assert "oats leads at North, but is behind rye" in printed
    assert fedbai_json("live", "ask", "farms")["answer"] == BEST
    assert (tmp_path / "farms.png").read_bytes().startswith(b"\x89PNG")
    assert "not needed" not in printed


def test_results_that_the_answer_did_not_need_are_accounted_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "arms.csv").write_text("client,arm\nNorth,oats\nNorth,rye\n")
    (tmp_path / "old.csv").write_text("client,arm,reward\n" + "North,oats,9\nNorth,rye,1\n" * 20)
    fedbai("live", "start", "farm", "arms.csv", "--sigma", "1")
    fedbai("live", "tell", "farm", "old.csv")
    printed = fedbai("live", "ask", "farm").stdout
    used, spare = map(int, re.findall(r"(\d+) results", printed))
    assert used + spare == 40
