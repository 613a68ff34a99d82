"""Reading a table's body, row by row, into records of a client, an arm and numbers."""

import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints
from ..errors import InputError
from ..instances.cells import MAX_CELLS, check_cells
from .headers import Header, joined, key, label
from .matrices import AS_MATRIX
from .numbers import NumberReader, is_missing, is_number
from .options import Notes, ReadOptions
from .sources import Row, Unreadable


@dataclass
class Records:
    """For each row, an index into the two lists of names, and numbers with NaN for blanks.

    ``numbers`` has the keys of ``Header.numbers``. Blank rows have blank names.
    """

    client_names: list[str]
    arm_names: list[str]
    clients: NDArray[np.int32]
    arms: NDArray[np.int32]
    numbers: dict[str, Floats]
    lines: Sequence[int] = ()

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

    def first_repeat(self) -> tuple[int, int]:
        """The first row to give a cell a second value, after the row that gave the first."""
        rows = np.flatnonzero(~np.isnan(self.numbers["value"]))
        pairs = self.pairs()[rows]
        repeats = np.ones(len(pairs), dtype=bool)
        repeats[np.unique(pairs, return_index=True)[1]] = False
        later = repeats.argmax()
        return rows[(pairs == pairs[later]).argmax()], rows[later]


def check_growth(header: Header, values: int, *names: dict[str, int]) -> None:
    """Refuse a table as soon as the part read so far has too many cells."""
    check_cells(max(0 if header.shape == "raw" else values, *map(len, names)))


def number_reader(header: Header, options: ReadOptions) -> NumberReader:
    """A reader that expects decimal commas between semicolons, and points anywhere else."""
    return NumberReader(options.decimal, "," if header.grid.delimiter == ";" else ".")


def body(header: Header) -> Iterator[Row]:
    """The rows below the header, each as wide as it, without blank rows or repeated headers."""
    grid, width = header.grid, len(header.names)
    first = (header.clients or header.arms)[0]
    with closing(grid.rows()) as rows:
        for number, cells in rows:
            lead = label(cells[first]) if first < len(cells) else ""
            if number <= header.number or not (lead or any(map(label, cells))):
                continue
            if isinstance(cells[0], Unreadable):
                raise InputError(f"{cells[0]} Close its quotes, and double any quote inside them.")
            if len(cells) != width:
                if isinstance(cells[0], str) and cells[0].startswith("# "):
                    continue
                if any(map(label, cells[width:])) or grid.delimiter == " ":
                    raise InputError(
                        f"{grid.place} {number} has {len(cells)} cells, but the "
                        f"header has {width}. "
                        "Put quotes around names and numbers that contain the separator, and write "
                        "NA for a missing value between spaces."
                    )
                cells = [*cells, *[None] * width][:width]
            if lead != header.names[first] or [*map(label, cells)] != header.names:
                yield number, cells


