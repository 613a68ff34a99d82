"""The quick way through a large, regular text file of raw observations.

It gives up at anything unusual, and ``read_records`` then reads the file or explains the fault.
"""

import csv
import io
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...instances.instance import MAX_ENTRIES, check_size
from .headers import Header, label
from .numbers import MISSING
from .options import Notes, ReadOptions
from .records import Records, body, number_reader
from .sources import Row

SMALLEST_BYTES = 200_000
_BLOCK_CHARACTERS = 8_000_000
_SAMPLE_ROWS = 2000
_MISSING = [*MISSING, *(text.upper() for text in MISSING), "NaN"]


def read_bulk(header: Header, options: ReadOptions, notes: Notes) -> Records | None:
    """The records, or None if the file is small, or not plainly regular."""
    grid = header.grid
    if grid.path is None or header.shape != "raw" or grid.path.stat().st_size < SMALLEST_BYTES:
        return None
    if not (sample := list(islice(body(header), _SAMPLE_ROWS))):
        return None
    client, arm, value = header.columns
    numbers, remarks = number_reader(header, options), Notes()
    clients: dict[str, int] = {}
    arms: dict[str, int] = {}
    parts: list[list[NDArray[Any]]] = [[], [], []]
    try:
        for number, cells in sample:
            numbers.read(cells[value], grid.place, number)
        for chunk in _chunks(header, grid.path, sample[0], numbers.settle(remarks)):
            last = chunk[len(header.names) - 1]
            # Between spaces, a short row may lack any of its cells.
            if grid.delimiter == " " and (last.isna() | (last == "")).any():
                return None
            parts[0].append(_ids(chunk[client], clients))
            parts[1].append(_ids(chunk[arm], arms))
            parts[2].append(chunk[value].to_numpy(copy=True))
            if np.isinf(parts[2][-1]).any():
                return None
            if len(clients) * len(arms) > MAX_ENTRIES:
                break
    except (ValueError, Warning):
        return None
    check_size(len(clients), len(arms))
    if any(not name or "\n" in name for name in (*clients, *arms)):
        return None
    notes.remarks += remarks.remarks
    return Records(list(clients), list(arms), *(np.concatenate(parts.pop(0)) for _ in range(3)))


def _chunks(header: Header, path: Path, first: Row, mark: str) -> Iterator[Any]:
    """Frames of the file's rows from ``first`` on. A row with too many cells raises."""
    import pandas as pd

    client, arm, value = header.columns
    delimiter = header.grid.delimiter
    # pandas does not check the length of the first row it parses, so a sound one leads each block.
    lead = io.StringIO()
    csv.writer(lead, delimiter=delimiter, lineterminator="\n").writerow(first[1])
    with path.open(encoding=header.grid.encoding) as file:
        for _ in range(first[0] - 1):
            file.readline()
        while block := file.read(_BLOCK_CHARACTERS):
            with warnings.catch_warnings(action="error"):
                frame = pd.read_csv(
                    io.BytesIO(f"{lead.getvalue()}{block}{file.readline()}".encode()),
                    sep=r"\s+" if delimiter == " " else delimiter,
                    names=range(len(header.names)),
                    index_col=False,
                    dtype={client: "category", arm: "category", value: np.float64},
                    decimal=mark,
                    keep_default_na=False,
                    na_values={value: _MISSING},
                    skipinitialspace=True,
                    low_memory=False,
                )
            yield frame.iloc[1:]


def _ids(column: Any, known: dict[str, int]) -> NDArray[np.int32]:
    codes = column.cat.codes.to_numpy()
    names = [*map(label, column.cat.categories), *([""] if (codes < 0).any() else [])]
    ids = np.array([known.setdefault(name, len(known)) for name in names], dtype=np.int32)
    return ids[codes]  # type: ignore[no-any-return]
