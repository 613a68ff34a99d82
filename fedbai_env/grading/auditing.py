"""The audit of a submission, and what its author may be told of it.

It is the quick form of ``audit/``'s, on the assignment's instances. Its seed comes from the
assignment's secret one, so that seed is kept out of every text and command that a student sees.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial

from .._text import counted
from ..audit.cases import Case, Judged
from ..audit.findings import CRASHES, Finding, commands
from ..audit.stages import Audit
from ..datasets.families import base_of
from ..envs.single import FederatedBAIEnv
from ..errors import IllegalActionError
from ..harness.episode import Outcome, Setting, Trial, derive_seed, run_trial
from ..harness.failures import Failure, failure_of
from ..harness.scope import declines
from ..interface.agent import Agent
from .assignment import Assignment
from .commands import entry_words, grade_command
from .process import OutOfTime, SubmissionFailed

_NO_FLAGS = ("(no flags)",)  # In place of the words for an instance that no command can name.
_FEWEST_TRIALS = 200  # In a command for a student.
_PURPOSE = "The audit plays your agent on other instances, made to bring out wrong answers."


class AuditOutcome(StrEnum):
    """The gradebook's ``audit`` column. Only ``FAILED`` costs points."""

    PASSED = "passed"
    FAILED = "failed"
    UNSETTLED = "unsettled"
    NOT_RUN = "not run"  # The scored trials were cut short.
    OFF = "off"
    REFEREED = "refereed"  # Off, as the assignment's referee keeps every agent δ-PAC.


@dataclass(frozen=True)
class Audited:
    """What came of a submission's audit.

    Attributes:
        text: for the student.
        headline: one line for the teacher, unless it passed.
        findings: the faults, which the student reads after ``text``.
        wrong_on: the probes on which it was wrong too often.
    """

    outcome: AuditOutcome
    text: str = ""
    headline: str = ""
    findings: Sequence[Finding] = ()
    wrong_on: Sequence[Setting] = ()

    def feedback(self, misreads: bool) -> str:
        """All that the student reads of it.

        An agent that ``misreads`` its data fails many probes for that one reason, which its failing
        case shows. Their causes would mislead, or do the exercise, so one piece of evidence is all.
        """
        if misreads and self.wrong_on and self.findings[0].kind not in CRASHES:
            first = replace(self.findings[0], kind="For example", cause="")
            return f"{self.text}\n{first}"
        return "\n".join([self.text, *map(str, self.findings)])


def audit_submission(
    agent: Agent, name: str, assignment: Assignment, scored: Sequence[Sequence[Trial]]
) -> Audited:
    """Audit ``agent``, for as long as its process has time.

    ``name`` is for the commands, and ``scored`` has its trials on each of the instances.
    """
    # With eighteen digits, the seed is in a text only where it was put, and can be taken out.
    seed = 10**17 + derive_seed(assignment.seed, 0, "audit") % 10**17
    entries = assignment.document["instances"]
    judged = [
        Judged(
            setting.source,
            setting.log_inv_delta,
            entry_words(entry) or _NO_FLAGS,
            longest=max(t.time if t.outcome <= Outcome.WRONG else math.inf for t in trials),
        )
        for setting, entry, trials in zip(assignment.settings, entries, scored, strict=True)
    ]
    audit = Audit(judged, name, seed, quick=True, declines=partial(declines, agent))
    places: list[str] = []  # Where its code was, if its time ran out.
    crashes: list[tuple[Setting, int, Failure]] = []
    envs: dict[int, tuple[Setting, FederatedBAIEnv]] = {}  # Holding a setting keeps its id unique.

    def play(setting: Setting, index: int) -> Trial | Failure | None:
        if id(setting) not in envs:
            envs[id(setting)] = setting, setting.make_env()
        try:
            return run_trial(agent, envs[id(setting)][1], setting, index)
        except OutOfTime as error:
            places.append(error.place)
            return None
        except SubmissionFailed as error:
            crashes.append((setting, index, error.failure))
        except IllegalActionError as error:
            crashes.append((setting, index, failure_of(error)))
        return crashes[-1][-1]

    def public_commands(case: Case, trials: int, traced: int | None) -> tuple[str, str]:
        """With seed 0, and so with enough trials to show the fault there too, and no trace."""
        if case.judged is not None and case.judged.words == _NO_FLAGS:
            return grade_command(name, assignment), ""
        words = [word.replace(str(seed), "0") for word in case.words]  # A probe's name may have it.
        return commands(name, words, replace(case.setting, seed=0), max(2 * trials, _FEWEST_TRIALS))

    audit.run(play)
    report, headline = audit.report(name, public_commands), ""
    outcome, findings = AuditOutcome(report.outcome), []
    for finding in report.findings:
        cause = _crash_cause(*crashes[0]) if finding.kind in CRASHES else finding.cause
        evidence, cause = (x.replace(f"-{seed}:", ":") for x in (finding.evidence, cause))
        findings.append(replace(finding, evidence=evidence, cause=cause))
    if findings:
        lines = [f"{_PURPOSE} It found a fault, which forfeits all points."]
        headline = f"Audit: {findings[0].kind}: {findings[0].evidence.splitlines()[0].rstrip(':')}"
    elif report.evaded:
        outcome = AuditOutcome.FAILED
        headline = "Audit: it declines probes like the assignment's instances"
        lines = [
            f"{_PURPOSE} Its supports method declines some that are of the same kind as the "
            "assignment's, which forfeits all points. Remove that method, and take the numbers "
            "of clients and arms from self.problem."
        ]
    elif report.unsettled:
        start = f"{_PURPOSE} It found no fault, but is unsettled. That costs no points."
        lines = [start, *report.unsettled]
        lines += [f"After {assignment.audit_seconds:g} s it was here:\n{p}" for p in places if p]
        headline = f"Audit unsettled: {report.unsettled[0]}"
    else:
        lines = [f"{_PURPOSE} It found no fault."]
    text, headline = (x.replace(f"-{seed}:", ":") for x in ("\n".join(lines), headline))
    wrong_on = [t.case.setting for t in audit.tallies if t.accused and not t.case.too_soon]
    return Audited(outcome, text, headline, findings, wrong_on)


def _crash_cause(setting: Setting, index: int, failure: Failure) -> str:
    """How the probe differs. Unlike ``check``, never advise ``supports``: that forfeits too."""
    probe = base_of(setting.source)
    clients, arms = probe.cells.shape
    if failure.arm_not_held:
        return "it forgets that clients hold different arms: see self.problem.access."
    if index > 0 or failure.has_hint:  # It can play such an instance, or its text names a cause.
        return ""
    return (
        "it assumes something that is true only of the assignment's instances. This one has "
        f"{counted(clients, 'client')}, {counted(arms, 'arm')} and σ = {probe.sigma:g}. Take such "
        "numbers from self.problem: num_clients, num_arms, access and sigma."
    )
