"""From per-cell numbers to arm values, variances and leaders."""

import numpy as np

from .._arrays import Floats, Ints
from .._kernels import kernel


@kernel
def arm_values(starts: Ints, arms: Ints, holders: Ints, means: Floats, values: Floats) -> None:
    """Average the M × K ``means`` over each arm's holders, into ``values``, which are zeros."""
    for client in range(len(starts) - 1):
        for cell in range(starts[client], starts[client + 1]):
            values[arms[cell]] += means[client, arms[cell]]
    for arm in range(len(holders)):
        values[arm] /= holders[arm]


@kernel
def arm_variances(starts: Ints, arms: Ints, holders: Ints, counts: Ints | Floats) -> Floats:
    """V_i at unit variance, for M × K counts or weights. It is infinite where a cell has none."""
    variances = np.zeros(len(holders))
    for client in range(len(starts) - 1):
        for cell in range(starts[client], starts[client + 1]):
            variances[arms[cell]] += 1.0 / counts[client, arms[cell]]
    for arm in range(len(holders)):
        variances[arm] /= holders[arm] ** 2
    return variances


@kernel
def leaders(starts: Ints, arms: Ints, values: Floats) -> Ints:
    """Each client's arm of the largest value; the first one, where there is a tie."""
    best = np.empty(len(starts) - 1, dtype=np.int64)
    for client in range(len(best)):
        leader = arms[starts[client]]
        for cell in range(starts[client] + 1, starts[client + 1]):
            if values[arms[cell]] > values[leader]:
                leader = arms[cell]
        best[client] = leader
    return best
