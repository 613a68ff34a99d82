"""The exact allocation: minimise the largest k_e (V_i + V_j) over the clients' weights.

The dual variable is a distribution p on the pairs e = (i, j). Each p gives weights, an upper bound
and a lower bound, so the solver certifies its own accuracy. The plain update multiplies p_e by its
load k_e (V_i + V_j). We add Nesterov momentum in log p, restarted when the lower bound falls, and
hold p above a floor that costs a tenth of the tolerance and prevents underflow.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import number, whole
from .._arrays import Floats, Ints
from .._kernels import kernel
from ..errors import InputError
from ..instances.cells import Cells
from .estimates import leaders


class ExactAllocation:
    """Optimal weights for any values or costs. Each call starts from the previous call's answer.

    Attributes:
        lower, upper: after a call, bounds on the optimum. The weights attain ``upper``.
    """

    def __init__(self, cells: Cells, tolerance: float = 1e-3, max_iterations: int = 1000) -> None:
        self._cells = cells
        self._tolerance = number("tolerance", tolerance, 1e-12, 1.0)
        self._max_iterations = whole("max_iterations", max_iterations)
        self._dual = np.zeros(cells.count)
        self.lower, self.upper = 0.0, np.inf

    def weights(self, values: ArrayLike) -> Floats:
        """M × K weights for the K arm ``values``; uniform if a best arm is tied.

        The bounds are on c* when the values are in units of σ.
        """
        cells = self._cells
        best, costs = pair_costs(cells.starts, cells.arms, cells.per_arm("values", values))
        return self._solve(best, costs)

    def weights_for_costs(self, rivals: ArrayLike, costs: ArrayLike) -> Floats:
        """M × K weights for any pairs. Arms in no pair get none, unless a client has no other.

        Args:
            rivals: one arm for each client.
            costs: M × K; k_e for the pair (``rivals[m]``, i), or zero for no such pair.
        """
        cells = self._cells
        arms = np.array(rivals, dtype=np.int64)
        if arms.shape != cells.shape[:1] or arms.min() < 0 or arms.max() >= cells.shape[1]:
            raise InputError("rivals must give one column index for each client.")
        return self._solve(arms, cells.matrix("costs", costs)[cells.access])

    def _solve(self, rivals: Ints, costs: Floats) -> Floats:
        cells = self._cells
        weights, self.lower, self.upper = solve(
            cells.starts,
            cells.arms,
            cells.holders,
            cells.components,
            rivals,
            costs,
            self._dual,
            self._tolerance,
            self._max_iterations,
        )
        return weights


@kernel
def pair_costs(starts: Ints, arms: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Each client's leader, and each cell's 2 / gap² to it; no costs if a leader is tied."""
    best = leaders(starts, arms, values)
    costs = np.zeros(len(arms))
    for client in range(len(best)):
        for cell in range(starts[client], starts[client + 1]):
            if arms[cell] != best[client]:
                gap = values[best[client]] - values[arms[cell]]
                if not gap > 1e-100:
                    return best, np.zeros(len(arms))
                costs[cell] = 2.0 / gap**2
    return best, costs


@kernel
def solve(
    starts: Ints,
    arms: Ints,
    holders: Ints,
    components: Ints,
    rivals: Ints,
    costs: Floats,
    dual: Floats,
    tolerance: float,
    max_iterations: int,
) -> tuple[Floats, float, float]:
    """Return the weights, a lower and an upper bound. ``dual`` is the start, and is updated."""
    clients, size = len(rivals), len(holders)
    groups = 0
    for group in components:
        groups = max(groups, group + 1)
    floor = 0.1 * tolerance / len(arms)
    for cell in range(len(arms)):
        if not costs[cell] > 0:
            dual[cell] = 0.0
        elif dual[cell] == 0:
            dual[cell] = 1.0 / len(arms)
    vector, variances = np.zeros(size), np.zeros(size)
    loads, velocity = np.zeros(len(arms)), np.zeros(len(arms))
    mass, lower, upper = np.zeros(groups), np.zeros(groups), np.zeros(groups)
    previous, age = np.zeros(groups), np.zeros(groups)

    for iteration in range(max_iterations):
        vector[:] = 0.0
        variances[:] = 0.0
        mass[:] = 0.0
        lower[:] = 0.0
        upper[:] = 0.0
        for client in range(clients):
            total, weighted = 0.0, 0.0
            for cell in range(starts[client], starts[client + 1]):
                total += dual[cell]
                weighted += dual[cell] * costs[cell]
                vector[arms[cell]] += dual[cell] * costs[cell]
            vector[rivals[client]] += weighted
            mass[components[rivals[client]]] += total
        for arm in range(size):
            vector[arm] = np.sqrt(vector[arm]) / holders[arm]
        for client in range(clients):
            total = 0.0
            for cell in range(starts[client], starts[client + 1]):
                total += vector[arms[cell]]
            for cell in range(starts[client], starts[client + 1]):
                variances[arms[cell]] += total
            if total > 0:
                group = components[rivals[client]]
                lower[group] += total**2 / mass[group]
        for arm in range(size):
            variances[arm] /= vector[arm] * holders[arm] ** 2
        for client in range(clients):
            worst = 0.0
            for cell in range(starts[client], starts[client + 1]):
                if dual[cell] > 0:
                    loads[cell] = costs[cell] * (variances[arms[cell]] + variances[rivals[client]])
                    worst = max(worst, loads[cell])
            group = components[rivals[client]]
            upper[group] = max(upper[group], worst)

        settled = True
        for group in range(groups):
            settled = settled and upper[group] <= lower[group] * (1 + tolerance)
            age[group] = 0 if lower[group] <= previous[group] * (1 - 1e-13) else age[group] + 1
            previous[group] = lower[group]
        if settled or iteration == max_iterations - 1:
            break
        for client in range(clients):
            group = components[rivals[client]]
            if upper[group] <= lower[group] * (1 + tolerance):
                continue
            momentum = age[group] / (age[group] + 3)
            for cell in range(starts[client], starts[client + 1]):
                if dual[cell] > 0:
                    # 2 (x − 1) / (x + 1) stands for log x, and (2 + x) / (2 − x) for exp x.
                    slope = 2 * (loads[cell] - lower[group]) / (loads[cell] + lower[group])
                    speed = min(max(momentum * velocity[cell] + slope, -1.0), 1.0)
                    move = min(max(momentum * speed + slope, -1.0), 1.0)
                    moved = dual[cell] * (2 + move) / ((2 - move) * mass[group])
                    dual[cell] = max(moved, floor)
                    velocity[cell] = speed if moved > floor else 0.0

    weights = np.zeros((clients, size))
    for client in range(clients):
        total = 0.0
        for cell in range(starts[client], starts[client + 1]):
            total += vector[arms[cell]]
        for cell in range(starts[client], starts[client + 1]):
            even = 1.0 / (starts[client + 1] - starts[client])
            weights[client, arms[cell]] = vector[arms[cell]] / total if total > 0 else even
    low, high = 0.0, 0.0
    for group in range(groups):
        low, high = max(low, lower[group]), max(high, upper[group])
    return weights, low, high
