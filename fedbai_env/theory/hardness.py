"""How hard an instance is: its characteristic time, its weights and the bounds that follow."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import confidence
from .._arrays import Floats
from ..instances.instance import Instance
from .eigenvector import HetTSAllocation
from .estimates import arm_variances
from .solver import ExactAllocation


@dataclass(frozen=True)
class Optimum:
    """M × K ``weights``, and a certificate: c* lies from ``lower`` to ``upper``."""

    weights: Floats
    lower: float
    upper: float

    @property
    def gap(self) -> float:
        """The certified relative gap."""
        return max(self.upper / self.lower - 1, 0.0)


def optimum(instance: Instance, tolerance: float = 1e-8) -> Optimum:
    """Solve for the optimal weights, to a certified relative gap of ``tolerance``."""
    solver = ExactAllocation(instance.cells, tolerance, max_iterations=100_000)
    gaps = instance.arm_means[instance.best_arms, None] - instance.arm_means
    costs = np.divide(2 * instance.sigma**2, gaps**2, out=np.zeros_like(gaps), where=gaps > 0)
    weights = solver.weights_for_costs(instance.best_arms, costs)
    result = Optimum(weights, solver.lower, solver.upper)
    if result.gap > 2 * tolerance:
        warnings.warn(f"The solver certified a gap of {result.gap:.1e} only.", stacklevel=2)
    return result


def characteristic_time(instance: Instance) -> float:
    """c*: the time steps that any δ-PAC algorithm needs per unit of log(1/δ), as δ → 0."""
    return optimum(instance).lower


def optimal_weights(instance: Instance) -> Floats:
    """M × K shares of each client's pulls that attain c*, with zeros outside the cells."""
    return optimum(instance).weights


def het_ts_weights(instance: Instance) -> Floats:
    """M × K shares that the paper's Het-TS tracks, with zeros outside the cells."""
    return HetTSAllocation(instance.cells).weights(instance.arm_means.copy())


def pair_times(instance: Instance, weights: ArrayLike) -> Floats:
    """M × K: the time per unit of log(1/δ) to tell each arm from its client's best one.

    The largest entry is 1 / g(w). Best arms, and arms that the client lacks, have zero.
    """
    cells = instance.cells
    shares = cells.matrix("weights", weights).copy()
    variances = arm_variances(cells.starts, cells.arms, cells.holders, shares)
    best = instance.best_arms[:, None]
    gaps = (instance.arm_means[best] - instance.arm_means) / instance.sigma
    pairs = instance.access & (gaps > 0)
    times: Floats = np.zeros(cells.shape)
    np.divide(2 * (variances[best] + variances), gaps**2, out=times, where=pairs)
    return times


def lower_bound(
    characteristic_time: float,
    delta: float | None = None,
    *,
    log_inv_delta: float | None = None,
    sharp: bool = False,
) -> float:
    """A bound on E[τ] of any δ-PAC algorithm: c* log(1/(4δ)), or c* kl(δ, 1 − δ) if ``sharp``.

    The first is zero from δ = 1/4 upwards, and the second from δ = 1/2.
    """
    level = confidence(delta, log_inv_delta)
    if not sharp:
        return characteristic_time * max(level - math.log(4), 0.0)
    risk = math.exp(-level)
    if risk >= 0.5:
        return 0.0
    return characteristic_time * (1 - 2 * risk) * (level + math.log1p(-risk))
