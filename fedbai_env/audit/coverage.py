"""Which form of each fixed probe an agent plays, and whether it may decline the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ..datasets.probes import forms
from ..harness.episode import Setting
from ..instances.instance import Instance

Declines = Callable[[Setting], bool]


@dataclass
class Coverage:
    """An agent may be for one kind of problem only, but may not pick and choose within that kind.

    Attributes:
        played: the judged instances that it supports.
        declined: all that it declined, and what it got in its place.
        evaded: the declined probes that are of the same kind as an instance that it plays.
    """

    declines: Declines
    played: Sequence[Instance]
    declined: list[str] = field(default_factory=list)
    evaded: list[str] = field(default_factory=list)

    def widest_form(
        self, probe: str, log_inv_delta: float, hide_sigma: bool = False
    ) -> Instance | None:
        """The first form of a fixed probe that the agent supports."""
        refused: list[str] = []
        for form in forms(probe):
            if hide_sigma and form.known_sigma:
                continue
            if not self.declines(Setting(form, log_inv_delta)):
                self.declined += [f"{name} (played as {form.name})" for name in refused[:1]]
                return form
            refused.append(form.name)
            if any(_demands(form) <= _demands(instance) for instance in self.played):
                self.evaded.append(form.name)
        self.declined += refused[:1]
        return None

    def accepts(self, setting: Setting) -> bool:
        """For a judged instance's own probe, which is of that instance's kind."""
        if declined := self.declines(setting):
            self.declined.append(setting.source.name)
            self.evaded.append(setting.source.name)
        return not declined


def _demands(instance: Instance) -> set[str]:
    """What an agent may fairly decline an instance for."""
    clients, arms = instance.cells.shape
    told_sigma = instance.rewards == "gaussian" and instance.known_sigma
    has = {
        "one client": clients == 1,
        "several clients": clients > 1,
        "unequal arm sets": instance.cells.count < clients * arms,
        "separate groups of arms": instance.cells.components.any(),
        "more than two arms": arms > 2,
        "a known σ": instance.known_sigma,
        "an unknown σ": not instance.known_sigma,
        "a σ other than 1": told_sigma and instance.sigma != 1,
        instance.rewards: True,
    }
    return {demand for demand, holds in has.items() if holds}
