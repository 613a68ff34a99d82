"""Does one line of a table follow from the others, and how likely is that to be chance?

A line is a client's cells or an arm's. Its cells cross the lines of the other kind.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Ints

_CELLS_COMPARED = 30
_DEPTH = 4  # A margin has up to this many lines.
_PLACES = 10.0 ** np.arange(3, -13, -1)
_LEAST_CHANCE = 0.01  # For one cell: made-up tables are full of round coincidences.

#: The statistics tried, and by what factor each is less expected than a mean.
_RARITY = {
    "mean": 1,
    "sum": 1,
    "weighted mean": 1,
    "total": 1,
    "largest": 10,
    "smallest": 10,
    "median": 10,
    "standard deviation": 10,
    "range": 10,
    "geometric mean": 10,
}
_SUMS = ("sum", "total")
_PICKED = ("largest", "smallest", "median")


@dataclass(frozen=True)
class Match:
    """``line`` is the ``statistic`` of all lines outside ``margin``, up to rounding.

    Attributes:
        chance: a rough chance that ordinary data fit so well, allowing for the places searched.
        usual: it is in the first or last line, and fits in every cell, of which there are enough.
        copy: another line has the same numbers.
        symmetric: it lies halfway between the other lines, as in a table of evenly spaced means.
        run: if not 0, it summarises only this many lines, which come just before it.
    """

    line: int
    statistic: str
    margin: tuple[int, ...]
    chance: float
    usual: bool
    copy: bool
    symmetric: bool
    run: int = 0


def matches(lines: Ints, across: Ints, values: Floats, counts: Floats) -> Iterator[list[Match]]:
    """For each possible margin, from the likeliest on, its lines that summarise the rest."""
    present = np.flatnonzero(np.bincount(lines)).tolist()
    if len(present) < 3:
        return
    depths = range(1, min(_DEPTH, len(present) - 2) + 1)
    margins = {tuple(present[-depth:]): 1 if depth == 1 else 5 for depth in depths}
    margins |= {tuple(present[:depth]): 2 if depth == 1 else 20 for depth in depths}
    for line in _nearest(lines, across, values):
        margins.setdefault((line,), 2 * len(present))

    # Only the first cells of each candidate are compared, so that large tables cost little.
    own = {line: np.flatnonzero(lines == line)[:_CELLS_COMPARED] for line in {*sum(margins, ())}}
    crossed = np.zeros(across.max() + 1, dtype=bool)
    crossed[across[np.concatenate(list(own.values()))]] = True
    cells = np.flatnonzero(crossed[across])
    cells = cells[np.lexsort((values[cells], across[cells]))]
    place = np.cumsum(crossed) - 1
    for margin, searched in sorted(margins.items(), key=lambda item: item[1]):
        others = cells[~np.isin(lines[cells], margin)]
        rest = _Rest(lines[others], place[across[others]], values[others], counts[others])
        found = (
            rest.match(line, place[across[own[line]]], values[own[line]], margin, searched)
            for line in margin
        )
        yield [match for match in found if match]
    for line, run in _subtotals(lines, across, values):
        others, mine = np.flatnonzero(np.isin(lines, run)), lines == line
        others = others[np.lexsort((values[others], across[others]))]
        rest = _Rest(lines[others], across[others], values[others], counts[others])
        match = rest.match(line, across[mine], values[mine], (line,), len(present))
        yield [replace(match, run=len(run), symmetric=False)] if match else []


def _subtotals(lines: Ints, across: Ints, values: Floats) -> Iterator[tuple[int, Ints]]:
    """Lines close to the mean or the sum of a run of lines before them, in a printable table."""
    present = np.flatnonzero(np.bincount(lines))
    if not (4 < len(present) <= 100 and 2 <= across.max() < 100):
        return
    table = np.full((len(present), across.max() + 1), np.nan)
    table[present.searchsorted(lines), across] = values
    rounding = _rounding(values)
    for row in range(2, len(present)):
        before = table[row - 1 :: -1]
        sums, sizes = np.nancumsum(before, axis=0), np.cumsum(~np.isnan(before), axis=0)
        errors = np.minimum(np.abs(sums / sizes - table[row]), np.abs(sums - table[row]))
        held = ~np.isnan(table[row])
        slack = 1.001 * (rounding + _rounding(table[row, held])) + 1e-9 * np.abs(table[row])
        fits = (errors <= slack)[:, held].all(axis=1)
        for length in 2 + np.flatnonzero(fits[1:])[:1]:
            yield int(present[row]), present[row - length : row]


def _nearest(lines: Ints, across: Ints, values: Floats) -> Iterator[int]:
    """The line nearest to the mean of the others, and the line nearest to their sum."""
    sizes, totals = np.bincount(across)[across], np.bincount(across, values)[across]
    offsets = values - totals / sizes
    spreads = np.bincount(across, np.abs(offsets))[across] / sizes
    lengths = np.bincount(lines)
    for errors in (offsets, 2 * values - totals):
        misfit = np.minimum(np.nan_to_num(np.abs(errors) / spreads, nan=1.0), 1.0)
        yield int(((np.bincount(lines, misfit) + 0.5) / lengths).argmin())


def _rounding(values: Floats) -> float:
    """Half of the last decimal place that these numbers use."""
    scaled = values[:, None] / _PLACES
    exact = (np.abs(np.rint(scaled) - scaled) <= 1e-14 * np.abs(scaled)).all(axis=0)
    return float((exact * _PLACES).max() / 2)


class _Rest:
    """The cells outside a margin, sorted by crossing line and value, and their statistics."""

    def __init__(self, lines: Ints, across: Ints, values: Floats, counts: Floats) -> None:
        self.lines, self.values = lines, values
        self.places, starts, self.sizes = np.unique(across, return_index=True, return_counts=True)
        if not len(values):
            return
        self.across = across = np.repeat(np.arange(len(starts)), self.sizes)
        sizes, sums = self.sizes, np.bincount(across, values)
        offsets = values - (sums / sizes)[across]
        low, high = values[starts], values[starts + sizes - 1]
        self.spreads = np.nan_to_num(np.sqrt(np.bincount(across, offsets**2) / (sizes - 1)))
        totals = np.bincount(across, counts * values)
        positive = np.where(values > 0, values, np.nan)
        self.statistics = {
            "mean": sums / sizes,
            "sum": sums,
            "weighted mean": totals / np.bincount(across, counts),
            "total": totals,  # Of every observation.
            "largest": high,
            "smallest": low,
            "median": (values[starts + sizes // 2] + values[starts + (sizes - 1) // 2]) / 2,
            "standard deviation": self.spreads,
            "range": high - low,
            "geometric mean": np.exp(np.bincount(across, np.log(positive)) / sizes),
        }
        self.rounding = _rounding(values[:: len(values) // 500 + 1])
        # A line that is average in one cell is near it in the next, but for this much.
        lengths = np.bincount(lines)
        residuals = offsets - (np.bincount(lines, offsets) / lengths)[lines]
        freedom = len(values) - len(starts) - np.count_nonzero(lengths) + 1
        self.residual = np.sqrt((residuals**2).sum() / freedom) if freedom > 0 else np.inf

    def match(
        self, line: int, places: Ints, own: Floats, margin: tuple[int, ...], searched: int
    ) -> Match | None:
        """The statistic that fits a line best, given its values and where they cross."""
        shared = np.isin(places, self.places)
        if not shared.any():
            return None
        at, own = np.searchsorted(self.places, places[shared]), own[shared]
        rounding, best = _rounding(own), None
        for name, statistic in self.statistics.items():
            expected = statistic[at]
            errors = np.abs((np.abs(own) if name == "range" else own) - expected)
            terms = 2 * np.sqrt(self.sizes[at]) if name in ("sum", "range") else 1.0
            fits = errors <= rounding + terms * self.rounding + 1e-6 * np.abs(expected)
            # A miss may be where two margins cross.
            if (misses := int(np.count_nonzero(~fits))) > min(len(own) // 3, _DEPTH):
                continue
            error = max(errors[fits].max(), rounding, 1e-12 * np.abs(own).max())
            chance, copy = self._chance(name, at[fits], own[fits], error)
            if chance < 1:
                chance *= searched * _RARITY[name] * math.comb(len(own), misses) * 10**misses
                if best is None or chance < best.chance:
                    enough = len(own) > 1 or self.sizes[at[0]] > 2 or name == "total"
                    exact = len(own) > 2 and not copy and errors.max() < 1e-6 * error
                    usual = (
                        searched <= 2 and not misses and (exact or (enough and _RARITY[name] == 1))
                    )
                    halfway = (self.statistics["largest"] + self.statistics["smallest"])[at] / 2
                    symmetric = searched > 2 and bool((np.abs(own - halfway) <= 2 * error).all())
                    best = Match(line, name, margin, chance, usual, copy, symmetric)
        return best

    def _chance(self, name: str, at: Ints, own: Floats, error: float) -> tuple[float, bool]:
        """The chance of coming within ``error`` in all these cells, and whether it is a copy."""
        scales = np.minimum(self.spreads[at], self.residual)
        distances = np.abs(self.statistics[name] - self.statistics["mean"])[at] * (name in _SUMS)
        widest = np.maximum(self.spreads[at], distances)
        scales[widest.argmax()] = widest.max()
        chances = np.clip(np.nan_to_num(error / scales, nan=1.0), _LEAST_CHANCE, 1.0)
        # A number that would fit other cells as well, as in a column of zeros, shows nothing.
        elsewhere = np.abs(own[:, None] - self.statistics[name][at]) <= error
        np.fill_diagonal(elsewhere, False)
        chances = np.maximum(chances, elsewhere.sum(axis=1) / max(len(own) - 1, 1))
        if name not in _PICKED:
            return float(chances.prod()), False
        # Where values repeat, as perfect scores do, it is easy to equal one of them.
        wanted = np.full(len(self.sizes), np.nan)
        wanted[at] = own
        equal = self.values == wanted[self.across]
        repeats = (np.bincount(self.across, equal) - 1)[at] / self.sizes[at]
        copy = np.bincount(self.lines, equal).max() == len(own)
        return float(np.maximum(chances, repeats).prod()), bool(copy)
