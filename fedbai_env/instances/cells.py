"""Who holds which arm, in the forms that array code needs."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Bools, Floats, Ints, frozen
from ..errors import InputError


class Cells:
    """The (client, arm) pairs of an access matrix, numbered row by row. It holds no means.

    Attributes:
        access: M × K, true where the client holds the arm.
        clients, arms: each cell's row and column.
        starts: client m's cells are ``starts[m]`` up to ``starts[m + 1]``.
        sizes: arms per client, |S_m|.
        holders: clients per arm, M_i.
        count: the number of cells, K′.
    """

    def __init__(self, access: ArrayLike) -> None:
        self.access: Bools = frozen(np.array(access, dtype=bool, order="C"))
        if self.access.ndim != 2 or self.access.size == 0:
            raise InputError(f"access must be clients × arms, but has shape {self.access.shape}.")
        self.shape: tuple[int, int] = (self.access.shape[0], self.access.shape[1])
        clients, arms = np.nonzero(self.access)
        self.clients: Ints = frozen(clients.astype(np.int64))
        self.arms: Ints = frozen(arms.astype(np.int64))
        self.sizes: Ints = frozen(self.access.sum(axis=1, dtype=np.int64))
        self.holders: Ints = frozen(self.access.sum(axis=0, dtype=np.int64))
        self.starts: Ints = frozen(np.concatenate(([0], np.cumsum(self.sizes))))
        self.count = len(self.arms)
        if self.sizes.min() < 2 or self.holders.min() < 1:
            raise InputError("In access, every client needs two arms and every arm a client.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Cells, (self.access,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Cells":
        return self

    def dense(self, per_cell: NDArray[Any]) -> NDArray[Any]:
        """Spread one value per cell over an M × K matrix, with zeros elsewhere."""
        matrix = np.zeros(self.shape, dtype=per_cell.dtype)
        matrix[self.access] = per_cell
        return matrix

    def matrix(self, name: str, values: ArrayLike, dtype: type = np.float64) -> NDArray[Any]:
        """Return ``values`` as a contiguous array, after checking that it is M × K."""
        array: NDArray[Any] = np.ascontiguousarray(values, dtype)
        if array.shape != self.shape:
            raise InputError(f"{name} must have shape {self.shape}, but has {array.shape}.")
        return array

    def per_arm(self, name: str, values: ArrayLike) -> Floats:
        """Return ``values`` as a contiguous array, after checking that it has K entries."""
        array = np.ascontiguousarray(values, dtype=np.float64)
        if array.shape != self.shape[1:]:
            raise InputError(
                f"{name} must have one entry for each of the {self.shape[1]} arms, "
                f"but has shape {array.shape}."
            )
        return array

    @cached_property
    def positions(self) -> Ints:
        """M × K: each arm's place among its client's own arms, or -1 where it is not held."""
        return frozen(np.where(self.access, self.access.cumsum(axis=1) - 1, -1))

    @cached_property
    def components(self) -> Ints:
        """For each arm, the number of its group, where arms that share a client are one group."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        first = self.arms[self.starts[self.clients]]
        size = self.shape[1]
        graph = coo_array((np.ones(self.count), (first, self.arms)), shape=(size, size))
        labels: Ints = connected_components(graph, directed=False)[1].astype(np.int64)
        return frozen(labels)

    @cached_property
    def shared(self) -> Floats:
        """K × K: how many clients hold both arms."""
        held = self.access.astype(np.float64)
        return frozen(held.T @ held)

    @cached_property
    def arm_sets(self) -> Bools:
        """The distinct rows of ``access``."""
        return frozen(np.unique(self.access, axis=0))

    @cached_property
    def pair_bound(self) -> int:
        """P: a bound, for any means, on the pairs (a client's best arm, another of its arms)."""
        sharing = (np.count_nonzero(self.shared) - self.shape[1]) // 2
        return int(min(sharing, self.arm_sets.sum() - len(self.arm_sets)))
