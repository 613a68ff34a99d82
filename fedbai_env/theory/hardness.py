"""How hard an instance is: its characteristic time, its weights and the bounds that follow."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import choice, confidence
from .._arrays import Floats, Ints, frozen
from ..errors import InputError
from ..instances.cells import Cells
from ..instances.instance import Instance
from .eigenvector import HetTSAllocation
from .estimates import estimate
from .solver import COSTS, ExactAllocation

# The solver stops after this many visits to a cell: some ten seconds, or one if it must be quick.
_WORK, _QUICK_WORK = 10**9, 10**8
_QUICK_ARMS = 500  # With more, the paper's eigenvector can take seconds.


@dataclass(frozen=True, init=False)
class Optimum:
    """The optimal weights of an instance, with a proven range for its characteristic time c*.

    :func:`optimum` makes these.

    Args:
        weights: The weights, as clients × arms, or one for each cell if ``cells`` is given.
        lower: A lower bound on c*.
        upper: An upper bound on c*.
        cells: The instance's ``cells``, if the weights are given by cell.

    Attributes:
        weights: The share of each client's pulls that goes to each arm, as clients × arms. With
            ``cost="pulls"``, they are shares of all the clients' pulls together.
        cell_weights: The same, with one number for each cell. Use these on a very large instance.
            They exist only if ``cells`` was given, as it is by :func:`optimum`.
        lower: A proven lower bound on c*.
        upper: A proven upper bound on c*, which the weights attain.
    """

    weights: Floats
    lower: float
    upper: float

    def __init__(
        self, weights: Floats, lower: float, upper: float, cells: Cells | None = None
    ) -> None:
        kept = {"weights": weights} if cells is None else {"cell_weights": weights, "cells": cells}
        vars(self).update(kept, lower=lower, upper=upper)

    def __getattr__(self, name: str) -> Floats:
        """Build the M × K ``weights`` when they are first read, since they may be very large."""
        if name != "weights" or (cells := vars(self).get("cells")) is None:
            raise AttributeError(name)
        cells.need_dense("The weights", "theory.optimum(instance).cell_weights has them by cell.")
        return vars(self).setdefault(name, cells.dense(self.cell_weights))  # type: ignore[no-any-return]

    def __repr__(self) -> str:
        return f"<Optimum: c* from {self.lower:.9g} to {self.upper:.9g}>"

    @property
    def gap(self) -> float:
        """The relative width of the proven range for c*, which is ``upper / lower - 1``."""
        return max(self.upper / self.lower - 1, 0.0)


def optimum(
    instance: Instance, tolerance: float = 1e-8, *, quick: bool = False, cost: str = "steps"
) -> Optimum:
    """Find the best way to share the pulls on an instance, and its characteristic time c*.

    The solver's work is limited, to some ten seconds. If the proven range for c* is then still
    wider than twice the tolerance, it issues a warning.

    Args:
        instance: The instance. The result follows its question, such as an ε or a local weight.
        tolerance: The relative width of the proven range for c* at which to stop.
        quick: Whether to limit the work to about a second, and to issue no warning.
        cost: What to minimise. With ``"steps"``, every client pulls at each time step, and each
            client's weights sum to 1. With ``"pulls"``, clients may idle, all the weights together
            sum to 1, and c* counts the pulls of all clients.

    Returns:
        An :class:`Optimum`, with the weights and the proven range for c*.

    Raises:
        InputError: If ``cost`` is neither of those, or ``tolerance`` is not from 1e-12 to 1.

    Example:
        >>> from fedbai_env import Instance, theory
        >>> best = theory.optimum(Instance([[1.0, 0.0]]))
        >>> best.weights.round(3).tolist(), round(best.lower, 3), round(best.upper, 3)
        ([[0.5, 0.5]], 8.0, 8.0)
    """
    work = _QUICK_WORK if quick else _WORK
    iterations = min(max(work // instance.cells.count, 30), 100_000)
    result = Optimum(
        *_solve(instance, tolerance, iterations, choice("cost", cost, COSTS)), instance.cells
    )
    if result.gap > 2 * tolerance and not quick:
        warnings.warn(
            f"The proven range for c* still has a relative width of {result.gap:.1e}.", stacklevel=2
        )
    return result


@lru_cache(maxsize=8)
def _solve(
    instance: Instance, tolerance: float, iterations: int, cost: str
) -> tuple[Floats, float, float]:
    solver = ExactAllocation(instance.question, tolerance, iterations, cost)
    weights = solver.cell_weights_for_costs(instance.best_arms, _costs(instance))
    return frozen(weights), solver.lower, solver.upper


def best_cells(instance: Instance) -> Ints:
    """Each client's cell of its best arm."""
    return np.flatnonzero(instance.cells.arms == instance.best_arms[instance.cells.clients])


def _costs(instance: Instance) -> Floats:
    """k_e = 2σ² / (gap + ε)² for each cell's pair with its client's best arm."""
    gaps = (instance.gaps + instance.epsilon) / instance.sigma
    gaps[best_cells(instance)] = np.inf
    return np.asarray(2 / np.maximum(gaps, 1e-100) ** 2)


def certified_range(instance: Instance, cost: str = "steps") -> tuple[float, float]:
    """Two numbers that c* lies between, after about a second's work at most."""
    best = optimum(instance, quick=True, cost=cost)
    return best.lower, best.upper


