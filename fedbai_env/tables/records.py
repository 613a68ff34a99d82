"""Reading a table's body, row by row, into records of a client, an arm and numbers."""

import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Bools, Floats, Ints
from ..errors import InputError
from ..instances.cells import MAX_CELLS, check_cells
from .headers import Header, body, joined, label
from .matrices import AS_MATRIX
from .numbers import NumberReader, is_missing, split_spread
from .options import Notes, ReadOptions, quoted


@dataclass
class Records:
    """For each row, an index into the two lists of names, and numbers with NaN for blanks.

    ``numbers`` has the keys of ``Header.numbers``. A blank name stands for no client or arm.
    ``where`` gives a row's place for a message, and may be slow.
    """

    client_names: list[str]
    arm_names: list[str]
    clients: NDArray[np.int32]
    arms: NDArray[np.int32]
    numbers: dict[str, Floats]
    where: Callable[[int], str] = "Row {}".format

    def take(self, rows: Bools) -> "Records":
        """Some of the rows."""
        where = self.where
        return replace(
            self,
            clients=self.clients[rows],
            arms=self.arms[rows],
            numbers={role: column[rows] for role, column in self.numbers.items()},
            where=lambda row: where(int(np.flatnonzero(rows)[row])),
        )

    def among(self, client_names: list[str], arm_names: list[str]) -> Bools:
        """The rows whose client and arm are not blank in these versions of the names."""
        clients, arms = (np.array([*map(bool, names)], bool) for names in (client_names, arm_names))
        return np.asarray(clients[self.clients] & arms[self.arms])

    def pairs(self) -> Ints:
        """For each row, a number that stands for its client and arm."""
        pairs = self.clients.astype(np.int64)
        pairs *= len(self.arm_names)
        pairs += self.arms
        return pairs

    def repeats(self) -> bool:
        """Whether any cell has two values."""
        given = ~np.isnan(self.numbers["value"])
        if np.count_nonzero(given) > len(self.client_names) * len(self.arm_names):
            return True
        return not np.diff(np.sort(self.pairs()[given])).all()


class _LabelReader(NumberReader):
    """Rewards are labels: 1 for those of ``--success``, and 0 for any other."""

    def __init__(self, mark: str | None, usual: str, success: Sequence[str]) -> None:
        super().__init__(mark, usual)
        self._success = {label(text).casefold(): text for text in success}
        self._seen: dict[str, str] = {}

    def reward(self, cell: object, where: str) -> float:
        word = label(cell).casefold()
        if is_missing(word) and word not in (*self._success, "none", "-", "–"):
            return math.nan
        self._seen.setdefault(word, label(cell))
        return float(word in self._success)

    def check_rewards(self, values: Floats, notes: Notes) -> None:
        failures = sorted(text for word, text in self._seen.items() if word not in self._success)
        if self._seen and self._seen.keys().isdisjoint(self._success):
            raise InputError(
                f"--success names {quoted([*self._success.values()])}, but the outcomes are "
                f"{quoted(failures)}. Choose among them."
            )
        if len(failures) > 1:
            notes.warnings.append(
                f"The outcomes {quoted(failures)} all count as failures. If one is a success, "
                "repeat --success. If one means that the outcome is unknown, write NA for it."
            )


def number_reader(header: Header, options: ReadOptions) -> NumberReader:
    """A reader that expects decimal commas between semicolons, and points anywhere else."""
    usual = "," if header.grid.delimiter == ";" else "."
    if options.success:
        return _LabelReader(options.decimal, usual, options.success)
    return NumberReader(options.decimal, usual)


def check_growth(header: Header, values: int, *names: dict[str, int]) -> None:
    """Refuse a table as soon as the part read so far has too many cells."""
    check_cells(max(0 if header.raw else values, *map(len, names)))


