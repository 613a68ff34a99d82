"""The audit of a submission, and what its author may be told of it."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from ..audit.findings import Finding
from ..audit.plan import Judged
from ..audit.probing import Audit
from ..envs.single import FederatedBAIEnv
from ..errors import AgentError, IllegalActionError
from ..harness.episode import Outcome, Setting, Trial, derive_seed, run_trial
from ..harness.scope import declines
from ..harness.trace_commands import shell_line
from ..interface.agent import Agent
from .assignment import Assignment
from .commands import grade_command, instance_words
from .process import OutOfTime, SubmissionFailed

_NO_FLAGS = "(no flags)"
_FEWEST_TRIALS = 200
_PURPOSE = "The audit plays your agent on other instances, made to bring out wrong answers."


@dataclass(frozen=True)
class Audited:
    """``outcome`` is passed, failed, unsettled, off, refereed or not run."""

    outcome: str
    text: str = ""
    headline: str = ""


def audit_submission(
    agent: Agent, name: str, assignment: Assignment, scored: Sequence[Sequence[Trial]]
) -> Audited:
    """Audit ``agent`` until its process runs out of time. ``name`` is for the commands."""
    seed = 10**17 + derive_seed(assignment.seed, 0, "audit") % 10**17
    entries = assignment.document["instances"]
    judged = [
        Judged(
            setting.source,
            setting.log_inv_delta,
            instance_words(entry) or (_NO_FLAGS,),
            longest=max(t.time if t.outcome <= Outcome.WRONG else math.inf for t in trials),
        )
        for setting, entry, trials in zip(assignment.settings, entries, scored, strict=True)
    ]
    audit, places = Audit(judged, name, seed, quick=True, declines=partial(declines, agent)), []
    envs: dict[int, tuple[Setting, FederatedBAIEnv]] = {}  # Holding a setting keeps its id unique.

    def play(setting: Setting, index: int) -> Trial | None:
        if id(setting) not in envs:
            envs[id(setting)] = setting, setting.make_env()
        try:
            return run_trial(agent, envs[id(setting)][1], setting, index)
        except OutOfTime as error:
            places.append(error.place)
            return None
        except (SubmissionFailed, IllegalActionError) as error:
            raise AgentError(str(error)) from None

    audit.run(play)
    report, headline = audit.report(name), ""
    outcome = report.outcome
    if report.findings:
        findings = [_public(finding, seed, name, assignment) for finding in report.findings]
        lines = [f"{_PURPOSE} It found a fault, which forfeits all points.", *map(str, findings)]
        headline = f"Audit: {findings[0].kind}: {findings[0].evidence.splitlines()[0].rstrip(':')}"
    elif report.evaded:
        outcome, headline = "failed", "Audit: it declines probes like the assignment's instances"
        lines = [
            f"{_PURPOSE} Its supports method declines some that are of the same kind as the "
            "assignment's, which forfeits all points. Remove that method, or widen it."
        ]
    elif report.unsettled:
        start = f"{_PURPOSE} It found no fault, but is unsettled. That costs no points."
        lines = [start, *report.unsettled]
        lines += [f"After {assignment.audit_seconds:g} s it was here:\n{p}" for p in places if p]
        headline = f"Audit unsettled: {report.unsettled[0]}"
    else:
        lines = [f"{_PURPOSE} It found no fault."]
    texts = (text.replace(f"-{seed}:", ":") for text in ("\n".join(lines), headline))
    return Audited(outcome, *texts)


def _public(finding: Finding, seed: int, name: str, assignment: Assignment) -> Finding:
    """The finding with seed 0 in its command, and enough trials to show the fault there too."""
    words = shlex.split(finding.command.replace(str(seed), "0"))
    words[words.index("--seed") + 1] = "0"
    at = words.index("--trials") + 1
    words[at] = str(max(2 * int(words[at]), _FEWEST_TRIALS))
    lacking = _NO_FLAGS in finding.command
    command = grade_command(name, assignment) if lacking else shell_line(*words)
    return replace(finding, command=command, trace="")
