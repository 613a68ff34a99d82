"""How to read a table, and what reading it found."""

from collections.abc import Iterator, MappingView
from dataclasses import dataclass, field, fields
from typing import Any

from ..._arguments import choice, positive, whole
from ...errors import InputError
from ...instances.instance import REWARD_MODELS


def listed(value: Any) -> list[Any]:
    """The entries of a list, a range, an iterator or a flat array, or else ``[value]``."""
    if getattr(value, "ndim", None) == 1:
        return list(value.tolist())
    many = isinstance(value, list | tuple | range | Iterator | MappingView)
    return list(value) if many else [value]


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of ``load_instance``, which are also flags and keys of a study."""

    client_column: str | None = None
    arm_column: str | None = None
    reward_column: str | None = None
    min_samples: int | None = None
    sigma: float | None = None
    rewards: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name in ("client_column", "arm_column", "reward_column", "encoding", "sheet"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} must be a name in quotes, but is {value!r}.")
        if self.min_samples is not None:
            whole("min_samples", self.min_samples)
        if self.sigma is not None:
            positive("sigma", self.sigma)
        if self.rewards is not None:
            choice("rewards", self.rewards, REWARD_MODELS)
        if self.decimal is not None:
            choice("decimal", self.decimal, (".", ","))

    def refuse_except(self, what: str, *allowed: str) -> None:
        """Raise if an option was given that means nothing for ``what``."""
        for name in OPTION_NAMES:
            if getattr(self, name) is not None and name not in ("sigma", "rewards", *allowed):
                raise InputError(
                    f"--{name.replace('_', '-')} does not apply to {what}. Leave it out."
                )


OPTION_NAMES = tuple(option.name for option in fields(ReadOptions))


@dataclass
class Notes:
    """What a reader left out, assumed or doubts."""

    dropped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # On the file's form, not its content.
    sigma_source: str = "the instance's own"
