"""From a table to a batch's rows. Nothing is left out: one bad line refuses the whole table."""

import warnings
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from .._arguments import suggestion
from .._arrays import Bools, Floats, Ints
from ..errors import InputError
from ..instances.question import MAX_MAGNITUDE
from ..tables.records import Records
from ..tables.tallies import summaries
from .design import Design
from .history import ROW, History, Rows
from .plans import MAX_PULLS, planned_cells

_NOTICED = 0.25  # Rounding matters from this share of a mean's standard error.


def to_rows(records: Records, design: Design, history: History, rounded_to: float | None) -> Rows:
    """The results of records that all have a value. They have no round yet."""
    rows, numbers = np.zeros(len(records.clients), ROW), records.numbers
    means, counts, spreads = summaries(records)
    rows["cell"], rows["mean"], rows["count"] = _cells(records, design), means, 1
    low, high = design.bounds or (-MAX_MAGNITUDE, MAX_MAGNITUDE)
    _refuse(
        records,
        (means < low) | (means > high),
        lambda row: (
            f"has {means[row]:g}, outside this experiment's range of {low:g} to {high:g}. "
            "Correct it, or start an experiment with a wider range."
        ),
    )
    if "total" in numbers or "count" in numbers:
        _refuse(records, ~(counts <= MAX_PULLS), f"needs a count, of at most {MAX_PULLS:,}.")
        rows["count"] = counts
        _add_scatter(records, rows, spreads, design, 0.0 if "total" in numbers else rounded_to)
    elif "id" in numbers:
        rows["id"] = _ids(records, rows["cell"], design, history)
    if design.asked.rewards == "bernoulli":
        between = (rows["count"] == 1) & (means % 1 > 0)
        _refuse(records, between, "is neither 0 nor 1, as a Bernoulli reward must be. Correct it.")
    return rows[rows["count"] > 0]


def _refuse(records: Records, wrong: Bools, fault: str | Callable[[int], str]) -> None:
    for row in np.flatnonzero(wrong)[:1].tolist():
        raise InputError(f"{records.where(row)} {fault if isinstance(fault, str) else fault(row)}")


def _cells(records: Records, design: Design) -> Ints:
    def indices(kind: str, names: list[str], codes: Any, known: dict[str, int]) -> Ints:
        found: Ints = np.array([known.get(name, -1) for name in names], np.int64)[codes]
        _refuse(
            records,
            found < 0,
            lambda row: (
                f"names the {kind} {(name := names[codes[row]])!r:.60}, which this experiment "
                f"does not have.{suggestion(name, known)} Correct the row, or delete it."
            ),
        )
        return found

    clients = indices("client", records.client_names, records.clients, design.client_places)
    arms = indices("arm", records.arm_names, records.arms, design.arm_places)
    cells = design.cells_of(clients, arms)
    _refuse(
        records,
        cells < 0,
        lambda row: (
            f"has {design.arms[arms[row]]!r} at {design.clients[clients[row]]!r}, which does not "
            "hold that arm. Correct the row, or delete it."
        ),
    )
    return cells


def _ids(records: Records, cells: Ints, design: Design, history: History) -> Floats:
    ids = records.numbers["id"]
    remedy = "Tell results that are on no sheet in a table of their own, with no column called id."
    _refuse(records, np.isnan(ids), f"has a result but no id. {remedy}")
    _refuse(
        records,
        planned_cells(ids, history) != cells,
        lambda row: (
            f"has the id {ids[row]:.15g}, which no sheet gave to "
            f"{design.naming(cells[row])}. {remedy}"
        ),
    )
    repeated = np.ones(len(ids), bool)
    repeated[np.unique(ids, return_index=True)[1]] = False
    _refuse(records, repeated, lambda row: f"repeats the id {ids[row]:.0f}. {remedy}")
    return ids


def _add_scatter(
    records: Records, rows: Rows, spreads: Floats, design: Design, rounded_to: float | None
) -> None:
    """Give summaries their rounding, and the largest scatter that fits what they say."""
    counts, means, clients = rows["count"], rows["mean"], design.cells.clients[rows["cell"]]
    several, factor = counts > 1, counts - 1
    units = last_digits(means, clients) if rounded_to is None else rounded_to
    rows["rounding"] = several * units / 2
    slack = np.zeros(len(rows))
    if rounded_to != 0 and "sd" in records.numbers:
        slack = last_digits(spreads, clients) / 2
    elif rounded_to != 0 and "se" in records.numbers:
        slack = last_digits(records.numbers["se"], clients) / 2 * np.sqrt(counts)
    scatter = factor * (spreads + slack) ** 2
    if design.bounds is not None:
        low, high = design.bounds
        most = counts * (means - low + rows["rounding"]) * (high - means + rows["rounding"])
        _refuse(
            records,
            factor * np.maximum(spreads - slack, 0) ** 2 > most * (1 + 1e-9),
            f"has a standard deviation that results from {low:g} to {high:g} cannot have.",
        )
        scatter = np.fmin(scatter, most)
    elif not design.asked.known_sigma:
        _refuse(
            records,
            several & np.isnan(scatter),
            "has no standard deviation, which is needed while σ is unknown. Add a column sd.",
        )
    rows["scatter"] = np.where(several, scatter, 0.0)
    _warn_of_rounding(rows, design)


def last_digits(values: Floats, clients: Ints) -> Floats:
    """The unit that each value may have been rounded to.

    A number does not keep its trailing zeros. So each client is taken to have written either as
    many decimals, or as many significant digits, as its longest number shows: whichever is coarser.
    """
    written = [Decimal(repr(value)).normalize() for value in np.nan_to_num(values).tolist()]
    digits = np.array([len(number.as_tuple().digits) for number in written], np.int64)
    first = np.array([number.adjusted() for number in written], np.int64)
    finest, most = np.zeros((2, clients.max(initial=0) + 1), np.int64)
    np.minimum.at(finest, clients, first - digits + 1)
    np.maximum.at(most, clients, digits)
    by_digits = np.where(values == 0, finest[clients], first - most[clients] + 1)
    return np.asarray(10.0 ** np.maximum(finest[clients], by_digits))


def _warn_of_rounding(rows: Rows, design: Design) -> None:
    counts = rows["count"]
    variances = rows["scatter"] / np.maximum(counts - 1, 1)
    if design.asked.known_sigma:
        variances = np.where(variances > 0, variances, design.asked.sigma**2)
    errors = np.sqrt(variances / counts)
    for row in np.flatnonzero(rows["rounding"] > _NOTICED * errors)[:1]:
        warnings.warn(
            f"Rounding matters: the mean of {design.naming(rows['cell'][row])} may be off by "
            f"{rows['rounding'][row]:g}, beside a standard error of {errors[row]:.2g}. The test "
            "allows for that, and so needs more results. Send more digits, or say with "
            "--rounded-to how exact the means are.",
            stacklevel=5,
        )
