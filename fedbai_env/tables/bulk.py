"""The quick way through a large, regular text file that holds a long table.

It gives up at anything unusual, and ``read_records`` then reads the file or explains the fault.
"""

import csv
import io
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .headers import ONLY_CLIENT, Header, joined, label
from .numbers import MISSING, NumberReader
from .options import Notes, ReadOptions
from .records import Records, body, check_growth, number_reader
from .sources import Row

SMALLEST_BYTES = 200_000
_BLOCK_CHARACTERS = 8_000_000
_SAMPLE_ROWS = 2000
_MISSING = [*MISSING, *(text.upper() for text in MISSING), "NaN"]


def read_bulk(header: Header, options: ReadOptions, notes: Notes) -> Records | None:
    """The records, or None if the file is small, or not plainly regular."""
    grid = header.grid
    if grid.path is None or header.shape == "matrix" or grid.path.stat().st_size < SMALLEST_BYTES:
        return None
    if not (sample := list(islice(body(header), _SAMPLE_ROWS))):
        return None
    numbers, remarks = number_reader(header, options), Notes()
    try:
        for number, cells in sample:
            for role, index in header.numbers.items():
                numbers.read(cells[index], grid.place, number, role == "value")
        mark = numbers.settle(remarks)
    except InputError:
        return None
    clients: dict[str, int] = {}
    arms: dict[str, int] = {}
    parts: dict[str, list[NDArray[Any]]] = defaultdict(list)
    given = 0
    for chunk in _chunks(header, grid.path, sample[0], mark, bool(numbers.outcome)):
        if (columns := _numbers(header, chunk, numbers)) is None:
            return None
        columns["clients"] = _ids(chunk, header.clients, clients, header.shape == "means")
        columns["arms"] = _ids(chunk, header.arms, arms, header.shape == "means")
        for role, column in columns.items():
            parts[role].append(column)
        given += int(np.count_nonzero(~np.isnan(columns["value"])))
        check_growth(header, given, clients, arms)
    if any(not name or "\n" in name or "\r" in name for name in (*clients, *arms)):
        return None
    whole = {role: np.concatenate(parts.pop(role)) for role in list(parts)}
    records = Records(list(clients), list(arms), whole.pop("clients"), whole.pop("arms"), whole)
    numbers.check_outcomes(whole["value"])
    if header.shape == "means" and records.repeats():
        return None
    notes.remarks += remarks.remarks
    return records


def _chunks(header: Header, path: Path, first: Row, mark: str, words: bool) -> Iterator[Any]:
    """Frames of the file's rows from ``first`` on, and None for one that is not regular."""
    import pandas as pd

    delimiter = header.grid.delimiter
    texts = [*header.clients, *header.arms, *([header.numbers["value"]] if words else [])]
    figures = [index for index in header.numbers.values() if index not in texts]
    # Before 3.1, pandas may miss a number's last digit, and with it a tie between two means.
    inexact = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exact = {"float_precision": "round_trip"} if inexact and header.shape == "means" else {}
    # pandas does not check the length of the first row it parses, so a sound one leads each block.
    lead = io.StringIO()
    csv.writer(lead, delimiter=delimiter, lineterminator="\n").writerow(first[1])
    for block in _blocks(path, header.grid.encoding, first[0] - 1):
        try:
            with warnings.catch_warnings(action="error"):
                frame = pd.read_csv(
                    io.BytesIO(b"".join([lead.getvalue().encode(), *block])),
                    sep=r"\s+" if delimiter == " " else delimiter,
                    names=range(len(header.names)),
                    index_col=False,
                    dtype=dict.fromkeys(texts, "category") | dict.fromkeys(figures, "float64"),
                    decimal=mark,
                    keep_default_na=False,
                    na_values=dict.fromkeys(figures, _MISSING),
                    skipinitialspace=True,
                    low_memory=False,
                    **exact,
                ).iloc[1:]
        except (ValueError, Warning):
            frame = None
        yield frame


def _blocks(path: Path, encoding: str, skipped: int) -> Iterator[tuple[bytes, bytes]]:
    """Whole lines in UTF-8, a block and the rest of its last line, after some that are skipped."""
    with path.open(encoding=encoding, newline="") as file:
        head = "".join(islice(file, skipped))
        if not (encoding == "utf-8" and head.endswith("\n")):
            while text := file.read(_BLOCK_CHARACTERS):
                yield text.encode(), file.readline().encode()
            return
    with path.open("rb") as plain:  # It needs no decoding.
        plain.seek(len(head.encode()))
        while data := plain.read(_BLOCK_CHARACTERS):
            yield data, plain.readline()


def _numbers(header: Header, chunk: Any, reader: NumberReader) -> dict[str, NDArray[Any]] | None:
    if chunk is None:
        return None
    last = chunk[len(header.names) - 1]
    # Between spaces, a short row may lack any of its cells.
    if header.grid.delimiter == " " and (last.isna() | (last == "")).any():
        return None
    columns = {}
    for role, index in header.numbers.items():
        if (column := chunk[index]).dtype == "category":
            try:
                table = [reader.read(text, "", 0, True)[0] for text in column.cat.categories]
            except InputError:
                return None
            columns[role] = np.array([*table, np.nan])[column.cat.codes.to_numpy()]
        else:
            columns[role] = column.to_numpy(copy=True)
    return None if any(np.isinf(column).any() for column in columns.values()) else columns


def _ids(
    chunk: Any, columns: tuple[int, ...], known: dict[str, int], in_order: bool
) -> NDArray[np.int32]:
    """Each row's index into ``known``, which grows; if ``in_order``, as the names appear."""
    import pandas as pd

    codes = np.zeros(len(chunk), dtype=np.int8)
    if not columns:
        names = [ONLY_CLIENT]
    elif len(columns) == 1 and not in_order:
        column = chunk[columns[0]].cat
        codes = column.codes.to_numpy()
        names = [*map(label, column.categories), *([""] if (codes < 0).any() else [])]
    else:
        for column in (chunk[index].cat for index in columns):
            spaced = codes.astype(np.int64) * (len(column.categories) + 1)
            codes = pd.factorize(spaced + column.codes.to_numpy())[0]
        firsts = chunk.iloc[np.unique(codes, return_index=True)[1]]
        names = [*map(joined, zip(*(firsts[index].tolist() for index in columns), strict=True))]
    ids = np.array([known.setdefault(name, len(known)) for name in names], dtype=np.int32)
    return ids[codes]
