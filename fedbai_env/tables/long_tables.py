"""The header of a long table, which has a row for each mean, observation or summary."""

import re
from dataclasses import replace

from .._arguments import suggestion
from ..errors import InputError
from .headers import NAME_THE_COLUMNS, Header, check_distinct, column, header_names, key, label
from .numbers import is_missing, is_number, is_outcome
from .options import ReadOptions
from .sources import Grid, Row

#: Each may also stand beside the name of the values, as in ``yield_sd``.
USUAL = {
    "sd": ("sd", "std", "stdev", "stddev", "stddeviation", "standarddeviation", "sigma", "σ"),
    "se": ("se", "sem", "stderr", "stderror", "standarderror"),
    "count": ("n", "count", "samples", "samplesize", "nobs", "observations", "replicates", "size"),
}
_ALL_USUAL = {word for usual in USUAL.values() for word in usual}


def long_header(grid: Grid, rows: list[Row], options: ReadOptions, alone: bool) -> Header | None:
    """The first row that names the wanted columns. With ``alone``, none is for the client."""
    clients, arms, values = _wanted(options, alone)
    for position, (number, cells) in enumerate(rows):
        below = rows[position + 1 :]
        names = header_names(grid, cells, below)
        if key(arms[0]) not in key(" ".join(names)):
            continue  # The quick way past a matrix's long rows.
        keys = {*map(key, names)}
        present = [value for value in values if key(value) in keys]
        if not (present and keys.issuperset(map(key, (*clients, *arms)))):
            continue
        raw = bool(options.reward_column or options.total_column) or present[0] == "reward"
        header = Header(grid, number, names, "raw" if raw else "means", (), ())
        if len(present) > 1:
            raise InputError(
                f"{header.where} has both a 'mean' and a 'reward' column. Pass --reward-column "
                "reward for raw observations, or remove that column."
            )
        value = _find(header, present[0])
        if alone and not any(is_number(cell) or is_outcome(cell) for cell in _cells(below, value)):
            continue  # Two words are soon found in a title.
        named = {
            "total": options.total_column,
            "sd": options.sd_column,
            "count": options.count_column,
            "weight": options.weight_column,
        }
        header = replace(
            header,
            clients=tuple(_find(header, name) for name in clients),
            arms=tuple(_find(header, name) for name in arms),
            numbers={"value": value} | {role: _find(header, n) for role, n in named.items() if n},
        )
        check_distinct(header)
        return header if options.total_column else _with_usual_columns(header, below, options)
    return None


def no_header(tops: list[list[Row]], options: ReadOptions) -> InputError:
    """Why no row was taken for a header."""
    clients, arms, values = _wanted(options, alone=False)
    rows = [[name for name in map(label, cells) if name] for top in tops for _, cells in top[:20]]
    if not rows:
        return InputError("The table is empty. It needs a header, and a row for each mean.")
    seen = {key(name) for row in rows for name in row}
    value = next((name for name in values if key(name) in seen), values[0])
    wanted = [*arms, value, *clients]
    names = max(rows, key=lambda row: (len({*map(key, row)} & {*map(key, wanted)}), len(row) > 2))
    absent = [name for name in wanted if key(name) not in map(key, names)] or wanted
    if absent == ["client"] and not options.client_column:
        return InputError(
            f"The column {value!r} holds neither numbers nor true and false, or yes and no. "
            "Rewrite it, or check --reward-column."
        )
    return InputError(
        f"Found no header with a column {absent[0]!r}.{suggestion(absent[0], names)} "
        f"The likeliest header is {names!r:.300}. {NAME_THE_COLUMNS}"
    )


def _wanted(options: ReadOptions, alone: bool) -> tuple[list[str], list[str], list[str]]:
    values = [options.reward_column] if options.reward_column else ["mean", "reward"]
    clients = [] if alone else [*options.client_column] or ["client"]
    return clients, [*options.arm_column] or ["arm"], values


def _find(header: Header, name: str) -> int:
    if (index := column(header.where, header.names, name)) is None:
        raise InputError(
            f"{header.where} has no column {name!r}.{suggestion(name, header.names)} "
            f"Its columns are {header.names!r:.300}."
        )
    return index


def _cells(rows: list[Row], index: int) -> list[object]:
    return [
        cells[index] for _, cells in rows if index < len(cells) and not is_missing(cells[index])
    ]


def _with_usual_columns(header: Header, below: list[Row], options: ReadOptions) -> Header:
    """Add the columns of spreads and counts that go by their usual names."""
    taken = {*header.clients, *header.arms} | {
        index for role, index in header.numbers.items() if role != "weight"
    }
    stem = _bare(header.names[header.numbers["value"]]).replace("mean", "")
    free = {_bare(name): index for index, name in enumerate(header.names) if index not in taken}
    found: dict[str, int] = {}
    for role, usual in USUAL.items():
        if (options.count_column if role == "count" else options.sd_column) is not None:
            continue
        spread = bool(found) or "sd" in header.numbers
        words = (*usual, "total") if role == "count" and spread else usual
        for name in (name for word in words for name in (word, stem + word, word + stem)):
            if name in free and _holds_numbers(_cells(below, free[name]), header.shape):
                found.setdefault(role, free[name])
    if "sd" in found or "count" not in header.numbers | found:
        found.pop("se", None)
    return replace(header, numbers=header.numbers | found, guessed=tuple(found))


def _bare(name: str) -> str:
    """A key without points or brackets, and without a unit, as in ``S.D. (kg)``."""
    inner = re.sub(r"(?<=.)[(\[](.*)[)\]]$", lambda m: m[1] * (m[1] in _ALL_USUAL), key(name))
    return inner.translate(str.maketrans("", "", ".()"))


def _holds_numbers(cells: list[object], shape: str) -> bool:
    """Beside means, a few cells that are no numbers are faults to be named."""
    numbers = sum(map(is_number, cells))
    return numbers > 0 and numbers >= len(cells) / (2 if shape == "means" else 1)