def read_records(header: Header, options: ReadOptions, notes: Notes) -> Records:
    """Read every row, and name the first that is wrong."""
    place, reader, drops = header.grid.place, number_reader(header, options), cache(options.drops)
    read_value = reader.number if header.wide and options.rewards != "bernoulli" else reader.reward
    may_split = not (options.success or header.numbers.keys() & {"sd", "se", "total"})
    # A matrix's columns keep their order, whichever is filled first.
    headings = dict.fromkeys(header.names[index] for index in header.wide)
    numbered = {name: position for position, name in enumerate(headings)}
    clients, arms = (numbered, {}) if header.turned else ({}, numbered)
    client_ids, arm_ids, lines = array("i"), array("i"), array("i")
    others = {role: index for role, index in header.numbers.items() if role != "value"}
    numbers = {role: array("d") for role in ("value", *others)}
    spreads: dict[int, float] = {}
    entries = _wide_entries(header, options) if header.wide else _entries(header)
    for number, client, arm, cell, cells in entries:
        where = f"{place} {number}"
        if drops(client) or drops(arm):
            cell, cells = None, [None] * len(cells)
        column = None
        try:
            if may_split and (pair := split_spread(cell)):
                cell, spreads[len(lines)] = pair[0], reader.number(pair[1], where)
            numbers["value"].append(value := read_value(cell, where))
            for role, column in others.items():
                numbers[role].append(reader.number(cells[column], where))
        except InputError as error:
            what = "Client" if column is None else f"Column {header.names[column]!r:.40}, client"
            hint = f" To leave out a row or a column, pass --drop. {AS_MATRIX}" * bool(header.wide)
            raise InputError(f"{error} ({what} {client!r:.40}, arm {arm!r:.40}.){hint}") from None
        if not (client and arm) and not math.isnan(value):
            raise InputError(
                f"{where} has a value but no {'arm' if client else 'client'}. Fill it in (merged "
                "cells count as blank), or delete the row if it is a total."
            )
        if client not in clients or arm not in arms:
            for name in (client, arm):
                if "\n" in name and header.grid.delimiter and header.grid.delimiter in name:
                    raise InputError(f"{where} opens a quote and does not close it.")
            clients.setdefault(client, len(clients))
            arms.setdefault(arm, len(arms))
        client_ids.append(clients[client])
        arm_ids.append(arms[arm])
        lines.append(number)
        if len(lines) > MAX_CELLS:
            check_growth(header, len(lines), clients, arms)
    if reader.misread:
        return read_records(header, replace(options, decimal=reader.mark), notes)
    reader.settle(notes)
    columns = {role: np.array(column) for role, column in numbers.items()}
    reader.check_rewards(columns["value"], notes)
    if spreads:
        columns["sd"] = np.full(len(lines), np.nan)
        columns["sd"][list(spreads)] = list(spreads.values())
        notes.remarks.append(
            "Took the second number of a cell as a standard deviation. If it is a standard error, "
            "or anything else, pass --sigma."
        )
    ids = np.asarray(client_ids, dtype=np.int32), np.asarray(arm_ids, dtype=np.int32)
    return Records(list(clients), list(arms), *ids, columns, lambda row: f"{place} {lines[row]}")


#: A line's number, a client, an arm, the cell with their value, and the whole row.
_Entry = tuple[int, str, str, object, Sequence[Any]]


def _namer(columns: tuple[int, ...]) -> Callable[[Sequence[Any]], str]:
    if len(columns) == 1:
        return lambda cells: label(cells[columns[0]])
    return lambda cells: joined(cells[index] for index in columns)


def _entries(header: Header) -> Iterator[_Entry]:
    client, arm, value = _namer(header.clients), _namer(header.arms), header.numbers["value"]
    for number, cells in body(header):
        yield number, client(cells), arm(cells), cells[value], cells


def _wide_entries(header: Header, options: ReadOptions) -> Iterator[_Entry]:
    """A matrix's filled cells. A row with none gives one blank, so that its name is known."""
    namer = _namer(header.clients + header.arms)
    for number, cells in body(header):
        name = namer(cells)
        filled = [index for index in header.wide if options.success or not is_missing(cells[index])]
        for index in filled or header.wide[:1]:
            client, arm = name, header.names[index]
            if header.turned:
                client, arm = arm, client
            yield number, client, arm, cells[index], cells
