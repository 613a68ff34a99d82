"""The benchmark suite, and the ranking of agents on it."""

import math
from collections.abc import Sequence
from statistics import geometric_mean
from typing import Any

from .._arguments import choice
from .study import Run, read_study

# A published suite never changes. A new one gets a new name.
SUITES: dict[str, dict[str, Any]] = {
    "core-v1": {
        "instances": [
            "synthetic-2",
            "one-client",
            "near-ties",
            "many-clients",
            "disconnected",
            "chain",
            "misleading",
            "wheat",
        ],
        "delta": 0.05,
        "trials": 60,
        "seed": 0,
    }
}

# top-two is left out: it communicates at every step, so the harder instances take it hours.
_OPPONENTS = (
    "het-ts",
    "uniform",
    "block-ts",
    "successive-elimination",
    "phased-elimination",
    "fixed-weights",
)


def suite_runs(name: str, agents: Sequence[str], trials: int | None = None) -> list[Run]:
    """The suite's runs for ``agents`` and the built-in ones."""
    study = SUITES[choice("suite", name, SUITES)] | {"timeout": 30.0}
    if trials is not None:
        study["trials"] = trials
    return read_study(study | {"agents": list(dict.fromkeys([*agents, *_OPPONENTS]))})


def rank(summaries: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Order agents by the geometric mean, over instances, of their steps over the lower bound.

    An agent gets no rank if it crashed, left an episode unfinished, or violated δ anywhere.
    """
    rows = []
    for agent in dict.fromkeys(summary["agent"] for summary in summaries):
        own = [summary for summary in summaries if summary["agent"] == agent]
        faults = [
            f"{fault} on {summary['instance']}" for summary in own if (fault := _fault(summary))
        ]
        row = {"agent": agent, "guarantee": own[0]["guarantee"], "faults": faults}
        for key in ("errors", "trials"):
            row[key] = sum(summary[key] for summary in own)
        for key in ("ratio_to_lower_bound", "rounds_mean"):
            row[key] = None if faults else geometric_mean(max(s[key], 1e-9) for s in own)
        rows.append(row)
    rows.sort(key=lambda row: row["ratio_to_lower_bound"] or math.inf)
    return [{"rank": None if row["faults"] else place, **row} for place, row in enumerate(rows, 1)]


def _fault(summary: dict[str, Any]) -> str:
    if summary["failure"] is not None:
        return "crashed"
    if summary["verdict"] == "violated":
        return "violated δ"
    return "unfinished" if summary["unfinished"] else ""
