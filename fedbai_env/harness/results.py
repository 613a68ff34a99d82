"""``Result``: the trials of one agent in one setting, their costs, and what they show about δ.

Also the ratio of two agents' costs, with its interval, and ``Results``, a list of results.
"""

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from .._arguments import choice, number
from .._arrays import Bools, Floats, Ints
from .._console import for_print
from .._text import counted, format_number
from ..datasets.families import InstanceFamily, base_of
from ..errors import InputError
from ..instances.options import json_options
from ..theory.hardness import certified_range, is_bounded, lower_bound
from . import verdicts
from .episode import Outcome, Setting, Trial
from .episode_costs import step_costs_of_trials
from .study_labels import Origin
from .summaries import summary_rows

RECORD = np.dtype([(name, np.int64) for name in Trial._fields[:5]] + [("hardness", np.float64)])
USAGE = np.dtype([("total_pulls", np.float64), ("uploads", np.float64)])

#: What results can be ordered by, and the attribute of a ``Result`` that has it for each trial.
COSTS = {
    "steps": "stopping_times",
    "pulls": "total_pulls",
    "rounds": "rounds",
    "uploads": "uploads",
}


def to_records(trials: Iterable[Trial]) -> NDArray[Any]:
    """Trials as a structured array, without their pulls and uploads."""
    return np.array([trial[:6] for trial in trials], dtype=RECORD)


def to_usage(trials: Iterable[Trial]) -> NDArray[Any]:
    """The trials' total pulls and uploads, as a structured array."""
    return np.array([(trial.total_pulls, trial.uploads) for trial in trials], dtype=USAGE)


def to_regrets(trials: Iterable[Trial]) -> Floats:
    """The trials' regrets, as an array."""
    return np.array([trial.regret for trial in trials], dtype=np.float64)


def mean_interval(values: Floats) -> tuple[float, float] | None:
    """A 95% Student interval for the mean; None for fewer than two values, or with a NaN."""
    if len(values) < 2 or np.isnan(values).any():
        return None
    half = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
    return float(values.mean()) - half, float(values.mean()) + half


class Ratio(NamedTuple):
    """A ratio of two means, and its 95% interval."""

    value: float
    low: float
    high: float

    def summary(self) -> dict[str, float | None]:
        """Plain JSON values."""
        return {key: None if math.isnan(value) else value for key, value in self._asdict().items()}

    def texts(self) -> list[str]:
        """The numbers that are known, to three digits, so that 1.00 is not taken for exact."""
        known = (number for number in self if not math.isnan(number))
        return [f"{n:#.3g}" if n < 99.95 else format_number(round(n)) for n in known]

    def __str__(self) -> str:
        known = self.texts()
        return "{} ({}–{})".format(*known) if len(known) == 3 else "".join(known) or "-"


