"""The block test, which docs/proofs.md proves to be wrong with probability at most δ.

For each cell there is one running bet that its arm is not its client's best. In each block it
backs a rival, chosen before the block's rewards are seen. With ε there are also bets that a
candidate is within ε of each other arm. Values are in units of σ.

``state`` has a number for each cell in each of the rows named below.
"""

import math

import numpy as np

from .._arrays import Floats, Ints
from .._kernels import inner, kernel
from ..theory.estimates import cell_estimates
from .bets import (
    AGAINST_BEST,
    CHOSEN,
    DOUBT,
    EXPECTED,
    NARROWED,
    OPENED,
    SHARE,
    SQUARES,
    WITHIN_EPSILON,
    WON,
    log_evidence,
    place,
)

COUNT, MEAN, VALUE, VARIANCE = range(4)  # Of all the blocks so far.
BLOCK_COUNT, BLOCK_MEAN, BLOCK_VALUE, BLOCK_VARIANCE = range(4, 8)  # Of the latest alone.
ROWS = 8

# Among three or more arms, the first block has no rival to back. So this share of the capital is
# split evenly among all the rivals, which settles very wide gaps at once.
OPENING = 0.02

# Among more arms than this, the first block shows how closely they lie. If that is well within σ,
# the top gap is likely to be small too, and the stakes are lowered half way, on a log scale.
MANY_ARMS = 16


@kernel
def measure(
    starts: Ints,
    arms: Ints,
    weights: Floats,
    totals: Floats,
    noise: Floats,
    alpha: float,
    sigma: float,
    counts: Ints,
    means: Floats,
    state: Floats,
) -> bool:
    """Estimate the values from the pulls that are new in the reports, if every client has some."""
    for client in range(len(starts) - 1):
        pulls = 0.0
        for cell in range(np.uintp(starts[client]), np.uintp(starts[client + 1])):
            fresh = state[BLOCK_COUNT, cell] = max(counts[cell] - state[COUNT, cell], 0.0)
            change = (means[cell] / sigma - state[MEAN, cell]) * counts[cell] / max(fresh, 1.0)
            state[BLOCK_MEAN, cell] = state[MEAN, cell] + change
            pulls += fresh
        if pulls == 0:
            return False
    block = state[BLOCK_COUNT], state[BLOCK_MEAN], state[BLOCK_VALUE], state[BLOCK_VARIANCE]
    cell_estimates(starts, arms, weights, totals, noise, alpha, *block)
    return True


def likely_noise(counts: Floats | Ints, rates: Floats, sigma: float) -> Floats:
    """The variance of a Bernoulli reward over σ², from a rate that is drawn towards ½."""
    rate = (np.clip(rates, 0, 1) * counts + 2) / (counts + 4)
    return np.asarray(rate * (1 - rate) / sigma**2)


def measure_rates(
    terms: tuple[Ints, Ints, Floats, Floats, Floats, float],
    sigma: float,
    state: Floats,
    rates: Floats,
) -> None:
    """Describe a block of Bernoulli rewards, for each cell's estimate of its value.

    SQUARES is the variance that the block's squared distances from a centre show. The other rows,
    and that centre, do not depend on the block's rewards: EXPECTED foretells SQUARES, DOUBT is the
    variance of the earlier estimate, and SHARE is the most that one pull counts for.
    """
    starts, arms, weights, totals, _, alpha = terms
    counts, fresh, before = state[COUNT], state[BLOCK_COUNT], sigma * state[MEAN]
    centre = (np.clip(before, 0, 1) * counts + 0.5) / (counts + 1)
    ones = np.clip(sigma * state[BLOCK_MEAN], 0, 1)
    squares = (ones * (1 - centre) ** 2 + (1 - ones) * centre**2) / sigma**2
    likely, unused = likely_noise(counts, before, sigma), rates[CHOSEN]
    for row, noise, pulls in (
        (SQUARES, squares, fresh),
        (EXPECTED, likely, fresh),
        (DOUBT, likely, counts),
    ):
        noise.flags.writeable = False  # As ``terms`` has it, which saves a compilation.
        cell_estimates(starts, arms, weights, totals, noise, alpha, pulls, ones, unused, rates[row])
    each = 1 / (sigma * np.maximum(fresh, 1))
    shared, largest = (1 - alpha) * weights / totals[arms] * each, np.zeros(len(totals))
    np.maximum.at(largest, arms, shared)
    rates[SHARE], rates[CHOSEN] = np.maximum(largest[arms], shared + alpha * each), 0.0


