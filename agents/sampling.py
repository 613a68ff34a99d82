"""Sampling rules: how the pulls of a round are shared among the arms."""

from abc import ABC, abstractmethod

import numpy as np

from fedbai_env import Observation, Problem, kernel
from fedbai_env.theory import ExactAllocation, HetTSAllocation

from ._arrays import Floats, Ints
from ._checks import lookup
from ._tracking import track

_FEW_PULLS = 2000  # Up to here, drawing each pull is quicker than one multinomial call.


class SamplingRule(ABC):
    """Chooses a round's counts, given its length."""

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        """Start an episode."""
        self.problem, self.rng = problem, rng

    @abstractmethod
    def counts(self, observation: Observation, length: int) -> Ints:
        """Return M × K counts whose rows each sum to ``length``."""

    def broadcast_size(self) -> int | None:
        """As ``Agent.broadcast_size``."""
        return None


class UniformSampling(SamplingRule):
    """Each client pulls one of its arms uniformly at random at each step."""

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        super().reset(problem, rng)
        # Each client's arms come last, since a multinomial gives any rounding error to the last.
        sizes = problem.cells.sizes[:, None]
        self._held = np.arange(sizes.max(), 0, -1) <= sizes
        self._chances = self._held / sizes

    def counts(self, observation: Observation, length: int) -> Ints:
        cells = self.problem.cells
        if length * cells.shape[0] <= _FEW_PULLS:
            draws = self.rng.random((cells.shape[0], length))
            return _tally(cells.starts, cells.arms, cells.shape[1], draws)
        return cells.dense(self.rng.multinomial(length, self._chances)[self._held])

    def broadcast_size(self) -> int | None:
        return 0


@kernel
def _tally(starts: Ints, arms: Ints, size: int, draws: Floats) -> Ints:
    counts = np.zeros((len(draws), size), dtype=np.int64)
    for client in range(len(draws)):
        for draw in draws[client]:
            place = int(draw * (starts[client + 1] - starts[client]))
            counts[client, arms[starts[client] + place]] += 1
    return counts


class Tracking(SamplingRule):
    """The paper's D-tracking, with forced exploration. Override ``weights`` to track your own.

    Args:
        allocation: ``"paper"`` for its eigenvector weights, or ``"exact"`` for the optimal ones.
    """

    def __init__(self, allocation: str = "paper") -> None:
        solvers: dict[str, type[HetTSAllocation] | type[ExactAllocation]]
        solvers = {"paper": HetTSAllocation, "exact": ExactAllocation}
        self._solver_type = lookup("allocation", allocation, solvers)

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        super().reset(problem, rng)
        self._solver = self._solver_type(problem.cells)
        self._tie_breaker = rng.integers(2**63, size=1, dtype=np.uint64)

    def weights(self, observation: Observation) -> Floats:
        """The M × K shares to track until the next report. Each row sums to 1."""
        return self._solver.weights(self.problem.arm_means(observation))  # σ cancels in both.

    def counts(self, observation: Observation, length: int) -> Ints:
        cells = self.problem.cells
        pulls = np.zeros(cells.shape, np.int64)
        track(
            cells.starts,
            cells.arms,
            cells.matrix("counts", observation["counts"], np.int64),
            cells.matrix("weights", self.weights(observation)),
            length,
            self._tie_breaker,
            pulls,
        )
        return pulls

    def broadcast_size(self) -> int | None:
        # Both built-in allocations are one global vector; other weights need not be.
        return self.problem.num_arms if type(self).weights is Tracking.weights else None
