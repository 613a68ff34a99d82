"""What a check reports."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from .._console import for_print
from ..harness.trace_commands import shell_line


@dataclass(frozen=True)
class Finding:
    """One fault: its kind, what was seen, and a command that shows it again.

    ``cause`` is empty unless the evidence points to one. ``trace`` draws one faulty trial.
    """

    kind: str
    evidence: str
    cause: str
    command: str
    trace: str = ""

    def __str__(self) -> str:
        details = {"Likely cause": self.cause, "Reproduce": self.command, "See one": self.trace}
        lines = [f"  {title}: {text}" for title, text in details.items() if text]
        return "\n".join([f"{self.kind}: {self.evidence}", *lines])


@dataclass(frozen=True)
class CheckReport:
    """The outcome of ``check``. It is true when nothing was found, so a test can assert it.

    Attributes:
        tried: a line for each check and probe.
        unsettled: why some probes were neither cleared nor failed, and what would settle them.
        ruled_out: what the cleared probes show.
    """

    agent: str
    findings: list[Finding]
    tried: list[str]
    unsettled: list[str] = field(default_factory=list)
    ruled_out: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether nothing was found."""
        return not self.findings

    @property
    def settled(self) -> bool:
        """Whether every probe was cleared."""
        return self.passed and not self.unsettled

    @property
    def outcome(self) -> str:
        """``"passed"``, ``"failed"`` or ``"unsettled"``."""
        return "failed" if self.findings else "unsettled" if self.unsettled else "passed"

    def __bool__(self) -> bool:
        return self.passed

    def summary(self) -> dict[str, Any]:
        """Plain JSON values."""
        derived = {"passed": self.passed, "settled": self.settled, "outcome": self.outcome}
        return asdict(self) | derived

    def explanation(self) -> str:
        """The outcome in plain words, without the list of what was tried."""
        if self.findings:
            return "\n\n".join([f"{self.agent} failed the check.", *map(str, self.findings)])
        if self.unsettled:
            start = f"{self.agent} is unsettled: no fault was found, but it is not cleared."
            return "\n  ".join([start, *self.unsettled])
        start = f"{self.agent} passed the check. This is no proof that it is δ-PAC. It shows:"
        return "\n  ".join([start, *self.ruled_out])

    def __repr__(self) -> str:
        tried = "\n  ".join(["\n\nWhat was tried:", *self.tried])
        return for_print(self.explanation() + tried * self.passed)


def commands(
    agent: str,
    instance: Sequence[str],
    log_inv_delta: float,
    seed: int,
    trials: int,
    decisions: int,
    traced: int | None = None,
) -> tuple[str, str]:
    """The ``fedbai run`` that repeats a probe's first ``trials``, and the ``trace`` of one."""
    delta = float(f"{math.exp(-log_inv_delta):.12g}")
    exact = delta > 0 and -math.log(delta) == log_inv_delta
    level = ["--delta", delta] if exact else ["--log-inv-delta", log_inv_delta]
    shared = ["--agent", agent, "--instance", *instance, *level, "--seed", seed]
    run = shell_line("fedbai", "run", *shared, "--trials", trials, "--max-decisions", decisions)
    return run, "" if traced is None else shell_line("fedbai", "trace", *shared, "--trial", traced)


def check_command(agent: str, seed: int) -> str:
    """The ``fedbai check`` that repeats the checks of conformance."""
    return shell_line("fedbai", "check", agent, "--seed", seed)


def crash(probe: str, index: int, failure: str, command: str) -> Finding:
    """The finding for an exception, or for a decision that breaks the rules."""
    crashed = "Traceback" in failure or "process" in failure
    cause = "it forgets that clients hold different arms. See problem.access."
    return Finding(
        "crash" if crashed else "illegal-action",
        f"in trial {index} on {probe}:\n{failure}",
        cause if "does not hold arm" in failure else "",
        command,
    )
