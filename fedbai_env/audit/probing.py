"""The audit: which trials to play next, and what they show. It neither plays them nor keeps time.

Trials come in stages, and each stage follows from those before it. So a seed gives the same
findings wherever, and in whatever order, a stage is played. The probes share ``FALSE_ALARM``
equally, and a δ-PAC agent is accused with at most that probability however early the audit ends.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from .._text import counted
from ..errors import AgentError
from ..harness.episode import Outcome, Setting, Trial
from ..harness.verdicts import format_delta
from . import causes
from .findings import CheckReport, Finding, commands, crash
from .plan import DECISIONS, HASTE, Judged, plan
from .tally import Played, Tally

FALSE_ALARM = 0.001
_CONFORMANCE_SHARE = 1e-8
_CONTROL_TRIALS = 24
_EASY = ("local", "pooling", "arms", "clients", "variance", "scale")

#: Each tally, with the number of trials that it should reach.
Stage = dict[Tally, int]


class Audit:
    """One agent's audit on the fixed probes, and on probes in the shapes of ``judged``.

    Args:
        name: what a shell calls the agent, for the findings' commands.
        quick: clear a probe at 95% below max(2δ, 0.1), in place of 99% below max(2δ, 0.02),
            and play at no δ below 0.1 but the judged ones.
    """

    def __init__(self, judged: Sequence[Judged], name: str, seed: int, quick: bool = False) -> None:
        self._name = name
        self._doubt, floor = (0.05, 0.1) if quick else (0.01, 0.02)
        cases = plan(judged, seed, countable=floor / 2)
        cases = [case for case in cases if case.judged or not (quick and case.too_soon)]
        alarm = (FALSE_ALARM - _CONFORMANCE_SHARE) / len(cases)
        self.tallies = [
            Tally(c, max(min(2 * c.allowed, (1 + c.allowed) / 2), floor), self._doubt, alarm)
            for c in cases
        ]
        self._causes: dict[Tally, str] = {}

    def run(self, play: Callable[[Setting, int], Trial | None]) -> None:
        """Play one trial at a time, until the audit ends or ``play`` has no time left.

        ``play`` then returns None. It raises ``AgentError`` if the agent fails.
        """
        for stage in self.stages():
            for tally, stop in stage.items():
                while tally.open and tally.trials < stop:
                    try:
                        trial = play(tally.case.setting, tally.trials)
                    except AgentError as error:
                        tally.failure = str(error)
                        return
                    if trial is None:
                        return
                    tally.add(Played(*trial[:3]))

    def stages(self) -> Iterator[Stage]:
        """Yield the work. Before the next stage, bring each tally to its number or to its close."""
        while not self._faulty() and (waiting := [t for t in self.tallies if t.open]):
            early = [tally for tally in waiting if not tally.case.late]
            yield {tally: tally.next_stop() for tally in early or waiting}
        for tally in self._faulty():
            if tally.accused:
                yield from self._explain(tally)

    def report(self, label: str) -> CheckReport:
        """What the trials so far show."""
        findings = [self._finding(tally) for tally in self._faulty()]
        tried = [_counts(tally) for tally in self.tallies]
        if findings:
            return CheckReport(label, findings, tried)
        return CheckReport(label, [], tried, self._unsettled(), self._ruled_out())

    def _faulty(self) -> list[Tally]:
        """The first tally for each kind of fault that has been shown."""
        first: dict[str, Tally] = {}
        for tally in self.tallies:
            if tally.failure is not None:
                first.setdefault("failure", tally)
            elif tally.accused:
                first.setdefault(tally.case.kind, tally)
            elif tally.endless and tally.case.fault in _EASY:
                first.setdefault("endless", tally)
        return list(first.values())

    def _explain(self, tally: Tally) -> Iterator[Stage]:
        self._causes[tally] = causes.cause_from_limit(tally)
        for case, cause in causes.controls(tally.case):
            # Its tests never end, so that it plays all its trials.
            control = Tally(case, tally.ceiling, 1e-300, 1e-300)
            yield {control: max(tally.trials, _CONTROL_TRIALS)}
            if causes.supports(tally, control):
                seen = f"It was wrong in {control.errors} of {control.trials} {case.instance.name}."
                self._causes[tally] = f"{cause} {seen}"
                return
        self._causes[tally] = self._causes[tally] or causes.cause_from_spread(tally)

    def _finding(self, tally: Tally) -> Finding:
        case, name = tally.case, tally.case.instance.name
        level, seed = case.setting.log_inv_delta, case.setting.seed
        if tally.failure is not None:
            shown = commands(self._name, case.words, level, seed, tally.trials + 1, DECISIONS)
            finding = crash(name, tally.trials, tally.failure, shown[0])
        else:
            first = tally.counted[0] if tally.accused else None
            shown = commands(self._name, case.words, level, seed, tally.trials, DECISIONS, first)
            finding = Finding(*_accusation(tally), self._causes.get(tally, ""), *shown)
        if not case.unsaved:
            return finding
        advice = f"For the commands, first save {case.judged}: instance.save({case.unsaved!r})."
        return replace(finding, evidence=f"{finding.evidence}\n  {advice}")

    def _unsettled(self) -> list[str]:
        reasons: dict[str, list[str]] = {}
        for tally in self.tallies:
            if tally.cleared and not tally.open and not tally.timed_out:
                continue
            if tally.too_slow:
                reason = (
                    f"Its episodes took over {DECISIONS:,} decisions on {{}}. Near a tie an "
                    "episode has up to 10^12 steps, so only an agent whose rounds grow with time "
                    "can be followed there. More time will not settle it; longer rounds will."
                )
            elif tally.exhausted:
                reason = (
                    "Its error rate is too near the limit to be cleared or accused on {}. A "
                    "slightly higher threshold would settle it, and another seed may."
                )
            else:
                reason = "Time ran out before it was cleared on {}. More time would settle it."
            reasons.setdefault(reason, []).append(tally.case.instance.name)
        return [reason.format(_some(names)) for reason, names in reasons.items()]

    def _ruled_out(self) -> list[str]:
        groups: dict[tuple[float, bool, bool], list[Tally]] = {}
        for tally in self.tallies:
            if tally.cleared:
                case = tally.case
                key = case.setting.log_inv_delta, bool(case.judged), bool(case.too_soon)
                groups.setdefault(key, []).append(tally)
        lines = []
        for (level, own, hasty), tallies in groups.items():
            where = counted(len(tallies), "probe" if own else "fixed probe")
            if own:
                where += f" in the shape of {_some([tally.case.judged for tally in tallies])}"
            rate, what = f"{tallies[0].ceiling:.3g}", "errs"
            if hasty:
                what = "stops sooner than the lower bound allows"
            line = (
                f"At δ = {format_delta(level)}, on {where}, it {what} at a rate below {rate} "
                f"({1 - self._doubt:.0%} confidence)."
            )
            if not hasty and tallies[0].ceiling > 2.001 * math.exp(-level):
                line += " That is well above δ: `fedbai calibrate` estimates smaller rates."
            lines.append(line)
        return lines


def _accusation(tally: Tally) -> tuple[str, str]:
    case = tally.case
    where = f"on {case.instance.name}, at δ = {format_delta(case.setting.log_inv_delta)}"
    if not tally.accused:
        return "never-stops", f"it gave no answer in 10^15 steps {where}."
    if case.too_soon:
        return "not-delta-pac (haste)", (
            f"{tally.errors} of {tally.trials} answers came within {case.too_soon:,} steps "
            f"{where}. A δ-PAC agent is that quick at a rate of about {HASTE} at most: so few "
            "rewards cannot rule out, at this δ, that the two best arms are the other way round."
        )
    evidence = f"{tally.errors} wrong answers in {tally.trials} trials {where}."
    return f"not-delta-pac ({case.kind})", evidence


def _counts(tally: Tally) -> str:
    case = tally.case
    parts = [f"{tally.errors} {'too soon' if case.too_soon else 'wrong'} in {tally.trials}"]
    if unanswered := sum(trial.outcome == Outcome.TRUNCATED for trial in tally.played):
        parts.append(f"{unanswered} unfinished")
    if not tally.cleared:
        parts.append("accused" if tally.accused else "not cleared")
    counts = ", ".join(parts) if tally.trials else "not reached"
    return f"{case.instance.name} at δ = {format_delta(case.setting.log_inv_delta)}: {counts}"


def _some(names: Sequence[str]) -> str:
    *first, last = dict.fromkeys(names)
    if len(first) > 3:
        first, last = first[:3], f"{len(first) - 2} more"
    return f"{', '.join(first)} and {last}" if first else last
