"""Numbers as people write them, with one decimal mark for the whole table."""

import math
import re

from ...errors import InputError
from .options import Notes

MISSING = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "null",
        "none",
        "<na>",
        "-",
        "--",
        "–",
        "—",
        ".",
        "?",
        "#n/a",
        "#value!",
        "#div/0!",
        "#num!",
        "#ref!",
        "#name?",
        "#null!",
    ]
)

_GAPS = " '’\u00a0\u202f\u2009"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    # Groups of three, or the Indian 1,23,456.
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{group}{_GAPS}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    )
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"([+\-−]?)({digits})([eE][+-]?\d+)?(\s?%)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CLEANERS = {
    ".": str.maketrans("", "", "," + _GAPS),
    ",": str.maketrans(",", ".", "." + _GAPS),
}


def read_as(text: str, mark: str) -> float | None:
    """The value of ``text`` if ``mark`` is the decimal mark, or None if it is then no number."""
    if (match := _PATTERNS[mark].fullmatch(text)) is None:
        return None
    sign, digits, exponent, percent = match.groups("")
    value = float(digits.translate(_CLEANERS[mark]) + exponent) / (100 if percent else 1)
    return -value if sign in ("-", "−") else value


def is_missing(cell: object) -> bool:
    """Whether a cell is blank, or says that there is no value."""
    if isinstance(cell, str):
        return cell.strip().casefold() in MISSING
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return any(read_as(cell.strip(), mark) is not None for mark in _PATTERNS)
    return isinstance(cell, int | float) and not is_missing(cell)


class NumberReader:
    """Reads a table's numbers, and works out its decimal mark on the way.

    ``1,234`` can be read in two ways. Until another value settles the mark, ``read`` returns both.

    Args:
        usual: the mark that the file's form implies. Values that contain only that mark are then
            not in doubt.
    """

    def __init__(self, mark: str | None, usual: str) -> None:
        self.mark = mark
        self._usual = usual
        self._reason = "--decimal"
        self._doubtful: dict[str, tuple[str, str]] = {}

    def read(self, cell: object, place: str, number: int) -> tuple[float, float]:
        """The cell's value with a decimal point, and with a decimal comma; NaN if it is missing."""
        if is_missing(cell):
            return math.nan, math.nan
        if isinstance(cell, int | float):
            point = comma = float(cell) if abs(cell) < 1e308 else math.inf
        else:
            point, comma = self._read_text(str(cell).strip(), f"{place} {number}")
        if math.isinf(point) or math.isinf(comma):
            raise InputError(
                f"{place} {number}: {cell!r:.60} is not finite. Correct it, or leave it blank."
            )
        return point, comma

    def _read_text(self, text: str, where: str) -> tuple[float, float]:
        if self.mark is not None and (value := read_as(text, self.mark)) is not None:
            return value, value
        point, comma = read_as(text, "."), read_as(text, ",")
        if point is not None and comma is not None:
            if point != comma:
                self._doubtful.setdefault("," if "," in text else ".", (where, text))
            return point, comma
        if (value := comma if point is None else point) is None:
            if text.casefold().lstrip("+-") in ("inf", "infinity", "∞"):
                return math.inf, math.inf
            raise InputError(
                f"{where}: {text!r:.60} is not a number. Write a plain number, without a unit, "
                "or leave it blank or NA if there is none."
            )
        if self.mark is not None:
            raise InputError(
                f"{where}: {text!r} does not fit the decimal mark {self.mark!r}, which comes from "
                f"{self._reason}. Use one decimal mark throughout, and name it with --decimal."
            )
        self.mark, self._reason = "," if point is None else ".", f"{text!r} ({where.lower()})"
        return value, value

    @property
    def in_doubt(self) -> bool:
        """Whether some value read so far could have either of two meanings."""
        return self.mark is None and bool(self._doubtful.keys() - {self._usual})

    def settle(self, notes: Notes) -> str:
        """The decimal mark, once every value has been read."""
        if self.in_doubt:
            where, text = self._doubtful["." if self._usual == "," else ","]
            raise InputError(
                f"{where}: {text!r} could be {read_as(text, '.'):g} or {read_as(text, ','):g}, and "
                "no other value settles it. Name the decimal mark: --decimal . or --decimal ,"
            )
        if self.mark is None and "," in self._doubtful:
            notes.remarks.append(
                f"Read {self._doubtful[','][1]!r} with a decimal comma, as is usual between "
                "semicolons. If it separates thousands, pass --decimal ."
            )
        return self.mark or self._usual
