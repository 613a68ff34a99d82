"""Numbers as people write them, with one decimal mark for the whole table."""

import math
import re

import numpy as np

from .._arrays import Floats
from ..errors import InputError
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

_OUTCOMES = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_WITH_SPREAD = re.compile(r"\S*\d%?\s*(?:[(\[±]|\+/?-)\s*\S*\d")
_PLAIN = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]+)?").fullmatch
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


def is_outcome(cell: object) -> bool:
    """Whether a cell is true, false, yes or no."""
    return isinstance(cell, str) and cell.strip().casefold() in _OUTCOMES


class NumberReader:
    """Reads a table's numbers, and works out its decimal mark on the way.

    ``1,234`` can be read in two ways. Until another value settles the mark, ``read`` returns both.

    Args:
        usual: the mark that the file's form implies. Values that contain only that mark are then
            not in doubt.
    """

    def __init__(self, mark: str | None, usual: str) -> None:
        self.mark = mark
        self.outcome = ""  # Where the first true, false, yes or no was read.
        self._usual = usual
        self._reason = "--decimal"
        self._doubtful: dict[str, tuple[str, str]] = {}

    def read(
        self, cell: object, place: str, number: int, outcomes: bool = False
    ) -> tuple[float, float]:
        """The cell's value with a decimal point, and with a decimal comma; NaN if it is missing.

        With ``outcomes``, true and yes are 1, and false and no are 0.
        """
        if self.mark and isinstance(cell, str):  # The quick way, for most numbers.
            known = float(cell) if self.mark == "." and _PLAIN(cell) else read_as(cell, self.mark)
            if known is not None and math.isfinite(known):
                return known, known
        if isinstance(cell, int | float):
            if math.isnan(point := math.inf if abs(cell) > 1e308 else float(cell)):
                return point, point
            comma = point
        elif cell is None or (word := (text := str(cell).strip()).casefold()) in MISSING:
            return math.nan, math.nan
        elif outcomes and word in _OUTCOMES:
            self.outcome = self.outcome or f"{place} {number}: {text!r}"
            return _OUTCOMES[word], _OUTCOMES[word]
        else:
            point, comma = self._read_text(text, f"{place} {number}")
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
            if _WITH_SPREAD.match(text[:100]):
                raise InputError(
                    f"{where}: {text!r:.60} holds two numbers. Keep only the mean. Standard "
                    "deviations need a long table, with the columns client, arm, mean, sd and n."
                )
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

    def check_outcomes(self, values: Floats) -> None:
        """Refuse a yes or a no among ``values`` that are measurements."""
        if self.outcome:
            for value in values[(values != 0) & (values != 1) & ~np.isnan(values)][:1]:
                raise InputError(
                    f"{self.outcome} is not a number, unlike {value:g} in the same column. Write "
                    "either numbers, or only true and false, or yes and no."
                )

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
