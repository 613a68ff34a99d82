"""From weights to whole numbers of pulls, client by client."""

import math

import numpy as np

from .._arrays import Floats, Ints
from .._kernels import inner, kernel

#: The share of a refereed round that goes evenly to the cells that the test needs.
_LEAST_SHARE = 0.01
_SLACK = 1e-7  # Less than this is rounding error, which should not decide a pull.


@kernel
def apportion(starts: Ints, weights: Floats, length: int, pulls: Ints) -> bool:
    """Write ``length`` pulls for each client, by largest remainders. False for unusable weights."""
    owed = np.empty(len(weights))
    for client in range(len(starts) - 1):
        start, end, total, left = starts[client], starts[client + 1], 0.0, length
        for cell in range(start, end):
            total += weights[cell] if weights[cell] >= 0 else np.nan
        if not 0 < total < np.inf:
            return False
        for cell in range(start, end):
            exact = weights[cell] / total * length
            pulls[cell] = int(exact)
            owed[cell] = exact - pulls[cell] if weights[cell] > 0 else -2.0
            left -= pulls[cell]
        _hand_out(pulls, owed, start, end, left, 0.0)
    return True


@kernel
def share_block(
    starts: Ints,
    weights: Floats,
    needed: Floats,
    counts: Floats,
    length: int,
    owed: Floats,
    pulls: Ints,
) -> int:
    """Give each ``needed`` cell its least, and share the rest of ``length`` by ``weights``.

    A client with no weight shares evenly. ``owed`` carries each cell's rounding error to later
    rounds. Return the first cell whose weight is unusable, and then change nothing; or else -1.
    """
    for cell in range(len(weights)):
        if not 0 <= weights[cell] < np.inf:
            return cell
    for client in range(len(starts) - 1):
        start, end = np.uintp(starts[client]), np.uintp(starts[client + 1])
        size, live, time, largest, total = starts[client + 1] - starts[client], 0.0, 0.0, 0.0, 0.0
        for cell in range(start, end):
            live, time = live + needed[cell], time + counts[cell]
            largest = max(largest, weights[cell])
        # A cell's wish is its weight times a factor, plus an even share if there is no weight.
        factor, even = (1 / largest, 0.0) if largest > 1e-300 else (0.0, 1.0)
        least = max(int(_LEAST_SHARE * length / max(live, 1.0)), 1)
        left, wanted = length - least * int(live), 0.0
        # The other cells get a trickle, so that the episode ends even after a wrong rejection.
        starved = math.sqrt(time / size) / 2
        trickle = int(length / math.sqrt(16 * (time + 1) * size)) + 1
        for cell in range(start, end):
            pulls[cell] = least if needed[cell] else 0
            if not needed[cell] and counts[cell] < starved:
                pulls[cell] = min(trickle, left)
                left -= pulls[cell]
            total += weights[cell] * factor + even
        if left == 0:
            continue
        wishes = length / total
        for cell in range(start, end):
            wish = wishes * (weights[cell] * factor + even)
            wanted += max(wish - pulls[cell], 0.0)
        scale = left / max(wanted, 1e-9)
        for cell in range(start, end):
            wish = wishes * (weights[cell] * factor + even)
            share = scale * max(wish - pulls[cell], 0.0)
            extra = min(int(share + _SLACK), left)
            pulls[cell] += extra
            owed[cell] += share - extra
            left -= extra
        _hand_out(pulls, owed, starts[client], starts[client + 1], left, _SLACK)
    return -1


@inner
def _hand_out(pulls: Ints, owed: Floats, start: int, end: int, left: int, slack: float) -> None:
    """Give ``left`` more pulls to the cells that are owed most, and to the first among equals."""
    first, last = np.uintp(start), np.uintp(end)
    low, high = -0.9871, 2.0  # So that no level is a simple fraction, at which shares often tie.
    while left > 2 and high - low > slack + 1e-15:  # Find the level to cut at, by halving.
        level, above = (low + high) / 2, 0
        for cell in range(first, last):
            above += owed[cell] > level
        if above > left:
            low = level
            continue
        for cell in range(first, last):
            given = owed[cell] > level
            pulls[cell], owed[cell] = pulls[cell] + given, owed[cell] - given
        high, left = level, left - above
    for cell in range(first, last if left > 2 else first):  # Many tie at that level.
        if left > 0 and owed[cell] > low:
            pulls[cell], owed[cell], left = pulls[cell] + 1, owed[cell] - 1, left - 1
    for _ in range(abs(left)):  # Near the limit on time, rounding can leave one pull too many.
        top = start
        for place in range(start + 1, end):
            if (owed[place] > owed[top] + slack) if left > 0 else (pulls[place] > pulls[top]):
                top = place
        pulls[top] += 1 if left > 0 else -1
        owed[top] -= 1
