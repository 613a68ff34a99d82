"""What the referee tells a sampling rule."""

import math

import numpy as np

from .._arrays import Bools, Floats, Ints, frozen
from .._kernels import kernel
from ..theory.estimates import cell_estimates, top_cell
from .bets import WON
from .block_test import COUNT, MEAN, VALUE, VARIANCE

#: The rows of an ``Evidence``'s table by cell, and of its table by arm.
LACKING, GAP, GAP_VARIANCE, COST, NOISE, CELL_ROWS = range(6)
ARM_VALUE, ARM_VARIANCE, LIVE, ARM_ROWS = range(4)

_DOUBT = 3.0  # Costs take a squared gap to be its estimate plus this many times its variance.


class Evidence:
    """Where the test stands before a round. It is read-only, and later rounds do not change it.

    A *pair* is a client's leader and another of its arms. It is *open* until that arm is ruled out
    there. Arrays by cell have K′ numbers, row by row: ``problem.cells.dense`` makes them M × K.
    """

    __slots__ = ("_arms", "_cells", "_leaders", "_shortest")

    def __init__(self, by_cell: Floats, by_arm: Floats, leaders: Ints, shortest: int) -> None:
        self._cells, self._arms = frozen(by_cell), frozen(by_arm)
        self._leaders, self._shortest = frozen(leaders), shortest

    def __reduce__(self) -> tuple[object, ...]:
        return Evidence, (self._cells, self._arms, self._leaders, self._shortest)

    def __repr__(self) -> str:
        return f"<Evidence: {self.live.sum():,} of {len(self.live):,} arms live>"

    @property
    def live(self) -> Bools:
        """For each arm, whether it is in an open pair."""
        return frozen(np.asarray(self._arms[LIVE], np.bool_))

    @property
    def leaders(self) -> Ints:
        """For each client, the column of the arm that it values most so far."""
        return self._leaders

    @property
    def values(self) -> Floats:
        """For each arm, the estimate of its shared average."""
        return self._arms[ARM_VALUE]  # type: ignore[no-any-return]

    @property
    def variances(self) -> Floats:
        """The variances of ``values``. They are infinite before the first round."""
        return self._arms[ARM_VARIANCE]  # type: ignore[no-any-return]

    @property
    def lacking(self) -> Floats:
        """By cell, the log-evidence still needed to rule its arm out, or 0 if none is."""
        return self._cells[LACKING]  # type: ignore[no-any-return]

    @property
    def gaps(self) -> Floats:
        """By cell, the estimated gap of its open pair, plus ε where that is the quicker way."""
        return self._cells[GAP]  # type: ignore[no-any-return]

    @property
    def gap_variances(self) -> Floats:
        """The variances of ``gaps``. Like them, they are 0 for a cell with no open pair."""
        return self._cells[GAP_VARIANCE]  # type: ignore[no-any-return]

    @property
    def costs(self) -> Floats:
        """By cell, 2σ² × ``lacking`` / (gap² + 3 × its variance), for ``ExactAllocation``."""
        return self._cells[COST]  # type: ignore[no-any-return]

    @property
    def noise(self) -> Floats:
        """By cell, the variance of one reward over σ², as the test now reckons it."""
        return self._cells[NOISE]  # type: ignore[no-any-return]

    @property
    def shortest(self) -> int:
        """The shortest round that the referee will play: one pull of each live arm."""
        return self._shortest


@kernel
def weigh(
    starts: Ints,
    arms: Ints,
    weights: Floats,
    totals: Floats,
    noise: Floats,
    alpha: float,
    sigma: float,
    epsilon: float,
    threshold: float,
    counts: Ints,
    means: Floats,
    state: Floats,
    bets: Floats,
    places: Ints,
    answers: Ints,
    needed: Floats,
    by_cell: Floats,
    by_arm: Floats,
    leaders: Ints,
) -> int:
    """Take the reports into ``state``, answer for each client with one arm left, and describe the
    rest in tables that start as zeros. Return the most cells that one client is ``needed`` for.
    """
    for cell in range(len(arms)):
        state[COUNT, cell], state[MEAN, cell] = counts[cell], means[cell] / sigma
        by_cell[NOISE, cell], needed[cell] = noise[cell], 0.0
    values, variances = state[VALUE], state[VARIANCE]
    shared = cell_estimates(
        starts, arms, weights, totals, noise, alpha, state[COUNT], state[MEAN], values, variances
    )
    for arm in range(len(totals)):
        by_arm[ARM_VALUE, arm] = shared[0, arm] * sigma
        by_arm[ARM_VARIANCE, arm] = shared[1, arm] * sigma**2
    for client in range(len(answers)):
        start, end = starts[client], starts[client + 1]
        top = top_cell(values, start, end)
        leaders[client] = arms[top]
        if answers[client] >= 0:
            continue
        standing, last = 0, top
        for cell in range(start, end):
            if bets[cell, WON] < np.inf:
                standing, last = standing + 1, cell
        if standing <= 1:
            answers[client] = last
            continue
        near_enough = threshold + math.log(end - start - 1) if epsilon > 0 else 0.0
        for cell in range(start, end):
            if bets[cell, WON] == np.inf:
                continue
            lacking, gap = threshold - bets[cell, WON], values[top] - values[cell]
            if cell != top:
                variance = variances[top] + variances[cell]
                cost = 2 * max(lacking, 1.0) / (gap**2 + _DOUBT * variance)
                if epsilon > 0:
                    won = bets[places[top] + cell - start, WON] if places[top] else 0.0
                    if won == np.inf:
                        continue
                    near = 2 * max(near_enough - won, 1.0)
                    near /= (gap + epsilon) ** 2 + _DOUBT * variance
                    if near < cost:
                        lacking, gap, cost = near_enough - won, gap + epsilon, near
                by_cell[GAP, cell], by_cell[GAP_VARIANCE, cell] = gap * sigma, variance * sigma**2
                by_cell[COST, cell] = cost
                by_arm[LIVE, arms[cell]] = by_arm[LIVE, arms[top]] = 1.0
                needed[cell] = needed[top] = 1.0
            by_cell[LACKING, cell] = lacking
    most = 0.0
    for client in range(len(answers)):
        total = 0.0
        for place in range(np.uintp(starts[client]), np.uintp(starts[client + 1])):
            if alpha < 1:  # An arm's value then needs a pull at every holder.
                needed[place] = by_arm[LIVE, arms[place]]
            total += needed[place]
        most = max(most, total)
    return int(most)
