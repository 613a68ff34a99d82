"""Leaving out the rows and columns that summarise a table or number its rows.

Their numbers give them away, in any language. What may be chance stays, with a warning.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._arguments import suggestion
from ...errors import InputError
from .coincidences import Match, matches
from .headers import Header, key
from .matrices import AS_MATRIX
from .options import Notes, ReadOptions
from .records import Records
from .tallies import Tally

_SURE, _SUSPECT = 3e-4, 0.02
_WORDS = {"total", "totals", "grandtotal", "sum", "average", "avg", "mean", "overall"}


@dataclass(frozen=True)
class _Finding:
    kind: str  # "client" or "arm"
    line: int
    reason: str
    sure: bool
    chance: float = 0.0
    beside: tuple[int, ...] = ()  # Other lines that the summary leaves out, for no known reason.


def without_margins(
    cells: Tally, header: Header, records: Records, options: ReadOptions, notes: Notes
) -> Tally:
    """The cells of the true clients and arms."""
    keep = set(options.keep)
    for name in keep.difference(cells.client_names, cells.arm_names):
        raise InputError(
            f"--keep names {name!r}, which is no client or arm of this table."
            f"{suggestion(name, (*cells.client_names[:1000], *cells.arm_names[:1000]))}"
        )
    while True:
        with np.errstate(all="ignore"):
            found = [*_row_numbers(cells)] if header.shape == "matrix" else []
            found += [*_summaries(cells, "client"), *_summaries(cells, "arm")]
        found = [each for each in found if _names(cells, each.kind)[each.line] not in keep]
        if not (sure := [each for each in found if each.sure]):
            break
        first = min(sure, key=lambda each: each.chance)
        for each in sure:
            if each is first or (each.kind == first.kind and each.chance and first.chance):
                cells = _leave_out(cells, each, keep, notes)
    if header.shape == "matrix":
        _refuse_by_name(cells, header, records, keep)
    for each in found:
        name = _names(cells, each.kind)[each.line]
        notes.warnings.append(
            f"The {each.kind} {name!r} {each.reason}. That may be chance, so it was kept. If it "
            f"is no {each.kind}, delete it; if it is, --keep {name!r} ends this warning."
        )
    return cells


def _names(cells: Tally, kind: str) -> list[str]:
    return cells.client_names if kind == "client" else cells.arm_names


def _leave_out(cells: Tally, finding: _Finding, keep: set[str], notes: Notes) -> Tally:
    kind, names = finding.kind, list(_names(cells, finding.kind))
    name, names[finding.line] = names[finding.line], ""
    for other in (names[line] for line in finding.beside if names[line] not in keep):
        raise InputError(
            f"{name!r} {finding.reason} without {other!r}, so {other!r} looks like a summary too. "
            f"Delete it, or if it is a true {kind}, pass --keep {other!r}."
        )
    notes.dropped.append(
        f"{name!r}, which {finding.reason} (if it is a true {kind}, pass --keep {name!r})"
    )
    if kind == "client":
        return replace(cells.take(cells.clients != finding.line), client_names=names)
    left = cells.take(cells.arms != finding.line)
    # A row with nothing but its number is blank.
    clients = list(cells.client_names)
    for client in np.setdiff1d(cells.clients, left.clients):
        notes.dropped.append(f"1 row with no mean: {clients[client]}")
        clients[client] = ""
    return replace(left, client_names=clients, arm_names=names)


def _summaries(cells: Tally, kind: str) -> Iterator[_Finding]:
    """The lines of the first margin that is beyond doubt, or else those that are suspect."""
    lines, across = (cells.clients, cells.arms)[:: 1 if kind == "client" else -1]
    suspects: dict[int, Match] = {}
    for found in matches(lines, across, cells.means, cells.counts):
        proof = [m for m in found if m.chance < _SURE and not (m.copy or m.symmetric)]
        if any(match.line not in suspects for match in proof):
            beside = tuple({*found[0].margin} - {match.line for match in found})
            yield from (_finding(kind, match, True, beside) for match in found)
            return
        for match in found:
            if match.usual or match.chance < _SUSPECT:
                suspects.setdefault(match.line, match)
    yield from (_finding(kind, match, False, ()) for match in suspects.values())


def _finding(kind: str, match: Match, sure: bool, beside: tuple[int, ...]) -> _Finding:
    reason = f"is the {match.statistic} of the other {kind}s"
    reason += ", and a copy of one" * match.copy
    return _Finding(kind, match.line, reason, sure, max(match.chance, 1e-300), beside)


def _row_numbers(cells: Tally) -> Iterator[_Finding]:
    """The arms whose means count the rows, or rank them."""
    sizes = np.bincount(cells.arms)
    if np.count_nonzero(sizes) < 3:
        return
    rows = int(np.count_nonzero(np.bincount(cells.clients)))
    fractions = np.bincount(cells.arms, cells.means % 1 != 0)
    for arm in np.flatnonzero((sizes >= max(2, rows - 4)) & (fractions == 0)):
        own = cells.arms == arm
        numbers = cells.means[own]
        counts = bool((np.diff(numbers) == 1).all())
        if not (counts or np.array_equal(np.sort(numbers), 1 + np.arange(len(numbers)))):
            continue
        others = cells.means[~own]
        averages = np.bincount(cells.clients, cells.means * ~own) / np.bincount(cells.clients, ~own)
        distances = np.abs(numbers - averages[cells.clients[own]])
        # Means that go up with the other arms', as in a made-up table, are no row numbers.
        if np.nanmax(distances, initial=0) - np.nanmin(distances, initial=np.inf) < 1e-9:
            continue
        signs = [
            numbers.max() < others.min() or numbers.min() > others.max(),
            bool(fractions.any()),
            not any(map(str.isalnum, cells.arm_names[arm])),
            bool(arm == np.flatnonzero(sizes)[0] and counts),
        ]
        follows = bool((distances < numbers.std()).all())
        weight = len(numbers) + sum(signs) - 2 * (not counts) - 3 * follows
        if weight >= 4:
            reason = "numbers the rows" if counts else "ranks the rows"
            yield _Finding("arm", int(arm), reason, sure=weight >= 6)


def _refuse_by_name(cells: Tally, header: Header, records: Records, keep: set[str]) -> None:
    """A summary whose numbers do not show it, being weighted or out of date, may be named so."""
    for kind in ("client", "arm"):
        for line, name in enumerate(_names(cells, kind)):
            if key(name) in _WORDS and name not in keep:
                number = records.lines[(records.clients == line).argmax()]
                where = header.where if kind == "arm" else f"{header.grid.place} {number}"
                raise InputError(
                    f"{where}: {name!r} looks like a summary. Delete it, or if it is a true "
                    f"{kind}, pass --keep {name!r}. {AS_MATRIX}"
                )
