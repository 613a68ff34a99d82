"""The header of a clients × arms matrix, which has no set names to know it by."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from ..errors import InputError
from .headers import NAME_THE_COLUMNS, Header, check_distinct, column, header_names, key, label
from .numbers import is_missing, is_number, read_as
from .options import Notes, ReadOptions
from .sources import Grid, Row

AS_MATRIX = f"The table was read as a clients × arms matrix. {NAME_THE_COLUMNS}"

#: A number, or an attempt at one, such as 5.1 (0.4), <0.1 or 12 kg.
_LIKE_A_VALUE = re.compile(r"\W{0,2}\s?\d")


def matrix_header(grid: Grid, rows: list[Row], options: ReadOptions) -> Header | None:
    """The last row of names above the first row of data."""
    header, full = None, False
    for position, (number, cells) in enumerate(rows):
        below = rows[position + 1 :]
        names = header_names(grid, cells, below)
        if header is not None:
            corner = min(*header.clients, _filled(cells)[0])
            if _is_data(cells[corner + 1 :], header, full, options):
                return replace(header, clients=(corner,))
        if {"client", "arm"} <= set(map(key, names)):
            return None
        if not below:
            break
        corner = min(_filled(names)[0], _filled(below[0][1])[0])
        arms = names[corner + 1 :]
        if sum(map(bool, arms)) >= 2 and not all(map(is_missing, arms)):
            header = Header(grid, number, names, "matrix", (corner,), ())
            last = max(_filled(row)[-1] for _, row in below)
            full = _filled(names)[-1] == last and all(arms[: last - corner])
            full = full and len(set(arms[: last - corner])) == last - corner
    return None


def _filled(cells: Sequence[object]) -> list[int]:
    return [index for index, cell in enumerate(cells) if label(cell)]


def _is_data(cells: Sequence[object], header: Header, full: bool, options: ReadOptions) -> bool:
    """Under a ``full`` header, which names every column once, faulty data count too."""
    if any(map(is_number, cells)):
        return True
    texts = [label(cell) for cell in cells if not is_missing(cell)]
    if not (texts and full):
        return False
    known = key(header.names[header.clients[0]]) in ("client", *map(key, options.client_column))
    values = sum(bool(_LIKE_A_VALUE.match(text)) for text in texts)
    return known or 2 * values > len(texts) or len(set(texts)) < len(texts)


def matrix_columns(header: Header, below: list[Row], options: ReadOptions, notes: Notes) -> Header:
    """Settle which columns name the clients, and which are arms."""
    names, (corner,) = header.names, header.clients
    options.refuse_except(
        "a matrix of means", "client_column", "keep", "decimal", "encoding", "sheet"
    )
    clients = [_find(header, name) for name in options.client_column]
    clients = clients or [corner + _numbers_then_names(below, corner)]
    weights = {"weight": _find(header, options.weight_column)} if options.weight_column else {}
    others = {*clients, *weights.values()}
    arms = tuple(index for index in range(min(clients), len(names)) if index not in others)
    header = check_distinct(replace(header, clients=tuple(clients), arms=arms, numbers=weights))
    if key(names[clients[0]]) in ("arm", "arms"):
        raise InputError(
            f"{header.where}: the rows are arms. Transpose the table, so that they are clients."
        )
    for index in range(corner, min(clients)):
        if index not in others and not _numbers_then_names(below, index):
            raise InputError(
                f"{header.where}: the first column is {names[index]!r}, not "
                f"{names[min(clients)]!r}. If both name the client, give --client-column for "
                f"each. {AS_MATRIX}"
            )
    if not (options.client_column or key(names[corner]) in ("", "client", "clients")):
        _doubt_numbers_as_names(header, below, notes)
    seen = set()
    for arm in filter(None, (names[index] for index in arms)):
        if arm in seen:
            raise InputError(f"{header.where} names the arm {arm!r} twice. {AS_MATRIX}")
        seen.add(arm)
    return header


def _find(header: Header, name: str) -> int:
    if (index := column(header.where, header.names, name)) is None:
        raise InputError(
            f"{header.where} has no column {name!r}, but only {header.names!r:.300}. {AS_MATRIX}"
        )
    return index


def _numbers_then_names(rows: list[Row], index: int) -> bool:
    """Whether this column counts the rows, and the next one names them."""
    pairs = [
        [*(label(c).rstrip(".") for c in cells[index : index + 2]), "", ""] for _, cells in rows
    ]
    numbers = [int(pair[0]) for pair in pairs if pair[0].isdecimal() and len(pair[0]) < 19]
    names = [pair[1] for pair in pairs]
    return (
        all(pair[0].isdecimal() or not pair[0] for pair in pairs)
        and all(second == first + 1 for first, second in pairwise(numbers))
        and all(name and not _LIKE_A_VALUE.match(name) for name in names)
        and len(set(names)) == len(names) > sum(map(is_missing, names))
    )


def _doubt_numbers_as_names(header: Header, below: list[Row], notes: Notes) -> None:
    """Doses and years name arms, but a table with no header also starts with numbers."""
    texts = [header.names[index] for index in header.arms if not is_missing(header.names[index])]
    names = _values(texts)
    if 2 * len(names) <= len(texts) or header.grid.place == "Row":  # A frame's header is certain.
        return
    data = _values([cell for _, cells in below for cell in cells[header.arms[0] :]]) or [0.0]
    low, high = min(data), max(data)
    whole = all(name.is_integer() for name in names)
    rising = all(first < second for first, second in pairwise(names))
    like_data = all(2 * low - high <= name <= 2 * high - low for name in names)
    like_data &= not whole or all(value.is_integer() for value in data)
    corner = header.names[header.clients[0]]
    doubt = (
        f"{header.where} was taken for the header, but numbers such as {texts[0]!r} are unlikely "
        f"names of arms. If {corner!r} is a client, put a row of names above it. If this is the "
        f"header, pass --client-column {corner!r}."
    )
    if is_number(corner):
        return  # Refused once the rows are read.
    if like_data and not (rising and (whole or len(names) > 2)):
        raise InputError(doubt)
    notes.warnings.append(doubt)


def _values(cells: Sequence[object]) -> list[float]:
    readings = ((read_as(text, "."), read_as(text, ",")) for text in map(label, cells))
    values = (comma if point is None else point for point, comma in readings)
    return [value for value in values if value is not None]
