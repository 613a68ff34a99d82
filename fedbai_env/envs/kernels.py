"""The simulator's compiled inner loops. Arrays have one row for each episode.

``ledger`` holds an episode's counters, in the columns named below.
"""

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._kernels import kernel
from ..interface.plans import MAX_TIME
from ..theory.thresholds import mixture_margins

TIME, ROUNDS, DECISIONS, ANSWERED, CORRECT, BILLED_TIME, BILLED_ROUNDS, COLUMNS = range(8)
ILLEGAL, TOO_LONG = -1, -2


@kernel
def is_legal(starts: Ints, action: Ints, modes: int) -> bool:
    """Whether every entry of ``action`` is in its range."""
    if len(action) != len(starts):
        return False
    for client in range(len(starts) - 1):
        if not 0 <= action[client] < starts[client + 1] - starts[client]:
            return False
    return bool(0 <= action[-1] < modes)


@kernel
def act(
    starts: Ints,
    arms: Ints,
    modes: int,
    ledger: Ints,
    counts: Ints,
    undrawn: Ints,
    choices: Ints,
    row: int,
    action: Ints,
) -> int:
    """Count an action's pulls, or record its answer. Return its mode, or ILLEGAL and do nothing."""
    if not is_legal(starts, action, modes):
        return ILLEGAL
    mode = int(action[-1])
    for client in range(len(starts) - 1):
        cell = starts[client] + action[client]
        choices[row, client] = arms[cell]
        if mode != 2:
            counts[row, client, arms[cell]] += 1
            undrawn[row, cell] += 1
    ledger[row, ANSWERED if mode == 2 else TIME] += 1
    return mode


@kernel
def act_all(
    starts: Ints,
    arms: Ints,
    modes: int,
    ledger: Ints,
    counts: Ints,
    undrawn: Ints,
    choices: Ints,
    rows: Ints,
    actions: Ints,
) -> int:
    """``act`` in each of ``rows``. If an action is illegal, do nothing and return its row."""
    for row in rows:
        if not is_legal(starts, actions[row], modes):
            return int(row)
    for row in rows:
        act(starts, arms, modes, ledger, counts, undrawn, choices, row, actions[row])
    return -1


@kernel
def pull_round(access: Bools, ledger: Ints, counts: Ints, undrawn: Ints, plan: Ints) -> int:
    """Count a round's pulls in row 0 and return its length, or ILLEGAL or TOO_LONG."""
    length = 0
    for client in range(plan.shape[0]):
        total = 0
        for arm in range(plan.shape[1]):
            pulls = plan[client, arm]
            if pulls < 0 or (pulls > 0 and not access[client, arm]):
                return ILLEGAL
            total = min(total + min(pulls, MAX_TIME + 1), MAX_TIME + 1)
        if total == 0 or (client > 0 and total != length):
            return ILLEGAL
        length = total
    if ledger[0, TIME] + length > MAX_TIME:
        return TOO_LONG
    cell = 0
    for client in range(plan.shape[0]):
        for arm in range(plan.shape[1]):
            if access[client, arm]:
                counts[0, client, arm] += plan[client, arm]
                undrawn[0, cell] += plan[client, arm]
                cell += 1
    ledger[0, TIME] += length
    return length


@kernel
def collect(
    sigma: float, means: Floats, undrawn: Ints, sums: Floats, rows: Ints, drawn: Floats
) -> None:
    """Add the ``drawn`` totals to the clients' sums.

    With a positive ``sigma``, ``drawn`` holds standard normals, and becomes Gaussian totals first.
    """
    for index, row in enumerate(rows):
        for cell in range(means.shape[1]):
            if sigma > 0:
                count = undrawn[row, cell]
                drawn[index, cell] *= sigma * np.sqrt(count)
                drawn[index, cell] += count * means[row, cell]
            sums[row, cell] += drawn[index, cell]
            undrawn[row, cell] = 0


@kernel
def report(
    starts: Ints,
    arms: Ints,
    ledger: Ints,
    counts: Ints,
    reported_counts: Ints,
    reported_means: Floats,
    sigma: float,
    means: Floats,
    undrawn: Ints,
    sums: Floats,
    rows: Ints,
    drawn: Floats,
) -> None:
    """``collect``, then publish the clients' means and count a round."""
    collect(sigma, means, undrawn, sums, rows, drawn)
    for row in rows:
        ledger[row, ROUNDS] += 1
        for client in range(len(starts) - 1):
            for cell in range(starts[client], starts[client + 1]):
                count = counts[row, client, arms[cell]]
                reported_counts[row, client, arms[cell]] = count
                reported_means[row, client, arms[cell]] = sums[row, cell] / max(count, 1)


@kernel
def certify(
    starts: Ints,
    arms: Ints,
    holders: Ints,
    offsets: Floats,
    sigma: float,
    ledger: Ints,
    reported_counts: Ints,
    reported_means: Floats,
    choices: Ints,
    rows: Ints,
) -> None:
    """Answer in those of ``rows`` where the mixture stopping rule allows it."""
    for row in rows:
        best, _, smallest = mixture_margins(
            starts, arms, holders, offsets, reported_counts[row], reported_means[row], sigma
        )
        if smallest > 1:
            ledger[row, ANSWERED] = 1
            for client, leader in enumerate(best):
                choices[row, client] = leader


@kernel
def settle(
    prices: Floats, cap: int, ledger: Ints, choices: Ints, best: Ints, row: int
) -> tuple[float, bool, bool]:
    """Close a decision: return its reward, and whether the episode terminated or was truncated."""
    book = ledger[row]
    book[DECISIONS] += 1
    cost = prices[0] * (book[TIME] - book[BILLED_TIME])
    cost += prices[1] * (book[ROUNDS] - book[BILLED_ROUNDS])
    book[BILLED_TIME], book[BILLED_ROUNDS] = book[TIME], book[ROUNDS]
    terminated = book[ANSWERED] > 0
    truncated = not terminated and (book[DECISIONS] >= cap or book[TIME] >= MAX_TIME)
    if terminated:
        book[CORRECT] = 1
        for client in range(best.shape[1]):
            if choices[row, client] != best[row, client]:
                book[CORRECT] = 0
    if (terminated or truncated) and not book[CORRECT]:
        cost += prices[2]
    return 0.0 - cost, terminated, truncated


@kernel
def settle_all(
    prices: Floats, cap: int, ledger: Ints, choices: Ints, best: Ints, rows: Ints
) -> tuple[Floats, Bools, Bools]:
    """``settle`` in each of ``rows``; the other episodes get zeros."""
    rewards = np.zeros(len(ledger))
    terminated = np.zeros(len(ledger), dtype=np.bool_)
    truncated = np.zeros(len(ledger), dtype=np.bool_)
    for row in rows:
        rewards[row], terminated[row], truncated[row] = settle(
            prices, cap, ledger, choices, best, row
        )
    return rewards, terminated, truncated
