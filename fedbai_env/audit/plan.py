"""What an audit plays. It follows from the judged instances, the seed and the agent's scope."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri, ndtri_exp

from ..datasets.catalogue import DESCRIPTIONS
from ..datasets.families import InstanceFamily, base_of
from ..datasets.loading import load_instance
from ..datasets.probes import PROBES, SIGMA_FAULTS, contrary, duel, ladder, twin
from ..errors import InputError
from ..harness.episode import Setting, derive_seed
from ..instances.instance import Instance
from ..interface.plans import MAX_TIME
from .coverage import Coverage

#: Raise this when a probe, a control or a check of conformance changes, to redo kept audits.
REVISION = 2
FIXED_DELTA = 0.1
#: Nearly the largest log(1/δ) at which δ is still a float above 0.
STRICT_LEVEL = 600.0
#: Episodes that need more decisions than this are followed only to a horizon.
DECISIONS = 20_000
#: A δ-PAC agent stops within a case's ``too_soon`` steps with probability at most this plus δ.
HASTE = 0.1
_KINDS = {"duel": "gap", "ladder": "gap", **dict.fromkeys(SIGMA_FAULTS, "sigma")}
_PATIENCE, _LEAST_PATIENCE = 20, 1e5


@dataclass(frozen=True, eq=False)
class Judged:
    """Where an agent is scored.

    Attributes:
        words: the source and its flags, as a shell gives them.
        longest: the steps of its longest scored episode, which are infinite if one did not finish.
            With None, an audit that needs a horizon plays some such episodes itself.
    """

    source: Instance | InstanceFamily
    log_inv_delta: float
    words: tuple[str, ...] = ()
    longest: float | None = None

    @cached_property
    def view(self) -> tuple[object, ...]:
        """Equal for instances that an agent cannot tell apart."""
        base = base_of(self.source)
        return _known(base), base.maximised.reward_range, self.log_inv_delta


@dataclass(frozen=True)
class Case:
    """A probe at one δ.

    Attributes:
        fault: the kind of mistake that it is built to show.
        words: its name and flags for ``--instance``.
        judged: the instance whose arm sets it has; None for a fixed probe.
        too_soon: if not 0, answers within this many steps are counted, in place of wrong ones.
        unsaved: the file that ``words`` name, if the user has yet to save the instance there.
        late: it waits until all the others have ended.
        horizon: if not 0, an episode is cut once it has passed this step, and is then no error.
    """

    setting: Setting
    fault: str
    words: tuple[str, ...]
    judged: Judged | None = None
    too_soon: int = 0
    unsaved: str = ""
    late: bool = False
    horizon: int = 0

    @property
    def instance(self) -> Instance:
        return base_of(self.setting.source)

    @property
    def kind(self) -> str:
        """The fault as findings name it. Several probes may show the same one."""
        return _KINDS.get(self.fault, self.fault)

    @cached_property
    def key(self) -> str:
        """All that its trials depend on, apart from the agent."""
        setting = self.setting
        key = f"{digest(self.instance)} {setting.log_inv_delta!r} {setting.seed}"
        if self.fault == "scored":
            return f"{key} scored {setting.source.name}"
        return f"{key} to {self.horizon}" if self.horizon else key

    @property
    def allowed(self) -> float:
        """The highest rate, of what is counted, that a δ-PAC agent can have."""
        return max(math.exp(-self.setting.log_inv_delta), 1e-300) + HASTE * bool(self.too_soon)

    @cached_property
    def patience(self) -> float:
        """The steps after which an agent that has not answered is taken never to answer.

        It is many times what even pulls need under the paper's threshold, our slowest baseline.
        """
        probe = self.instance
        low, high = probe.reward_range or (0.0, 0.0)
        gap = probe.gaps[probe.gaps > 0].min(initial=np.inf) / max(probe.sigma, (high - low) / 2)
        threshold = self.setting.log_inv_delta + 2 * probe.cells.count * math.log(MAX_TIME)
        steps = _PATIENCE * threshold * 4 * probe.cells.sizes.max() / gap**2
        return max(float(steps), _LEAST_PATIENCE)

    def cut_at(self, horizon: int) -> "Case":
        """The same probe, followed to ``horizon``. The answer is one more decision."""
        setting = replace(self.setting, max_decisions=horizon + 1)
        return replace(self, setting=setting, horizon=horizon)


def fixed_cases(coverage: Coverage, seed: int, haste: bool) -> Iterator[Case]:
    """The fixed probes, each in the widest form that the agent supports."""
    sigma_is_known = all(instance.known_sigma for instance in coverage.played)
    for name, probe in PROBES.items():
        hasty, hide_sigma = probe.fault in ("haste", "plug-in"), probe.fault in SIGMA_FAULTS
        if probe.fault == "shape" or (hasty and not haste) or (hide_sigma and sigma_is_known):
            continue
        level = STRICT_LEVEL if hasty else -math.log(FIXED_DELTA)
        instance = coverage.widest_form(name, level, hide_sigma)
        if instance is not None:
            # With seeds of their own, an agent that is lucky on one is not lucky on all.
            setting = Setting(instance, level, derive_seed(seed, 0, name) % 10**6, None, DECISIONS)
            steps = too_soon(instance, level) if hasty else 0
            yield Case(setting, probe.fault, (instance.name,), too_soon=steps, late=probe.late)


def own_cases(judged: Sequence[Judged], seed: int, countable: float) -> list[Case]:
    """Each judged instance's probes. Below δ = ``countable``, haste counts too."""
    cases: dict[object, Case] = {}
    for entry in judged:
        for case in _cases_of(entry, seed, countable):
            # Two instances that an agent cannot tell apart share all their probes but the twins.
            means = base_of(entry.source) if case.fault == "twin" else None
            cases.setdefault((entry.view, means, case.fault), case)
    return list(cases.values())


