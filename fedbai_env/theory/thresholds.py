"""Thresholds for the pairwise likelihood-ratio test, and the test itself.

docs/proofs.md proves the paper's threshold and the mixture threshold.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import gammaln, zeta

from .._arguments import confidence, number, whole
from .._arrays import Floats, Ints, frozen
from .._kernels import kernel
from ..instances.cells import Cells
from .estimates import arm_values, arm_variances, leaders

_TABULATED = 4096
_CELL_PENALTIES = 2 * np.log(4 + np.log(np.maximum(np.arange(_TABULATED), 1)))


def f_inverse(
    cells: int, delta: float | None = None, *, log_inv_delta: float | None = None
) -> float:
    """f⁻¹(δ), where f(x) = Σ_{k < cells} xᵏ e⁻ˣ / k!. It works in log space, so δ may underflow."""
    return _f_inverse(whole("cells", cells), confidence(delta, log_inv_delta))


@lru_cache(maxsize=256)
def _f_inverse(cells: int, level: float) -> float:
    powers = np.arange(cells)
    log_factorials = gammaln(powers + 1)

    def excess(x: float) -> float:
        return float(np.logaddexp.reduce(powers * math.log(x) - log_factorials)) - x + level

    # f(x) ≥ e⁻ˣ, and f(x) ≤ 2^cells e^(−x/2) by Chernoff's bound.
    return float(brentq(excess, level / 2, 2 * (level + cells), xtol=1e-13))


@lru_cache(maxsize=4096)
def mixture_constant(x: float) -> float:
    """C^G(x) of Kaufmann and Koolen (2021). Any u gives a valid bound, so error here is safe."""
    number("x", x, 0.0)

    def bound(u: float) -> float:
        h = 2 * u - 2 * u * math.log(4 * u) + math.log(zeta(2 * u)) - 0.5 * math.log1p(-u)
        return (h + x) / u

    limits = (0.5 + 1e-12, 1 - 1e-15)
    best = minimize_scalar(bound, bounds=limits, method="bounded", options={"xatol": 1e-12})
    return float(best.fun)


@lru_cache(maxsize=32)
def mixture_offsets(cells: Cells, log_inv_delta: float) -> Floats:
    """s C^G((L + log P) / s), indexed by the number s of cells in a pair of arms."""
    level = log_inv_delta + math.log(cells.pair_bound)
    holders = np.unique(cells.holders)
    offsets = np.full(2 * holders[-1] + 1, np.inf)
    for size in np.unique(holders[:, None] + holders).tolist():
        offsets[size] = size * mixture_constant(level / size)
    return frozen(offsets)


@kernel
def cell_penalty(count: int) -> float:
    """2 log(4 + log N): what the mixture threshold pays for one cell."""
    if count < _TABULATED:
        return _CELL_PENALTIES[max(count, 0)]  # type: ignore[no-any-return]
    return 2 * math.log(4 + math.log(count))


@kernel
def arm_penalties(starts: Ints, arms: Ints, size: int, counts: Ints) -> Floats:
    """Sum ``cell_penalty`` over each arm's holders."""
    penalties = np.zeros(size)
    for client in range(len(starts) - 1):
        for cell in range(starts[client], starts[client + 1]):
            penalties[arms[cell]] += cell_penalty(counts[client, arms[cell]])
    return penalties


@kernel
def glr_statistic(
    starts: Ints, arms: Ints, holders: Ints, counts: Ints, means: Floats, sigma: float
) -> float:
    """Z: the smallest gap² / (2 σ² (V_i + V_j)) over the pairs (leader, another arm)."""
    values = np.zeros(len(holders))
    arm_values(starts, arms, holders, means, values)
    variances = arm_variances(starts, arms, holders, counts)
    best = leaders(starts, arms, values)
    smallest = np.inf
    for client in range(len(best)):
        for cell in range(starts[client], starts[client + 1]):
            arm, leader = arms[cell], best[client]
            if arm != leader:
                gap = (values[leader] - values[arm]) / sigma
                smallest = min(smallest, gap**2 / (2 * (variances[leader] + variances[arm])))
    return smallest


@kernel
def mixture_margins(
    starts: Ints,
    arms: Ints,
    holders: Ints,
    offsets: Floats,
    counts: Ints,
    means: Floats,
    sigma: float,
) -> tuple[Ints, Floats, float]:
    """Leaders; each cell's statistic against its leader over the threshold; the least of those."""
    values = np.zeros(len(holders))
    arm_values(starts, arms, holders, means, values)
    variances = arm_variances(starts, arms, holders, counts)
    penalties = arm_penalties(starts, arms, len(holders), counts)
    best = leaders(starts, arms, values)
    margins = np.zeros(len(arms))
    smallest = np.inf
    for client in range(len(best)):
        for cell in range(starts[client], starts[client + 1]):
            arm, leader = arms[cell], best[client]
            if arm != leader:
                gap = (values[leader] - values[arm]) / sigma
                statistic = gap**2 / (2 * (variances[leader] + variances[arm]))
                offset = offsets[holders[leader] + holders[arm]]
                margins[cell] = statistic / (penalties[leader] + penalties[arm] + offset)
                smallest = min(smallest, margins[cell])
    return best, margins, smallest
