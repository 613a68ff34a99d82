"""The checks that need no statistics: legal, stopping, repeatable, and heeding δ."""

import copy
import math
import random
from typing import Any

import numpy as np

from ..datasets.probes import PROBES
from ..harness.episode import Outcome, Setting, Trial, run_trial
from ..harness.failures import describe_failure
from ..harness.pools import unpack
from ..interface.agent import Agent
from .findings import Finding, crash, run_command

DELTA = 0.1
SHAPES = [name for name, probe in PROBES.items() if probe.fault == "shape"]
_DECISIONS = 100_000
_SECONDS = 20.0
_TRIALS = 3

# Two arms 1σ apart have c* = 8. Against the instance with their means met in the middle, the
# log-likelihood ratio after t pulls is N(t/8, t/4), whichever arms were pulled. So a δ-PAC agent
# stops by c* L / 2 with probability below e^-20 + exp(-(L/2 − 20)² / 2L), which is 2e-9 here.
_STRICT_LEVEL = 600.0
_TOO_SOON = int(8 * _STRICT_LEVEL / 2)

TRIED = [
    f"legal decisions, and stopping, on {', '.join(SHAPES)}",
    "the same result for the same seed, without the global random state",
    "the same result from an object that has played other episodes",
    f"no stop before the lower bound allows at log(1/δ) = {_STRICT_LEVEL:g}",
]


class _Found(Exception):
    """Ends the checks at a fault that makes the others meaningless."""


def conformance(packed: object, name: str, seed: int) -> list[Finding]:
    """Check the packed agent, which a shell would call ``name``."""
    checks = _Checks(unpack(packed), name, seed)
    try:
        checks.run()
    except _Found as found:
        checks.findings.append(found.args[0])
    return checks.findings


class _Checks:
    def __init__(self, agent: Agent, name: str, seed: int) -> None:
        self._agent, self._name, self._seed = agent, name, seed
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
        probe, flag = "probe-two-arms", f"--log-inv-delta {_STRICT_LEVEL:g}"
        trial = self._play(probe, 0, _STRICT_LEVEL, flag, None)
        if trial.outcome == Outcome.WRONG or (
            trial.outcome == Outcome.CORRECT and trial.time < _TOO_SOON
        ):
            self.findings.append(
                Finding(
                    "ignores-delta",
                    f"at log(1/δ) = {_STRICT_LEVEL:g} it answered {probe} "
                    f"{'wrongly ' * (trial.outcome == Outcome.WRONG)}after {trial.time:,} steps. "
                    f"A δ-PAC agent needs about {2 * _TOO_SOON:,}, and almost "
                    f"never under {_TOO_SOON:,}.",
                    "it stops after a fixed number of pulls, or its threshold does not grow with "
                    "problem.log_inv_delta.",
                    run_command(self._name, probe, flag, 1, self._seed, _DECISIONS),
                )
            )

    def _play_all(self, reused: Agent | None = None) -> dict[tuple[str, int], Trial]:
        trials, flag = {}, f"--delta {DELTA}"
        for probe in SHAPES:
            for index in range(_TRIALS):
                trial = trials[probe, index] = self._play(
                    probe, index, -math.log(DELTA), flag, reused
                )
                if trial.outcome > Outcome.WRONG:
                    slow = trial.outcome == Outcome.TIMED_OUT
                    raise _Found(
                        Finding(
                            "never-stops",
                            f"it gave no answer on the easy {probe} in {trial.time:,} steps and "
                            f"{trial.rounds:,} rounds" + (f" ({_SECONDS:g} s)." if slow else "."),
                            "it has an endless loop or never returns Stop, it never communicates, "
                            "or it never pulls some arm, whose variance then stays infinite.",
                            run_command(self._name, probe, flag, index + 1, self._seed, _DECISIONS),
                        )
                    )
        return trials

    def _play(self, probe: str, index: int, level: float, flag: str, reused: Agent | None) -> Trial:
        instance = PROBES[probe].instance(probe)
        setting = Setting(instance, level, self._seed, None, _DECISIONS, _SECONDS)
        agent = self._agent if reused is None else reused
        try:
            return run_trial(agent, setting.make_env(), setting, index, fresh=reused is None)
        except (Exception, SystemExit) as error:
            command = run_command(self._name, probe, flag, index + 1, self._seed, _DECISIONS)
            raise _Found(crash(probe, index, describe_failure(error), command)) from None

    def _note(self, kind: str, evidence: str, cause: str) -> None:
        command = f"fedbai check {self._name} --seed {self._seed}"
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
