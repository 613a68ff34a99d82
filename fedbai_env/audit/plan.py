"""What an audit plays. It follows from the judged instances and the seed, and from nothing else."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri, ndtri_exp

from ..datasets.catalogue import DESCRIPTIONS
from ..datasets.families import InstanceFamily, base_of
from ..datasets.loading import load_instance
from ..datasets.probes import PROBES, contrary, duel, ladder, twin
from ..errors import InputError
from ..harness.episode import Setting, derive_seed
from ..instances.instance import Instance

#: Raise this when a probe, a control or a check of conformance changes, to redo kept audits.
REVISION = 2
FIXED_DELTA = 0.1
#: Nearly the largest log(1/δ) at which δ is still a float above 0.
STRICT_LEVEL = 600.0
DECISIONS = 20_000
#: A δ-PAC agent stops within a case's ``too_soon`` steps with probability at most this plus δ.
HASTE = 0.1


@dataclass(frozen=True)
class Judged:
    """Where an agent is scored. ``words`` are the source and its flags, as a shell gives them."""

    source: Instance | InstanceFamily
    log_inv_delta: float
    words: tuple[str, ...] = ()


@dataclass(frozen=True)
class Case:
    """A probe at one δ.

    Attributes:
        fault: the kind of mistake that it is built to show.
        words: its name and flags for ``--instance``.
        judged: the name of the instance whose arm sets it has; empty for a fixed probe.
        too_soon: if not 0, answers within this many steps are counted, in place of wrong ones.
        unsaved: the file that ``words`` name, if the user has yet to save the instance there.
        late: it waits until all the others have ended.
    """

    setting: Setting
    fault: str
    words: tuple[str, ...]
    judged: str = ""
    too_soon: int = 0
    unsaved: str = ""
    late: bool = False

    @property
    def instance(self) -> Instance:
        return base_of(self.setting.source)

    @property
    def kind(self) -> str:
        """The fault as findings name it. Near ties of every shape show the same one."""
        return "gap" if self.fault in ("duel", "ladder") else self.fault

    @cached_property
    def key(self) -> str:
        """All that its trials depend on, apart from the agent."""
        return f"{digest(self.instance)} {self.setting.log_inv_delta!r} {self.setting.seed}"

    @property
    def allowed(self) -> float:
        """The highest rate, of what is counted, that a δ-PAC agent can have."""
        return max(math.exp(-self.setting.log_inv_delta), 1e-300) + HASTE * bool(self.too_soon)


def plan(judged: Sequence[Judged], seed: int, countable: float) -> list[Case]:
    """The fixed probes, then each judged instance's. Below δ = ``countable``, haste counts too."""
    cases = []
    for name, probe in PROBES.items():
        if probe.fault != "shape":
            instance, hasty = probe.instance(name), probe.fault == "haste"
            level = STRICT_LEVEL if hasty else -math.log(FIXED_DELTA)
            # With seeds of their own, an agent that is lucky on one is not lucky on all.
            setting = Setting(instance, level, derive_seed(seed, 0, name) % 10**6, None, DECISIONS)
            steps = too_soon(instance, level) if hasty else 0
            cases.append(Case(setting, probe.fault, (name,), too_soon=steps, late=probe.late))
    seen = set()
    for entry in judged:
        base = base_of(entry.source)
        known = _known(base)
        for case in _own_cases(entry, seed, countable):
            # Two instances that an agent cannot tell apart share all their probes but the twins.
            means = base if case.fault == "twin" else None
            if (key := (known, means, entry.log_inv_delta, case.fault)) not in seen:
                seen.add(key)
                cases.append(case)
    return cases


def digest(instance: Instance) -> str:
    """A hash of what an agent is told of the instance, and of its means."""
    known = ascii((_known(instance), instance.minimize)).encode()
    return hashlib.sha256(known + instance.cell_means.tobytes()).hexdigest()[:32]


def _known(instance: Instance) -> tuple[object, ...]:
    """What an agent is told of it."""
    cells, question = instance.cells, instance.question
    arrays = cells.starts, cells.arms, question.cell_sigmas, question.weights
    digests = (hashlib.sha256(array.tobytes()).digest() for array in arrays)
    return *digests, instance.epsilon, instance.local_weight, instance.rewards


def _own_cases(entry: Judged, seed: int, countable: float) -> Iterator[Case]:
    base, level = base_of(entry.source), entry.log_inv_delta
    builders: dict[str, Callable[[Instance], Instance]] = {
        "duel": partial(duel, seed=seed),
        "ladder": partial(ladder, seed=seed),
        "local_weight": partial(contrary, ignored="local_weight"),
        "client_weights": partial(contrary, ignored="client_weights"),
    }
    if isinstance(entry.source, Instance):
        builders["twin"] = twin
    if base.rewards == "gaussian" and level > -math.log(countable):
        builders["haste"] = partial(duel, gap=0.25, seed=seed)
    unsaved = "" if entry.words or _loads_by_name(base) else "instance.json"
    source, *flags = entry.words or (unsaved or base.name,)
    for fault, build in builders.items():
        try:
            probe = build(base)
        except InputError:
            if fault in ("duel", "ladder"):
                raise
            continue  # The question lacks that part, or the moved means are tied.
        steps = too_soon(probe, level) if fault == "haste" else 0
        if steps or fault != "haste":
            words = (f"{probe.name.partition(':')[0]}:{source}", *flags)
            setting = Setting(probe, level, seed, None, DECISIONS)
            yield Case(setting, fault, words, base.name, steps, unsaved)


def _loads_by_name(instance: Instance) -> bool:
    name = instance.name
    return (name in DESCRIPTIONS or name in PROBES) and load_instance(name) == instance


def too_soon(probe: Instance, log_inv_delta: float) -> int:
    """A δ-PAC agent answers a Gaussian duel rightly within this many steps at most ``HASTE`` often.

    Move the two arms until the other is more than ε ahead. A step then adds at most ``rate`` to the
    variance of the log-likelihood ratio, so by the Neyman-Pearson lemma an answer within t steps
    that has probability δ there has at most Φ(Φ⁻¹(δ) + √(rate × t)) here.
    """
    cells, (behind, ahead) = probe.cells, np.argsort(probe.arm_means)[-2:]
    distance = 1.001 * (probe.arm_means[ahead] - probe.arm_means[behind] + probe.epsilon)
    rates = []
    for share in np.linspace(0, 1, 21):
        shifts = distance * (share * (cells.arms == ahead) + (1 - share) * (cells.arms == behind))
        squares = (shifts / probe.question.cell_sigmas) ** 2
        rates.append(np.maximum.reduceat(squares, cells.starts[:-1]).sum())
    return int((ndtri(HASTE) - ndtri_exp(-log_inv_delta)) ** 2 / min(rates))
