"""Does a line of a table sum up other lines, and could that be chance?

A line is a client's cells or an arm's. Its cells cross the lines of the other kind.
"""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats, Ints
from .headers import key, words
from .numbers import decimals

BEYOND_CHANCE, UNLIKELY, NOTABLE = 1e-3, 0.02, 0.2

_CELLS_COMPARED = 30
_DEPTH = 4  # Up to this many summaries stand together at an edge.
_PRINTABLE, _PRINTABLE_CELLS = 100, 5000  # With more lines or cells, only the likeliest are tried.
_RUN = 101  # The factor by which a subtotal, of a run of neighbours, is unexpected.
_USUAL = ("mean", "sum", "weighted mean", "total")

_MEANS_AND_SUMS = """total totals grandtotal subtotal sum average avg mean means overall pooled all
σ ø mittel mittelwert durchschnitt gesamt summe moyenne somme media média promedio suma soma totale
gemiddelde totaal średnia razem среднее итого всего 平均 合計 合计 总计 평균 합계"""
_NAMES = {
    (*_USUAL, "geometric mean"): _MEANS_AND_SUMS,
    ("largest", "smallest"): "max maximum min minimum best worst oracle",
    ("median",): "median",
    ("standard deviation",): "sd std stdev stddev",
    ("range",): "range diff difference lift",
}
SUMMARY_WORDS = {word: statistics for statistics, text in _NAMES.items() for word in text.split()}


class Lines(NamedTuple):
    """A table's cells by client, or by arm: each cell's line, and the line that it crosses."""

    kind: str
    names: list[str]
    ids: Ints
    across: Ints
    means: Floats
    counts: Floats

    @property
    def present(self) -> list[int]:
        """The lines that have cells."""
        return [*np.flatnonzero(np.bincount(self.ids)).tolist()]

    def named(self) -> list[int]:
        """The lines that have a word for a summary in their names."""
        return [line for line in self.present if words(self.names[line]) & SUMMARY_WORDS.keys()]

    def around(self, line: int) -> tuple[Floats, Ints, Floats, Floats]:
        """A line's first means, the other lines that have cells there, their means and counts."""
        own = np.flatnonzero(self.ids == line)[:_CELLS_COMPARED]
        near = np.flatnonzero(np.isin(self.across, self.across[own]) & (self.ids != line))
        others, rows = np.unique(self.ids[near], return_inverse=True)
        columns = self.across[own].searchsorted(self.across[near])
        means, counts = np.full((2, len(others), len(own)), np.nan)
        means[rows, columns], counts[rows, columns] = self.means[near], self.counts[near]
        return self.means[own], others, means, counts


class Doubt(NamedTuple):
    """Why a line may be no client or arm.

    Attributes:
        named: its name says so too.
        chance: roughly how often a true line fits so well, allowing for the places searched.
        covers: the lines that it sums up.
    """

    kind: str
    line: int
    reason: str
    named: bool
    chance: float
    covers: Collection[int] = ()


def summaries(lines: Lines) -> Iterator[Doubt]:
    """Every way in which a line is a statistic of others, up to rounding."""
    present, named = lines.present, lines.named()
    likeliest = {*present[:_DEPTH], *present[-_DEPTH:], *named[:_PRINTABLE], *_nearest(lines)}
    large = len(present) > _PRINTABLE or len(lines.ids) > _PRINTABLE_CELLS
    for line in sorted(likeliest) if large else present:
        yield from _fits(lines, line, present, named)


