"""A table of any shape, from any source, as an instance."""

from contextlib import closing
from dataclasses import replace
from itertools import islice

import numpy as np

from ..errors import InputError
from ..instances.instance import Instance
from .assembly import from_means, from_observations
from .bulk import read_bulk
from .doubtful_lines import without_margins
from .headers import ONLY_CLIENT, Header, label, words
from .long_tables import USUAL, long_header, no_header
from .matrices import matrix_columns, matrix_header
from .options import Notes, ReadOptions, some
from .records import Records, read_records
from .sources import Grid, Row
from .tallies import tally

_ROWS_SEARCHED = 100
_ROLES = {"sd": "standard deviations", "se": "standard errors", "count": "counts"}


def read_table(grids: list[Grid], name: str, options: ReadOptions, notes: Notes) -> Instance:
    """Find the table among ``grids``, and read it."""
    header = _find_header(grids, options, notes)
    records = read_bulk(header, options, notes) or read_records(header, options, notes)
    header = _without_wrong_guesses(header, records)
    _say_which_columns(header, options, notes)
    _doubt_successes(header, records, notes)
    cells = without_margins(tally(records, header.shape, notes), header, records, options, notes)
    build = from_observations if header.shape == "raw" else from_means
    return build(cells, name, options, notes)


def _find_header(grids: list[Grid], options: ReadOptions, notes: Notes) -> Header:
    """The header of a long table, or else of a matrix, under the first grid that has one."""
    tops = {grid: _top(grid) for grid in grids}
    found: list[Header] = []
    for alone in [False] if options.client_column else [False, True]:
        headers = (long_header(grid, rows, options, alone) for grid, rows in tops.items())
        found = found or [header for header in headers if header]
    wants_long = options.arm_column or options.reward_column
    if not wants_long and (not found or found[0].grid.sheet is not None):
        taken = [header.grid for header in found]
        matrices = (matrix_header(grid, tops[grid], options) for grid in grids if grid not in taken)
        found += [header for header in matrices if header]
    if not found:
        raise no_header(list(tops.values()), options)
    header = found[0]
    if len(found) > 1 and header.grid.sheet is not None:
        sheets = [header.grid.sheet for header in found]
        raise InputError(f"Several sheets hold a table. Choose one of {sheets} with --sheet.")
    rows = tops[header.grid]
    for number, cells in rows:
        texts = [text for text in map(label, cells) if text]
        if number < header.number and len(texts) >= max(2, sum(map(bool, header.names))):
            notes.warnings.append(
                f"{header.grid.place} {number} ({some(texts):.100}) is as wide as the table, but "
                f"was skipped as a title. The header was taken from {header.where.lower()}. If "
                "that is wrong, correct the rows above the data."
            )
    if header.shape != "matrix":
        return header
    return matrix_columns(header, [row for row in rows if row[0] > header.number], options, notes)


def _top(grid: Grid) -> list[Row]:
    with closing(grid.rows()) as rows:
        return [row for row in islice(rows, _ROWS_SEARCHED) if any(map(label, row[1]))]


def _without_wrong_guesses(header: Header, records: Records) -> Header:
    """In a field trial, N may be nitrogen. A spread and a count together are no accident."""
    numbers, wrong = records.numbers, set()
    if "count" in header.guessed:
        counts = numbers["count"][~np.isnan(numbers["value"])]
        if ((counts < 1) | (counts % 1 > 0)).any():
            wrong = {"count", "se"}
    left = numbers.keys() - wrong
    both = "count" in left and left & {"sd", "se"}
    if header.guessed and header.shape == "raw" and not both and records.repeats():
        wrong = {*header.guessed}
    records.numbers = {role: column for role, column in numbers.items() if role not in wrong}
    return replace(header, numbers={r: at for r, at in header.numbers.items() if r not in wrong})


def _doubt_successes(header: Header, records: Records, notes: Notes) -> None:
    """One whole number for each cell, beside a column of sizes, is likely to be out of it."""
    if header.shape != "raw" or header.numbers.keys() & {"total", "sd", "se"}:
        return
    values, name = records.numbers["value"], header.names[header.numbers["value"]]
    sizes = [n for n in header.names if n != name and words(n) & {*USUAL["count"], "total"}]
    if not sizes or records.repeats() or ((values < 0) | (values % 1 > 0)).any():
        return
    if (values > 1).any():
        notes.warnings.append(
            f"The column {name!r} is read as rewards. If it counts successes out of "
            f"{sizes[0]!r}, pass --total-column {sizes[0]!r}."
        )


def _say_which_columns(header: Header, options: ReadOptions, notes: Notes) -> None:
    names, numbers = header.names, header.numbers
    if not header.clients:
        notes.remarks.append(
            f"There is no client column, so there is one client, {ONLY_CLIENT!r}. To have "
            "several, pass --client-column."
        )
    if read := [
        f"{names[numbers[role]]!r} as {_ROLES[role]}" for role in _ROLES if role in numbers
    ]:
        notes.remarks.append(f"Read the column {', and '.join(read)}.")
    used = {*header.clients, *header.arms, *numbers.values()}
    if unused := [repr(name) for index, name in enumerate(names) if name and index not in used]:
        spreadless = header.shape == "means" and options.sigma is None
        spreadless &= not numbers.keys() & {"sd", "se"}
        hint = " For standard deviations and counts, pass --sd-column and --count-column."
        notes.remarks.append(f"Columns not used: {some(unused)}.{hint * spreadless}")
