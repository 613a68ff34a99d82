"""The quick way through a large, regular text file of raw observations.

It gives up at anything unusual, and ``read_records`` then reads the file or explains the fault.
"""

import warnings
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..instance import MAX_ENTRIES, check_size
from .headers import Header, label
from .numbers import MISSING
from .options import Notes, ReadOptions
from .records import Records, body, number_reader

SMALLEST_BYTES = 200_000
_CHUNK_ROWS = 500_000
_SAMPLE_ROWS = 2000


def read_bulk(header: Header, options: ReadOptions, notes: Notes) -> Records | None:
    """The records, or None if the file is small, or not plainly regular."""
    grid = header.grid
    if grid.path is None or header.shape != "raw" or grid.path.stat().st_size < SMALLEST_BYTES:
        return None
    import pandas as pd

    client, arm, value = header.columns
    numbers = number_reader(header, options)
    sample = list(islice(body(header), _SAMPLE_ROWS))
    if not sample:
        return None
    clients: dict[str, int] = {}
    arms: dict[str, int] = {}
    parts: list[list[NDArray[Any]]] = [[], [], []]
    remarks = Notes()
    try:
        for number, cells in sample:
            numbers.read(cells[value], grid.place, number)
        mark = numbers.settle(remarks)
        with (
            grid.path.open(encoding=grid.encoding) as file,
            warnings.catch_warnings(action="error"),
        ):
            for _ in range(sample[0][0] - 1):
                file.readline()
            spaced = grid.delimiter == " "
            # pandas drops the surplus cells of a chunk's first row, so a spare column catches them.
            spare = len(header.names)
            missing = [form for text in MISSING for form in (text, text.upper())] + ["NaN"]
            for chunk in pd.read_csv(
                file,
                sep=r"\s+" if spaced else grid.delimiter,
                names=range(spare + 1),
                index_col=False,
                dtype={client: "category", arm: "category", value: np.float64},
                decimal=mark,
                keep_default_na=False,
                na_values={value: missing, spare: [""]},
                skipinitialspace=True,
                low_memory=False,
                chunksize=_CHUNK_ROWS,
            ):
                values = chunk[value].to_numpy()
                short = spaced and (chunk[spare - 1].isna() | (chunk[spare - 1] == "")).any()
                if short or chunk[spare].notna().any() or np.isinf(values).any():
                    return None
                parts[0].append(_ids(chunk[client], clients))
                parts[1].append(_ids(chunk[arm], arms))
                parts[2].append(values.copy())
                if len(clients) * len(arms) > MAX_ENTRIES:
                    break
    except (ValueError, Warning):
        return None
    check_size(len(clients), len(arms))
    if any(not name or "\n" in name for name in (*clients, *arms)):
        return None
    notes.remarks += remarks.remarks
    return Records(list(clients), list(arms), *(np.concatenate(parts.pop(0)) for _ in range(3)))


def _ids(column: Any, known: dict[str, int]) -> NDArray[np.int32]:
    codes = column.cat.codes.to_numpy()
    names = [*map(label, column.cat.categories), *([""] if (codes < 0).any() else [])]
    ids = np.array([known.setdefault(name, len(known)) for name in names], dtype=np.int32)
    return ids[codes]  # type: ignore[no-any-return]
