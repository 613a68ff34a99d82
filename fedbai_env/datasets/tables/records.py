"""Reading a table's body, row by row, into (client, arm, value) records."""

import math
from array import array
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats
from ...errors import InputError
from ...instances.instance import check_size
from .headers import NAME_THE_COLUMNS, Header, key, label
from .numbers import NumberReader, is_missing, is_number
from .options import Notes, ReadOptions
from .sources import Row, Unreadable

_SUMMARIES = {"total", "totals", "grandtotal", "sum", "average", "avg", "mean", "overall"}


@dataclass
class Records:
    """Values, with NaN where one is missing, and for each an index into the two lists of names."""

    client_names: list[str]
    arm_names: list[str]
    clients: NDArray[np.int32]
    arms: NDArray[np.int32]
    values: Floats


def number_reader(header: Header, options: ReadOptions) -> NumberReader:
    """A reader that expects decimal commas between semicolons, and points anywhere else."""
    return NumberReader(options.decimal, "," if header.grid.delimiter == ";" else ".")


def body(header: Header) -> Iterator[Row]:
    """The rows below the header, each as wide as it, without blank rows or repeated headers."""
    grid, width = header.grid, len(header.names)
    first = header.columns[0]
    with closing(grid.rows()) as rows:
        for number, cells in rows:
            if number <= header.number or not any(map(label, cells)):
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
            if label(cells[first]) != header.names[first] or [*map(label, cells)] != header.names:
                yield number, cells


def read_records(header: Header, options: ReadOptions, notes: Notes) -> Records:
    """Read every row, and name the first that is wrong."""
    place, numbers = header.grid.place, number_reader(header, options)
    clients: dict[str, int] = {}
    arms: dict[str, int] = {}
    client_ids, arm_ids, with_point, with_comma = array("i"), array("i"), array("d"), array("d")
    seen: dict[tuple[str, str], int] = {}
    entries = _matrix_entries(header, options) if header.shape == "matrix" else _entries(header)
    for number, client, arm, cell in entries:
        try:
            point, comma = numbers.read(cell, place, number)
        except InputError as error:
            hint = f" {_AS_MATRIX}" if header.shape == "matrix" else ""
            raise InputError(f"{error} (Client {client!r:.40}, arm {arm!r:.40}.){hint}") from None
        if not (client and arm):
            if not math.isnan(point):
                raise InputError(
                    f"{place} {number} has a value but no {'arm' if client else 'client'}. Fill "
                    "it in (merged cells count as blank), or delete the row if it is a total."
                )
            client = arm = ""
        elif header.shape == "means" and not math.isnan(point):
            earlier = seen.setdefault((client, arm), number)
            if earlier != number:
                raise InputError(
                    f"{place} {number} gives client {client!r} and arm {arm!r} a second mean, "
                    f"after {place.lower()} {earlier}. Delete one, or pass --reward-column "
                    f"{header.names[header.columns[2]]!r} to average them as raw observations."
                )
        if client not in clients or arm not in arms:
            for name in (client, arm):
                if "\n" in name and header.grid.delimiter and header.grid.delimiter in name:
                    raise InputError(f"{place} {number} opens a quote and does not close it.")
            clients.setdefault(client, len(clients))
            arms.setdefault(arm, len(arms))
            check_size(len(clients), len(arms))
        client_ids.append(clients[client])
        arm_ids.append(arms[arm])
        with_point.append(point)
        with_comma.append(comma)
    values = with_point if numbers.settle(notes) == "." else with_comma
    ids = np.asarray(client_ids, dtype=np.int32), np.asarray(arm_ids, dtype=np.int32)
    return Records(list(clients), list(arms), *ids, np.asarray(values))


_AS_MATRIX = f"The table was read as a clients × arms matrix. {NAME_THE_COLUMNS}"

_Entry = tuple[int, str, str, object]


def _entries(header: Header) -> Iterator[_Entry]:
    client, arm, value = header.columns
    for number, cells in body(header):
        yield number, label(cells[client]), label(cells[arm]), cells[value]


def _matrix_entries(header: Header, options: ReadOptions) -> Iterator[_Entry]:
    place, (corner,) = header.grid.place, header.columns
    arms = header.names[corner + 1 :]
    _check_arms(f"{place} {header.number}", header.names[corner], arms, options)
    seen: dict[str, int] = {}
    for number, cells in body(header):
        client, values = label(cells[corner]), cells[corner + 1 :]
        if all(map(is_missing, values)):
            yield number, "", "", None
            continue
        if key(client) in _SUMMARIES:
            raise InputError(
                f"{place} {number}: {client!r} looks like a summary, not a client. "
                "Delete the row, or rename the client."
            )
        if (earlier := seen.setdefault(client, number)) != number:
            raise InputError(
                f"{place} {number} repeats the client {client!r} of {place.lower()} {earlier}. "
                f"{_AS_MATRIX}"
            )
        for arm, value in zip(arms, values, strict=True):
            if arm or not is_missing(value):
                yield number, client, arm, value
    named = options.client_column or key(header.names[corner]) in ("", "client", "clients")
    if not named and (is_number(header.names[corner]) or all(map(is_number, seen))):
        raise InputError(
            f"{place} {header.number}: the first column, {header.names[corner]!r}, could be client "
            f"names or means. If it names the clients, pass --client-column. {_AS_MATRIX}"
        )


def _check_arms(where: str, corner: str, arms: Sequence[str], options: ReadOptions) -> None:
    if options.client_column is not None and key(corner) != key(options.client_column):
        raise InputError(
            f"{where}: the first column is {corner!r}, not {options.client_column!r}. {_AS_MATRIX}"
        )
    if key(corner) in ("arm", "arms"):
        raise InputError(
            f"{where}: the rows are arms. Transpose the table, so that they are clients."
        )
    seen = set()
    for arm in filter(None, arms):
        if arm in seen:
            raise InputError(f"{where} names the arm {arm!r} twice. {_AS_MATRIX}")
        if key(arm) in _SUMMARIES:
            raise InputError(
                f"{where}: {arm!r} looks like a summary, not an arm. Delete or rename the column. "
                f"{_AS_MATRIX}"
            )
        seen.add(arm)
