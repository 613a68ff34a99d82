"""Weights, bounds, thresholds and bets: pure functions of arrays.

Nothing here draws a reward or reads a file. docs/proofs.md derives the formulas.
"""

from .eigenvector import HetTSAllocation
from .hardness import (
    Optimum,
    characteristic_time,
    het_ts_weights,
    lower_bound,
    optimal_weights,
    optimum,
    pair_times,
)
from .prediction import predicted_time
from .solver import ExactAllocation
from .thresholds import f_inverse, mixture_constant

__all__ = [
    "ExactAllocation",
    "HetTSAllocation",
    "Optimum",
    "characteristic_time",
    "f_inverse",
    "het_ts_weights",
    "lower_bound",
    "mixture_constant",
    "optimal_weights",
    "optimum",
    "pair_times",
    "predicted_time",
]
