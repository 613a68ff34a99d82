"""From a history's closed rounds to the blocks that the referee judges."""

import math
from collections.abc import Iterator

import numpy as np

from ..referee.reports import Reports
from .design import Design
from .history import History, Rows, counts_of

_FIRST_PART = 2  # The fewest rows of a typical cell in the first part of a split round.


def reports_of(rows: Rows, design: Design) -> Reports:
    """Rows as one block, turned so that higher is better. Rounding never lowers the scatter."""

    def by_cell(values: Rows) -> Rows:
        return np.bincount(rows["cell"], values, design.cells.count).astype(np.float64)

    sizes, means, counts = (
        rows["count"],
        design.turned(rows["mean"]),
        counts_of(rows, design.cells.count),
    )
    sums = by_cell(sizes * means)
    distances = abs(means - (sums / np.maximum(counts, 1))[rows["cell"]])
    distances[distances < 1e-13 * abs(means)] = 0.0  # Equal results have no scatter at all.
    distances += rows["rounding"]
    scatter = by_cell(np.nan_to_num(rows["scatter"]) + sizes * distances**2)
    return Reports(counts, sums, scatter * (counts > 1), by_cell(sizes * rows["rounding"]))


def closed_blocks(history: History, design: Design) -> Iterator[Reports]:
    """Every block so far. The open round is never among them."""
    for number in range(1, history.round):
        rows = history.rows(number)
        for part in split(rows, design.seed) if number == 1 and history.split else [rows]:
            if len(part):
                yield reports_of(part, design)


def split(rows: Rows, seed: int) -> list[Rows]:
    """Deal each cell's single results at random into parts that double in size.

    A first block hardly counts as evidence, so it should be small. Summaries cannot be dealt, and
    go into the last part. Nothing here depends on a result's value.
    """
    single = rows[rows["count"] == 1]
    sizes = np.bincount(single["cell"])
    typical = np.median(sizes[sizes > 0]) if len(single) else 0
    if typical < 2 * _FIRST_PART:
        return [rows]
    halvings = int(math.log2(typical / _FIRST_PART))
    # Of NumPy's generators, only this one promises the same numbers in every release.
    lots = np.random.RandomState(seed % 2**32).random_sample(len(single))
    single = single[np.lexsort((lots, single["cell"]))]
    ranks = np.arange(1, len(single) + 1) - (np.cumsum(sizes) - sizes)[single["cell"]]
    shares = ranks / sizes[single["cell"]]
    places = np.searchsorted(2.0 ** np.arange(-halvings, 0), shares)
    parts = [single[places == place] for place in range(halvings + 1)]
    return [*parts[:-1], np.concatenate([parts[-1], rows[rows["count"] > 1]])]
