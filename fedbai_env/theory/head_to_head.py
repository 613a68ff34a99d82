"""Comparing two arms only at the clients that hold both.

An arm's value is an average over its own holders, so it can be best because of where it is held.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from ..instances.cells import MAX_DENSE
from ..instances.question import Question


class Upsets(NamedTuple):
    """A client's leader, a rival that beats it head to head, and by how much. Widest first."""

    clients: Ints
    leaders: Ints
    rivals: Ints
    margins: Floats


def upsets(question: Question, cell_means: Floats, leaders: Ints) -> Upsets:
    """Where a client's leader would lose by more than ε, if averages were over shared holders.

    Higher means are better. ``leaders`` has one of its own arms for each client.
    """
    cells, alpha = question.cells, question.local_weight
    leader = leaders[cells.clients]
    own = cell_means - cell_means[cells.arms == leader][cells.clients]
    margins = alpha * own + (1 - alpha) * _shared_differences(question, cell_means, leader)
    rounding = 1e-10 * np.abs(cell_means).max()
    lost = np.flatnonzero(margins > question.epsilon + rounding)
    lost = lost[np.argsort(-margins[lost], kind="stable")]
    return Upsets(cells.clients[lost], leader[lost], cells.arms[lost], margins[lost])


def _shared_differences(question: Question, cell_means: Floats, leader: Ints) -> Floats:
    """For each cell, its arm less its ``leader``, averaged over the clients that hold both."""
    from scipy.sparse import csr_array

    cells = question.cells
    held, means, weights, weighted = (
        csr_array((entries, cells.arms, cells.starts), cells.shape, copy=True)
        for entries in (
            np.ones(cells.count),
            cell_means,
            question.weights,
            question.weights * cell_means,
        )
    )
    weights, weighted = weights.T.tocsr(), weighted.T.tocsr()
    distinct, place = np.unique(leader, return_inverse=True)
    differences = np.empty(cells.count)
    step = max(MAX_DENSE // cells.shape[1], 1)  # So many leaders at a time bound the memory.
    for start in range(0, len(distinct), step):
        block = distinct[start : start + step]
        sums = weights[block] @ means - weighted[block] @ held
        totals = weights[block] @ held
        sums.sort_indices()
        totals.sort_indices()
        wanted = np.flatnonzero(place // step == start // step)
        pairs = place[wanted] - start, cells.arms[wanted]
        differences[wanted] = np.ravel(sums[pairs] / totals[pairs])
    return differences
