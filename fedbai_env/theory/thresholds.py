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
from ..instances.question import Question
from .estimates import cell_estimates, top_cell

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
def mixture_offsets(cells: Cells, log_inv_delta: float, personal: bool = False) -> Floats:
    """s C^G((L + log P) / s), indexed by the number s of cells in a pair of arms.

    If values are ``personal``, clients with the same arms can differ in their best one.
    """
    clients, arms = cells.shape
    pairs = min(cells.count - clients, arms * (arms - 1) // 2) if personal else cells.pair_bound
    level = log_inv_delta + math.log(pairs)
    holders = np.unique(cells.holders)
    offsets = np.full(2 * holders[-1] + 1, np.inf)
    for size in np.unique(holders[:, None] + holders).tolist():
        offsets[size] = size * mixture_constant(level / size)
    return frozen(offsets)


def mixture_terms(
    question: Question, log_inv_delta: float
) -> tuple[Ints, Ints, Floats, Floats, Floats, float, float, float, Ints, Floats]:
    """The arguments of ``mixture_margins`` that do not change."""
    offsets = mixture_offsets(question.cells, log_inv_delta, question.local_weight > 0)
    return *question.terms, question.sigma, question.epsilon, question.cells.holders, offsets


@kernel
def cell_penalty(count: int) -> float:
    """2 log(4 + log N): what the mixture threshold pays for one cell."""
    if count < _TABULATED:
        return _CELL_PENALTIES[max(count, 0)]  # type: ignore[no-any-return]
    return 2 * math.log(4 + math.log(count))


@kernel
def mixture_thresholds(
    starts: Ints, arms: Ints, holders: Ints, offsets: Floats, counts: Ints, tops: Ints
) -> Floats:
    """For each cell, the threshold of its pair with its client's cell in ``tops``."""
    penalties, thresholds = np.zeros(len(holders)), np.empty(len(arms))
    for cell in range(len(arms)):
        penalties[arms[cell]] += cell_penalty(counts[cell])
    for client in range(len(tops)):
        for cell in range(starts[client], starts[client + 1]):
            arm, leader = arms[cell], arms[tops[client]]
            offset = offsets[holders[leader] + holders[arm]]
            thresholds[cell] = penalties[leader] + penalties[arm] + offset
    return thresholds


@kernel
def pair_statistics(
    starts: Ints,
    arms: Ints,
    weights: Floats,
    totals: Floats,
    noise: Floats,
    alpha: float,
    sigma: float,
    epsilon: float,
    counts: Ints,
    means: Floats,
    tops: Ints,
    statistics: Floats,
) -> float:
    """Z: the least (gap + ε)² / (2 σ² (V_i + V_j)) over the pairs (leader, another arm).

    It writes each client's leading cell into ``tops``, and each other cell's own statistic.
    """
    values, variances = np.empty(len(arms)), np.empty(len(arms))
    cell_estimates(starts, arms, weights, totals, noise, alpha, counts, means, values, variances)
    smallest = np.inf
    for client in range(len(tops)):
        top = tops[client] = top_cell(values, starts[client], starts[client + 1])
        for cell in range(starts[client], starts[client + 1]):
            gap = (values[top] - values[cell] + epsilon) / sigma
            statistics[cell] = 0.0
            if cell != top:
                statistics[cell] = gap**2 / (2 * (variances[top] + variances[cell]))
                smallest = min(smallest, statistics[cell])
    return smallest


@kernel
def mixture_margins(
    starts: Ints,
    arms: Ints,
    weights: Floats,
    totals: Floats,
    noise: Floats,
    alpha: float,
    sigma: float,
    epsilon: float,
    holders: Ints,
    offsets: Floats,
    counts: Ints,
    means: Floats,
    tops: Ints,
    margins: Floats,
) -> float:
    """``pair_statistics``, with each statistic divided by its mixture threshold."""
    pair_statistics(
        starts, arms, weights, totals, noise, alpha, sigma, epsilon, counts, means, tops, margins
    )
    thresholds, smallest = mixture_thresholds(starts, arms, holders, offsets, counts, tops), np.inf
    for client in range(len(tops)):
        for cell in range(starts[client], starts[client + 1]):
            if cell != tops[client]:
                margins[cell] /= thresholds[cell]
                smallest = min(smallest, margins[cell])
    return smallest
