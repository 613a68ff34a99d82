"""Stopping rules that work with any way of pulling."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from .._arrays import Floats, Ints
from ..theory.thresholds import (
    arm_penalties,
    f_inverse,
    glr_statistic,
    mixture_margins,
    mixture_offsets,
)
from .plans import Observation, Stop
from .problem import Problem


class StoppingRule(ABC):
    """Decides from the reports whether to stop. The built-in rules keep no state.

    ``guarantee`` and ``assumptions`` mean what they do for an ``Agent``.
    """

    guarantee: str = "undeclared"
    assumptions: tuple[str, ...] = ("gaussian", "lossless")

    @abstractmethod
    def check(self, problem: Problem, observation: Observation) -> Stop | None:
        """Return the answer if it is time to stop, and None otherwise."""


class PaperStopping(StoppingRule):
    """The paper's rule: stop when t ≥ K and Z > K′ log(t² + t) + f⁻¹(δ)."""

    guarantee = "proven"
    assumptions = ("gaussian",)

    def check(self, problem: Problem, observation: Observation) -> Stop | None:
        time, cells = observation["time"].item(), problem.cells.count
        if time < problem.num_arms:
            return None
        threshold = cells * math.log(time * time + time) + _offset(cells, problem.log_inv_delta)
        return _stop_above(threshold, problem, observation)


class HeuristicStopping(StoppingRule):
    """Stop when Z > log((1 + log t) / δ). This common threshold is a heuristic: it has no proof."""

    guarantee = "heuristic"

    def check(self, problem: Problem, observation: Observation) -> Stop | None:
        time = max(observation["time"].item(), 1)
        threshold = problem.log_inv_delta + math.log1p(math.log(time))
        return _stop_above(threshold, problem, observation)


class MixtureStopping(StoppingRule):
    """Stop when every pair (leader, another arm) clears its mixture-martingale threshold.

    It is wrong with probability at most δ however the arms are pulled.
    """

    guarantee = "proven"
    assumptions = ()

    def check(self, problem: Problem, observation: Observation) -> Stop | None:
        best, _, smallest = _margins(problem, observation)
        return Stop(best) if smallest > 1 else None

    def margins(self, problem: Problem, observation: Observation) -> Floats:
        """M × K: each arm's statistic against its client's leader, divided by its threshold.

        An arm above 1 is beaten. Leaders, and arms that the client lacks, have zero.
        """
        return problem.cells.dense(_margins(problem, observation)[1])

    def thresholds(self, problem: Problem, observation: Observation) -> Floats:
        """M × K: the threshold of each arm's pair with its client's leader, or zero if not held."""
        cells = problem.cells
        counts = _reports(problem, observation)[0]
        penalties = arm_penalties(cells.starts, cells.arms, problem.num_arms, counts)
        best = problem.leaders(problem.arm_means(observation))[cells.clients]
        sizes = cells.holders[best] + cells.holders[cells.arms]
        offsets = mixture_offsets(cells, problem.log_inv_delta)[sizes]
        return cells.dense(penalties[best] + penalties[cells.arms] + offsets)


@lru_cache(maxsize=64)
def _offset(cells: int, level: float) -> float:
    return f_inverse(cells, log_inv_delta=level)


def _reports(problem: Problem, observation: Observation) -> tuple[Ints, Floats, float]:
    return (
        problem.cells.matrix("reported_counts", observation["reported_counts"], np.int64),
        problem.cells.matrix("reported_means", observation["reported_means"]),
        problem.sigma,
    )


def _stop_above(threshold: float, problem: Problem, observation: Observation) -> Stop | None:
    cells = problem.cells
    counts, means, sigma = _reports(problem, observation)
    if glr_statistic(cells.starts, cells.arms, cells.holders, counts, means, sigma) > threshold:
        return Stop(problem.leaders(problem.arm_means(observation)))
    return None


def _margins(problem: Problem, observation: Observation) -> tuple[Ints, Floats, float]:
    cells = problem.cells
    offsets = mixture_offsets(cells, problem.log_inv_delta)
    reports = _reports(problem, observation)
    return mixture_margins(cells.starts, cells.arms, cells.holders, offsets, *reports)
