"""Uniform, the paper's baseline."""

from fedbai_env import Instance
from fedbai_env.theory import predicted_time

from .composed import ComposedAgent
from .sampling import UniformSampling
from .schedules import GeometricSchedule


class Uniform(ComposedAgent):
    """The paper's baseline: Het-TS's schedule and stopping rule, with uniformly random pulls.

    ``lam`` and ``threshold`` are as for ``HetTS``.
    """

    revision = 1

    def __init__(self, lam: float = 0.01, threshold: str = "paper") -> None:
        super().__init__(GeometricSchedule(lam), UniformSampling(), threshold)
        self.lam, self.threshold = lam, threshold

    def predict(self, instance: Instance, log_inv_delta: float) -> float | None:
        if self.threshold == "paper" and instance.question.widened:
            return None
        weights = 1 / instance.cells.sizes[instance.cells.clients]
        time = predicted_time(instance, weights, self.threshold, log_inv_delta=log_inv_delta)
        return time * (1 + self.lam / 2)
