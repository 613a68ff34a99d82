"""What an agent sees and decides: observations, modes, rounds and answers."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments import whole
from .._arrays import Ints
from ..errors import IllegalActionError

Observation = dict[str, NDArray[Any]]

#: Episodes are truncated at this many time steps, so that counts stay exact as floats.
MAX_TIME = 10**15

_INT64 = np.dtype(np.int64)


class Mode(IntEnum):
    """The last entry of an action."""

    PULL = 0
    COMMUNICATE = 1
    STOP = 2


def integers(name: str, values: ArrayLike) -> Ints:
    """Return ``values`` as contiguous int64, refusing anything that is not whole numbers."""
    if type(values) is np.ndarray and values.dtype == _INT64 and values.flags.c_contiguous:
        return values
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biu":
            return np.array(array, dtype=np.int64, order="C")
        if array.dtype.kind in "fO":
            real = array.astype(np.float64)
            if (real == np.floor(real)).all() and np.isfinite(real).all():
                # Anything this large is out of range or past MAX_TIME, and is treated as such.
                return np.array(np.clip(real, -(2.0**62), 2.0**62), dtype=np.int64, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise IllegalActionError(f"{name} must be an array of whole numbers, not {values!r:.200}.")


@dataclass(init=False, eq=False, slots=True)
class Round:
    """Pull each cell ``counts[client, arm]`` times, then communicate.

    ``counts`` is M × K, with zeros where a client lacks the arm. Every row has the same positive
    sum, which is the round's length in time steps.
    """

    counts: Ints

    def __init__(self, counts: ArrayLike) -> None:
        self.counts = integers("A Round's counts", counts)

    @classmethod
    def from_weights(cls, weights: ArrayLike, length: int) -> "Round":
        """Split ``length`` pulls at each client in proportion to its row of M × K ``weights``.

        Pulls left over by rounding down go to the largest remainders, so a short round can miss
        an arm of small weight.
        """
        length = min(whole("length", length, high=2**1023), 2 * MAX_TIME)
        shares = np.asarray(weights, dtype=np.float64)
        totals = shares.sum(axis=-1, keepdims=True)
        if shares.ndim != 2 or not (
            shares.min() >= 0 and 0 < totals.min() <= totals.max() < np.inf
        ):
            raise IllegalActionError(
                "weights must be a clients × arms matrix of finite numbers, none negative, "
                "with something positive in every row."
            )
        exact = shares / totals * length
        counts = exact.astype(np.int64)
        order = np.where(shares > 0, counts - exact, 1.0).argsort(axis=1, kind="stable")
        counts += order.argsort(axis=1) < length - counts.sum(axis=1, keepdims=True)
        # Near MAX_TIME, rounding error can leave a row one pull too long.
        counts[np.arange(len(counts)), counts.argmax(axis=1)] += length - counts.sum(axis=1)
        return cls(counts)


@dataclass(init=False, eq=False, slots=True)
class Stop:
    """End the episode with the answer ``arms``: one column index of the means for each client."""

    arms: Ints

    def __init__(self, arms: ArrayLike) -> None:
        self.arms = integers("A Stop's arms", arms)