def paired_ratio(pairs: Sequence[tuple[Floats, Floats]]) -> Ratio:
    """The ratio of the means of each pair of arrays, and of several pairs its geometric mean.

    The interval is by the delta method on the logarithm. Trials with one index share a seed, so
    they count as one observation, and only the indices that every array has are used.
    """
    count = min((len(side) for pair in pairs for side in pair), default=0)
    values = np.array([[side[:count] for side in pair] for pair in pairs], dtype=np.float64)
    if count == 0 or not ((means := values.mean(axis=2, keepdims=True)) > 0).all():
        return Ratio(math.nan, math.nan, math.nan)
    value = float(np.prod((means[:, 0] / means[:, 1]) ** (1 / len(pairs))))
    top, bottom = (values / means).mean(axis=0)
    low, high = mean_interval(top - bottom) or (math.nan, math.nan)
    return Ratio(value, value * math.exp(min(low, 0.0)), value * math.exp(max(high, 0.0)))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The trials of one agent on one instance, with their costs and what they show about δ.

    :func:`evaluate`, :func:`sweep` and :func:`load_results` make these. Arrays have one entry for
    each trial, in order. An unfinished episode has NaN in ``stopping_times``, ``rounds`` and the
    other costs, so that a plain mean cannot hide it. ``records`` and ``usage`` say how far it got.

    Attributes:
        agent: The agent's name.
        setting: What was played, with the instance or family as ``source``, and ``log_inv_delta``,
            ``seed``, ``channel``, ``max_decisions`` and ``timeout``.
        records: A structured array with each trial's ``outcome``, ``time``, ``rounds``, ``bits_up``
            and ``bits_down``, and for a family the ``hardness`` c* of its draw. The outcome is 0
            for right, 1 for wrong, 2 for truncated and 3 for timed out.
        planned_trials: How many trials were asked for. Fewer are run if the agent never stops,
            crashes or is interrupted. It is 0 if the agent declined the problem.
        guarantee: What is known of the agent being δ-PAC. It is ``"proven"`` for a proof of this
            package's, ``"claimed"`` for the author's own proof, ``"heuristic"``, ``"undeclared"``,
            or ``"void"`` where this setting breaks a proof's assumptions.
        caveat: Why the guarantee is void, or why the agent cannot play. It is usually empty.
        failure: The traceback if the agent crashed, and otherwise None.
        pulls: For each of at most the first 50 trials, an array with the pulls of each cell.
        origin: Where in a study the result comes from. ``origin.earlier`` is true if the study has
            since changed or dropped its agent or instance.
        usage: A structured array with each trial's ``total_pulls`` and ``uploads``, or None.
        regrets: Each trial's simple regret, which is the best arm's value less that of the arm
            named, averaged over the clients. It is NaN for an unfinished episode, and for one that
            an older release stored.

    Example:
        >>> from fedbai_env import evaluate
        >>> result = evaluate("block-ts", "synthetic-2", delta=0.01, trials=5)
        >>> result.trials, result.errors, result.unfinished
        (5, 0, 0)
        >>> result.verdict  # Five trials cannot show that errors are rarer than 1 in 100.
        'inconclusive'
        >>> bool(result.stopping_times.mean() > result.yardstick)
        True
    """

    agent: str
    setting: Setting
    records: NDArray[Any]
    planned_trials: int
    guarantee: str = "undeclared"
    caveat: str = ""
    failure: str | None = None
    pulls: Sequence[Ints] = field(default_factory=list)
    origin: Origin = field(default_factory=Origin)
    usage: NDArray[Any] | None = None
    regrets: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if len(self.regrets) != self.trials:
            vars(self).update(regrets=np.full(self.trials, np.nan))

    @property
    def instance(self) -> str:
        """The name of the instance or family."""
        return self.setting.source.name

    @property
    def place(self) -> tuple[object, ...]:
        """The instance's name, the channel, log(1/δ) and the seed.

        The results of different agents can be compared if they share these.
        """
        return self.instance, self.setting.channel, self.log_inv_delta, self.setting.seed

    @property
    def question(self) -> str:
        """In words, how the question differs from the basic problem. It is empty if it does not."""
        instance = base_of(self.setting.source)
        return ", ".join(
            filter(None, (str(instance.question), "minimised" if instance.minimize else ""))
        )

    @property
    def varied(self) -> dict[str, Any]:
        """The values that a study's ``vary`` gave this agent and instance, by argument name."""
        return self.origin.varied

    @property
    def log_inv_delta(self) -> float:
        """log(1/δ), which stays accurate where ``delta`` underflows to 0."""
        return self.setting.log_inv_delta

    @property
    def delta(self) -> float:
        """The allowed probability δ of a wrong answer."""
        return math.exp(-self.log_inv_delta)

    @property
    def trials(self) -> int:
        """The number of trials that were played, including unfinished ones."""
        return len(self.records)

    @property
    def declined(self) -> bool:
        """Whether the agent does not support this problem, and so was not played."""
        return self.planned_trials == 0

    @property
    def correct(self) -> Bools:
        """For each trial, whether the agent stopped with a right answer for every client."""
        return np.asarray(self.records["outcome"] == Outcome.CORRECT)

    @property
    def finished(self) -> Bools:
        """For each trial, whether the agent gave an answer, right or wrong."""
        return np.asarray(self.records["outcome"] <= Outcome.WRONG)

    @property
    def errors(self) -> int:
        """The number of wrong answers. Unfinished episodes are not counted here."""
        return int(np.count_nonzero(self.records["outcome"] == Outcome.WRONG))

    @property
    def unfinished(self) -> int:
        """The number of episodes that reached a limit on decisions or time without an answer."""
        return self.trials - int(np.count_nonzero(self.finished))

    @property
    def first_fault(self) -> int | None:
        """The index of the first wrong trial, or else of the first unfinished one, or else None.

        Give it to :func:`trace` as ``trial`` to see what happened.
        """
        wrong = self.records["outcome"] == Outcome.WRONG
        faulty = wrong if wrong.any() else ~self.finished
        return int(faulty.argmax()) if faulty.any() else None

    @property
    def stopping_times(self) -> Floats:
        """The number of time steps that each trial took."""
        return self._if_finished("time")

    @property
    def rounds(self) -> Floats:
        """The number of rounds of communication that each trial took."""
        return self._if_finished("rounds")

    @property
    def total_pulls(self) -> Floats:
        """The number of pulls in each trial, by all the clients together."""
        return self._if_finished("total_pulls")

    @property
    def uploads(self) -> Floats:
        """The number of reports that clients sent in each trial, including lost ones.

        It is NaN where an older release stored the trial and the number cannot be worked out.
        """
        return self._if_finished("uploads")

    @property
    def bits_up(self) -> Floats:
        """The number of bits that the clients sent to the server in each trial."""
        return self._if_finished("bits_up")

    @property
    def bits_down(self) -> Floats:
        """The number of bits that the server sent to the clients in each trial."""
        return self._if_finished("bits_down")

    def cost(self, by: str) -> Floats:
        """Return one of the costs by its name.

        Args:
            by: ``"steps"``, ``"pulls"``, ``"rounds"`` or ``"uploads"``.

        Returns:
            That cost for each trial, with NaN for an unfinished one.

        Raises:
            InputError: If ``by`` is none of these.
        """
        return np.asarray(getattr(self, COSTS[choice("by", by, tuple(COSTS))]))

    def episode_costs(
        self,
        step_cost: float | None = None,
        round_cost: float | None = None,
        error_penalty: float | None = None,
    ) -> Floats:
        """Price each trial as an environment does, to compare any agent with a training curve.

        The default prices are those of ``FederatedBAIRounds-v0``, or with a step budget those of
        ``FederatedBAIBudget-v0``. A trial's cost is then minus the return of its episode there.

        Args:
            step_cost: The cost of a time step. By default it depends on the hardness of the
                trial's instance, as in the round environment. With a step budget it is 0.
            round_cost: The cost of a round. The default is 0.02, or 0 with a step budget.
            error_penalty: The cost of a wrong answer. The default is 0, or 1 with a step budget.

        Returns:
            One cost for each trial, with NaN for an episode that did not finish.

        Raises:
            InputError: If a price is negative, or is not a finite number.

        Example:
            >>> from fedbai_env import evaluate
            >>> result = evaluate("block-ts", trials=3, progress=False)
            >>> costs = result.episode_costs(step_cost=1, round_cost=10)
            >>> bool((costs == result.stopping_times + 10 * result.rounds).all())
            True
        """
        budgeted = self.setting.step_budget is not None
        if round_cost is None:
            round_cost = 0.0 if budgeted else 0.02
        if error_penalty is None:
            error_penalty = 1.0 if budgeted else 0.0
        costs = number("round_cost", round_cost, 0.0) * self.rounds
        costs += number("error_penalty", error_penalty, 0.0) * ~self.correct
        if step_cost is not None:
            costs += number("step_cost", step_cost, 0.0) * self.stopping_times
        elif not budgeted:
            costs += step_costs_of_trials(self.setting, self.trials) * self.stopping_times
        return costs

    @property
    def verdict(self) -> str | None:
        """What the trials show about the error rate on this instance.

        It is ``"certified"`` if the rate of wrong or unfinished episodes is at most δ, and
        ``"violated"`` if the rate of wrong answers is above δ, each by a one-sided 95%
        Clopper-Pearson bound. Otherwise it is ``"inconclusive"``. An agent that crashed never gets
        the ``"certified"`` verdict. With a step budget no agent promises δ, and it is None.
        """
        if self.setting.step_budget is not None:
            return None
        word = verdicts.verdict(self.errors, self.unfinished, self.trials, self.delta)
        return "inconclusive" if self.failure and word == "certified" else word

    @cached_property
    def hardness_range(self) -> tuple[float, float]:
        """The proven range (low, high) for the instance's characteristic time c*.

        It is wide if the solver ran out of time. For a family, both ends are the mean c* of the
        draws.
        """
        if isinstance(source := self.setting.source, InstanceFamily):
            mean = float(self.records["hardness"].sum() / max(self.trials, 1))
            return mean, mean
        return certified_range(source)

    @property
    def hardness_is_exact(self) -> bool:
        """Whether the characteristic time c* is known to within 1%."""
        low, high = self.hardness_range
        return high <= 1.01 * low

    @property
    def characteristic_time(self) -> float:
        """The characteristic time c*, taken as the low end of ``hardness_range``."""
        return self.hardness_range[0]

    @property
    def yardstick(self) -> float:
        """The number of steps c* log(1/(4δ)), against which stopping times are compared.

        ``is_bounded`` says whether it is a true lower bound. It is 0 with a step budget, and from
        δ = 1/4 upwards.
        """
        if self.setting.step_budget is not None:
            return 0.0
        return lower_bound(self.characteristic_time, log_inv_delta=self.log_inv_delta)

    def yardstick_of(self, by: str) -> float:
        """Return the ``yardstick`` for one of the costs.

        Args:
            by: ``"steps"`` or ``"pulls"``, each of which has its own c*, or another cost's name.

        Returns:
            The yardstick, or 0 where none is known. That is so for other costs, and for the pulls
            on a family.
        """
        source = self.setting.source
        if by == "pulls" and not isinstance(source, InstanceFamily) and not source.step_budget:
            hardness = certified_range(source, "pulls")[0]
            return lower_bound(hardness, log_inv_delta=self.log_inv_delta)
        return self.yardstick if by == "steps" else 0.0

    @property
    def is_bounded(self) -> bool:
        """Whether ``yardstick`` is a lower bound on the mean steps of every δ-PAC agent.

        It is not with an ε, because another good arm may be quicker to confirm than the best. Nor
        is it for rewards that are not Gaussian, which may tell more than their σ suggests.
        """
        return is_bounded(base_of(self.setting.source))

    @property
    def cell_shares(self) -> Floats:
        """Each cell's share of its client's pulls, averaged over at most the first 50 trials."""
        cells = base_of(self.setting.source).cells
        shares = (
            pulls / np.maximum(np.bincount(cells.clients, pulls), 1)[cells.clients]
            for pulls in self.pulls
        )
        return sum(shares, np.zeros(cells.count)) / max(len(self.pulls), 1)

    @property
    def pull_shares(self) -> Floats:
        """``cell_shares`` as a clients × arms array, with zero where a client lacks the arm."""
        cells = base_of(self.setting.source).cells
        cells.need_dense("pull_shares", "cell_shares has one number for each cell.")
        return cells.dense(self.cell_shares)

    def ratio_to(self, other: "Result") -> Ratio:
        """Compare this result's mean number of steps with another's.

        Trials are paired by their index, so only those that both results have are used.

        Args:
            other: The result to divide by, from the same instance and seed.

        Returns:
            A named tuple with the ratio as ``value``, and its 95% interval as ``low`` and ``high``.
            All three are NaN if one of the trials is unfinished.

        Raises:
            InputError: If ``other`` is not a result.
        """
        if not isinstance(other, Result):
            raise InputError(f"ratio_to takes another Result, not {other!r:.100}.")
        return paired_ratio([(self.stopping_times, other.stopping_times)])

    def explanation(self) -> str:
        """Explain the result in plain words.

        Returns:
            The sentences that ``fedbai run`` prints. They give the verdict, or with a step budget
            the error rate, and any caveats.
        """
        if self.declined:
            text = "declined: its `supports` is false for this problem, so it was not played."
            return text if self.guarantee == "void" else f"{text} {self.caveat}".strip()
        if self.failure is not None:
            return f"failed in trial {self.trials} with seed {self.setting.seed}."
        counts = self.errors, self.unfinished, self.trials
        if (budget := self.setting.step_budget) is None:
            parts = [verdicts.explain(*counts, self.log_inv_delta)]
        else:
            parts = [verdicts.explain_rate(*counts)]
            # An agent that plans for the budget may still lose a few steps to rounding.
            if early := int(np.count_nonzero(self.stopping_times < 0.9 * budget)):
                delta = verdicts.format_delta(self.log_inv_delta)
                parts.append(
                    f"It left over a tenth of the budget unused in {counted(early, 'trial')}. If "
                    f"it stops by δ, which is {delta} here, a smaller δ makes it go on for longer."
                )
        outcomes = self.records["outcome"]
        if capped := int(np.count_nonzero(outcomes == Outcome.TRUNCATED)):
            parts.append(
                f"{counted(capped, 'episode')} did not stop within {self.setting.max_decisions:,} "
                "decisions or 10^15 steps: check the stopping rule, or raise --max-decisions."
            )
        if slow := int(np.count_nonzero(outcomes == Outcome.TIMED_OUT)):
            parts.append(
                f"{counted(slow, 'episode')} did not stop within {self.setting.timeout:g} s: "
                "look for an endless loop, or raise --timeout."
            )
        if self.verdict == "certified" and self.guarantee != "proven":
            parts.append(
                "With no proof, that covers this instance only: `fedbai check` tries harder ones."
            )
        if self.trials < self.planned_trials:
            parts.append(f"Only {self.trials:,} of {self.planned_trials:,} trials were run.")
        if budget is None:  # With one, no proof is claimed, so none needs a caveat.
            parts.append(self.caveat)
        return " ".join(parts).strip()

    def summary(self) -> dict[str, Any]:
        """Summarise the result in plain JSON values.

        Returns:
            The dict that ``fedbai run --json`` gives for each agent, with keys such as ``errors``,
            ``verdict``, ``stopping_time_mean`` and ``rounds_mean``. If an episode is unfinished,
            the means are None, and ``at_least`` has what they had reached.
        """
        failures = self.errors + self.unfinished
        names = {
            "stopping_time": "time",
            "total_pulls": "total_pulls",
            "rounds": "rounds",
            "uploads": "uploads",
            "bits_up": "bits_up",
            "bits_down": "bits_down",
        }
        means = {f"{name}_mean": self._mean(column) for name, column in names.items()}
        instance = base_of(self.setting.source)
        scale, bounded = self.yardstick, self.is_bounded
        time = means["stopping_time_mean"]
        ratio = time / scale if time is not None and scale > 0 else None
        means["ratio_to_lower_bound"] = ratio if bounded else None
        means["ratio_to_reference"] = None if bounded else ratio
        open_question = self.verdict == "inconclusive" and not (self.failure or self.declined)
        counts = (self.errors, self.unfinished, self.trials, self.delta)
        regret = float(self.regrets.mean()) if self.trials else math.nan
        bound = None if instance.step_budget else scale
        return {
            "agent": self.agent,
            "instance": self.instance,
            "question": self.question,
            **json_options(instance, "result"),
            "varied": self.varied,
            "channel": str(self.setting.channel or "perfect"),
            "delta": float(f"{self.delta:.12g}"),
            "log_inv_delta": self.log_inv_delta,
            "seed": self.setting.seed,
            "guarantee": self.guarantee,
            "trials": self.trials,
            "planned_trials": self.planned_trials,
            "errors": self.errors,
            "unfinished": self.unfinished,
            "error_rate_lower": verdicts.lower_limit(self.errors, self.trials),
            "error_rate_upper": verdicts.upper_limit(failures, self.trials),
            "verdict": self.verdict,
            "trials_to_settle": verdicts.trials_to_settle(*counts) if open_question else None,
            **(dict.fromkeys(means) if self.unfinished else means),
            "at_least": means if self.unfinished else None,
            "stopping_time_interval": mean_interval(self.stopping_times),
            "rounds_interval": mean_interval(self.rounds),
            "regret_mean": None if math.isnan(regret) else regret,
            "characteristic_time_range": list(self.hardness_range),
            "lower_bound": bound if bounded else None,
            "reference": None if bounded else bound,
            "first_fault": self.first_fault,
            "explanation": self.explanation(),
            "failure": self.failure,
            "declined": self.declined,
        }

    def __repr__(self) -> str:
        return for_print(f"<Result of {self.agent} on {self.instance}, {self.explanation()}>")

    def _repr_html_(self) -> str:
        return Results([self])._repr_html_()

    def _if_finished(self, column: str) -> Floats:
        return np.where(self.finished, self._column(column), np.nan)

    def _mean(self, column: str) -> float | None:
        mean = float(self._column(column).mean()) if self.trials else math.nan
        return None if math.isnan(mean) else mean

    def _column(self, name: str) -> NDArray[Any]:
        if name in (RECORD.names or ()):
            return self.records[name]
        return np.full(self.trials, np.nan) if self.usage is None else self.usage[name]


class Results(list[Result]):
    """A list of results that displays as a table in Jupyter."""

    def firsts(self) -> list[Result]:
        """For each result, the first one in its setting, which it is compared with."""
        firsts: dict[object, Result] = {}
        return [firsts.setdefault(result.place, result) for result in self]

    def rows(self) -> list[dict[str, str]]:
        """A table's text, by column."""
        return summary_rows(
            (result.summary(), "1" if first is result else str(result.ratio_to(first)))
            for result, first in zip(self, self.firsts(), strict=True)
        )

    def _repr_html_(self) -> str:
        rows = self.rows()
        lines = ["".join(f"<th>{html.escape(name)}</th>" for name in row) for row in rows[:1]]
        lines += ["".join(f"<td>{html.escape(text)}</td>" for text in row.values()) for row in rows]
        # The classes keep MathJax away from dollar signs in names.
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'