def read_records(header: Header, options: ReadOptions, notes: Notes) -> Records:
    """Read every row, and name the first that is wrong."""
    place, numbers = header.grid.place, number_reader(header, options)
    matrix = header.shape == "matrix"
    clients: dict[str, int] = {}
    arms: dict[str, int] = {}
    client_ids, arm_ids, lines = array("i"), array("i"), array("i")
    # Each number is kept twice: as read with a decimal point, and with a decimal comma.
    readings = {role: array("d") for role in ("value", *header.numbers)}
    others = [(readings[role], at) for role, at in header.numbers.items() if role != "value"]
    values, given = readings["value"], 0
    for number, client, arm, cell, cells in (_matrix_entries if matrix else _entries)(header):
        index = None
        try:
            value = numbers.read(cell, place, number, not matrix)
            for store, index in others:
                store.extend(numbers.read(cells[index], place, number))
        except InputError as error:
            what = "Client" if index is None else f"Column {header.names[index]!r:.40}, client"
            hint = f" {AS_MATRIX}" if matrix else ""
            raise InputError(f"{error} ({what} {client!r:.40}, arm {arm!r:.40}.){hint}") from None
        if math.isnan(value[0]):
            if not (client and arm):
                client = arm = ""
        elif not (client and arm):
            raise InputError(
                f"{place} {number} has a value but no {'arm' if client else 'client'}. Fill "
                "it in (merged cells count as blank), or delete the row if it is a total."
            )
        elif (given := given + 1) > MAX_CELLS:
            check_growth(header, given, clients, arms)
        if client not in clients or arm not in arms:
            for name in (client, arm):
                if "\n" in name and header.grid.delimiter and header.grid.delimiter in name:
                    raise InputError(f"{place} {number} opens a quote and does not close it.")
            clients.setdefault(client, len(clients))
            arms.setdefault(arm, len(arms))
        client_ids.append(clients[client])
        arm_ids.append(arms[arm])
        lines.append(number)
        values.extend(value)
    side = int(numbers.settle(notes) == ",")
    ids = np.asarray(client_ids, dtype=np.int32), np.asarray(arm_ids, dtype=np.int32)
    columns = {role: np.asarray(both)[side::2].copy() for role, both in readings.items()}
    numbers.check_outcomes(columns["value"])
    records = Records(list(clients), list(arms), *ids, columns, lines)
    if matrix:
        _check_first_column(header, records, options)
    elif header.shape == "means":
        _refuse_second_means(header, records)
    return records


_Entry = tuple[int, str, str, object, Sequence[Any]]


def _namer(columns: tuple[int, ...]) -> Callable[[Sequence[Any]], str]:
    if len(columns) == 1:
        return lambda cells: label(cells[columns[0]])
    return lambda cells: joined(cells[index] for index in columns)


def _entries(header: Header) -> Iterator[_Entry]:
    client, arm, value = _namer(header.clients), _namer(header.arms), header.numbers["value"]
    for number, cells in body(header):
        yield number, client(cells), arm(cells), cells[value], cells


def _matrix_entries(header: Header) -> Iterator[_Entry]:
    """The first row lists every arm, which fixes their order. Other rows list only their cells."""
    place, name = header.grid.place, _namer(header.clients)
    arms = [(index, header.names[index]) for index in header.arms]
    seen: dict[str, int] = {}
    for number, cells in body(header):
        client = name(cells)
        held = [(index, arm) for index, arm in arms if not is_missing(cells[index])]
        if not held:
            first = next((arm for _, arm in arms if arm), "")
            yield number, client, first, None, [None] * len(cells)
            continue
        if not seen:
            held = sorted({*held, *((index, arm) for index, arm in arms if arm)})
        if (earlier := seen.setdefault(client, number)) != number:
            raise InputError(
                f"{place} {number} repeats the client {client!r} of {place.lower()} {earlier}. "
                f"{AS_MATRIX}"
            )
        for index, arm in held:
            yield number, client, arm, cells[index], cells


def _check_first_column(header: Header, records: Records, options: ReadOptions) -> None:
    corner = header.names[header.clients[0]]
    if options.client_column or key(corner) in ("", "client", "clients"):
        return
    if is_number(corner) or all(map(is_number, filter(None, records.client_names))):
        raise InputError(
            f"{header.where}: the first column, {corner!r}, could be client "
            f"names or means. If it names the clients, pass --client-column. {AS_MATRIX}"
        )


def _refuse_second_means(header: Header, records: Records) -> None:
    if records.repeats():
        rows = records.first_repeat()
        place, (earlier, later) = header.grid.place, (records.lines[row] for row in rows)
        client = records.client_names[records.clients[rows[0]]]
        arm = records.arm_names[records.arms[rows[0]]]
        raise InputError(
            f"{place} {later} gives client {client!r} and arm {arm!r} a second mean, after "
            f"{place.lower()} {earlier}. Delete one, tell them apart with --client-column, or "
            f"pass --reward-column {header.names[header.numbers['value']]!r} to average them."
        )
