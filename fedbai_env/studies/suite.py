"""The benchmark suite, and the ranking of agents on it."""

import math
from collections.abc import Sequence
from statistics import geometric_mean
from typing import Any

from .._arguments import choice
from ..audit.findings import CheckReport
from ..interface.agent import is_refereed
from .audits import BUILT_IN, Audits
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
    },
    "papers-v1": {
        "instances": ["ten-arms", "four-arms", "five-arms", "local-favourites"],
        "delta": 0.1,
        "trials": 100,
        "seed": 0,
    },
}

# top-two is left out: it communicates at every step, so the harder instances take it hours.
_OPPONENTS = (
    "het-ts",
    "uniform",
    "block-ts",
    "successive-elimination",
    "phased-elimination",
    "fixed-weights",
    "het-ts(threshold='block')",
    "uniform(threshold='block')",
    "successive-elimination(threshold='block')",
    "fixed-weights(threshold='block')",
)
_BOUND, _REFERENCE = "ratio_to_lower_bound", "ratio_to_reference"


def suite_runs(name: str, agents: Sequence[str], trials: int | None = None) -> list[Run]:
    """The suite's runs for ``agents`` and the built-in ones."""
    study = SUITES[choice("suite", name, SUITES)] | {"timeout": 30.0}
    if trials is not None:
        study["trials"] = trials
    return read_study(study | {"agents": list(dict.fromkeys([*agents, *_OPPONENTS]))})


def rank(
    runs: Sequence[Run], summaries: Sequence[dict[str, Any]], audits: Audits
) -> list[dict[str, Any]]:
    """Order agents by the geometric mean, over instances, of their steps over the lower bound.

    An agent gets no rank unless it is built in or passed the audit, or if it crashed, left an
    episode unfinished, or violated δ anywhere. Its speed is then not given either.
    """
    rows = []
    for label, agent in {run.entrant.label: run.entrant.agent for run in runs}.items():
        own, report = [s for s in summaries if s["agent"] == label], audits[label]
        faults = _audit_faults(report) + [
            f"{f} on {s['instance']}" for s in own if (f := _fault(s))
        ]
        claims = [summary["guarantee"] for summary in own]
        row = {
            "agent": label,
            "guarantee": "void" if "void" in claims else claims[0],
            "audit": BUILT_IN if report is None else report.outcome,
            "refereed": is_refereed(agent),
            "faults": faults,
            **{key: sum(summary[key] for summary in own) for key in ("errors", "trials")},
            **dict.fromkeys((_BOUND, _REFERENCE, "rounds_mean")),
        }
        if not faults:
            # Where c* is no lower bound on some instance, the whole is only a reference.
            key = _BOUND if all(summary[_BOUND] is not None for summary in own) else _REFERENCE
            row[key] = geometric_mean(max(s[_BOUND] or s[_REFERENCE] or 0, 1e-9) for s in own)
            row["rounds_mean"] = geometric_mean(max(s["rounds_mean"], 1e-9) for s in own)
        rows.append(row)
    rows.sort(key=lambda r: (r[_BOUND] or r[_REFERENCE] or math.inf, r["audit"] == "failed"))
    return [{"rank": None if row["faults"] else place, **row} for place, row in enumerate(rows, 1)]


def _audit_faults(report: CheckReport | None) -> list[str]:
    if report is None or report.settled:
        return []
    kinds = ", ".join(dict.fromkeys(finding.kind for finding in report.findings))
    return [f"failed the audit: {kinds}" if kinds else "the audit is unsettled"]


def _fault(summary: dict[str, Any]) -> str:
    if summary["failure"] is not None:
        return "crashed"
    if summary["verdict"] == "violated":
        return "violated δ"
    return "unfinished" if summary["unfinished"] else ""
