"""Tracking weights that never change."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fedbai_env import InputError, Instance, Observation, Problem
from fedbai_env.theory import predicted_time

from ._arrays import Floats
from .composed import ComposedAgent
from .sampling import Tracking
from .schedules import GeometricSchedule


class FixedWeights(ComposedAgent):
    """Tracks fixed weights, with the mixture threshold. Given the optimal ones, it is the oracle.

    Args:
        weights: M × K, with zeros outside the cells, or one for each cell. Each client's are scaled
            to sum to 1, and are equal by default. The oracle's are ``optimal_weights(instance)``.
        lam, threshold: as for ``HetTS``.
    """

    revision = 1

    def __init__(
        self, weights: ArrayLike | None = None, lam: float = 0.01, threshold: str = "mixture"
    ) -> None:
        try:
            self.weights = None if weights is None else np.array(weights, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError("weights must be a clients × arms table of numbers.") from None
        super().__init__(GeometricSchedule(lam), _Fixed(self.weights), threshold)
        self.lam, self.threshold = lam, threshold

    def predict(self, instance: Instance, log_inv_delta: float) -> float | None:
        weights = _scaled(self.weights, instance.cells)
        time = predicted_time(instance, weights, self.threshold, log_inv_delta=log_inv_delta)
        return time * (1 + self.lam / 2)


class _Fixed(Tracking):
    def __init__(self, weights: Floats | None) -> None:
        super().__init__()
        self._given = weights

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        super().reset(problem, rng)
        self._fixed = _scaled(self._given, problem.cells)

    def _allocate(self, observation: Observation) -> Floats:
        return self._fixed

    def broadcast_size(self) -> int | None:
        return 0


def _scaled(given: Floats | None, cells: Any) -> Floats:
    given = np.ones(cells.count) if given is None else given
    weights = cells.per_cell("weights", given)
    totals = np.add.reduceat(weights, cells.starts[:-1])
    faulty = (totals == 0) | (np.bincount(cells.clients, ~(weights >= 0) | np.isinf(weights)) > 0)
    if given.ndim == 2:
        faulty |= (given != cells.dense(weights)).any(axis=1)
    for client in np.flatnonzero(faulty):
        own = given[client] if given.ndim == 2 else given[cells.clients == client]
        raise InputError(
            f"Client {client} has the weights {own.tolist()}. They must be finite, "
            "not negative, not all zero, and zero for the arms that it lacks."
        )
    return np.asarray(weights / totals[cells.clients])
