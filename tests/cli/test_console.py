"""Consoles that lack Greek letters, such as Windows' with redirected output."""

import io
import os
import sys

import pytest
from click.testing import CliRunner

from fedbai_env._console import for_print
from fedbai_env.cli import main
from helpers import run_python


def output(encoding, *arguments, code=0):
    result = CliRunner(charset=encoding).invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == code
    return result.output


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "latin-1", "shift_jis"])
def test_every_help_page_is_readable(encoding):
    for command in [[], *([name] for name in main.commands)]:
        assert "\\u" not in output(encoding, *command, "--help")
    assert "-PAC" in output(encoding, "--help")


def test_tables_errors_and_users_names(tmp_path):
    (tmp_path / "t.csv").write_text("client,arm,mean\nOrléans,東,1\nOrléans,b,0", "utf-8")
    shown = output("cp1252", "describe", str(tmp_path / "t.csv"))
    assert "Orléans" in shown
    assert "\\u6771" in shown
    assert "'sigma'" in output("cp1252", "σ", code=2)


def test_a_real_process():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    shown = run_python("-m", "fedbai_env", "--help", env=environment, encoding="cp1252")
    assert "delta-PAC" in shown


@pytest.mark.parametrize(("encoding", "shown"), [("cp1252", "delta <= é"), ("utf-8", "δ ≤ é")])
def test_text_for_a_users_print(encoding, shown, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert for_print("δ ≤ é") == shown