def chance_of(own: Floats, others: Floats, error: float) -> float:
    """Roughly how often a true line comes within ``error`` of given numbers, in all its cells.

    It may be a near copy of any other line, or of that line plus a constant. So a cell is evidence
    only as far as it differs from the line that it follows best: close scores prove nothing.
    """
    differences = own - others
    shared = np.maximum(np.isfinite(differences).sum(axis=1), 1)
    rows = np.arange(len(others))
    shifts = np.sort(differences)[rows, (shared - 1) // 2]
    distances = np.minimum(np.abs(differences), np.abs(differences - shifts[:, None]))
    distances[rows, np.argmax(differences == shifts[:, None], axis=1)] = np.abs(shifts)
    # Where a line has no cell, take the nearest that has. Made-up tables are full of round fits.
    distances = np.where(np.isnan(distances), np.fmin.reduce(np.abs(differences)), distances)
    chances = np.clip(np.nan_to_num(error / distances, nan=1.0), 0.005, 1.0)
    return float(chances.prod(axis=1).max(initial=0.0))


def rounding(values: Floats) -> float:
    """Half of the last decimal place that these numbers use."""
    return 0.5 * 10.0 ** -decimals(values.ravel()[:3000])


def _nearest(lines: Lines) -> Iterator[int]:
    """The line nearest to the mean of the others, and the line nearest to their sum."""
    across, means = lines.across, lines.means
    sizes, totals = np.bincount(across)[across], np.bincount(across, means)[across]
    offsets = means - totals / sizes
    spreads = np.bincount(across, np.abs(offsets))[across] / sizes
    for errors in (offsets, 2 * means - totals):
        misfit = np.minimum(np.nan_to_num(np.abs(errors) / spreads, nan=1.0), 1.0)
        yield int(((np.bincount(lines.ids, misfit) + 0.5) / np.bincount(lines.ids)).argmin())


def _fits(lines: Lines, line: int, present: list[int], named: list[int]) -> Iterator[Doubt]:
    own, others, means, counts = lines.around(line)
    groups, surprises = _groups(line, others, present, named)
    if not len(groups):
        return
    sizes = groups @ np.isfinite(means).astype(float)
    theirs = rounding(means)
    mine = rounding(own) if len(set(own)) > 2 else min(rounding(own), theirs)
    its_name = SUMMARY_WORDS.get(key(lines.names[line]).rstrip(".:"), ())
    inside = line not in (present[0], present[-1], *named)
    at_edge = line in (*present[:_DEPTH], *present[-_DEPTH:])
    full = line in named or (at_edge and len(present) <= _PRINTABLE)
    for statistic, expected in _statistics(groups, means, counts, full).items():
        errors = np.abs((np.abs(own) if statistic == "range" else own) - expected)
        slack = mine + theirs * (2 * np.sqrt(sizes) if statistic in ("sum", "range") else 1)
        if statistic in ("largest", "smallest"):
            slack = max(mine, theirs)
        hits = errors <= slack + 1e-6 * np.abs(expected)
        misses = (~hits & (sizes > 0)).sum(axis=1)  # One may be where two summaries cross.
        allowed = np.minimum(hits.sum(axis=1) // 2, _DEPTH)
        for group in np.flatnonzero(hits.any(axis=1) & (misses <= allowed))[:_DEPTH]:
            hit, missed, run = hits[group], int(misses[group]), surprises[group] == _RUN
            rest = means[groups[group]][:, hit]
            error = max(errors[group, hit].max(), min(mine, theirs), 1e-12 * np.abs(own).max())
            halfway = (np.fmin.reduce(rest) + np.fmax.reduce(rest)) / 2
            if inside and not run and (np.abs(own[hit] - halfway) <= 2 * error).all():
                continue  # Evenly spaced means.
            chance = chance_of(own[hit], rest, error) * surprises[group]
            chance *= math.comb(len(own), missed) * 10**missed * (1 if statistic in _USUAL else 10)
            plain = not (missed or run)
            if plain and statistic in ("largest", "smallest") and len(own) > 2:
                chance = min(chance, NOTABLE / 2)  # It may be a near copy, but is worth a word.
            says_so = (plain and statistic in its_name) or (line in named and chance < UNLIKELY)
            # Of two numbers and their sum, each of the two is the range of the rest.
            if says_so or statistic != "range":
                covers = others[groups[group]].tolist()
                reason = f"is the {statistic} of {len(covers):,} other {lines.kind}s"
                yield Doubt(lines.kind, line, reason, says_so, chance, covers)


def _groups(line: int, others: Ints, present: list[int], named: list[int]) -> tuple[Bools, Ints]:
    """Sets of two or more ``others`` that a line may sum up, and how unexpected each would be."""
    place = 1 if line in (present[-1], *named) else 2 if line == present[0] else len(present)
    unnamed = ~np.isin(others, named)
    sets = [(np.ones(len(others), dtype=bool), place), (unnamed, place)]
    for depth in range(2, min(_DEPTH, len(present) - 2) + 1):
        if line >= present[-depth]:
            sets.append((others < present[-depth], 5))
        if line <= present[depth - 1]:
            sets.append((others > present[depth - 1], 20))
    if len(present) <= _PRINTABLE:
        runs = (others - line) * (others - others[unnamed, None]) <= 0  # From it to any other.
        sets += [(run, _RUN) for run in runs & unnamed]
    groups, surprises = map(np.array, zip(*sets, strict=True))
    return groups[groups.sum(axis=1) > 1], surprises[groups.sum(axis=1) > 1]


def _statistics(groups: Bools, means: Floats, counts: Floats, full: bool) -> dict[str, Floats]:
    """Statistics for each set of lines and each crossing. The rarer ones only if ``full``."""
    tables = np.where(groups[:, :, None], means, np.nan)
    held = ~np.isnan(tables)
    sizes = np.where(held.any(axis=1), held.sum(axis=1), np.nan)
    mean = np.sum(tables, axis=1, where=held) / sizes
    statistics = {"mean": mean, "sum": mean * sizes}
    if np.isfinite(counts).any():
        weighted = np.sum(tables * counts, axis=1, where=held)
        observations = np.sum(held * counts, axis=1, where=held)
        statistics["weighted mean"] = weighted / observations
        statistics["total"] = statistics["weighted mean"] * observations
    if full:
        low, high = np.fmin.reduce(tables, axis=1), np.fmax.reduce(tables, axis=1)
        middle = (np.nan_to_num(sizes)[:, None] + [[-1], [0]]).astype(int) // 2
        squares = np.sum((tables - mean[:, None]) ** 2, axis=1, where=held)
        statistics |= {
            "largest": high,
            "smallest": low,
            "range": high - low,
            "median": np.take_along_axis(np.sort(tables, axis=1), middle, axis=1).mean(axis=1),
            "standard deviation": np.sqrt(squares / (sizes - 1)),
            "geometric mean": np.exp(np.sum(np.log(tables), axis=1, where=held) / sizes),
        }
    return statistics
