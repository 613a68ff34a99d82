"""Finding the header, and with it the table's shape."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

from ..._arguments import suggestion
from ...errors import InputError
from .numbers import is_missing, is_number
from .options import ReadOptions
from .sources import Grid, Row

_ROWS_SEARCHED = 100
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b")

NAME_THE_COLUMNS = (
    "For a long table, call the columns client, arm and mean, or name those of raw observations "
    "with --client-column, --arm-column and --reward-column."
)


@dataclass(frozen=True)
class Header:
    """Where a table starts. ``columns`` are (client, arm, value), or (client,) for a matrix."""

    grid: Grid
    number: int
    names: list[str]
    shape: str  # "means", "raw" or "matrix"
    columns: tuple[int, ...]


def label(cell: object) -> str:
    """A cell as a name. Text stays as it is, but for outer spaces and invisible differences."""
    if isinstance(cell, float):
        return "" if is_missing(cell) else str(int(cell) if cell.is_integer() else cell)
    text = "" if cell is None else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).replace("\u00a0", " ")
    return text.strip()


def key(name: str) -> str:
    """A column's name without case, spaces, underscores or a comment sign."""
    return re.sub(r"[\s_\-]", "", label(name).casefold().lstrip("#"))


def find_header(grids: list[Grid], options: ReadOptions) -> Header:
    """The header of a long table, or else of a matrix, under the first grid that has one."""
    tops = [(grid, _top(grid)) for grid in grids]
    found = [header for grid, rows in tops if (header := _long_header(grid, rows, options))]
    wants_long = options.arm_column or options.reward_column
    if not wants_long and (not found or found[0].grid.sheet is not None):
        taken = [header.grid for header in found]
        matrices = (_matrix_header(grid, rows) for grid, rows in tops if grid not in taken)
        found += [header for header in matrices if header]
    if not found:
        raise _no_header([rows for _, rows in tops], options)
    if len(found) > 1 and found[0].grid.sheet is not None:
        sheets = [header.grid.sheet for header in found]
        raise InputError(f"Several sheets hold a table. Choose one of {sheets} with --sheet.")
    return found[0]


def _top(grid: Grid) -> list[Row]:
    with closing(grid.rows()) as rows:
        return [row for row in islice(rows, _ROWS_SEARCHED) if any(map(label, row[1]))]


def _wanted(options: ReadOptions) -> tuple[str, str, list[str]]:
    values = [options.reward_column] if options.reward_column else ["mean", "reward"]
    return options.client_column or "client", options.arm_column or "arm", values


def _long_header(grid: Grid, rows: list[Row], options: ReadOptions) -> Header | None:
    client, arm, values = _wanted(options)
    for position, (number, cells) in enumerate(rows):
        names = _with_row_names(grid, cells, rows[position + 1 :])
        keys = [key(name) for name in names]
        present = [value for value in values if key(value) in keys]
        if not (key(client) in keys and key(arm) in keys and present):
            continue
        where = f"{grid.place} {number}"
        if len(present) > 1:
            raise InputError(
                f"{where} has both a 'mean' and a 'reward' column. Pass --reward-column reward "
                "for raw observations, or remove that column."
            )
        columns = tuple(_column(where, names, name) for name in (client, arm, present[0]))
        if len(set(columns)) < 3:
            raise InputError("The client, arm and reward columns must be three different columns.")
        raw = options.reward_column is not None or present[0] == "reward"
        return Header(grid, number, names, "raw" if raw else "means", columns)
    return None


def _column(where: str, names: list[str], wanted: str) -> int:
    matches = [index for index, name in enumerate(names) if key(name) == key(wanted)]
    exact = [index for index in matches if names[index] == wanted]
    if len(matches) > 1 and len(exact) != 1:
        raise InputError(f"{where} has two columns called {wanted!r}. Rename one of them.")
    return (exact or matches)[0]


def _with_row_names(grid: Grid, cells: Sequence[object], below: list[Row]) -> list[str]:
    """The header's names. R leaves out the name of a first column of row names."""
    names = [label(cell) for cell in cells]
    longer = below and all(len(row) == len(names) + 1 for _, row in below)
    if grid.delimiter in (" ", "\t") and longer and any(label(row[-1]) for _, row in below):
        return ["", *names]
    return names


def _matrix_header(grid: Grid, rows: list[Row]) -> Header | None:
    """The first row of names that has a row of numbers right below it."""
    for position, (number, cells) in enumerate(rows[:-1]):
        below = rows[position + 1 :]
        names = _with_row_names(grid, cells, below)
        first = [label(cell) for cell in below[0][1]]
        corner = min(next(i for i, text in enumerate(row) if text) for row in (names, first))
        values = [cell for cell in below[0][1][corner + 1 :] if not is_missing(cell)]
        if {"client", "arm"} <= set(map(key, names)):
            return None
        if sum(map(bool, names[corner + 1 :])) >= 2 and any(map(is_number, values)):
            return Header(grid, number, names, "matrix", (corner,))
    return None


def _no_header(tops: list[list[Row]], options: ReadOptions) -> InputError:
    client, arm, values = _wanted(options)
    wanted = [client, arm, values[0]]
    rows = [[name for name in map(label, cells) if name] for top in tops for _, cells in top[:20]]
    if not rows:
        return InputError("The table is empty. It needs a header, and a row for each mean.")
    names = max(rows, key=lambda row: (len({*map(key, row)} & {*map(key, wanted)}), len(row) > 2))
    absent = [name for name in wanted if key(name) not in map(key, names)] or wanted
    return InputError(
        f"Found no header with a column {absent[0]!r}.{suggestion(absent[0], names)} "
        f"The likeliest header is {names!r:.300}. {NAME_THE_COLUMNS}"
    )
