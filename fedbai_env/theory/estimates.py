"""From each cell's count and mean to values, variances and leaders.

Kernels that follow the question asked start with its ``terms``: see ``Question``. Variances are in
units of σ², and are infinite while a cell that they depend on has no pulls.
"""

import numpy as np

from .._arrays import Floats, Ints
from .._kernels import inner, kernel


@kernel
def arm_values(arms: Ints, weights: Floats, totals: Floats, means: Floats, values: Floats) -> None:
    """Write each arm's shared average of the cells' ``means`` into ``values``."""
    for arm in range(len(totals)):
        values[arm] = 0.0
    for cell in range(len(arms)):
        values[np.uintp(arms[cell])] += weights[cell] * means[cell]
    for arm in range(len(totals)):
        values[arm] /= totals[arm]


@kernel
def arm_variances(
    arms: Ints,
    weights: Floats,
    totals: Floats,
    noise: Floats,
    counts: Ints | Floats,
    variances: Floats,
) -> None:
    """Write the ``variances`` of those averages, V_i, for the cells' counts or shares of time."""
    for arm in range(len(totals)):
        variances[arm] = 0.0
    for cell in range(len(arms)):
        variances[np.uintp(arms[cell])] += weights[cell] ** 2 * noise[cell] / counts[cell]
    for arm in range(len(totals)):
        variances[arm] /= totals[arm] ** 2


@kernel
def cell_estimates(
    starts: Ints,
    arms: Ints,
    weights: Floats,
    totals: Floats,
    noise: Floats,
    alpha: float,
    counts: Ints | Floats,
    means: Floats,
    values: Floats,
    variances: Floats,
) -> Floats:
    """Write what each cell's arm is worth to its client, and its variance. Return the arms' own."""
    shared = np.empty((2, len(totals)))
    averages, spreads = shared[0], shared[1]
    arm_values(arms, weights, totals, means, averages)
    arm_variances(arms, weights, totals, noise, counts, spreads)
    for cell in range(len(arms)):
        arm = np.uintp(arms[cell])
        values[cell], variances[cell] = averages[arm], spreads[arm]
    if alpha > 0:
        for cell in range(len(arms)):
            share = weights[cell] / totals[arms[cell]]
            own = alpha * (alpha + 2 * (1 - alpha) * share) * noise[cell] / counts[cell]
            values[cell] = alpha * means[cell] + (1 - alpha) * values[cell]
            variances[cell] = own + ((1 - alpha) ** 2 * variances[cell] if alpha < 1 else 0.0)
    return shared


@inner
def top_cell(values: Floats, start: int, end: int) -> int:
    """The first cell from ``start`` up to ``end`` with the largest value."""
    top = start
    for cell in range(start + 1, end):
        if values[np.uintp(cell)] > values[np.uintp(top)]:
            top = cell
    return top


@kernel
def leaders(starts: Ints, arms: Ints, values: Floats) -> Ints:
    """Each client's arm with the largest of the K ``values``; the first, where there is a tie."""
    best = np.empty(len(starts) - 1, dtype=np.int64)
    for client in range(len(best)):
        leader = arms[starts[client]]
        for cell in range(starts[client] + 1, starts[client + 1]):
            if values[arms[cell]] > values[leader]:
                leader = arms[cell]
        best[client] = leader
    return best


@kernel
def own_places(starts: Ints, arms: Ints, chosen: Ints) -> int:
    """Turn each client's column into its place among its arms. Return who lacks theirs, or -1."""
    for client in range(len(starts) - 1):
        cell = starts[client]
        while cell < starts[client + 1] and arms[cell] != chosen[client]:
            cell += 1
        if cell == starts[client + 1]:
            return client
        chosen[client] = cell - starts[client]
    return -1
