"""CI runs the tests at the lower bounds, so each requirement needs one that it can read."""

import tomllib

from packaging.requirements import Requirement

from helpers import ROOT, run_python

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def test_the_constraints_pin_every_requirement_at_its_lower_bound():
    extras = [group for name, group in PROJECT["optional-dependencies"].items() if name != "dev"]
    pins = dict(line.split("==") for line in run_python(ROOT / ".ci" / "lower_bounds.py").split())
    for needed in (Requirement(line) for g in (PROJECT["dependencies"], *extras) for line in g):
        assert [s.version for s in needed.specifier if s.operator == ">="] == [pins[needed.name]]


def test_the_click_that_fails_our_commands_is_not_allowed():
    (click,) = (r for r in map(Requirement, PROJECT["dependencies"]) if r.name == "click")
    assert "8.2.0" not in click.specifier
