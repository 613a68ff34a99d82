"""The paper's global vector G: the positive eigenvector of H on each component of the arms.

G can span hundreds of orders of magnitude, and clients use ratios of its entries. So we keep
log G, and run Noda's inverse iteration on diag(G)⁻¹ H diag(G), whose own eigenvector tends to all
ones. The elimination never subtracts (the Grassmann-Taksar-Heyman device), which keeps every
entry positive and accurate.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, kernel
from ..instances.cells import Cells
from .estimates import client_weights, leaders

_TOLERANCE = 1e-11
_SMALLEST_GAP_RATIO = 1e-60


class HetTSAllocation:
    """The paper's weights for any arm values. Each call starts from the previous call's answer."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._order = np.argsort(cells.components, kind="stable")
        self._bounds = np.concatenate(([0], np.cumsum(np.bincount(cells.components))))
        self._log_vector = np.zeros(cells.shape[1])

    def weights(self, values: ArrayLike) -> Floats:
        """M × K weights for the K arm ``values``; uniform if some client's best arm is tied."""
        cells = self._cells
        _update(
            cells.starts,
            cells.arms,
            cells.holders,
            cells.shared,
            self._order,
            self._bounds,
            cells.per_arm("values", values),
            self._log_vector,
        )
        return client_weights(cells.starts, cells.arms, self._log_vector)

    @property
    def global_vector(self) -> Floats:
        """G behind the latest weights, with its largest entry on each component scaled to 1."""
        return np.exp(self._log_vector)


@kernel
def _update(
    starts: Ints,
    arms: Ints,
    holders: Ints,
    shared: Floats,
    order: Ints,
    bounds: Ints,
    values: Floats,
    log_vector: Floats,
) -> None:
    best = leaders(starts, arms, values)
    gaps = np.full(len(values), np.inf)
    for client in range(len(best)):
        for cell in range(starts[client], starts[client + 1]):
            arm, leader = arms[cell], best[client]
            if arm != leader:
                gap = values[leader] - values[arm]
                if not 0 < gap < np.inf:
                    log_vector[:] = 0.0
                    return
                gaps[arm] = min(gaps[arm], gap)
                gaps[leader] = min(gaps[leader], gap)
    for component in range(len(bounds) - 1):
        members = order[bounds[component] : bounds[component + 1]]
        smallest = np.inf
        for arm in members:
            smallest = min(smallest, gaps[arm])
        scales = np.empty(len(members))
        for row, arm in enumerate(members):
            scales[row] = (max(smallest / gaps[arm], _SMALLEST_GAP_RATIO) / holders[arm]) ** 2
        _iterate(shared, members, scales, log_vector)


@kernel
def _iterate(shared: Floats, members: Ints, scales: Floats, log_vector: Floats) -> None:
    """Converge on one component, where H is ``scales`` times the rows of ``shared``."""
    size = len(members)
    matrix = np.zeros((size, size))
    sums, step = np.empty(size), np.empty(size)
    for _ in range(200 + 20 * size):
        low, high = np.inf, 0.0
        for row, i in enumerate(members):
            total = 0.0
            for column, j in enumerate(members):
                entry = shared[i, j]
                if entry > 0:
                    entry *= scales[row] * np.exp(log_vector[j] - log_vector[i])
                matrix[row, column] = entry
                total += entry
            sums[row] = total
            low, high = min(low, total), max(high, total)
        # The eigenvalue lies between the smallest and the largest row sum (Collatz-Wielandt).
        if high - low <= _TOLERANCE * high:
            return
        for row in range(size):
            sums[row] = (high - sums[row]) + 1e-14 * high
        _solve(matrix, sums, step)
        top = -np.inf
        for row, i in enumerate(members):
            log_vector[i] += np.log(step[row])
            top = max(top, log_vector[i])
        for i in members:
            log_vector[i] -= top


@kernel
def _solve(matrix: Floats, sums: Floats, solution: Floats) -> None:
    """Solve A x = 1, where A has the off-diagonal entries of -``matrix`` and these row ``sums``."""
    size = len(sums)
    solution[:] = 1.0
    for k in range(size):
        pivot = sums[k]
        for column in range(k + 1, size):
            pivot += matrix[k, column]
        matrix[k, k] = pivot
        source = matrix[k, k + 1 :]
        for row in range(k + 1, size):
            factor = matrix[row, k] / pivot
            if factor > 0:
                sums[row] += factor * sums[k]
                solution[row] += factor * solution[k]
                target = matrix[row, k + 1 :]
                for column in range(len(source)):
                    target[column] += factor * source[column]
    for k in range(size - 1, -1, -1):
        total = solution[k]
        for column in range(k + 1, size):
            total += matrix[k, column] * solution[column]
        solution[k] = total / matrix[k, k]
