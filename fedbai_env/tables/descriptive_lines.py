"""The rows and columns of a matrix that hold no rewards: row numbers, ranks, years or counts."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Bools, Floats, Ints
from .headers import words
from .long_tables import USUAL

_SEARCHED = 12  # Columns at each edge. Of the rows, only the first and the last two are searched.


def strays(
    kind: str, names: list[str], lines: Ints, across: Ints, values: Floats
) -> Iterator[tuple[int, str, bool]]:
    """Each client or arm in doubt, the reason, and whether the reason is beyond chance."""
    present = np.flatnonzero(np.bincount(lines)).tolist()
    if len(present) < 3:
        return
    first, last = (_SEARCHED, _SEARCHED) if kind == "arm" else (1, 2)
    fractions = np.bincount(lines, values != np.rint(values))
    crossing = np.bincount(across)
    roles = {line: _role(names[line]) for line in present} if kind == "arm" else {}
    named = np.isin(lines, [line for line, role in roles.items() if role])
    for line in sorted({*present[:first], *present[-last:]}):
        whole, role, final = not fractions[line], roles.get(line), line == present[-1]
        if not (whole or role or final) or np.count_nonzero(own := lines == line) < 2:
            continue
        numbers, others = values[own], values[~own]
        size, apart = len(numbers), _apart(numbers, others)
        rough = 2 * fractions.sum() > len(others)  # Most other numbers are not whole.
        order = _order(numbers) if whole and size + 4 >= np.count_nonzero(crossing) else ""
        # Each number in order is one sign, and so is each of these.
        signs = [apart > 1, bool(fractions.any()), not words(names[line])]
        signs.append(line == present[0] and order != "ranks")
        weight: float = size + sum(signs) - 2 * (order != "numbers") - (kind == "client")
        if order and (weight := weight - _likeness(own, across, values)) >= 4:
            reason = f"{order} the {'rows' if kind == 'arm' else 'columns'}"
            sure = weight >= 6 + (kind == "client") and order != "steps"
            yield line, "goes in even steps" if order == "steps" else reason, sure
        elif rough and (numbers == crossing[across[own]] - 1).all():
            yield line, f"counts the other {kind}s", size > 4
        elif role and not named.all() and _acts_as(role, numbers, values[~named], whole, rough):
            yield line, f"looks like {role}, which only a long table can use", False
        elif rough and apart > 1 and _average_ranks(numbers):
            yield line, "looks like ranks", False
        elif rough and whole and numbers.max() > 1 and apart > max(2, 8 / size):
            yield line, f"has only whole numbers, far from those of the other {kind}s", False
        elif final and len(present) > 3 and size > 2 and apart > max(5, _span(others)):
            yield line, f"is on another scale than the other {kind}s", False


def _span(numbers: Floats) -> float:
    return float(numbers.max() / numbers.min()) if numbers.min() > 0 else np.inf


def _order(numbers: Floats) -> str:
    """Whether whole numbers count up, are a ranking, or go in other even steps."""
    steps = np.diff(numbers)
    if (steps == 1).all():
        return "numbers"
    if steps[0] and (steps == steps[0]).all():
        return "steps"
    return "ranks" * np.array_equal(np.sort(numbers), 1 + np.arange(len(numbers)))


def _average_ranks(numbers: Floats) -> bool:
    size = len(numbers)
    within = numbers.min() >= 1 and numbers.max() <= size
    return bool(size > 2 and within and abs(numbers.mean() - (size + 1) / 2) < 0.02)


def _apart(numbers: Floats, others: Floats) -> float:
    """The factor between two sets of numbers: 0 if they overlap, and 1.5 if their signs differ."""
    for low, high in ((numbers.max(), others.min()), (others.max(), numbers.min())):
        if low < high:
            return float(high / low) if low > 0 else 1.5
    return 0.0


def _likeness(own: Bools, across: Ints, values: Floats) -> float:
    """Means that go up with the other lines', as in a made-up table, are no row numbers."""
    averages = np.bincount(across, values * ~own) / np.bincount(across, ~own)
    distances = np.abs(values[own] - averages[across[own]])
    if np.nanmax(distances, initial=0) - np.nanmin(distances, initial=np.inf) < 1e-9:
        return np.inf
    return 3.0 * bool((distances < values[own].std()).all())


def _role(name: str) -> str:
    found = words(name)
    if found & {*USUAL["sd"], *USUAL["se"]}:
        return "spreads"
    return "counts" if found & {*USUAL["count"], "total"} else ""


def _acts_as(role: str, numbers: Floats, others: Floats, whole: bool, rough: bool) -> bool:
    """SE may be an algorithm and N a fertiliser, so the numbers must agree with the name."""
    if role == "spreads":
        return bool(numbers.min() >= 0 and numbers.mean() < np.abs(others).mean() / 2)
    return whole and numbers.min() >= 1 and (rough or numbers.mean() > 2 * others.mean())
