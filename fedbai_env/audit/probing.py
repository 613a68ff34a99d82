"""Counting errors on the probes, with the trials going where errors appear.

Each probe has a test martingale against "the error rate is at most δ". By Ville's inequality and a
union over the probes, a δ-PAC agent is accused with probability at most ``FALSE_ALARM``, however
the trials are shared out and whenever the audit ends.
"""

import math
import time
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from ..datasets.probes import PROBES
from ..harness.batches import Batch, Job, run_jobs
from ..harness.episode import Outcome, Setting
from ..harness.pools import Pool
from ..harness.progress import Progress
from ..interface.agent import Agent
from ..interface.plans import MAX_TIME
from .findings import Finding, crash, run_command

FALSE_ALARM = 0.001
_DELTA = 0.1
_DECISIONS = 20_000
# A probe rests once the chance that its error rate is above δ falls below these.
_CLEARED_WITHOUT_ERRORS, _CLEARED_WITH_ERRORS = 0.02, 0.001
_FIRST_TRIALS = 6

_CAUSES = {
    "gap": "its stopping rule is too eager near ties: a fixed number of pulls, "
    "or a fixed-level test "
    "repeated at every round. The threshold must grow with time, as MixtureStopping's does.",
    "local": "it trusts each client's own means. An arm's value is its mean averaged over all its "
    "holders: see problem.arm_means.",
    "pooling": "it weights an arm's holders by their counts, or compares local means. The average "
    "over holders is unweighted: see problem.arm_means.",
    "arms": "its threshold lacks a union bound over the arms, or it checks only the runner-up.",
    "clients": "it spends δ on each client instead of on all together, or "
    "misjudges the variance of "
    "an average over holders: see problem.arm_variances.",
    "scale": "it assumes that σ is 1 or that means are near 0. Divide gaps by problem.sigma.",
}


def log_evidence(errors: int, trials: int, delta: float) -> float:
    """The log of a mixture of likelihood ratios for error rates above ``delta``."""
    rates = delta + (1 - delta) * np.array([0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 0.99])
    terms = errors * np.log(rates / delta) + (trials - errors) * np.log((1 - rates) / (1 - delta))
    return float(np.logaddexp.reduce(terms)) - math.log(len(rates))


@dataclass
class _Tally:
    probe: str
    setting: Setting
    trials: int = 0
    errors: int = 0
    unfinished: int = 0
    endless: int = 0
    seconds: float = 0.0
    failure: str | None = None

    def add(self, batch: Batch) -> None:
        self.trials += len(batch.trials)
        self.errors += sum(trial.outcome == Outcome.WRONG for trial in batch.trials)
        self.unfinished += sum(trial.outcome > Outcome.WRONG for trial in batch.trials)
        self.endless += sum(trial.time > MAX_TIME / 10 for trial in batch.trials)
        self.seconds += batch.seconds
        self.failure = batch.failure

    @property
    def suspicion(self) -> float:
        """The posterior chance that the error rate is above δ. It only steers the trials."""
        return 1 - float(betainc(self.errors + 1, self.trials - self.errors + 1, _DELTA))

    @property
    def too_slow(self) -> bool:
        return self.unfinished > self.trials - self.unfinished

    @property
    def resting(self) -> bool:
        cleared = _CLEARED_WITH_ERRORS if self.errors else _CLEARED_WITHOUT_ERRORS
        return self.suspicion < cleared or self.too_slow

    def __str__(self) -> str:
        slow = f", {self.unfinished} unfinished (too slow to audit)" if self.unfinished else ""
        counts = f"{self.errors} wrong in {self.trials}{slow}" if self.trials else "not reached"
        return f"{self.probe} at δ = {_DELTA}: {counts}"


def audit(
    agent: Agent, name: str, seed: int, pool: Pool, end: float, bar: Progress
) -> tuple[list[Finding], list[str]]:
    """Audit until ``time.monotonic`` reaches ``end``. Return the findings and what was tried."""
    timeout = max((end - time.monotonic()) / 15, 1.0)
    tallies = [
        _Tally(
            key, Setting(probe.instance(key), -math.log(_DELTA), seed, None, _DECISIONS, timeout)
        )
        for key, probe in PROBES.items()
        if probe.fault != "shape"
    ]
    threshold = math.log(len(tallies) / FALSE_ALARM)
    findings: dict[str, Finding] = {}
    clock = time.monotonic()
    while not findings and time.monotonic() < end and (work := _next_pass(agent, tallies)):
        for job, batch in run_jobs(list(work), pool):
            tally = work[job]
            tally.add(batch)
            if (finding := _judge(tally, name, threshold)) is not None:
                findings.setdefault(finding.kind, finding)
            if finding is not None or tally.too_slow:
                job.stop = tally.trials
            elapsed = int(time.monotonic() - clock)
            clock += elapsed
            bar.advance(elapsed, tally.probe)
            if time.monotonic() > end:
                break
    return list(findings.values()), [str(tally) for tally in tallies]


def _next_pass(agent: Agent, tallies: list[_Tally]) -> dict[Job, _Tally]:
    """About a second on each probe that is still open, in proportion to the suspicion on it."""
    open_ = [tally for tally in tallies if not tally.resting]
    highest = max((tally.suspicion for tally in open_), default=1.0)
    work = {}
    for tally in sorted(open_, key=lambda tally: -tally.suspicion):
        affordable = tally.suspicion / highest * tally.trials / max(tally.seconds, 1e-3)
        size = max(min(int(affordable), 2 * tally.trials), 1) if tally.trials else _FIRST_TRIALS
        work[Job(agent, tally.setting, tally.trials, tally.trials + size)] = tally
    return work


def _judge(tally: _Tally, name: str, threshold: float) -> Finding | None:
    trials = tally.trials + (tally.failure is not None)
    command = run_command(
        name, tally.probe, f"--delta {_DELTA}", trials, tally.setting.seed, _DECISIONS
    )
    if tally.failure is not None:
        return crash(tally.probe, tally.trials, tally.failure, command)
    fault = PROBES[tally.probe].fault
    if log_evidence(tally.errors, tally.trials, _DELTA) > threshold:
        evidence = (
            f"{tally.errors} wrong answers in {trials} trials on {tally.probe}, at δ = {_DELTA}."
        )
        return Finding(f"not-delta-pac ({fault})", evidence, _CAUSES[fault], command)
    if tally.endless and tally.unfinished and fault != "gap":
        evidence = f"it gave no answer on {tally.probe} in over 10^14 steps."
        return Finding("never-stops", evidence, _CAUSES[fault], command)
    return None
