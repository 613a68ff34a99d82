"""Which of a study's agents is the fastest. Only a sound one can be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._text import listed
from ..envs.channels import Channel
from ..harness.results import COSTS, Ratio, Result, paired_ratio

_STATUSES = ("sound", "unproven", "incomplete", "wrong")


@dataclass(frozen=True, eq=False)
class Entry:
    """One agent in all its settings.

    Attributes:
        status: ``"sound"`` if one of our proofs covers it or it passed the audit, and nothing went
            badly. Else ``"wrong"``, ``"incomplete"``, or ``"unproven"`` if nothing is known.
        reason: why, as the end of a sentence.
        runs: its results in which every episode ended, by their ``place``.
        by: the cost that it is compared by.
    """

    agent: str
    status: str
    reason: str
    results: list[Result]
    runs: dict[object, Result]
    by: str

    @property
    def declined(self) -> list[str]:
        """The instances that it does not support. It is compared only where it played."""
        return list(dict.fromkeys(result.instance for result in self.results if result.declined))

    def ratio_to(self, other: "Entry", by: str | None = None) -> Ratio:
        """The geometric mean of the paired ratios, over the settings in which both finished."""
        pairs = [(own, other.runs[key]) for key, own in self.runs.items() if key in other.runs]
        by = by or self.by
        return paired_ratio([(one.cost(by), two.cost(by)) for one, two in pairs])


class Comparison:
    """A study's agents on its main channel, the sound ones first and each kind by speed.

    Args:
        audits: for each result, what ``audits.standings`` knows of its agent.
        by: the cost in which speed is measured.

    Attributes:
        base: what ratios are taken against: the fastest sound agent, if there is one.
        winners: the fastest sound agent's result in each setting.
    """

    def __init__(
        self, results: Sequence[Result], audits: Sequence[str | None], by: str = "steps"
    ) -> None:
        self.channel, self.by = main_channel(results), by
        by_agent: dict[str, list[tuple[Result, str | None]]] = {}
        for result, audit in zip(results, audits, strict=True):
            if result.setting.channel == self.channel:
                by_agent.setdefault(result.agent, []).append((result, audit))
        entries = [_entry(agent, own, by) for agent, own in by_agent.items()]
        # Only agents that ran in the most settings can be compared with all the others.
        widest = min(entries, key=lambda e: (_STATUSES.index(e.status), -len(e.runs)))
        speeds = {entry: _known(entry.ratio_to(widest).value) or math.inf for entry in entries}
        peers = (e for e in entries if (e.status, len(e.runs)) == (widest.status, len(widest.runs)))
        self.base = min(peers, key=speeds.__getitem__)
        self.entries = sorted(
            entries, key=lambda e: (_STATUSES.index(e.status), e is not self.base, speeds[e])
        )
        self.winners: dict[object, Result] = {}
        for entry in self.with_status("sound"):
            for place, result in entry.runs.items():
                held = self.winners.setdefault(place, result)
                if result.cost(by).mean() < held.cost(by).mean():
                    self.winners[place] = result

    def with_status(self, status: str) -> list[Entry]:
        """The entries that have it, fastest first."""
        return [entry for entry in self.entries if entry.status == status]

    def wins(self, entry: Entry) -> int:
        """In how many settings it is the fastest sound agent."""
        return sum(result.agent == entry.agent for result in self.winners.values())

    def summary(self) -> dict[str, Any]:
        """Plain JSON values."""
        agents = [
            {
                "agent": entry.agent,
                "status": entry.status,
                "reason": entry.reason,
                "declined": entry.declined,
                **{by: entry.ratio_to(self.base, by).summary() for by in COSTS},
                "wins": self.wins(entry),
            }
            for entry in self.entries
        ]
        fastest = self.base.agent if self.base.status == "sound" else None
        return {"fastest": fastest, "against": self.base.agent, "by": self.by, "agents": agents}


def main_channel(results: Sequence[Result]) -> Channel | None:
    """The perfect channel if the study has it, and otherwise its first."""
    channels = [result.setting.channel for result in results]
    return None if None in channels else channels[0]


def _entry(agent: str, own: list[tuple[Result, str | None]], by: str) -> Entry:
    results = [result for result, _ in own]
    runs: dict[object, Result] = {r.place: r for r in results if r.trials and not r.unfinished}
    status, reason = _status(own)
    if declined := [result.instance for result in results if result.declined]:
        reason += f", and it declined {listed(declined)}"
    return Entry(agent, status, reason, results, runs, by)


def _status(own: list[tuple[Result, str | None]]) -> tuple[str, str]:
    """The worst that is known of an agent in any of its settings."""
    found = [_status_in(result, audit) for result, audit in own if result.trials or result.failure]
    unrun = ("incomplete", "none of its trials has been run")
    return max(found, key=lambda pair: _STATUSES.index(pair[0]), default=unrun)


def _status_in(result: Result, audit: str | None) -> tuple[str, str]:
    where = result.instance
    if result.verdict == "violated":
        return "wrong", f"it erred more often than δ allows on {where}"
    if audit == "failed":
        return "wrong", "it failed the audit"
    if result.failure is not None:
        return "incomplete", f"it crashed on {where}"
    if audit == "incomplete":
        return "incomplete", "it crashed on some of the audit's probes, and may need `supports`"
    if result.unfinished:
        return "incomplete", f"it left episodes unfinished on {where}"
    if audit == "built-in":
        return "sound", "it is built in, with a proof"
    if result.origin.refereed and result.guarantee == "proven":
        return "sound", "the referee's proof covers it"
    if audit is not None and audit.startswith("passed"):
        return "sound", audit.replace("passed", "it passed the audit")
    if audit == "unsettled":
        return "unproven", "its audit is unsettled"
    if result.guarantee == "void":
        return "unproven", f"its proof does not apply on {where}"
    return "unproven", "no proof of ours covers it, and it has not been audited"


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
