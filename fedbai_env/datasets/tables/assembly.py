"""From records to an instance: averaging, dropping thin cells, and choosing σ."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Bools, Floats
from ..._text import counted
from ...errors import InputError
from ...instances.instance import MAX_MAGNITUDE, Instance
from ...instances.samples import Samples
from .options import Notes, ReadOptions
from .records import Records

_BLOCK = 1 << 18  # Rows are handled in blocks that fit the processor's cache.


def from_means(
    records: Records, name: str, options: ReadOptions, notes: Notes, long: bool
) -> Instance:
    """Clients and arms keep the table's order. Only blanks are dropped; faults are refused."""
    options.refuse_except(
        "a table of means", "client_column", "arm_column", "decimal", "encoding", "sheet"
    )
    given = ~np.isnan(records.values)
    if not given.any():
        raise InputError("The table has a header but no numbers. Add a row for each mean.")
    means = np.full((len(records.client_names), len(records.arm_names)), np.nan)
    means[records.clients[given], records.arms[given]] = records.values[given]
    rows = [index for index, client in enumerate(records.client_names) if client]
    columns = [index for index, arm in enumerate(records.arm_names) if arm]
    if blank := int(np.count_nonzero(~given if long else ~np.isin(records.clients, rows))):
        notes.dropped.append(f"{counted(blank, 'row')} with no mean")
    notes.sigma_source = "the default"
    return _instance(records, means, rows, columns, name, options.sigma, options.rewards, notes)


def from_observations(records: Records, name: str, options: ReadOptions, notes: Notes) -> Instance:
    """Average each cell. Clients and arms are sorted by name, so row order is immaterial."""
    shape = (len(records.client_names), len(records.arm_names))
    given = ~np.isnan(records.values)
    if blank := int(np.count_nonzero(~given)):
        notes.dropped.append(f"{counted(blank, 'row')} with no reward")
    if not given.any():
        raise InputError("The table has a header but no rewards. Check --reward-column.")
    cells, values = records.clients * np.int32(shape[1]) + records.arms, records.values
    if blank:
        cells, values = cells[given], values[given]
    if max(values.max(), -values.min()) > MAX_MAGNITUDE:
        raise InputError(f"Rewards must be within ±{MAX_MAGNITUDE:g}. Rescale them.")
    counts, sums, squares = np.zeros((3, shape[0] * shape[1]))
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(cells), _BLOCK)]
    for block in blocks:
        np.add.at(counts, cells[block], 1.0)
        np.add.at(sums, cells[block], values[block])
    means = sums / np.maximum(counts, 1)
    for block in blocks:
        np.add.at(squares, cells[block], (values[block] - means[cells[block]]) ** 2)

    kept = _keep(records, counts.reshape(shape), options.min_samples or 1, notes)
    rows = _sorted(records.client_names, kept.any(axis=1))
    columns = _sorted(records.arm_names, kept.any(axis=0))
    freedom = (counts[kept.ravel()] - 1).sum()
    spread = float(np.sqrt(squares[kept.ravel()].sum() / max(freedom, 1)))
    sigma, samples = options.sigma, None
    if options.rewards == "resample":
        # The kept cells, in the order of the instance's own.
        order = np.arange(kept.size).reshape(shape)[np.ix_(rows, columns)][
            kept[np.ix_(rows, columns)]
        ]
        ranks = np.full(kept.size, len(order))
        ranks[order] = np.arange(len(order))
        sizes = counts[order].astype(np.int64)
        samples = Samples(values[np.lexsort((values, ranks[cells]))[: sizes.sum()]], sizes)
    elif options.rewards != "bernoulli" and sigma is None:
        if spread == 0:
            raise InputError(
                "No cell has two different rewards, so the data do not show the "
                "noise. Pass --sigma."
            )
        sigma, notes.sigma_source = spread, "the pooled standard deviation within cells"
    table = np.where(kept, means.reshape(shape), np.nan)
    instance = _instance(
        records, table, rows, columns, name, sigma, options.rewards, notes, samples
    )
    if instance.sigma < spread / 2 and instance.rewards == "gaussian":
        notes.warnings.append(
            f"σ = {instance.sigma:g} is far below the data's own spread of {spread:.4g} within "
            "cells. The guarantee then holds for the simulated rewards, and says nothing about "
            f"the data. For that, pass --sigma {spread:.4g} or --rewards resample."
        )
    return instance


def _keep(records: Records, counts: Floats, least: int, notes: Notes) -> Bools:
    kept = counts >= least
    if (thin := (counts > 0) & ~kept).any():
        notes.dropped.append(
            f"{counted(int(thin.sum()), 'cell')} ({counted(int(counts[thin].sum()), 'row')}) "
            f"with fewer than {least} rewards"
        )
    kept &= kept.sum(axis=1, keepdims=True) >= 2
    if not kept.any():
        raise InputError(
            f"No client has two arms with at least {counted(least, 'reward')} each; the fullest "
            f"cell has {counts.max():.0f}. Lower --min-samples, or check the columns."
        )
    for kind, names, present, why in (
        ("client", records.client_names, kept.any(axis=1), "with fewer than two arms"),
        ("arm", records.arm_names, kept.any(axis=0), "that no remaining client holds"),
    ):
        if gone := [names[index] for index in _sorted(names, ~present) if names[index]]:
            listed = ", ".join(gone[:8]) + (", …" if len(gone) > 8 else "")
            notes.dropped.append(f"{counted(len(gone), kind)} {why}: {listed}")
    return kept


def _sorted(names: Sequence[str], wanted: ArrayLike) -> list[int]:
    """The indices of the wanted names, with site2 before site10."""

    def natural(index: int) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), names[index]), names[index]

    return sorted(np.flatnonzero(wanted).tolist(), key=natural)


def _instance(
    records: Records,
    means: Floats,
    rows: list[int],
    columns: list[int],
    name: str,
    sigma: float | None,
    rewards: str | None,
    notes: Notes,
    samples: Samples | None = None,
) -> Instance:
    clients = [records.client_names[row] for row in rows]
    arms = [records.arm_names[column] for column in columns]
    for kind, names in (("clients", clients), ("arms", arms)):
        seen: dict[str, str] = {}
        for text in names:
            if (twin := seen.setdefault(" ".join(text.casefold().split()), text)) != text:
                notes.warnings.append(
                    f"{twin!r} and {text!r} are read as two {kind}. If they are "
                    "one, spell them alike."
                )
                break
    table = means[np.ix_(rows, columns)]
    return Instance(
        table, sigma, clients, arms, name=name, rewards=rewards or "gaussian", samples=samples
    )
