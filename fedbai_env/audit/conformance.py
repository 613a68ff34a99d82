"""The checks that need no statistics: legal, stopping, repeatable, and heeding δ."""

import copy
import math
import random
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..datasets.probes import PROBES
from ..harness.episode import Outcome, Setting, Trial, run_trial
from ..interface.agent import Agent
from ..usercode.crashes import describe_failure
from ..workers.pools import unpack
from .findings import Finding, check_command, commands, crash
from .plan import STRICT_LEVEL

_LEVEL = -math.log(0.1)
SHAPES = [name for name, probe in PROBES.items() if probe.fault == "shape"]
_DECISIONS = 100_000
_SECONDS = 10.0
_TRIALS = 3

# Two arms 1σ apart have c* = 8. Against the instance with their means met in the middle, the
# log-likelihood ratio after t pulls is N(t/8, t/4), whichever arms were pulled. So a δ-PAC agent
# stops by c* L / 2 with probability below e^-20 + exp(-(L/2 − 20)² / 2L), which is 2e-9 here.
_TOO_SOON = int(8 * STRICT_LEVEL / 2)

TRIED = [
    f"legal decisions, and stopping, on {', '.join(SHAPES)}",
    "the same result for the same seed, without the global random state",
    "the same result from an object that has played other episodes",
    f"no stop before the lower bound allows at log(1/δ) = {STRICT_LEVEL:g}",
]


class _Found(Exception):
    """Ends the checks at a fault that makes the others meaningless."""


class _OutOfTime(Exception):
    """Ends the checks without a verdict."""


def conformance(packed: object, name: str, seed: int, seconds: float) -> tuple[list[Finding], bool]:
    """Check the packed agent, which a shell calls ``name``. Say too whether time sufficed."""
    checks = _Checks(unpack(packed), name, seed, max(seconds, _SECONDS))
    try:
        checks.run()
    except _Found as found:
        checks.findings.append(found.args[0])
    except _OutOfTime:
        return checks.findings, False
    return checks.findings, True


class _Checks:
    def __init__(self, agent: Agent, name: str, seed: int, seconds: float) -> None:
        self._agent, self._name, self._seed, self._seconds = agent, name, seed, seconds
        self._end = math.inf
        self.findings: list[Finding] = []

    def run(self) -> None:
        state = _global_state()
        first = self._play_all()
        if _global_state() != state:
            self._note(
                "global-randomness",
                "its episodes changed the state of numpy.random or random.",
                "it calls a function such as np.random.choice or random.random. Use self.rng.",
            )
        elif changed := _difference(first, self._play_all()):
            self._note(
                "not-repeatable",
                f"the same seed gave two results: {changed}.",
                "it makes a generator of its own (use self.rng), or keeps state in a class "
                "attribute or a global (set state in reset).",
            )
        else:
            self._check_reuse(first)
        self._check_delta()

    def _check_reuse(self, first: dict[tuple[str, int], Trial]) -> None:
        try:
            changed = _difference(first, self._play_all(copy.deepcopy(self._agent)))
        except _Found as found:
            changed = found.args[0].evidence.rstrip(".")
        if changed:
            self._note(
                "carries-state",
                f"an object that had played before differed from a fresh one: {changed}.",
                "state is set in __init__, or on first use, and reset does not clear it.",
            )

    def _check_delta(self) -> None:
        probe = "probe-two-arms"
        trial = self._play(probe, 0, STRICT_LEVEL, None)
        if trial.outcome == Outcome.WRONG or (
            trial.outcome == Outcome.CORRECT and trial.time < _TOO_SOON
        ):
            self.findings.append(
                Finding(
                    "ignores-delta",
                    f"at log(1/δ) = {STRICT_LEVEL:g} it answered {probe} "
                    f"{'wrongly ' * (trial.outcome == Outcome.WRONG)}after {trial.time:,} steps. "
                    f"A δ-PAC agent needs about {2 * _TOO_SOON:,}, and almost "
                    f"never under {_TOO_SOON:,}.",
                    "it stops after a fixed number of pulls, or its threshold grows too little "
                    "with problem.log_inv_delta.",
                    *commands(self._name, [probe], STRICT_LEVEL, self._seed, 1, _DECISIONS, 0),
                )
            )

    def _play_all(self, reused: Agent | None = None) -> dict[tuple[str, int], Trial]:
        trials = {}
        for probe in SHAPES:
            for index in range(_TRIALS):
                trial = trials[probe, index] = self._play(probe, index, _LEVEL, reused)
                if trial.outcome > Outcome.WRONG:
                    raise _Found(
                        Finding(
                            "never-stops",
                            f"it gave no answer on the easy {probe} in {trial.time:,} steps and "
                            f"{trial.rounds:,} rounds.",
                            "it never returns Stop, it never communicates, or it never pulls some "
                            "arm, whose variance then stays infinite.",
                            self._command(probe, index, _LEVEL),
                        )
                    )
        return trials

    def _play(self, probe: str, index: int, level: float, reused: Agent | None) -> Trial:
        """A slow agent is not at fault, but one is that twice hangs in the same decision."""
        if time.monotonic() > self._end:
            raise _OutOfTime
        setting = Setting(PROBES[probe].instance(probe), level, self._seed, None, _DECISIONS)
        agent = self._agent if reused is None else reused
        command = self._command(probe, index, level)

        def attempt(seconds: float) -> Trial:
            limited = replace(setting, timeout=seconds)
            try:
                return run_trial(agent, limited.make_env(), limited, index, fresh=reused is None)
            except (Exception, SystemExit) as error:
                raise _Found(crash(probe, index, describe_failure(error), command)) from None

        trial = first = attempt(_SECONDS)
        # The clock starts after the first episode, which may have had to compile.
        self._end = min(self._end, time.monotonic() + self._seconds)
        if first.outcome == Outcome.TIMED_OUT:
            trial = attempt(2 * _SECONDS)
        if trial.outcome != Outcome.TIMED_OUT:
            return trial
        if trial.time != first.time:
            raise _OutOfTime
        evidence = f"on the easy {probe}, its decision at step {trial.time:,} never returned."
        raise _Found(Finding("never-stops", evidence, "it has an endless loop.", command))

    def _command(self, probe: str, index: int, level: float) -> str:
        return commands(self._name, [probe], level, self._seed, index + 1, _DECISIONS)[0]

    def _note(self, kind: str, evidence: str, cause: str) -> None:
        command = check_command(self._name, self._seed)
        self.findings.append(Finding(kind, evidence, cause, command))


def _global_state() -> tuple[Any, ...]:
    legacy: Any = np.random.get_state()  # noqa: NPY002
    return random.getstate(), legacy[1].tobytes(), *legacy[2:]


def _difference(first: dict[tuple[str, int], Trial], second: dict[tuple[str, int], Trial]) -> str:
    for (probe, index), one in first.items():
        other = second[probe, index]
        if one[:3] != other[:3] or not np.array_equal(
            np.asarray(one.pulls), np.asarray(other.pulls)
        ):
            return (
                f"trial {index} on {probe} ended with the pulls "
                f"{np.asarray(one.pulls).tolist()} and a "
                f"{Outcome(one.outcome).name.lower()} answer, then with "
                f"{np.asarray(other.pulls).tolist()} "
                f"and a {Outcome(other.outcome).name.lower()} one"
            )
    return ""
