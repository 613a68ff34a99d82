"""Tracking weights that never change."""

import numpy as np
from numpy.typing import ArrayLike

from fedbai_env import InputError, Instance, Observation, Problem
from fedbai_env.theory import predicted_time

from ._arrays import Bools, Floats
from .composed import ComposedAgent
from .sampling import Tracking
from .schedules import GeometricSchedule


class FixedWeights(ComposedAgent):
    """Tracks fixed weights, with the mixture threshold. Given the optimal ones, it is the oracle.

    Args:
        weights: M × K, with zeros outside the cells; rows are scaled to sum to 1. The default is
            equal weights. ``FixedWeights(optimal_weights(instance))`` is the oracle.
        lam, threshold: as for ``HetTS``.
    """

    revision = 1

    def __init__(
        self, weights: ArrayLike | None = None, lam: float = 0.01, threshold: str = "mixture"
    ) -> None:
        try:
            self._weights = None if weights is None else np.array(weights, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError("weights must be a clients × arms table of numbers.") from None
        super().__init__(GeometricSchedule(lam), _Fixed(self._weights), threshold)
        self.lam, self.threshold = lam, threshold

    def predict(self, instance: Instance, log_inv_delta: float) -> float | None:
        weights = _shares(self._weights, instance.access)
        time = predicted_time(instance, weights, self.threshold, log_inv_delta=log_inv_delta)
        return time * (1 + self.lam / 2)


class _Fixed(Tracking):
    def __init__(self, weights: Floats | None) -> None:
        super().__init__()
        self._given = weights

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        super().reset(problem, rng)
        self._shares = _shares(self._given, problem.access)

    def weights(self, observation: Observation) -> Floats:
        return self._shares

    def broadcast_size(self) -> int | None:
        return 0


def _shares(given: Floats | None, access: Bools) -> Floats:
    weights = access.astype(np.float64) if given is None else given
    if weights.shape != access.shape:
        raise InputError(f"weights must have shape {access.shape}, but has {weights.shape}.")
    totals = weights.sum(axis=1, keepdims=True)
    faulty = ~np.isfinite(weights) | (weights < 0) | ((weights > 0) & ~access)
    for client in np.flatnonzero(faulty.any(axis=1) | (totals[:, 0] == 0)):
        raise InputError(
            f"Client {client} has the weights {weights[client].tolist()}. They must be finite, "
            "not negative, not all zero, and zero for the arms that it lacks."
        )
    return np.asarray(weights / totals)
