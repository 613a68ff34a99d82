"""A problem instance: the true means, and the answer that follows from them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import choice, number
from .._arrays import Bools, Floats, Ints, frozen
from ..errors import InputError
from .cells import Cells
from .samples import Samples
from .storage import parse_document, read_document, save_document, to_document

REWARD_MODELS = ("gaussian", "bernoulli", "resample")
MAX_ENTRIES = 10_000_000
MAX_MAGNITUDE = 1e30


def check_size(clients: int, arms: int) -> None:
    """Refuse a clients × arms table too large to copy into every observation."""
    if clients * arms > MAX_ENTRIES:
        raise InputError(
            f"{clients:,} clients × {arms:,} arms is above the limit of {MAX_ENTRIES:,} entries. "
            "Check that the right columns are read, or keep fewer clients or arms."
        )


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Instance:
    """M clients, K arms and the mean reward of each arm at each client that holds it. Immutable.

    Args:
        means: M × K, with NaN (or None) where a client lacks the arm.
        sigma: the noise scale that agents are told. It defaults to 1 for Gaussian rewards, and to
            half the range for the bounded models.
        client_names, arm_names: distinct labels. They default to ``c1, c2, …`` and ``a1, a2, …``.
        name: what results call this instance.
        rewards: ``"gaussian"``, ``"bernoulli"`` or ``"resample"``.
        samples: the observations to resample. ``load_instance`` fills this in.

    Attributes:
        access: M × K, true where the client holds the arm.
        arm_means: each arm's mean, averaged without weights over its holders.
        best_arms: for each client, the column of its arm with the largest ``arm_means``.
    """

    means: Floats
    sigma: float
    client_names: tuple[str, ...]
    arm_names: tuple[str, ...]
    name: str
    rewards: str
    samples: Samples | None
    cells: Cells
    access: Bools
    arm_means: Floats
    best_arms: Ints

    def __init__(
        self,
        means: ArrayLike,
        sigma: float | None = None,
        client_names: Sequence[str] | None = None,
        arm_names: Sequence[str] | None = None,
        *,
        name: str = "instance",
        rewards: str = "gaussian",
        samples: Samples | None = None,
    ) -> None:
        fields = vars(self)
        fields["means"] = _matrix(means)
        fields["client_names"] = _names("client", client_names, self.means.shape[0])
        fields["arm_names"] = _names("arm", arm_names, self.means.shape[1])
        fields["name"] = str(name)
        fields["rewards"] = choice("rewards", rewards, REWARD_MODELS)
        fields["samples"] = samples
        self._check_means()
        fields["cells"] = Cells(~np.isnan(self.means))
        fields["access"] = self.cells.access
        self._check_rewards()
        if sigma is None:
            sigma = self._half_range() or 1.0
        fields["sigma"] = number("sigma", sigma, 1 / MAX_MAGNITUDE, MAX_MAGNITUDE, strict=True)
        fields["arm_means"] = frozen(np.nanmean(self.means, axis=0))
        fields["best_arms"] = frozen(self._find_best_arms())

    @property
    def sub_gaussian(self) -> bool:
        """Whether every reward is known to be sub-Gaussian with the scale ``sigma``."""
        return self.sigma >= self._half_range()

    def replace(self, **changes: Any) -> "Instance":
        """Return a copy with some of the constructor's arguments changed."""
        return Instance(**(self._arguments() | changes))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned JSON file that ``load_instance`` reads back without loss."""
        save_document(to_document(self), path)

    def __repr__(self) -> str:
        clients, arms = self.cells.shape
        return f"<Instance {self.name!r}: {clients} clients, {arms} arms, sigma={self.sigma:g}>"

    def __eq__(self, other: object) -> bool:
        """Instances are equal when everything but their ``name`` is."""
        return isinstance(other, Instance) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Instance, **self._arguments()), ()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        return self

    def _arguments(self) -> dict[str, Any]:
        keys = ("means", "sigma", "client_names", "arm_names", "name", "rewards", "samples")
        return {key: getattr(self, key) for key in keys}

    def _content(self) -> tuple[object, ...]:
        arrays: list[Any] = [self.access, self.means[self.access] + 0.0]
        if self.samples is not None:
            arrays += [self.samples.values, self.samples.sizes]
        labels = (self.sigma, self.client_names, self.arm_names, self.rewards)
        return (*labels, *(array.tobytes() for array in arrays))

    def _half_range(self) -> float:
        if self.samples is not None:
            return self.samples.half_range
        return 0.5 if self.rewards == "bernoulli" else 0.0

    def _refuse_cell(self, faulty: Bools, remedy: str) -> NoReturn:
        client, arm = np.argwhere(faulty)[0]
        raise InputError(
            f"Client {self.client_names[client]!r} has the mean {self.means[client, arm]:g} "
            f"for arm {self.arm_names[arm]!r}. {remedy}"
        )

    def _check_means(self) -> None:
        if (huge := np.abs(self.means) > MAX_MAGNITUDE).any():
            self._refuse_cell(
                huge,
                f"Means must be finite and within ±{MAX_MAGNITUDE:g}; "
                "NaN or a blank marks an arm that the client lacks.",
            )
        held = ~np.isnan(self.means)
        for client in np.flatnonzero(held.sum(axis=1) < 2):
            raise InputError(
                f"Client {self.client_names[client]!r} holds "
                f"{'only one arm' if held[client].any() else 'no arm'}, so it has nothing to "
                "choose. Give it at least two arms, or remove it."
            )
        for arm in np.flatnonzero(~held.any(axis=0)):
            raise InputError(
                f"No client holds arm {self.arm_names[arm]!r}. "
                "Give it a mean at some client, or remove it."
            )

    def _check_rewards(self) -> None:
        if self.rewards == "bernoulli" and (outside := (self.means < 0) | (self.means > 1)).any():
            self._refuse_cell(outside, "Bernoulli rewards need means from 0 to 1.")
        if (self.rewards == "resample") != (self.samples is not None):
            raise InputError(
                "Resampled rewards, and only those, need each cell's observations: "
                "load a table of raw observations with rewards='resample' (--rewards resample)."
            )
        if self.samples is not None and not (
            len(self.samples.sizes) == self.cells.count
            and np.allclose(
                self.samples.means,
                self.means[self.access],
                rtol=1e-9,
                atol=1e-9 * self.samples.half_range,
            )
        ):
            raise InputError("The means must be the averages of the samples, cell by cell.")

    def _find_best_arms(self) -> Ints:
        values = np.where(self.access, self.arm_means, -np.inf)
        rows = np.arange(len(values))
        best = values.argmax(axis=1)
        values[rows, best] = -np.inf
        second = values.argmax(axis=1)
        # Averages that differ only by rounding, such as those of (0.1, 0.2) and (0.3, 0), are tied.
        rounding = 2 * np.finfo(float).eps * np.nanmax(np.abs(self.means), axis=0)
        gaps = self.arm_means[best] - self.arm_means[second]
        noise = np.maximum(rounding[best] + rounding[second], self.sigma / MAX_MAGNITUDE)
        for client in np.flatnonzero(gaps <= noise):
            raise InputError(
                f"Client {self.client_names[client]!r} has tied best arms: "
                f"{self.arm_names[best[client]]!r} and {self.arm_names[second[client]]!r} both "
                f"average {self.arm_means[best[client]]:g} over their holders, so no algorithm "
                "can stop. Change one of their means, or remove one of them."
            )
        return np.asarray(best, dtype=np.int64)


def from_document(document: object) -> Instance:
    """Rebuild an instance from its saved form."""
    return read_document(document, Instance)


def parse_instance(text: str) -> Instance:
    """Read an instance from the text of a saved file."""
    return from_document(parse_document(text))


def _matrix(means: ArrayLike) -> Floats:
    try:
        matrix = np.array(means, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            "means must be a clients × arms table of numbers, with rows of one length and NaN "
            f"where a client lacks the arm ({error})."
        ) from None
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(
            f"means must be a clients × arms table, but has shape {matrix.shape}. "
            "For one client, write [[0.5, 0.2]]."
        )
    check_size(*matrix.shape)
    return frozen(matrix)


def _names(kind: str, names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{kind[0]}{index + 1}" for index in range(count))
    labels = tuple(map(str, names))
    if isinstance(names, str) or len(labels) != count:
        raise InputError(f"{kind}_names must list {count} names, one for each {kind}.")
    name, times = Counter(labels).most_common(1)[0]
    if times > 1:
        raise InputError(f"Two {kind}s are called {name!r}. Give each a name of its own.")
    return labels
