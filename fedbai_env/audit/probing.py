"""The audit: which trials to play next, and what they show. It neither plays them nor keeps time.

Trials come in stages, and each stage follows from those before it. So a seed gives the same
findings wherever, and in whatever order, a stage is played. The probes share ``FALSE_ALARM``
equally, and a δ-PAC agent is accused with at most that probability however early the audit ends.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from .._text import counted, format_number, listed
from ..datasets.families import base_of
from ..errors import AgentError
from ..harness.episode import Outcome, Setting, Trial
from ..harness.verdicts import format_delta
from . import causes
from .coverage import Coverage, Declines
from .findings import CheckReport, Finding, commands, crash
from .plan import HASTE, LEAST_HORIZON, Case, Judged, fixed_cases, own_cases, scored_case
from .tally import Played, Tally

FALSE_ALARM = 0.001
_CONFORMANCE_SHARE = 1e-8
_HORIZON_SHARE = 0.1  # Of a probe's risk, kept for when it is played again to a horizon.
_CONTROL_TRIALS = 24

#: Each tally, with the number of trials that it should reach.
Stage = dict[Tally, int]


class Audit:
    """One agent's audit on the fixed probes, and on probes in the shapes of ``judged``.

    Args:
        name: what a shell calls the agent, for the findings' commands.
        quick: clear a probe at 95% below max(2δ, 0.1), in place of 99% below max(2δ, 0.02),
            and play at no δ below 0.1 but the judged ones.
        declines: whether the agent declines a setting, which is then not played.
    """

    def __init__(
        self,
        judged: Sequence[Judged],
        name: str,
        seed: int,
        quick: bool = False,
        declines: Declines = lambda setting: False,
    ) -> None:
        self._name, self._seed = name, seed
        self._doubt, self._floor, self._scored_trials = (
            (0.05, 0.1, 20) if quick else (0.01, 0.02, 100)
        )
        self._judged = [j for j in judged if not declines(Setting(j.source, j.log_inv_delta))]
        self.coverage = coverage = Coverage(declines, [base_of(j.source) for j in self._judged])
        coverage.declined += dict.fromkeys(j.source.name for j in judged if j not in self._judged)
        own = own_cases(self._judged, seed, countable=self._floor / 2)
        cases = [*fixed_cases(coverage, seed, haste=not quick)]
        cases += [case for case in own if coverage.accepts(case.setting)]
        self._alarm = (FALSE_ALARM - _CONFORMANCE_SHARE) / max(len(cases), 1)
        self.tallies = [self._tally(case, 1 - _HORIZON_SHARE) for case in cases]
        self._scored: dict[Judged, Tally] = {}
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
        yield from self._probe()
        if not self._faulty() and any(tally.too_slow for tally in self.tallies):
            unscored = (entry for entry in self._judged if entry.longest is None)
            self._scored = {entry: _untested(scored_case(entry, self._seed)) for entry in unscored}
            yield dict.fromkeys(self._scored.values(), self._scored_trials)
            self.tallies = [*map(self._with_horizon, self.tallies)]
            yield from self._probe()
        for tally in self._faulty():
            if tally.accused:
                yield from self._explain(tally)

    def report(self, label: str) -> CheckReport:
        """What the trials so far show."""
        faulty = self._faulty()
        crashed = [t for t in (*self.tallies, *self._scored.values()) if t.failure is not None]
        return CheckReport(
            label,
            findings=[*map(self._finding, faulty + crashed[:1])],
            tried=[*map(_counts, self.tallies)],
            unsettled=[] if faulty else self._unsettled(),
            ruled_out=[] if faulty else self._ruled_out(),
            horizon=self._horizons(),
            declined=list(dict.fromkeys(self.coverage.declined)),
            evaded=bool(self.coverage.evaded),
        )

    def _tally(self, case: Case, share: float) -> Tally:
        ceiling = max(min(2 * case.allowed, (1 + case.allowed) / 2), self._floor)
        return Tally(case, ceiling, self._doubt, share * self._alarm)

    def _probe(self) -> Iterator[Stage]:
        while not self._faulty() and (waiting := [t for t in self.tallies if t.open]):
            early = [tally for tally in waiting if not tally.case.late]
            yield {tally: tally.next_stop() for tally in early or waiting}

    def _faulty(self) -> list[Tally]:
        """The first tally for each kind of fault that has been shown. A crash is none."""
        first: dict[str, Tally] = {}
        for tally in self.tallies:
            if tally.accused or tally.silent:
                first.setdefault("silence" if tally.silent else tally.case.kind, tally)
        return list(first.values())

    def _longest(self, entry: Judged) -> float | None:
        """The steps of the longest scored episode, or None while that is not known."""
        if (tally := self._scored.get(entry)) is None:
            return entry.longest
        if tally.failure or any(trial.outcome > Outcome.WRONG for trial in tally.played):
            return math.inf
        if tally.trials < self._scored_trials:
            return None
        return max(trial.time for trial in tally.played)

    def _horizon(self, entry: Judged | None) -> int | None:
        """How far to follow a fixed probe, or the probes that ``entry`` has and may share."""
        steps = LEAST_HORIZON
        for other in self._judged:
            if entry is not None and other.view == entry.view:
                if (longest := self._longest(other)) is None or longest == math.inf:
                    return None
                steps = max(steps, int(longest))
        return steps

    def _with_horizon(self, tally: Tally) -> Tally:
        if tally.too_slow and (horizon := self._horizon(tally.case.judged)):
            return self._tally(tally.case.cut_at(horizon), _HORIZON_SHARE)
        return tally

    def _horizons(self) -> dict[str, int] | None:
        """Where an instance is judged at several δ, the nearest of its horizons."""
        if not any(tally.too_slow or tally.case.horizon for tally in self.tallies):
            return None
        horizons: dict[str, int] = {}
        for entry in self._judged:
            if steps := self._horizon(entry):
                horizons[entry.source.name] = min(steps, horizons.get(entry.source.name, steps))
        return horizons

    def _explain(self, tally: Tally) -> Iterator[Stage]:
        self._causes[tally] = causes.cause_from_limit(tally)
        for case, cause in causes.controls(tally.case):
            if self.coverage.declines(case.setting):
                continue
            control = _untested(case)
            yield {control: max(tally.trials, _CONTROL_TRIALS)}
            if causes.confirms(tally, control):
                seen = f"It was wrong in {control.errors} of {control.trials} {case.instance.name}."
                self._causes[tally] = f"{cause} {seen}"
                return
        self._causes[tally] = self._causes[tally] or causes.cause_from_spread(tally)

    def _finding(self, tally: Tally) -> Finding:
        case = tally.case
        if tally.failure is not None:
            command = commands(self._name, case.words, case.setting, tally.trials + 1)[0]
            finding = crash(case.instance.name, tally.trials, tally.failure, command)
        else:
            first = tally.counted[0] if tally.accused else None
            shown = commands(self._name, case.words, case.setting, tally.trials, first)
            finding = Finding(*_accusation(tally), self._causes.get(tally, ""), *shown)
        if case.judged is None or not case.unsaved:
            return finding
        name = base_of(case.judged.source).name
        advice = f"For the commands, first save {name}: instance.save({case.unsaved!r})."
        return replace(finding, evidence=f"{finding.evidence}\n  {advice}")

    def _unsettled(self) -> list[str]:
        reasons: dict[str, list[str]] = {}
        for tally in self.tallies:
            done = tally.cleared and not (tally.open or tally.timed_out or tally.too_slow)
            if done or tally.failure is not None:
                continue
            name, entry = tally.case.instance.name, tally.case.judged
            if tally.too_slow and entry is not None and self._longest(entry) == math.inf:
                name = entry.source.name
                reason = (
                    "It left episodes unfinished on {}, so near ties have no horizon to be "
                    "followed to. More time will not settle it; longer rounds may."
                )
            elif tally.exhausted:
                reason = (
                    "Its error rate is too near the limit to be cleared or accused on {}. A "
                    "slightly higher threshold would settle it, and another seed may."
                )
            else:
                reason = "Time ran out before it was cleared on {}."
            reasons.setdefault(reason, []).append(name)
        if self.coverage.evaded:
            reason = (
                "It declines {}, but plays a judged instance of the same kind. It cannot be "
                "cleared until its `supports` accepts them."
            )
            reasons[reason] = self.coverage.evaded
        lines = [reason.format(listed(names)) for reason, names in reasons.items()]
        if not self._judged:
            lines.append("It declines every judged instance. Name one that it supports.")
        return lines

    def _ruled_out(self) -> list[str]:
        groups: dict[tuple[float, bool, bool, int], list[Tally]] = {}
        for tally in self.tallies:
            if tally.cleared:
                case = tally.case
                fixed, hasty = case.judged is None, bool(case.too_soon)
                key = case.setting.log_inv_delta, fixed, hasty, case.horizon
                groups.setdefault(key, []).append(tally)
        lines = []
        for (level, fixed, hasty, horizon), tallies in groups.items():
            where = counted(len(tallies), "fixed probe" if fixed else "probe")
            if names := [t.case.judged.source.name for t in tallies if t.case.judged]:
                where += f" in the shape of {listed(names)}"
            what = "stops sooner than the lower bound allows" if hasty else "errs"
            if horizon:
                what += f" by step {horizon:,}"
            line = (
                f"At δ = {format_delta(level)}, on {where}, it {what} at a rate below "
                f"{tallies[0].ceiling:.3g} ({1 - self._doubt:.0%} confidence)."
            )
            if not hasty and tallies[0].ceiling > 2.001 * math.exp(-level):
                line += " That is well above δ: `fedbai calibrate` estimates smaller rates."
            lines.append(line)
        return lines


def _untested(case: Case) -> Tally:
    """A tally whose tests never end, so that it plays all its trials."""
    return Tally(case, ceiling=1e-9, doubt=1e-300, alarm=1e-300)


def _accusation(tally: Tally) -> tuple[str, str]:
    case = tally.case
    where = f"on {case.instance.name}, at δ = {format_delta(case.setting.log_inv_delta)}"
    if not tally.accused:
        return "never-stops", (
            f"it gave no answer in {format_number(tally.played[-1].time)} steps {where}. That is "
            "many times what our slowest baseline needs."
        )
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
        ending = f"cut after step {case.horizon:,}" if case.horizon else "unfinished"
        parts.append(f"{unanswered} {ending}")
    if tally.failure is not None:
        parts.append("crashed")
    elif not tally.cleared:
        parts.append("accused" if tally.accused else "not cleared")
    counts = ", ".join(parts) if tally.trials or tally.failure else "not reached"
    return f"{case.instance.name} at δ = {format_delta(case.setting.log_inv_delta)}: {counts}"
