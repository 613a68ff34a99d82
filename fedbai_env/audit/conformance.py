"""The checks that need no statistics: legal, stopping, repeatable, and heeding δ."""

import copy
import math
import random
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..datasets.probes import PROBES
from ..harness.episode import Outcome, Setting, Trial, run_trial
from ..instances.instance import Instance
from ..interface.agent import Agent
from ..usercode.crashes import describe_failure
from ..workers.pools import unpack
from .coverage import Coverage
from .findings import CRASHES, Finding, check_command, commands, crash
from .plan import STRICT_LEVEL

_LEVEL = -math.log(0.1)
_DECISIONS = 100_000
_SECONDS = 10.0
_TRIALS = 3

# Two arms 1σ apart have c* = 8. Against the instance with their means met in the middle, the
# log-likelihood ratio after t pulls is N(t/8, t/4), whichever arms were pulled. So a δ-PAC agent
# stops by c* L / 2 with probability below e^-20 + exp(-(L/2 − 20)² / 2L), which is 2e-9 here.
# With the rates 1/4 and 3/4, Hoeffding's inequality gives no more.
_TOO_FEW_PULLS = int(8 * STRICT_LEVEL / 2)

#: The trials of each easy probe, by its name and their index.
_Trials = dict[tuple[str, int], Trial]


class EasyProbes(NamedTuple):
    """The probes of these checks, in the forms that an agent supports."""

    shapes: list[Instance]
    strict: Instance | None

    @classmethod
    def within(cls, coverage: Coverage) -> "EasyProbes":
        """Choose them, and note in ``coverage`` what is declined."""
        names = [name for name, probe in PROBES.items() if probe.fault == "shape"]
        forms = [coverage.widest_form(name, _LEVEL) for name in names]
        strict = coverage.widest_form("probe-two-arms", STRICT_LEVEL)
        return cls([form for form in forms if form is not None], strict)

    def tried(self) -> list[str]:
        """The checks, in words."""
        lines = [
            f"legal decisions, and stopping, on {', '.join(probe.name for probe in self.shapes)}",
            "the same result for the same seed, without the global random state",
            "the same result from an object that has played other episodes",
        ]
        strict = [f"no stop before the lower bound allows at log(1/δ) = {STRICT_LEVEL:g}"]
        return lines * bool(self.shapes) + strict * (self.strict is not None)


class _Found(Exception):
    """Ends a check at a fault."""


class _OutOfTime(Exception):
    """Ends the checks without a verdict."""


def conformance(
    packed: object, name: str, probes: EasyProbes, seed: int, seconds: float
) -> tuple[list[Finding], bool]:
    """Check the packed agent, which a shell calls ``name``. Say too whether time sufficed."""
    checks = _Checks(unpack(packed), name, seed, max(seconds, _SECONDS))
    try:
        checks.run(probes)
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

    def run(self, probes: EasyProbes) -> None:
        state = _global_state()
        first, playable = self._play_what_it_can(probes.shapes)
        if _global_state() != state:
            self._note(
                "global-randomness",
                "its episodes changed the state of numpy.random or random.",
                "it calls a function such as np.random.choice or random.random. Use self.rng.",
            )
        elif changed := _difference(first, self._play_all(playable)):
            self._note(
                "not-repeatable",
                f"the same seed gave two results: {changed}.",
                "it makes a generator of its own (use self.rng), or keeps state in a class "
                "attribute or a global (set state in reset).",
            )
        else:
            self._check_reuse(first, playable)
        if probes.strict is not None:
            self._check_delta(probes.strict)

    def _play_what_it_can(self, shapes: list[Instance]) -> tuple[_Trials, list[Instance]]:
        """A crash on one probe leaves the others to judge by."""
        trials, playable = {}, []
        for probe in shapes:
            try:
                trials.update(self._play_all([probe]))
                playable.append(probe)
            except _Found as found:
                if found.args[0].kind not in CRASHES:
                    raise
                self.findings.append(found.args[0])
        return trials, playable

    def _check_reuse(self, first: _Trials, shapes: list[Instance]) -> None:
        try:
            changed = _difference(first, self._play_all(shapes, copy.deepcopy(self._agent)))
        except _Found as found:
            changed = found.args[0].evidence.rstrip(".")
        if changed:
            self._note(
                "carries-state",
                f"an object that had played before differed from a fresh one: {changed}.",
                "state is set in __init__, or on first use, and reset does not clear it.",
            )

    def _check_delta(self, probe: Instance) -> None:
        setting = self._setting(probe, STRICT_LEVEL)
        trial, too_soon = self._play(setting, 0, None), _TOO_FEW_PULLS // probe.cells.shape[0]
        wrong = trial.outcome == Outcome.WRONG
        if wrong or (trial.outcome == Outcome.CORRECT and trial.time < too_soon):
            self.findings.append(
                Finding(
                    "ignores-delta",
                    f"at log(1/δ) = {STRICT_LEVEL:g} it answered {probe.name} "
                    f"{'wrongly ' * wrong}after {trial.time:,} steps. A δ-PAC agent needs about "
                    f"{2 * too_soon:,}, and almost never under {too_soon:,}.",
                    "it stops after a fixed number of pulls, or its threshold grows too little "
                    "with problem.log_inv_delta.",
                    *commands(self._name, [probe.name], setting, 1, 0),
                )
            )

    def _play_all(self, shapes: list[Instance], reused: Agent | None = None) -> _Trials:
        trials = {}
        for probe in shapes:
            setting = self._setting(probe, _LEVEL)
            for index in range(_TRIALS):
                trial = trials[probe.name, index] = self._play(setting, index, reused)
                if trial.outcome > Outcome.WRONG:
                    raise _Found(
                        Finding(
                            "never-stops",
                            f"it gave no answer on the easy {probe.name} in {trial.time:,} steps "
                            f"and {trial.rounds:,} rounds.",
                            "it never returns Stop, it never communicates, or it never pulls some "
                            "arm, whose variance then stays infinite.",
                            self._command(setting, index),
                        )
                    )
        return trials

    def _play(self, setting: Setting, index: int, reused: Agent | None) -> Trial:
        """A slow agent is not at fault, but one is that twice hangs in the same decision."""
        if time.monotonic() > self._end:
            raise _OutOfTime
        agent = self._agent if reused is None else reused
        probe, command = setting.source.name, self._command(setting, index)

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

    def _setting(self, probe: Instance, level: float) -> Setting:
        return Setting(probe, level, self._seed, None, _DECISIONS)

    def _command(self, setting: Setting, index: int) -> str:
        return commands(self._name, [setting.source.name], setting, index + 1)[0]

    def _note(self, kind: str, evidence: str, cause: str) -> None:
        command = check_command(self._name, self._seed)
        self.findings.append(Finding(kind, evidence, cause, command))


def _global_state() -> tuple[Any, ...]:
    legacy: Any = np.random.get_state()  # noqa: NPY002
    return random.getstate(), legacy[1].tobytes(), *legacy[2:]


def _difference(first: _Trials, second: _Trials) -> str:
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
