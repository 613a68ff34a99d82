"""When clients report. A schedule maps one communication time (0 at first) to the next."""

import math
from dataclasses import dataclass
from functools import lru_cache

from fedbai_env import positive

_NEVER = 2 * 10**15  # Beyond the environment's limit on time.


@dataclass(frozen=True)
class GeometricSchedule:
    """The paper's times ⌈(1 + λ)^r⌉ for r = 1, 2, …. A time that repeats is one round."""

    lam: float

    def __post_init__(self) -> None:
        positive("lam", self.lam)

    def __call__(self, time: int) -> int:
        return _next_time(self.lam, time)


@lru_cache(maxsize=2**14)
def _next_time(lam: float, time: int) -> int:
    time = max(time, 1)
    if lam * time < 1:
        return time + 1
    growth = 1.0 + lam
    power = max(int(math.log(time) / math.log(growth)), 1)
    while (later := math.ceil(growth**power)) <= time:
        power += 1
    return min(later, _NEVER)
