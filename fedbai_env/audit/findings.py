"""What a check reports."""

import shlex
import sys
from dataclasses import asdict, dataclass
from typing import Any

from ..harness.agents import Entrant
from ..harness.modules import is_installed


@dataclass(frozen=True)
class Finding:
    """One fault: its kind, what was seen, the likely cause, and a command that shows it again."""

    kind: str
    evidence: str
    cause: str
    command: str

    def __str__(self) -> str:
        details = f"  Likely cause: {self.cause}\n  Reproduce: {self.command}"
        return f"{self.kind}: {self.evidence}\n{details}"


@dataclass(frozen=True)
class CheckReport:
    """The outcome of ``check``. It is true when the agent passed, so a test can assert it."""

    agent: str
    findings: list[Finding]
    tried: list[str]

    @property
    def passed(self) -> bool:
        return not self.findings

    def __bool__(self) -> bool:
        return self.passed

    def summary(self) -> dict[str, Any]:
        """Plain JSON values."""
        return {**asdict(self), "passed": self.passed}

    def __repr__(self) -> str:
        if self.findings:
            return "\n\n".join([f"{self.agent} failed the check.", *map(str, self.findings)])
        return "\n".join(
            [
                f"{self.agent} passed the check. This is no proof that it is δ-PAC: it only means "
                "that none of these showed a fault.",
                *(f"  {line}" for line in self.tried),
            ]
        )


def specification(entrant: Entrant) -> str:
    """How to name the agent in a shell. For an object, its class's place is the best there is."""
    if entrant.named:
        return shlex.quote(entrant.label)
    kind = type(entrant.agent)
    file = getattr(sys.modules.get(kind.__module__), "__file__", None) or "FILE.py"
    place = kind.__module__ if is_installed(kind.__module__) else file
    name = entrant.label if entrant.label.startswith(kind.__name__) else kind.__name__
    return shlex.quote(f"{place}:{name}")


def run_command(agent: str, probe: str, level: str, trials: int, seed: int, decisions: int) -> str:
    """The ``fedbai run`` that repeats the first ``trials`` trials on a probe."""
    return (
        f"fedbai run --agent {agent} --instance {probe} {level} --trials {trials} --seed {seed} "
        f"--max-decisions {decisions}"
    )


def crash(probe: str, index: int, failure: str, command: str) -> Finding:
    """The finding for an exception, or for a decision that breaks the rules."""
    if "Traceback" in failure or "worker process" in failure:
        kind, cause = (
            "crash",
            "it assumes something that this instance lacks, such as equal arm "
            "sets or a pull of every arm.",
        )
    else:
        kind, cause = (
            "illegal-action",
            "it forgets that clients hold different arms. See problem.access.",
        )
    return Finding(kind, f"in trial {index} on {probe}:\n{failure}", cause, command)
