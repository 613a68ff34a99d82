"""``check``: conformance, then the audit."""

import time

from .._arguments import number, whole
from ..harness.agents import as_entrant
from ..harness.batches import WORKER_DIED
from ..harness.pools import WorkerLost, open_pool
from ..harness.progress import Progress
from ..interface.agent import Agent
from .conformance import TRIED, conformance
from .findings import CheckReport, Finding, specification
from .probing import audit

__all__ = ["CheckReport", "check"]

DEFAULT_BUDGET = 45.0


def check(
    agent: Agent | str,
    *,
    seed: int = 0,
    budget: float = DEFAULT_BUDGET,
    jobs: int = 2,
    progress: bool = True,
) -> CheckReport:
    """Look for evidence that ``agent`` is ill-behaved or not δ-PAC. In pytest: ``assert check(a)``.

    A δ-PAC agent fails the audit with probability at most 0.001. A pass is no proof.

    Args:
        budget: about how many seconds to spend at most. It ends sooner once a fault is found, or
            once every probe's error rate is clearly below δ.
    """
    budget, seed = number("budget", budget, 0.0, 1e7, strict=True), whole("seed", seed, 0)
    entrant = as_entrant(agent)
    name, start = specification(entrant), time.monotonic()
    tried = list(TRIED)
    with open_pool(jobs) as pool, Progress(round(budget), "s", shown=progress) as bar:
        try:
            findings = pool.result(pool.submit(conformance, pool.pack(entrant.agent), name, seed))
        except WorkerLost:
            command = f"fedbai check {name} --seed {seed}"
            findings = [
                Finding("crash", "its process died.", WORKER_DIED.partition(". ")[2], command)
            ]
        if not any(f.kind in ("crash", "illegal-action", "never-stops") for f in findings):
            # Starting workers and compiling must not use up the audit's time.
            end = max(start + budget, time.monotonic() + budget / 2)
            audited, lines = audit(entrant.agent, name, seed, pool, end, bar)
            findings, tried = findings + audited, tried + lines
    return CheckReport(entrant.label, findings, tried)
