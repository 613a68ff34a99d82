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
from .track_and_stop import TrackAndStop
from .uniform import Uniform
from .w_cpe_bai import WCPEBAI

__all__ = [
    "WCPEBAI",
    "BlockTS",
    "ComposedAgent",
    "FixedWeights",
    "GeometricSchedule",
    "HetTS",
    "PhasedElimination",
    "SamplingRule",
    "SuccessiveElimination",
    "TopTwo",
    "TrackAndStop",
    "Tracking",
    "Uniform",
    "UniformSampling",
]