@kernel
def bet_against_each(
    starts: Ints,
    threshold: float,
    first: bool,
    answers: Ints,
    state: Floats,
    rates: Floats,
    bets: Floats,
) -> None:
    """Settle the block for each cell that still stands. A rejected one has won infinity."""
    values, variances, earlier = state[BLOCK_VALUE], state[BLOCK_VARIANCE], state[VALUE]
    for client in range(len(answers)):
        if answers[client] >= 0:
            continue
        start, end = starts[client], starts[client + 1]
        opening, scale = first and end - start > 2, 1 / math.sqrt(end - start - 1)
        ranks = values if opening else earlier
        top, second = -1, -1
        for cell in range(start, end):
            if variances[cell] < np.inf:
                if top < 0 or ranks[cell] > ranks[top]:
                    top, second = cell, top
                elif second < 0 or ranks[cell] > ranks[second]:
                    second = cell
        narrow = opening and end - start > MANY_ARMS
        spread = _spread(values, variances, start, end) if narrow else 1.0
        for cell in range(start, end):
            if bets[cell, WON] == np.inf or variances[cell] == np.inf or second < 0:
                continue
            rival = second if cell == top else top
            gap, variance = values[rival] - values[cell], variances[rival] + variances[cell]
            if opening:  # Of the stakes on all the rivals, only the best one's is counted.
                won = log_evidence(gap / variance, 1 / variance, AGAINST_BEST, scale, np.inf)
                won += math.log(OPENING / (end - start - 1))
                bets[cell, OPENED] = bets[cell, WON] = np.logaddexp(math.log1p(-OPENING), won)
                bets[cell, NARROWED] = 1 - math.sqrt(spread)
            else:
                lead, size = earlier[rival] - earlier[cell], scale * (1 - bets[cell, NARROWED])
                place(bets, cell, AGAINST_BEST, size, gap, variance, lead, rates, rival, cell)
            if bets[cell, WON] > threshold:
                bets[cell, WON] = np.inf


@inner
def _spread(values: Floats, variances: Floats, start: int, end: int) -> float:
    """A high estimate of the standard deviation of one client's values, but at most 1."""
    mean, squares = 0.0, 0.0
    for cell in range(start, end):
        mean += values[cell] / (end - start)
    for cell in range(start, end):
        squares += (values[cell] - mean) ** 2 + variances[cell]
    return min(max(math.sqrt(squares / (end - start - 1)), 1e-9), 1.0)


@kernel
def bet_within_epsilon(
    starts: Ints,
    threshold: float,
    epsilon: float,
    answers: Ints,
    state: Floats,
    rates: Floats,
    bets: Floats,
    places: Ints,
) -> None:
    """Settle the block for each candidate, and answer with one that no standing arm can beat by ε.

    A candidate's bets, one for each cell of its client, start at the row ``places[candidate]``.
    """
    values, variances, earlier = state[BLOCK_VALUE], state[BLOCK_VARIANCE], state[VALUE]
    for client in range(len(answers)):
        start, end = starts[client], starts[client + 1]
        needed = threshold + math.log(end - start - 1)
        for one in range(start, end if answers[client] < 0 else start):
            if places[one] == 0:
                continue
            good = True
            for other in range(start, end):
                row = places[one] + other - start
                if other == one or bets[other, WON] == np.inf or bets[row, WON] == np.inf:
                    continue
                variance = variances[one] + variances[other]
                if variance < np.inf:
                    gap = values[one] - values[other] + epsilon
                    lead = earlier[one] - earlier[other] + epsilon
                    prior = WITHIN_EPSILON
                    place(bets, row, prior, epsilon, gap, variance, lead, rates, one, other)
                if bets[row, WON] > needed:
                    bets[row, WON] = np.inf
                else:
                    good = False
            if good and (answers[client] < 0 or earlier[one] > earlier[answers[client]]):
                answers[client] = one