def characteristic_time(instance: Instance, cost: str = "steps") -> float:
    """Work out the characteristic time c*, which measures how hard an instance is.

    As δ tends to 0, any δ-PAC agent needs at least c* log(1/δ) time steps on average.
    :func:`lower_bound` gives a bound for a given δ.

    With an ε, c* is the time to confirm that the best arm is good enough. It is then no lower
    bound, since another good arm may be quicker to confirm. Nor is it one for rewards that are not
    Gaussian, which may vary less than σ allows.

    Args:
        instance: The instance.
        cost: ``"steps"`` to count time steps, or ``"pulls"`` to count the pulls of all clients
            together when they may idle.

    Returns:
        c*, as the low end of the range that :func:`optimum` proves.

    Raises:
        InputError: If ``cost`` is neither of those.

    Example:
        For two arms at one client, c* is 8σ² / gap².

        >>> from fedbai_env import Instance, theory
        >>> round(theory.characteristic_time(Instance([[0.5, 0.0]], sigma=1)), 3)
        32.0
    """
    return optimum(instance, cost=cost).lower


def optimal_weights(instance: Instance) -> Floats:
    """Find the shares of each client's pulls that attain the characteristic time c*.

    Args:
        instance: The instance.

    Returns:
        A clients × arms array whose rows sum to 1, with zero where a client lacks the arm.

    Example:
        Most pulls go to the two arms that are hard to tell apart.

        >>> from fedbai_env import Instance, theory
        >>> theory.optimal_weights(Instance([[1.0, 0.8, 0.0]])).round(2).tolist()
        [[0.5, 0.49, 0.01]]
    """
    return optimum(instance).weights


def het_ts_weights(instance: Instance, by_cell: bool = False, *, quick: bool = False) -> Floats:
    """Find the shares of each client's pulls that the paper's Het-TS tracks, at the true means.

    They come from an eigenvector, and only approximate :func:`optimal_weights`. They are for the
    paper's question, so they ignore ε, a local weight and client weights.

    Args:
        instance: The instance.
        by_cell: Whether to return a flat array with one number for each cell.
        quick: Whether to refuse an instance with over 500 arms, on which this can take seconds.

    Returns:
        A clients × arms array whose rows sum to 1, with zero where a client lacks the arm.

    Raises:
        InputError: If the instance has too many arms for ``quick``, or for
            :class:`HetTSAllocation`.
    """
    cells = instance.cells
    if quick and cells.shape[1] > _QUICK_ARMS:
        raise InputError(f"Het-TS's weights are slow past {_QUICK_ARMS} arms. Leave out quick.")
    values = np.bincount(cells.arms, instance.own_sign(instance.cell_means)) / cells.holders
    weights = HetTSAllocation(cells).cell_weights(values)
    return weights if by_cell else cells.dense(weights)


def pair_times(instance: Instance, weights: ArrayLike) -> Floats:
    """Work out how long given weights take to tell each arm from its client's best one.

    The largest entry is the time that the weights need for the whole instance, which the paper
    writes as 1 / g(w). For the optimal weights, that is c*.

    Args:
        instance: The instance.
        weights: Each client's shares of its pulls, as clients × arms, or one for each cell.

    Returns:
        The time steps per unit of log(1/δ), in the same shape as ``weights``. Best arms, and arms
        that the client lacks, have zero.

    Raises:
        InputError: If the weights have the wrong shape.

    Example:
        >>> from fedbai_env import Instance, theory
        >>> theory.pair_times(Instance([[1.0, 0.0]]), [[0.9, 0.1]]).round(1).tolist()
        [[0.0, 22.2]]
    """
    cells, costs = instance.cells, _costs(instance)
    shares, any_means = cells.per_cell("weights", weights), np.zeros(cells.count)
    variances = estimate(instance.question.terms, shares, any_means).variances
    variances = variances + variances[best_cells(instance)][cells.clients]
    times = np.multiply(costs, variances, out=np.zeros(cells.count), where=costs > 0)
    return times if np.ndim(weights) == 1 else cells.dense(times)


def is_bounded(instance: Instance) -> bool:
    """Whether ``lower_bound`` holds here: see ``characteristic_time``."""
    return instance.epsilon == 0 and instance.rewards == "gaussian"


def lower_bound(
    characteristic_time: float,
    delta: float | None = None,
    *,
    log_inv_delta: float | None = None,
    sharp: bool = False,
) -> float:
    """Work out a lower bound on the mean stopping time of any δ-PAC agent.

    It holds for Gaussian rewards with no ε.

    Args:
        characteristic_time: The instance's c*, from :func:`characteristic_time`. If that counts
            pulls, so does the bound.
        delta: The allowed probability δ of a wrong answer, between 0 and 1. The default is 0.01.
        log_inv_delta: log(1/δ), for a δ that is too small to write down. Give this or ``delta``,
            but not both.
        sharp: Whether to use the tighter bound c* kl(δ, 1 − δ), where kl is the relative entropy of
            two Bernoulli distributions.

    Returns:
        c* log(1/(4δ)), which is taken as zero from δ = 1/4 upwards. The sharp bound is zero from
        δ = 1/2 upwards.

    Raises:
        InputError: If δ is out of range, or is given in both ways.

    Example:
        >>> from fedbai_env import theory
        >>> round(theory.lower_bound(8.0, delta=0.01), 1)
        25.8
        >>> round(theory.lower_bound(8.0, delta=0.01, sharp=True), 1)
        36.0
    """
    level = confidence(delta, log_inv_delta)
    if not sharp:
        return characteristic_time * max(level - math.log(4), 0.0)
    risk = math.exp(-level)
    if risk >= 0.5:
        return 0.0
    return characteristic_time * (1 - 2 * risk) * (level + math.log1p(-risk))
