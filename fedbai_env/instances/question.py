"""What is asked about the means, and how noisy each cell is. Agents may know all of it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import number
from .._arrays import Floats, frozen
from ..errors import InputError
from .cells import Cells

MAX_MAGNITUDE = 1e30
_MAX_RATIO = 1e12


class Question:
    """Client m values arm i at α × its own mean + (1 − α) × a weighted average over i's holders.

    The defaults are the paper's problem: the very best arm, by the unweighted average.

    Attributes:
        sigma: the largest noise scale, which is the unit of ``noise``.
        cell_sigmas: each cell's noise scale.
        noise: each cell's variance over σ².
        weights, totals: each cell's client's weight, and their sum for each arm.
        widened: the names of the arguments that change which answers are right.
        terms: what kernels need, as (starts, arms, weights, totals, noise, α).
    """

    def __init__(
        self,
        cells: Cells,
        sigma: ArrayLike = 1.0,
        epsilon: float = 0.0,
        local_weight: float = 0.0,
        client_weights: ArrayLike | None = None,
    ) -> None:
        self.cells = cells
        self.cell_sigmas = frozen(_sigmas(cells, sigma))
        self.sigma = float(self.cell_sigmas.max())
        self.epsilon = number("epsilon", epsilon, 0.0, MAX_MAGNITUDE)
        self.local_weight = number("local_weight", local_weight, 0.0, 1.0)
        self.client_weights = None if client_weights is None else _weights(cells, client_weights)
        given = np.ones(cells.shape[0]) if self.client_weights is None else self.client_weights
        self.weights = frozen((given / given.max())[cells.clients])
        self.totals: Floats = frozen(np.bincount(cells.arms, self.weights).astype(np.float64))
        self.noise = frozen((self.cell_sigmas / self.sigma) ** 2)
        changed = {
            "epsilon": self.epsilon,
            "local_weight": self.local_weight,
            "client_weights": np.ptp(given),
        }
        self.widened = tuple(name for name, value in changed.items() if value > 0)
        self.one_sigma = bool(self.cell_sigmas.min() == self.sigma)
        self.is_plain = self.one_sigma and not self.widened
        layout = cells.starts, cells.arms
        self.terms = *layout, self.weights, self.totals, self.noise, self.local_weight

    def arguments(self) -> dict[str, Any]:
        """The constructor's keyword arguments."""
        return {
            "sigma": self.sigma if self.one_sigma else self.cell_sigmas,
            "epsilon": self.epsilon,
            "local_weight": self.local_weight,
            "client_weights": self.client_weights,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Question, (self.cells, *self.arguments().values())

    def __deepcopy__(self, memo: dict[int, Any]) -> "Question":
        return self

    def __str__(self) -> str:
        """How it differs from the paper's problem; empty if it does not."""
        parts = {
            f"ε = {self.epsilon:g}": self.epsilon,
            f"local weight {self.local_weight:g}": self.local_weight,
            "weighted clients": "client_weights" in self.widened,
            "σ by cell": not self.one_sigma,
        }
        return ", ".join(text for text, shown in parts.items() if shown)

    @cached_property
    def sigmas(self) -> Floats:
        """M × K noise scales, with NaN where a client lacks the arm."""
        self.cells.need_dense("sigmas", "question.cell_sigmas has one for each cell.")
        return frozen(self.cells.dense(self.cell_sigmas, np.nan))

    @cached_property
    def opinions(self) -> int:
        """Q: how many clients can differ in their best arm, whatever the means."""
        return self.cells.shape[0] if self.local_weight else len(self.cells.distinct_clients)

    def averages(self, cell_means: Floats) -> Floats:
        """The K shared averages of the K′ ``cell_means``."""
        return np.asarray(np.bincount(self.cells.arms, self.weights * cell_means) / self.totals)

    def values(self, cell_means: Floats) -> Floats:
        """What each cell's arm is worth to its client."""
        shared = self.averages(cell_means)[self.cells.arms]
        return self.local_weight * cell_means + (1 - self.local_weight) * shared


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold only numbers, but is {values!r:.100}.") from None


def _sigmas(cells: Cells, sigma: ArrayLike) -> Floats:
    low, high = 1 / MAX_MAGNITUDE, MAX_MAGNITUDE
    if isinstance(sigma, str) or not hasattr(sigma, "__len__"):
        return np.full(cells.count, number("sigma", sigma, low, high, strict=True))
    given = _numbers("sigma", sigma)
    if given.shape not in (cells.shape, (cells.count,)):
        raise InputError(
            f"sigma must be one number, a clients × arms table of shape {cells.shape}, or one "
            f"number for each of the {cells.count:,} cells, but has shape {given.shape}."
        )
    sigmas = cells.per_cell("sigma", given)
    for cell in np.flatnonzero(~((sigmas > low) & (sigmas < high))):
        raise InputError(
            f"sigma must be a finite number above 0 in every cell, but is {sigmas[cell]:g} for "
            f"client {cells.clients[cell]} and arm {cells.arms[cell]}, counting from zero."
        )
    _check_ratio("sigma", sigmas)
    return sigmas


def _weights(cells: Cells, client_weights: ArrayLike) -> Floats:
    weights = _numbers("client_weights", client_weights)
    if weights.shape != cells.shape[:1]:
        raise InputError(
            f"client_weights must have one number for each of the {cells.shape[0]:,} clients, "
            f"but has shape {weights.shape}."
        )
    for client in np.flatnonzero(~((weights > 0) & (weights < np.inf))):
        raise InputError(
            f"client_weights must be finite and above 0, but is {weights[client]:g} for client "
            f"{client}, counting from zero. To leave a client out, remove it from the instance."
        )
    _check_ratio("client_weights", weights)
    return frozen(weights)


def _check_ratio(name: str, values: Floats) -> None:
    if values.max() / _MAX_RATIO > values.min():
        raise InputError(
            f"{name} ranges from {values.min():g} to {values.max():g}, over a factor of "
            f"{_MAX_RATIO:g}. Check the units, or raise the smallest."
        )
