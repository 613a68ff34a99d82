"""A plan at the size that the user wants, and as a sheet to fill in."""

import warnings
from typing import Any

import numpy as np

from .._arguments import whole
from .._arrays import Ints
from ..errors import InputError
from .design import Design
from .history import History, Rows

MAX_PULLS = 10**12
MAX_SHEET_ROWS = 1_000_000  # About all that a spreadsheet holds.

Size = int | dict[str, int] | None


def checked_size(pulls: Any, design: Design) -> Size:
    """``ask``'s ``pulls``, as the log keeps it."""
    if not hasattr(pulls, "items"):
        return None if pulls is None else whole("pulls", pulls, high=MAX_PULLS)
    return {
        design.clients[design.client(name)]: whole(f"pulls for {name!r}", count, 0, MAX_PULLS)
        for name, count in pulls.items()
    }


def resized(proposed: Ints, least: Ints, size: Size, design: Design) -> Ints:
    """The proposal's proportions at another size. No cell gets under its ``least``."""
    if size is None:
        return proposed
    pulls, starts = proposed.copy(), design.cells.starts
    if isinstance(size, int):
        groups = {"The round": (slice(None), size)}
    else:
        places = {name: design.client(name) for name in size}
        groups = {repr(n): (slice(starts[m], starts[m + 1]), size[n]) for n, m in places.items()}
    for who, (cells, total) in groups.items():
        spare = total - int(least[cells].sum())
        if spare < 0:
            message = f"{who} gets {total - spare:,} pulls, as the test cannot do with {total:,}."
            warnings.warn(message, stacklevel=4)
        weights = proposed[cells] if proposed[cells].any() else np.ones_like(proposed[cells])
        wishes = np.maximum(weights / weights.sum() * total - least[cells], 1e-9)
        ends = np.round(np.cumsum(wishes) / wishes.sum() * max(spare, 0)).astype(np.int64)
        pulls[cells] = least[cells] + np.diff(ends, prepend=0)
    return pulls


def planned_cells(ids: Rows, history: History) -> Ints:
    """The cell that each id was planned for, or -1."""
    cells = np.full(len(ids), -1)
    for plan in history.plans:
        inside = (ids >= plan.first_id) & (ids < plan.ends[-1]) & (ids % 1 == 0)
        cells[inside] = np.searchsorted(plan.ends, ids[inside], side="right")
    return cells


def sheet_rows(history: History, design: Design) -> tuple[Ints, Ints]:
    """The ids and cells of the pulls that the plan lacks, in a random order within each client."""
    if (plan := history.plan) is None:
        raise InputError("There is no open plan, and so no sheet. Ask first.")
    if (total := int(plan.pulls.sum())) > MAX_SHEET_ROWS:
        raise InputError(
            f"A sheet of {total:,} rows would be too long for a spreadsheet. Ask for fewer pulls, "
            "or tell the results in tables of your own."
        )
    cells = np.repeat(np.arange(len(plan.pulls)), plan.pulls)
    ids = plan.first_id + np.arange(total)
    free = ~np.isin(ids, history.rows(history.round)["id"])
    ids, cells = ids[free], cells[free]
    wanted = np.arange(len(ids)) - np.searchsorted(cells, cells) < history.lacking()[cells]
    ids, cells = ids[wanted], cells[wanted]
    lots = np.random.default_rng([design.seed, plan.first_id]).random(len(ids))
    order = np.lexsort((lots, design.cells.clients[cells]))
    return ids[order], cells[order]
