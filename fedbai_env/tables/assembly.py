"""From a table's cells to an instance: dropping thin cells, ordering them, and the question."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import positive
from .._arrays import Floats, Ints
from .._text import counted
from ..errors import InputError
from ..instances.instance import Instance
from .noise import check_spread, doubt_sigma, estimate_sigma
from .options import Notes, ReadOptions, some
from .tallies import Tally

_DIGITS = re.compile(r"\d+")


def from_means(cells: Tally, name: str, options: ReadOptions, notes: Notes) -> Instance:
    """Clients and arms keep the table's order. Unless asked, nothing is dropped."""
    if options.min_samples or options.drop:
        cells = _without_thin_cells(cells, options.min_samples or 1, notes)
    rows, columns = (np.flatnonzero([*map(bool, names)]) for names in _names(cells))
    notes.sigma_source = "the default"
    estimate = bool(cells.freedom.any())
    return _instance(_arranged(cells, rows, columns), name, options, notes, estimate)


def from_observations(cells: Tally, name: str, options: ReadOptions, notes: Notes) -> Instance:
    """Clients and arms are sorted by name, so the order of the rows is immaterial."""
    cells = _without_thin_cells(cells, options.min_samples or 1, notes)
    rows, columns = (_sorted(names, [*map(bool, names)]) for names in _names(cells))
    return _instance(_arranged(cells, rows, columns), name, options, notes, estimate=True)


def client_weights(given: Any, names: Sequence[str], clients: Ints, counts: Floats | None) -> Any:
    """One weight for each client, from a list, from a table by name, or from cells' ``counts``."""
    if isinstance(given, Mapping):
        for name in given.keys() - set(names):
            raise InputError(
                f"client_weights names {name!r}, which is none of the clients {some(names)}."
            )
        return [positive(f"The weight of client {name!r}", given.get(name)) for name in names]
    if not isinstance(given, str):
        return given
    if given != "samples":
        raise InputError(
            f"client_weights is {given!r}, but only a table has columns. Give one number for "
            "each client."
        )
    if counts is None or np.isnan(counts).any():
        raise InputError(
            "--client-weights samples needs every cell's number of observations, from raw "
            "observations or a column of counts (--count-column). Give one number for each "
            "client instead."
        )
    return np.bincount(clients, counts, len(names))


def _names(cells: Tally) -> tuple[list[str], list[str]]:
    return cells.client_names, cells.arm_names


def _without_thin_cells(cells: Tally, least: int, notes: Notes) -> Tally:
    counts = cells.counts
    if least > 1 and np.isnan(counts).any():
        raise InputError(
            "--min-samples does not apply to means with no counts, such as that of "
            f"{cells.name(np.isnan(counts).argmax())}. Leave it out, or pass --count-column."
        )
    if (thin := counts < least).any():
        rows = counted(int(counts[thin].sum()), "reward" if cells.observations is None else "row")
        notes.dropped.append(
            f"{counted(int(thin.sum()), 'cell')} ({rows}) with fewer than {least} rewards"
        )
    kept = ~thin & (np.bincount(cells.clients, ~thin) >= 2)[cells.clients]
    if not kept.any():
        raise InputError(
            f"No client has two arms with at least {counted(least, 'reward')} each; the fullest "
            f"cell has {np.nan_to_num(counts, nan=1).max():.0f}. Lower --min-samples, or check "
            "the columns."
        )
    cells, left = cells.take(kept), []
    for kind, names, held, why in (
        ("client", cells.client_names, cells.clients, "with fewer than two arms"),
        ("arm", cells.arm_names, cells.arms, "that no remaining client holds"),
    ):
        present = np.bincount(held, minlength=len(names)) > 0
        if gone := [names[index] for index in _sorted(names, ~present) if names[index]]:
            notes.dropped.append(f"{counted(len(gone), kind)} {why}: {some(gone)}")
        left.append([name if there else "" for name, there in zip(names, present, strict=True)])
    return replace(cells, client_names=left[0], arm_names=left[1])


def _sorted(names: Sequence[str], wanted: ArrayLike) -> Ints:
    """The indices of the wanted names, with site2 before site10."""

    def natural(index: int) -> tuple[str, str]:
        return _DIGITS.sub(lambda digits: digits[0].zfill(20), names[index]), names[index]

    return np.array(sorted(np.flatnonzero(wanted).tolist(), key=natural), dtype=np.int64)


def _arranged(cells: Tally, rows: Ints, columns: Ints) -> Tally:
    """Renumber the clients and the arms in these orders, and list the cells row by row."""

    def places(order: Ints) -> Ints:
        place = np.zeros(order.max() + 1, dtype=np.int64)
        place[order] = np.arange(len(order))
        return place

    cells = replace(
        cells,
        client_names=[cells.client_names[row] for row in rows.tolist()],
        arm_names=[cells.arm_names[column] for column in columns.tolist()],
        clients=places(rows)[cells.clients],
        arms=places(columns)[cells.arms],
    )
    return cells.take(np.argsort(cells.clients * len(columns) + cells.arms, kind="stable"))


def _instance(
    cells: Tally, name: str, options: ReadOptions, notes: Notes, estimate: bool
) -> Instance:
    for kind, names in zip(("clients", "arms"), _names(cells), strict=True):
        seen: dict[str, str] = {}
        for text in names:
            plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")
            if (twin := seen.setdefault(plain, text)) != text:
                notes.warnings.append(
                    f"{twin!r} and {text!r} are read as two {kind}. If they are "
                    "one, spell them alike."
                )
                break
    keywords = options.question()
    if options.rewards == "resample":
        keywords["samples"] = cells.samples()
        if options.sigma_by_cell:
            check_spread(cells)
            keywords["sigma"] = keywords["samples"].half_ranges
    elif options.sigma_by_cell or (
        estimate and options.sigma is None and options.rewards != "bernoulli"
    ):
        keywords["sigma"] = estimate_sigma(cells, options, notes)
    keywords["client_weights"] = _weights(cells, options)
    instance = Instance.from_cells(
        cells.clients,
        cells.arms,
        cells.means,
        client_names=cells.client_names,
        arm_names=cells.arm_names,
        name=name,
        **keywords,
    )
    doubt_sigma(cells, instance, notes)
    return instance


def _weights(cells: Tally, options: ReadOptions) -> Any:
    if options.weight_column is None:
        given = options.client_weights
        return client_weights(given, cells.client_names, cells.clients, cells.counts)
    weights = np.ones(len(cells.client_names))
    weights[cells.clients] = cells.weights
    for client in np.flatnonzero(~(weights > 0)):
        raise InputError(
            f"Client {cells.client_names[client]!r} needs a weight above 0 in the column "
            f"{options.weight_column!r}. Give it one, or delete its rows."
        )
    return weights
