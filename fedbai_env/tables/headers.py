"""What the headers of long tables and of matrices share: names, and finding a column by one."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ..errors import InputError
from .numbers import is_missing
from .sources import Grid, Row

_INVISIBLE = str.maketrans("", "", "\ufeff\u200b")

ONLY_CLIENT = "all"
NAME_THE_COLUMNS = (
    "For a long table, call the columns client, arm and mean, or name those of raw observations "
    "with --client-column, --arm-column and --reward-column."
)


@dataclass(frozen=True)
class Header:
    """Where a table starts, and what its columns hold.

    Attributes:
        clients: the columns that together name a client. With none, there is one client.
        arms: the columns that together name an arm; in a matrix, one column for each arm.
        numbers: the column of each of "value", "total", "sd", "se", "count" and "weight".
        guessed: those of ``numbers`` that were found by a usual name, and may be something else.
    """

    grid: Grid
    number: int
    names: list[str]
    shape: str  # "means", "raw" or "matrix"
    clients: tuple[int, ...]
    arms: tuple[int, ...]
    numbers: dict[str, int] = field(default_factory=dict)
    guessed: tuple[str, ...] = ()

    @property
    def where(self) -> str:
        """The header's place, for a message."""
        return f"{self.grid.place} {self.number}"


def label(cell: object) -> str:
    """A cell as a name. Text stays as it is, but for outer spaces and invisible differences."""
    if type(cell) is str and cell.isascii():
        return cell.strip()
    if isinstance(cell, float):
        return "" if is_missing(cell) else str(int(cell) if cell.is_integer() else cell)
    text = "" if cell is None else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).replace("\u00a0", " ")
    return text.strip()


def joined(cells: Iterable[object]) -> str:
    """One name from several columns, which is blank if any of them is."""
    parts = [*map(label, cells)]
    return (" / ".join(parts) or ONLY_CLIENT) if all(parts) else ""


def key(name: str) -> str:
    """A column's name without case, spaces, underscores or a comment sign."""
    return re.sub(r"[\s_\-]", "", label(name).casefold().lstrip("#"))


def words(name: str) -> set[str]:
    """The runs of letters in a name, without case."""
    return {*re.findall(r"[^\W\d_]+", name.casefold())}


def column(where: str, names: list[str], wanted: str) -> int | None:
    """The index of the column called ``wanted``, in any case or spacing."""
    matches = [index for index, name in enumerate(names) if key(name) == key(wanted)]
    exact = [index for index in matches if names[index] == wanted]
    if len(matches) > 1 and len(exact) != 1:
        raise InputError(f"{where} has two columns called {wanted!r}. Rename one of them.")
    return (exact or matches)[0] if matches else None


def check_distinct(header: Header) -> Header:
    """Refuse a column that was given two jobs."""
    seen = set()
    for index in (*header.clients, *header.arms, *header.numbers.values()):
        if index in seen and index != header.numbers.get("weight"):
            raise InputError(
                f"The column {header.names[index]!r} is named twice. The client, the arm and the "
                "reward each need different columns."
            )
        seen.add(index)
    return header


def header_names(grid: Grid, cells: Sequence[object], below: list[Row]) -> list[str]:
    """A row as a header's names. R leaves out the name of a first column of row names."""
    names = [label(cell) for cell in cells]
    longer = below and all(len(row) == len(names) + 1 for _, row in below)
    if grid.delimiter in (" ", "\t") and longer and any(label(row[-1]) for _, row in below):
        return ["", *names]
    return names
