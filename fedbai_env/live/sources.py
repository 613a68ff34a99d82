"""An experiment's two kinds of table, of arms and of results, through the table reader."""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import known_keys
from ..errors import InputError
from ..tables.headers import Header, body, joined, key, label
from ..tables.options import Notes, ReadOptions
from ..tables.reader import read_rows
from ..tables.records import Records
from ..tables.sources import Grid, file_grids, frame_grid, is_frame

ARM_OPTIONS = ("client_column", "arm_column", "encoding", "sheet")
_COLUMNS = ("reward_column", "total_column", "sd_column", "count_column")
RESULT_OPTIONS = (*ARM_OPTIONS, *_COLUMNS, "success", "drop", "decimal")


@contextmanager
def reading(source: Any) -> Iterator[Notes]:
    """Errors inside name the file. What the reader notes becomes warnings."""
    name = ""
    if isinstance(source, str | os.PathLike):
        name = f"{os.fspath(source)}: "
        if not os.path.isfile(os.path.expanduser(source)):
            raise InputError(f"There is no file called {os.fspath(source)!r}. Check its path.")
    elif not is_frame(source):
        raise InputError(f"A table must be a data frame or a file's path, not {source!r:.100}.")
    notes = Notes()
    try:
        yield notes
    except OSError as error:
        raise InputError(f"Cannot read {name}{error.strerror or error}.") from None
    except InputError as error:
        raise InputError(f"{name}{error}") from None
    for text in (*notes.remarks, *(f"Dropped {what}." for what in notes.dropped), *notes.warnings):
        warnings.warn(name + text, stacklevel=4)


def read_results(source: Any, given: dict[str, Any], notes: Notes, *, ids: bool) -> Records:
    """Every row of a table of results. With ``ids``, a column called id is a sheet's."""
    known_keys("The table of results", given, RESULT_OPTIONS)
    options = ReadOptions(**given)
    extra = ["id"] if ids and not options.drops("id") else []
    header, records = read_rows(source, options, notes, extra)
    if np.isnan(records.numbers["value"]).all():
        notes.remarks.clear()  # With no values, its columns cannot be told apart, and need not be.
    elif not header.raw and "count" not in records.numbers:
        raise InputError(
            "This is a table of means, with no count of the results behind each. Use the columns "
            "client,arm,mean,sd,n for summaries, or client,arm,reward for single results."
        )
    names = {header.names[index] for index in header.numbers.values()}
    if names <= {"mean", "sd", "n"}:  # The documented names need no remark.
        notes.remarks = [text for text in notes.remarks if not text.startswith("Read the column")]
    return records


def read_arms(source: Any, given: dict[str, Any]) -> dict[str, list[str]]:
    """Each client's arms, from a table with a row, or several, for each pair."""
    options, held = ReadOptions(**given), defaultdict[str, dict[str, None]](dict)
    with reading(source) as notes:
        frame = is_frame(source)
        grids = (
            [frame_grid(source)] if frame else file_grids(Path(source).expanduser(), options, notes)
        )
        wanted = options.client_column or ["client"], options.arm_column or ["arm"]
        header = _header_with(grids, [*wanted[0], *wanted[1]])
        clients, arms = ([*map(header.find, names)] for names in wanted)
        for number, cells in body(Header(header.grid, header.number, header.names, arms=(*arms,))):
            client, arm = joined(cells[i] for i in clients), joined(cells[i] for i in arms)
            if not (client and arm):
                raise InputError(f"{header.grid.place} {number} needs both a client and an arm.")
            held[client][arm] = None
    return {client: list(arms) for client, arms in held.items()}


def _header_with(grids: list[Grid], columns: list[str]) -> Header:
    for grid in grids:
        with closing(grid.rows()) as rows:
            for number, cells in islice(rows, 100):
                names = [*map(label, cells)]
                if {*map(key, names)} >= {*map(key, columns)}:
                    return Header(grid, number, names)
    raise InputError(
        f"Found no header with the columns {' and '.join(map(repr, columns))}. List each client's "
        "arms under client,arm, or pass --client-column and --arm-column."
    )
