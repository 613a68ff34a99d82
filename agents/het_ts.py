"""Het-TS, from Chen, Karthik, Tan and Chee, "Federated Best Arm Identification with Heterogeneous
Clients"."""

from fedbai_env import InputError, Instance
from fedbai_env.theory import het_ts_weights, optimum, predicted_time

from .composed import ComposedAgent
from .sampling import Tracking
from .schedules import GeometricSchedule


class HetTS(ComposedAgent):
    """Heterogeneous Track-and-Stop. With its defaults it is exactly the paper's Het-TS(0.01).

    Args:
        lam: λ. Clients report at the times ⌈(1 + λ)^r⌉.
        threshold: ``"paper"``, ``"mixture"`` or ``"block"`` (the referee), which are proven, or
            ``"heuristic"``.
        allocation: ``"paper"`` for its eigenvector weights, or ``"exact"`` for the optimal ones.
    """

    revision = 1

    def __init__(
        self, lam: float = 0.01, threshold: str = "paper", allocation: str = "paper"
    ) -> None:
        super().__init__(GeometricSchedule(lam), Tracking(allocation), threshold)
        self.lam, self.threshold, self.allocation = lam, threshold, allocation

    def predict(self, instance: Instance, log_inv_delta: float) -> float | None:
        if self.allocation == "exact":
            weights = optimum(instance, quick=True).cell_weights
        elif instance.question.widened:
            return None
        else:
            try:
                weights = het_ts_weights(instance, by_cell=True, quick=True)
            except InputError:
                return None
        time = predicted_time(instance, weights, self.threshold, log_inv_delta=log_inv_delta)
        return time * (1 + self.lam / 2)
