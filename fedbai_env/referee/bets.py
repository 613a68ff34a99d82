"""One bet that a gap is positive: its stakes, and the evidence that it has won.

A bet is a row of seven numbers. With the stake θ, its capital is at least
exp(θ SCORE − θ² INFORMATION / 2), less a toll for the blocks in which it used the Bernoulli
rewards' own variance. docs/proofs.md shows that no capital is expected to grow at a gap of zero or
less, and so neither is their mixture over θ.
"""

import math

import numpy as np

from .._arrays import Floats
from .._kernels import inner

#: The columns of a bet. SKEW and REACH are zero until it uses the rewards' own variance. OPENED
#: is the log of the capital that it started with, and WON that of its capital now. NARROWED
#: is the share by which the first block lowered its stakes.
SCORE, INFORMATION, SKEW, REACH, OPENED, NARROWED, WON, COLUMNS = range(8)

#: The rows that describe a block of Bernoulli rewards: see ``block_test.measure_rates``.
SQUARES, EXPECTED, SHARE, DOUBT, CHOSEN, RATE_ROWS = range(6)

_MOST_REACH = 3.0
_LEAST_GAIN = 1.1

# Mixing distributions over θ, which is best when it equals the gap in units of σ. Each row is a
# normal distribution cut off at zero: mass, mean, deviation, and whether those two are multiplied
# by the bet's scale. Any masses that sum to 1 keep the proof.
PRIORS = (
    # The scale is 1 / √(|S| − 1), since the top gap tends to be smaller among more arms.
    (
        (0.05, 0.0, 2.0, 0),
        (0.73, 0.7, 0.3, 1),
        (0.14, 0.0, 0.25, 1),
        (0.05, 0.0, 0.04, 1),
        (0.03, 0.0, 0.004, 1),
    ),
    # The scale is ε / σ, since the gap that is bet on is a true gap plus ε.
    (
        (0.05, 0.0, 1.0, 0),
        (0.5, 1.2, 0.4, 1),
        (0.3, 0.0, 3.0, 1),
        (0.1, 0.0, 12.0, 1),
        (0.05, 0.0, 60.0, 1),
    ),
)
AGAINST_BEST, WITHIN_EPSILON = range(2)

_PARTS = np.array(
    [
        [(m / math.erfc(-mean / d / math.sqrt(2)), mean / d, d, s) for m, mean, d, s in prior]
        for prior in PRIORS
    ]
)


@inner
def log_evidence(
    score: float, information: float, prior: int, scale: float, ceiling: float
) -> float:
    """log ∫ exp(θS − θ²n/2) dπ(θ) from 0 to ``ceiling``, for the score S and the information n.

    Far below 1, the integral can come out too low.
    """
    total, largest = 0.0, -np.inf
    for row in range(_PARTS.shape[1]):
        factor, offset = _PARTS[prior, row, 0], _PARTS[prior, row, 1]
        deviation = _PARTS[prior, row, 2] * (scale if _PARTS[prior, row, 3] else 1.0)
        root = math.sqrt(1 + deviation**2 * information)
        z = (deviation * score + offset) / root
        if z < -25:
            continue
        power, factor = (z**2 - offset**2) / 2, factor / root
        if ceiling < np.inf:
            below = _log_normal(ceiling * root / deviation - z)
            power += below
            factor *= max(-2 * math.expm1(_log_normal(-z) - below), 0.0)
        else:
            factor *= math.erfc(-z / math.sqrt(2)) if z < 8.5 else 2.0
        if power > largest:
            total, largest = total * math.exp(largest - power) + factor, power
        else:
            total += factor * math.exp(power - largest)
    return float(largest + np.log(total))


@inner
def _log_normal(x: float) -> float:
    """log Φ(x). Far down the tail it is too low by under 3 × 10⁻⁶."""
    if x > -30:
        return math.log(math.erfc(-x / math.sqrt(2)) / 2)
    return -(x**2) / 2 + math.log(-x / (1 + x**2) / math.sqrt(2 * math.pi))


@inner
def place(
    bets: Floats,
    row: int,
    prior: int,
    scale: float,
    gap: float,
    variance: float,
    earlier: float,
    rates: Floats,
    one: int,
    other: int,
) -> None:
    """Settle one block of a bet on the cell ``one`` against the cell ``other``.

    ``gap`` is the block's own estimate, ``variance`` the bound on its variance, and ``earlier``
    the estimate from before the block. ``rates`` is empty unless the rewards are Bernoulli.
    """
    weight = information = 1 / variance
    if rates.shape[1] > 0:
        # This choice rests on the counts and on earlier blocks, never on this block's rewards.
        share = max(rates[SHARE, one], rates[SHARE, other])
        expected = rates[EXPECTED, one] + rates[EXPECTED, other]
        widest = abs(earlier) + 2 * math.sqrt(rates[DOUBT, one] + rates[DOUBT, other])
        stake = max(widest * share / expected, 1e-3)
        if 2 * (stake - math.log1p(stake)) / stake**2 * variance > _LEAST_GAIN * expected:
            weight = min(weight, _MOST_REACH / share)
            information = weight**2 * (rates[SQUARES, one] + rates[SQUARES, other])
            bets[row, SKEW] += weight * share * information
            bets[row, REACH] = max(bets[row, REACH], weight * share)
            rates[CHOSEN, one] = rates[CHOSEN, other] = 1.0
    bets[row, SCORE] += weight * gap
    bets[row, INFORMATION] += information
    score, information, reach = bets[row, SCORE], bets[row, INFORMATION], bets[row, REACH]
    ceiling = np.inf
    if reach > 0 and score > 0:
        # Up to any ceiling, the toll is at most a multiple of θ². Take one just past the best θ.
        best = score / (information + score * bets[row, SKEW] / information)
        ceiling = min(best + 1.5 / math.sqrt(information), 0.8 / reach)
        b = ceiling * reach
        excess = 2 * b / 3 / (1 - b) if b < 0.01 else 2 * (-math.log1p(-b) - b) / b**2 - 1
        information += bets[row, SKEW] * excess / reach
    # Without a positive score, the capital has not grown, so the bet is not won either way.
    growth = log_evidence(score, information, prior, scale, ceiling) if score > 0 else 0.0
    bets[row, WON] = bets[row, OPENED] + growth
