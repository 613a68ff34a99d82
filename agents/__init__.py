"""The built-in agents, and the parts that they are made of."""

from .block_ts import BlockTS
from .composed import ComposedAgent
from .fixed_weights import FixedWeights
from .het_ts import HetTS
from .phased_elimination import PhasedElimination
from .sampling import SamplingRule, Tracking, UniformSampling
from .schedules import GeometricSchedule
from .successive_elimination import SuccessiveElimination
from .top_two import TopTwo
from .uniform import Uniform

__all__ = [
    "BlockTS",
    "ComposedAgent",
    "FixedWeights",
    "GeometricSchedule",
    "HetTS",
    "PhasedElimination",
    "SamplingRule",
    "SuccessiveElimination",
    "TopTwo",
    "Tracking",
    "Uniform",
    "UniformSampling",
]
