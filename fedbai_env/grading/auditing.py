"""The audit of a submission, and what its author may be told of it."""

import shlex
from dataclasses import dataclass, replace

from ..audit.findings import Finding
from ..audit.plan import Judged
from ..audit.probing import Audit
from ..envs.single import FederatedBAIEnv
from ..errors import AgentError, IllegalActionError
from ..harness.episode import Setting, Trial, derive_seed, run_trial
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


def audit_submission(agent: Agent, name: str, assignment: Assignment) -> Audited:
    """Audit ``agent`` until its process runs out of time. ``name`` is for the commands."""
    seed = 10**17 + derive_seed(assignment.seed, 0, "audit") % 10**17
    judged = [
        Judged(setting.source, setting.log_inv_delta, instance_words(entry) or (_NO_FLAGS,))
        for setting, entry in zip(
            assignment.settings, assignment.document["instances"], strict=True
        )
    ]
    audit, places = Audit(judged, name, seed, quick=True), []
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
    if report.findings:
        findings = [_public(finding, seed, name, assignment) for finding in report.findings]
        lines = [f"{_PURPOSE} It found a fault, which forfeits all points.", *map(str, findings)]
        headline = f"Audit: {findings[0].kind}: {findings[0].evidence.splitlines()[0].rstrip(':')}"
    elif report.unsettled:
        start = f"{_PURPOSE} It found no fault, but is unsettled. That costs no points."
        lines = [start, *report.unsettled]
        lines += [f"After {assignment.audit_seconds:g} s it was here:\n{p}" for p in places if p]
        headline = f"Audit unsettled: {report.unsettled[0]}"
    else:
        lines = [f"{_PURPOSE} It found no fault."]
    texts = (text.replace(f"-{seed}:", ":") for text in ("\n".join(lines), headline))
    return Audited(report.outcome, *texts)


def _public(finding: Finding, seed: int, name: str, assignment: Assignment) -> Finding:
    """The finding with seed 0 in its command, and enough trials to show the fault there too."""
    words = shlex.split(finding.command.replace(str(seed), "0"))
    words[words.index("--seed") + 1] = "0"
    at = words.index("--trials") + 1
    words[at] = str(max(2 * int(words[at]), _FEWEST_TRIALS))
    lacking = _NO_FLAGS in finding.command
    command = grade_command(name, assignment) if lacking else shell_line(*words)
    return replace(finding, command=command, trace="")
