"""Phased elimination, after W-CPE-BAI (Réda, Vakili and Kaufmann, 2022)."""

import math

import numpy as np

from fedbai_env import Observation, Problem, Round
from fedbai_env.theory import ExactAllocation

from ._arrays import Bools, Ints
from ._elimination import EliminationAgent


class PhasedElimination(EliminationAgent):
    """An adaptation of W-CPE-BAI: each phase halves the gap that its optimised pulls can resolve.

    W-CPE-BAI's clients hold every arm, mix each other's means with known weights, may idle, and
    minimise the total number of pulls. Here all clients pull at every step, a phase minimises the
    time, and pairs are settled by the mixture threshold.
    """

    revision = 1
    guarantee = "proven"

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        super().reset(problem, rng)
        self._solver = ExactAllocation(problem.question)
        self._gap = 4.0  # In units of σ.

    def _explore(self, observation: Observation, leaders: Ints, unsettled: Bools) -> Round:
        problem, cells = self.problem, self.problem.cells
        counts, even = problem.per_cell(observation, "counts"), np.ones(cells.count)
        if observation["time"].item() == 0:
            return Round.from_weights(even, int(cells.sizes.max()), cells)
        if (problem.per_cell(observation, "reported_counts") != counts).any():
            return Round.from_weights(even, 1, cells)  # Wait for lost reports before halving.

        # Make every unsettled pair clear its threshold if its gap is as large as this phase's.
        thresholds = self._stopping.thresholds(problem, observation, by_cell=True)
        needed = counts
        while (needed <= counts).all():
            self._gap /= 2
            costs = 2 * unsettled * thresholds / self._gap**2
            weights = self._solver.cell_weights_for_costs(leaders, costs)
            needed = np.ceil(weights * self._solver.upper)
        missing = np.maximum(needed - counts, 0)
        totals = np.bincount(cells.clients, missing)
        length = math.ceil(totals.max())
        # Clients that need less than the longest spend the rest on their own weights.
        return Round.from_weights(
            missing + weights * (length - totals)[cells.clients], length, cells
        )
