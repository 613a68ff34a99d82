"""Leaving out the rows and columns that summarise a table or number its rows.

Their numbers give them away, in any language. What may be chance stays, with a warning.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arguments import suggestion
from .._arrays import Ints
from ..errors import InputError
from .descriptive_lines import strays
from .headers import Header, key, words
from .matrices import AS_MATRIX
from .options import Notes, ReadOptions
from .records import Records
from .summary_lines import Match, matches
from .tallies import Tally

_KINDS = ("client", "arm")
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


def without_doubtful_lines(
    cells: Tally, header: Header, records: Records, options: ReadOptions, notes: Notes
) -> Tally:
    """The cells of the true clients and arms."""
    keep = set(options.keep)
    for name in keep.difference(cells.client_names, cells.arm_names):
        raise InputError(
            f"--keep names {name!r}, which is no client or arm of this table."
            f"{suggestion(name, (*cells.client_names[:1000], *cells.arm_names[:1000]))}"
        )
    finders = [_summaries, *[_strays] * bool(header.wide), _by_name]
    while True:
        with np.errstate(all="ignore"):
            found = [each for find in finders for kind in _KINDS for each in find(cells, kind)]
        found = [each for each in found if _names(cells, each.kind)[each.line] not in keep]
        if not (sure := [each for each in found if each.sure]):
            break
        first = min(sure, key=lambda each: each.chance)
        for each in sure:
            if each is first or (each.kind == first.kind and each.chance and first.chance):
                cells = _leave_out(cells, each, keep, notes)
    if header.wide:
        _refuse_by_name(cells, header, records, keep)
    for each in {(each.kind, each.line): each for each in found[::-1]}.values():
        name = _names(cells, each.kind)[each.line]
        notes.warnings.append(
            f"The {each.kind} {name!r} {each.reason}. That may be chance, so it was kept. If it "
            f"is no {each.kind}, delete it; if it is, --keep {name!r} ends this warning."
        )
    return cells


def _names(cells: Tally, kind: str) -> list[str]:
    return cells.client_names if kind == "client" else cells.arm_names


def _axes(cells: Tally, kind: str) -> tuple[Ints, Ints]:
    return (cells.clients, cells.arms) if kind == "client" else (cells.arms, cells.clients)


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
    suspects: dict[int, Match] = {}
    for found in matches(*_axes(cells, kind), cells.means, cells.counts):
        proof = [m for m in found if m.chance < _SURE and not (m.copy or m.symmetric)]
        if any(match.line not in suspects for match in proof):
            beside = tuple({*found[0].margin} - {match.line for match in found})
            yield from (_finding(kind, match, True, beside) for match in found)
            return
        for match in found:
            if match.usual or match.chance < _SUSPECT:
                suspects.setdefault(match.line, match)
    for line, match in suspects.items():  # Its name may settle the doubt.
        yield _finding(kind, match, key(_names(cells, kind)[line]) in _WORDS, ())


def _finding(kind: str, match: Match, sure: bool, beside: tuple[int, ...]) -> _Finding:
    whose = f"{match.run} {kind}s before it" if match.run else f"other {kind}s"
    reason = f"is the {match.statistic} of the {whose}"
    reason += ", and a copy of one" * match.copy
    return _Finding(kind, match.line, reason, sure, max(match.chance, 1e-300), beside)


def _strays(cells: Tally, kind: str) -> Iterator[_Finding]:
    found = strays(kind, _names(cells, kind), *_axes(cells, kind), cells.means)
    return (_Finding(kind, *stray) for stray in found)


def _by_name(cells: Tally, kind: str) -> Iterator[_Finding]:
    """A summary that is weighted, or out of date, does not show in its numbers."""
    names = _names(cells, kind)
    last = int(_axes(cells, kind)[0].max())
    for line, name in enumerate(names if len(names) > 2 else ()):
        if name.casefold() in _WORDS or (line == last and words(name) & _WORDS):
            yield _Finding(kind, line, "is named like a summary", sure=False)


def _refuse_by_name(cells: Tally, header: Header, records: Records, keep: set[str]) -> None:
    for kind in _KINDS:
        for line, name in enumerate(_names(cells, kind)):
            if key(name) in _WORDS and name not in keep:
                where = records.where(int((records.clients == line).argmax()))
                raise InputError(
                    f"{where}: {name!r} looks like a summary. Delete it, or if it is a true "
                    f"{kind}, pass --keep {name!r}. {AS_MATRIX}"
                )
