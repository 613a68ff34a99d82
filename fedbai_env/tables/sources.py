"""Rows of cells from text files, workbooks and data frames."""

import codecs
import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from .options import Notes, ReadOptions

MAX_TEXT_BYTES = 2 * 10**9
MAX_UNPACKED_BYTES = 500 * 10**6
_MAX_LINE = 2 * 10**7

Row = tuple[int, Sequence[Any]]

_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Grid:
    """One way to see a source as numbered rows. ``place`` is what messages call a row."""

    rows: Callable[[], Generator[Row, None, None]]
    place: str = "Line"
    path: Path | None = None
    encoding: str = ""
    delimiter: str = ""
    sheet: str | None = None


def file_grids(path: Path, options: ReadOptions, notes: Notes) -> list[Grid]:
    """A workbook's sheets, or a text file under each delimiter that it might use."""
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(b"PK\x03\x04"):
        return _sheets(path, options.sheet)
    if head.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"%PDF")):
        raise InputError(
            "This is an old .xls, an encrypted workbook, an archive or another binary format. "
            "Unpack it, or save the table as .xlsx or CSV."
        )
    if options.sheet is not None:
        raise InputError("--sheet applies only to .xlsx workbooks. Leave it out.")
    encoding = find_encoding(path, options.encoding, notes)
    return [
        Grid(partial(_text_rows, path, encoding, delimiter), "Line", path, encoding, delimiter)
        for delimiter in "\t;,| "
    ]


def find_encoding(path: Path, given: str | None, notes: Notes) -> str:
    """The encoding that the file marks, else ``given``, else UTF-8 or, failing that, cp1252."""
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(
            f"The file has {size / 1e9:.1f} GB, above the limit of {MAX_TEXT_BYTES / 1e9:g} GB. "
            "Keep only the three columns needed, or reduce it to client,arm,mean rows."
        )
    with path.open("rb") as file:
        head = file.read(4096)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), given)
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for candidate in [encoding] if encoding else ["utf-8", "cp1252"]:
        if _decodes(path, candidate):
            if candidate == "cp1252" and given is None:
                _check_western(path)
                notes.remarks.append(
                    "The file is not UTF-8, so it was read as Windows-1252. If names look wrong, "
                    "pass --encoding, for example cp1250 or cp1251."
                )
            return candidate
    raise InputError(
        f"The file is not {encoding or 'UTF-8 or Windows-1252'} text. "
        "Name its encoding with --encoding, or save it as CSV UTF-8."
    )


def _check_western(path: Path) -> None:
    """Refuse a file that decodes as Windows-1252 but plainly is something else."""
    with path.open("rb") as file:
        data = file.read(1 << 24)
    if match := _OTHER_SCRIPT.search(data):
        cause = "Name its encoding with --encoding, for example cp1251 or gbk"
    elif match := _UTF8_LETTER.search(data):
        cause = "The file mixes UTF-8 with another encoding. Retype the odd characters"
    else:
        return
    number = len(data[: match.end()].splitlines())
    raise InputError(f"Line {number} is not Western European text. {cause}, or save it as UTF-8.")


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with path.open(encoding=encoding, newline="") as file:
            while block := file.read(1 << 16):
                if "\0" in block:
                    return False
    except UnicodeError:
        return False
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is not a text encoding. Try utf-8 or cp1252.") from None
    return True


def _text_rows(path: Path, encoding: str, delimiter: str) -> Generator[Row, None, None]:
    with path.open(encoding=encoding) as file:

        def lines() -> Iterator[str]:
            while line := file.readline(_MAX_LINE):
                if len(line) == _MAX_LINE:
                    raise csv.Error("the line is too long")
                line = line.rstrip(" \n\x1a") + "\n"
                yield line.replace("\t", " ").strip() + "\n" if delimiter == " " else line

        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
        while True:
            number = reader.line_num + 1
            try:
                cells = next(reader, None)
            except csv.Error as error:
                cells = [Unreadable(f"Line {number} cannot be split into cells ({error}).")]
            if cells is None:
                return
            yield number, cells


class Unreadable(str):
    """Stands for a line with broken quotes: harmless in a title, and an error among the data."""


def _sheets(path: Path, wanted: str | None) -> list[Grid]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked <= MAX_UNPACKED_BYTES:
            with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(file, read_only=True)
                states = {sheet.title: sheet.sheet_state for sheet in book.worksheets}
    except Exception as error:  # A damaged workbook can fail anywhere inside the library.
        raise _damaged(error) from None
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"The workbook unpacks to {unpacked / 1e6:,.0f} MB, above the limit of "
            f"{MAX_UNPACKED_BYTES / 1e6:g} MB. Save the table as CSV."
        )
    if wanted is not None and wanted not in states:
        raise InputError(f"There is no sheet {wanted!r}. Give --sheet one of {list(states)}.")
    names = [wanted] if wanted else [name for name in states if states[name] == "visible"]
    return [
        Grid(partial(_sheet_rows, path, name), f"Sheet {name!r}, row", sheet=name) for name in names
    ]


def _sheet_rows(path: Path, name: str) -> Generator[Row, None, None]:
    from openpyxl.cell.read_only import EMPTY_CELL

    try:
        # The formulas need a second pass, which goes only as far as the cells with no value.
        with closing(_cells(path, name, False)) as formulas:
            for number, row in _cells(path, name, True):
                values = [*map(_cell, row)]
                if blanks := [
                    i for i, c in enumerate(row) if c.value is None and c is not EMPTY_CELL
                ]:
                    sources = next(cells for place, cells in formulas if place == number)
                    for index in blanks:
                        if sources[index].data_type == "f" and row[index].data_type != "str":
                            values[index] = "a formula with no saved value: open and save the file"
                yield number, values
    except Exception as error:
        raise _damaged(error) from None


def _cells(path: Path, name: str, values: bool) -> Generator[Row, None, None]:
    import openpyxl

    with path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):
            sheet = openpyxl.load_workbook(file, read_only=True, data_only=values)[name]
        sheet.reset_dimensions()  # Some programs record a size that would cut rows off.
        yield from enumerate(sheet.rows, 1)


def _cell(cell: Any) -> object:
    if type(cell.value) is int and len(form := cell.number_format) > 1 and not form.strip("0"):
        return str(cell.value).zfill(len(form))  # 7 shown as 007.
    return cell.value


def _damaged(error: Exception) -> InputError:
    return InputError(
        f"This is not a readable .xlsx workbook ({error!s:.100}). Save it again as .xlsx or CSV."
    )


def is_frame(source: object) -> bool:
    """Whether ``source`` is a pandas or Polars data frame. It imports neither."""
    return any(
        kind.__name__ == "DataFrame" and kind.__module__.split(".")[0] in ("pandas", "polars")
        for kind in type(source).__mro__
    )


def frame_grid(frame: Any) -> Grid:
    """A frame's header as row 0, then its rows. A pandas index that says something comes first."""
    names = [str(name) for name in frame.columns]
    if hasattr(frame, "iter_rows"):
        records = frame.iter_rows
    else:
        index = frame.index
        positional = index.name is None and index.dtype.kind in "iu"
        if not positional or all(kind.kind == "f" for kind in frame.dtypes):
            levels = ["" if name is None or name in names else str(name) for name in index.names]
            names = levels + names
            frame = frame.rename_axis([None] * len(levels)).reset_index(allow_duplicates=True)
        plain = frame.astype(object).where(frame.notna(), None)
        records = partial(plain.itertuples, index=False, name=None)

    def rows() -> Generator[Row, None, None]:
        yield 0, names
        yield from enumerate(records(), 1)

    return Grid(rows, "Row")
