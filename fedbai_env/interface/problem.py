"""All that an agent may know."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import confidence, positive
from .._arrays import Bools, Floats, Ints
from ..errors import IllegalActionError
from ..instances.cells import Cells
from ..theory.estimates import arm_values, arm_variances, leaders
from .plans import MAX_TIME, Mode, Observation, Round, integers


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Who holds which arm, the noise scale and the confidence asked for. Never the means.

    Attributes:
        access: M × K, true where the client holds the arm.
        sigma: the standard deviation of one reward, or its sub-Gaussian scale.
        log_inv_delta: log(1/δ). Prefer it to ``delta``, which underflows to 0 beyond about 745.
        cells: ``access`` as index arrays, with ``sizes`` (|S_m|), ``holders`` (M_i) and ``count``.
    """

    access: Bools
    sigma: float
    log_inv_delta: float
    delta: float
    cells: Cells

    def __init__(
        self,
        access: ArrayLike | Cells,
        sigma: float = 1.0,
        delta: float | None = None,
        *,
        log_inv_delta: float | None = None,
    ) -> None:
        cells = access if isinstance(access, Cells) else Cells(access)
        level = confidence(delta, log_inv_delta)
        vars(self).update(
            cells=cells,
            access=cells.access,
            sigma=positive("sigma", sigma),
            log_inv_delta=level,
            delta=_delta(level) if delta is None else float(delta),
        )

    def __repr__(self) -> str:
        return (
            f"<Problem: {self.num_clients} clients, {self.num_arms} arms, "
            f"sigma={self.sigma:g}, log_inv_delta={self.log_inv_delta:g}>"
        )

    @property
    def num_clients(self) -> int:
        """M."""
        return self.cells.shape[0]

    @property
    def num_arms(self) -> int:
        """K."""
        return self.cells.shape[1]

    def arm_means(self, observation: Observation) -> Floats:
        """The K estimates μ̂_i: reported means, averaged without weights over the holders."""
        cells = self.cells
        means = cells.matrix("reported_means", observation["reported_means"])
        values = np.zeros(cells.shape[1])
        arm_values(cells.starts, cells.arms, cells.holders, means, values)
        return values

    def arm_variances(self, observation: Observation) -> Floats:
        """The K variances σ² V_i of those estimates; infinite while a holder has no report."""
        cells = self.cells
        counts = cells.matrix("reported_counts", observation["reported_counts"], np.int64)
        return self.sigma**2 * arm_variances(cells.starts, cells.arms, cells.holders, counts)

    def leaders(self, values: ArrayLike) -> Ints:
        """For each client, the column of its own arm with the largest of the K ``values``."""
        return leaders(self.cells.starts, self.cells.arms, self.cells.per_arm("values", values))

    def to_action(self, arms: ArrayLike, mode: int = Mode.PULL) -> Ints:
        """Turn one column index for each client, and a mode, into a Gymnasium action."""
        columns = integers("arms", arms)
        if columns.shape != (self.num_clients,):
            raise IllegalActionError(
                f"Give one arm for each of the {self.num_clients} clients, "
                f"not an array of shape {columns.shape}."
            )
        positions = self.cells.positions
        known = (columns >= 0) & (columns < self.num_arms)
        action = np.empty(len(columns) + 1, dtype=np.int64)
        action[:-1] = np.where(known, positions[np.arange(len(columns)), columns * known], -1)
        action[-1] = 0
        if action.min() < 0:
            client = int(action.argmin())
            raise IllegalActionError(self._not_held(client, columns[client]))
        action[-1] = mode
        return action

    def from_action(self, action: ArrayLike) -> tuple[Ints, Mode]:
        """Turn a Gymnasium action into one column index for each client, and its mode."""
        entries = integers("An action", action)
        self.check_action(entries)
        return self.cells.arms[self.cells.starts[:-1] + entries[:-1]], Mode(int(entries[-1]))

    def check_action(self, action: Ints) -> None:
        """Raise ``IllegalActionError``, with the reason, unless ``action`` is legal."""
        if action.shape != (self.num_clients + 1,):
            raise IllegalActionError(
                f"An action has {self.num_clients + 1} entries, one for each client and then the "
                f"mode, but this one has shape {action.shape}. problem.to_action builds one."
            )
        for client in np.flatnonzero((action[:-1] < 0) | (action[:-1] >= self.cells.sizes)):
            raise IllegalActionError(
                f"The action's entry for client {client} is {action[client]}, but must be from 0 "
                f"to {self.cells.sizes[client] - 1}: it indexes that client's own arms. "
                "problem.to_action converts column indices."
            )
        if not 0 <= action[-1] <= Mode.STOP:
            raise IllegalActionError(
                f"The action's last entry is the mode: 0 (pull), 1 (communicate) or 2 (stop), "
                f"not {action[-1]}."
            )

    def check_round(self, plan: Round) -> None:
        """Raise ``IllegalActionError``, with the reason, unless ``plan`` is legal."""
        counts = plan.counts
        if counts.shape != self.cells.shape:
            raise IllegalActionError(
                f"A Round's counts must have shape {self.cells.shape} (clients × arms), "
                f"but have shape {counts.shape}."
            )
        for client, arm in np.argwhere(counts < 0):
            raise IllegalActionError(
                f"The Round gives client {client} a negative count, {counts[client, arm]}, for "
                f"arm {arm}. Counts are the pulls of this round, not totals or differences."
            )
        for client, arm in np.argwhere((counts > 0) & ~self.access):
            raise IllegalActionError(f"{self._not_held(client, arm)} Its count must be 0.")
        lengths = np.minimum(counts.sum(axis=1, dtype=np.float64), MAX_TIME + 1)
        for client in np.flatnonzero(lengths != lengths[0]):
            raise IllegalActionError(
                "Every client pulls once a time step, so a Round's rows must have the same sum, "
                f"but client 0 has {lengths[0]:.0f} and client {client} has "
                f"{lengths[client]:.0f}. Round.from_weights(weights, length) makes such counts."
            )
        if lengths[0] == 0:
            raise IllegalActionError("A Round needs at least one pull, but its counts are all 0.")

    def _not_held(self, client: int, arm: int) -> str:
        held = np.flatnonzero(self.access[client]).tolist()
        return f"Client {client} does not hold arm {arm}; its arms are the columns {held}."


def _delta(level: float) -> float:
    """exp(−level), as the short decimal that the user typed if one gives exactly this level."""
    short = float(f"{math.exp(-level):.12g}")
    return short if short > 0 and -math.log(short) == level else math.exp(-level)