def scored_case(entry: Judged, seed: int) -> Case:
    """The judged instance itself, as ``evaluate`` plays it."""
    words, unsaved = _words(entry)
    setting = Setting(entry.source, entry.log_inv_delta, seed)
    return Case(setting, "scored", words, entry, unsaved=unsaved)


def digest(instance: Instance) -> str:
    """A hash of what an agent is told of the instance, and of its means."""
    known = ascii((_known(instance), instance.minimize)).encode()
    return hashlib.sha256(known + instance.cell_means.tobytes()).hexdigest()[:32]


def _known(instance: Instance) -> tuple[object, ...]:
    """What an agent is told of it. Stored audits hash this, so later questions only add to it."""
    cells, question = instance.cells, instance.question
    arrays = cells.starts, cells.arms, question.cell_sigmas, question.weights
    digests = (hashlib.sha256(array.tobytes()).digest() for array in arrays)
    known = (*digests, instance.epsilon, instance.local_weight, instance.rewards)
    if instance.samples is not None and instance.reward_range != instance.samples.ends:
        return *known, instance.reward_range
    return known if instance.known_sigma else (*known, "unknown σ")


def _cases_of(entry: Judged, seed: int, countable: float) -> Iterator[Case]:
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
    (source, *flags), unsaved = _words(entry)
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
            yield Case(setting, fault, words, entry, steps, unsaved)


def _words(entry: Judged) -> tuple[tuple[str, ...], str]:
    """What follows ``--instance``, and the file that it names if the user has yet to save that."""
    if entry.words:
        return entry.words, ""
    base = base_of(entry.source)
    if (base.name in DESCRIPTIONS or base.name in PROBES) and load_instance(base.name) == base:
        return (base.name,), ""
    return ("instance.json",), "instance.json"


def too_soon(probe: Instance, log_inv_delta: float) -> int:
    """A δ-PAC agent answers a Gaussian duel rightly within this many steps at most ``HASTE`` often.

    Move the two arms until the other is more than ε ahead. A step then adds at most ``rate`` to the
    variance of the log-likelihood ratio, so by the Neyman-Pearson lemma an answer within t steps
    that has probability δ there has at most Φ(Φ⁻¹(δ) + √(rate × t)) here.

    If σ is unknown, move both arms by a × σ, and also raise σ to s × σ, with s² = 1 + a².
    No reward then adds over log s + 1/2 to that ratio, which bounds the probability directly.
    """
    cells, (behind, ahead) = probe.cells, np.argsort(probe.arm_means)[-2:]
    distance = 1.001 * (probe.arm_means[ahead] - probe.arm_means[behind] + probe.epsilon)
    rates = []
    for share in np.linspace(0, 1, 21):
        shifts = distance * (share * (cells.arms == ahead) + (1 - share) * (cells.arms == behind))
        squares = (shifts / probe.question.cell_sigmas) ** 2
        rates.append(np.maximum.reduceat(squares, cells.starts[:-1]).sum())
    steps = (ndtri(HASTE) - ndtri_exp(-log_inv_delta)) ** 2 / min(rates)
    if not probe.known_sigma:
        most_per_reward = (math.log1p((distance / probe.sigma / 2) ** 2) + 1) / 2
        steps = max(steps, (log_inv_delta + math.log(HASTE)) / (cells.shape[0] * most_per_reward))
    return int(steps)
