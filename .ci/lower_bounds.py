"""Print pip constraints that hold every requirement in pyproject.toml at its lower bound."""

import re
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
project, build = settings["project"], settings["build-system"]
groups = build["requires"], project["dependencies"], *project["optional-dependencies"].values()
bounds = (re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", line) for group in groups for line in group)
print(*sorted({f"{bound[1]}=={bound[2]}" for bound in bounds if bound}), sep="\n")
