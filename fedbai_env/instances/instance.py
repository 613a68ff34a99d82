"""A problem instance: the true means, and the answer that follows from them."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import choice, known_keys
from .._arrays import Bools, Floats, Ints, frozen
from ..errors import InputError
from .cells import Cells
from .listing import Listing, list_cells, list_matrix
from .question import MAX_MAGNITUDE, REWARD_MODELS, Question, checked_range
from .samples import Samples
from .storage import parse_document, read_document, save_document, to_document


class TieError(InputError):
    """A client has two best arms, and no ε says that either will do."""


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Instance:
    """M clients, K arms and the mean reward of each arm at each client that holds it. Immutable.

    Args:
        means: M × K, with NaN (or None) where a client lacks the arm.
        sigma: the noise scale that agents are told: one number, or M × K. It defaults to 1 for
            Gaussian rewards, and to half the range for the bounded models.
        client_names, arm_names: distinct labels. They default to ``c1, c2, …`` and ``a1, a2, …``.
        name: what results call this instance.
        rewards: ``"gaussian"``, ``"bernoulli"`` or ``"resample"``.
        samples: the observations to resample. ``load_instance`` fills this in.
        epsilon: an arm within this of a client's best is right too. Ties are then allowed.
        local_weight: α. A client values an arm at α × its own mean + (1 − α) × the shared average.
        client_weights: M positive numbers for that average. The default is equal weights.
        minimize: lower means are better. Agents then see the rewards turned round.
        known_sigma: if False, agents are not told σ. It must be one number, for Gaussian rewards.
        reward_range: the lowest and highest reward that agents are told of. It defaults to (0, 1)
            for Bernoulli rewards, and to the samples' own range. Gaussian ones have none.

    Attributes:
        cell_means: one mean for each of ``cells``, row by row.
        sigma: the largest noise scale. ``sigmas`` has them all.
        arm_means: each arm's shared average.
        best_arms: for each client, the column of the arm that it values most.
        gaps: for each cell, how far its value falls short of its client's best.
        acceptable: for each cell, whether its arm is a right answer for its client.
    """

    cells: Cells
    question: Question
    cell_means: Floats
    sigma: float
    client_names: tuple[str, ...]
    arm_names: tuple[str, ...]
    name: str
    rewards: str
    samples: Samples | None
    epsilon: float
    local_weight: float
    client_weights: Floats | None
    minimize: bool
    known_sigma: bool
    reward_range: tuple[float, float] | None
    arm_means: Floats
    best_arms: Ints
    gaps: Floats
    acceptable: Bools

    def __init__(
        self,
        means: ArrayLike,
        sigma: ArrayLike | None = None,
        client_names: Sequence[str] | None = None,
        arm_names: Sequence[str] | None = None,
        *,
        name: str = "instance",
        rewards: str = "gaussian",
        samples: Samples | None = None,
        epsilon: float = 0.0,
        local_weight: float = 0.0,
        client_weights: ArrayLike | None = None,
        minimize: bool = False,
        known_sigma: bool = True,
        reward_range: ArrayLike | None = None,
    ) -> None:
        listed: Any = means  # ``from_cells`` and ``replace`` have listed the cells already.
        if not isinstance(listed, Listing):
            listed = list_matrix(means, client_names, arm_names)
        if not isinstance(minimize, bool | np.bool_):
            raise InputError(f"minimize must be true or false, but is {minimize!r}.")
        vars(self).update(
            cells=listed.cells,
            cell_means=frozen(listed.means),
            client_names=listed.client_names,
            arm_names=listed.arm_names,
            name=str(name),
            rewards=choice("rewards", rewards, REWARD_MODELS),
            samples=samples,
            minimize=bool(minimize),
        )
        self._check_means()
        if sigma is None and reward_range is not None:
            sigma = float(np.ptp(np.array(checked_range(rewards, reward_range)))) / 2
        elif sigma is None:
            sigma = float(np.max(self._half_ranges())) or 1.0
        asked = epsilon, local_weight, client_weights
        ends = self._own_range() if reward_range is None else reward_range
        question = Question(self.cells, sigma, *asked, rewards, known_sigma, ends)
        vars(self).update(question.arguments(), question=question, sigma=question.sigma)
        vars(self).update(question._kind)
        self._check_range()
        self._find_answer()

    @classmethod
    def from_cells(
        cls,
        clients: Any,
        arms: Any,
        means: ArrayLike,
        sigma: ArrayLike | None = None,
        client_names: Sequence[str] | None = None,
        arm_names: Sequence[str] | None = None,
        **options: Any,
    ) -> "Instance":
        """An instance from three sequences with one entry for each cell, in any order.

        Clients and arms are indices, or names, which are numbered as they first appear. ``sigma``
        may be a fourth such sequence. The other arguments are the constructor's.
        """
        listed: Any = list_cells(clients, arms, means, client_names, arm_names)
        given: Any = np.array(sigma, dtype=object if isinstance(sigma, list | tuple) else None)
        if given.shape == listed.order.shape:
            sigma = given[listed.order]
        if (samples := options.get("samples")) and len(samples.sizes) == len(listed.order):
            options["samples"] = samples.reordered(listed.order)
        return cls(listed, sigma, **options)

    @cached_property
    def means(self) -> Floats:
        """M × K, with NaN where a client lacks the arm."""
        self.cells.need_dense("means", "instance.cell_means has one mean for each cell.")
        return frozen(self.cells.dense(self.cell_means, np.nan))

    @property
    def access(self) -> Bools:
        """M × K, true where the client holds the arm."""
        return self.cells.access

    @property
    def sigmas(self) -> Floats:
        """M × K noise scales, with NaN where a client lacks the arm."""
        return self.question.sigmas

    @property
    def sub_gaussian(self) -> bool:
        """Whether every reward is known to be sub-Gaussian with its cell's scale."""
        return bool((self.question.cell_sigmas >= self._half_ranges()).all())

    @cached_property
    def maximised(self) -> "Instance":
        """The instance as agents play it, in which higher rewards are better."""
        if not self.minimize:
            return self
        samples = self.samples and Samples(-self.samples.values, self.samples.sizes)
        means = self.own_sign(self.cell_means)
        ends = self._arguments()["reward_range"]
        ends = ends and (-ends[1], -ends[0])
        noise = {"samples": samples, "reward_range": ends, "sigma": self._arguments()["sigma"]}
        return self.replace(cell_means=means, minimize=False, **noise)

    def own_sign(self, values: Floats) -> Floats:
        """Turn means as agents see them into this instance's own, or the other way round."""
        return float(self.rewards == "bernoulli") - values if self.minimize else values

    def replace(self, **changes: Any) -> "Instance":
        """Return a copy with some of the constructor's arguments, or ``cell_means``, changed."""
        kept = self._arguments()
        known_keys("The instance", changes, [*kept, "cell_means"])
        ends = changes.get("reward_range")
        if ends is not None and not np.array_equal(ends, np.array(self.reward_range)):
            kept["sigma"] = None  # A σ from the data would tell agents more than the range does.
        arguments = kept | changes
        if "means" in changes:
            return Instance(**arguments)
        cells = self.cells
        means = cells.per_cell("cell_means", arguments.pop("cell_means", self.cell_means))
        if changes.keys() & {"client_names", "arm_names"}:
            arguments["means"] = means
            return Instance.from_cells(cells.clients, cells.arms, **arguments)
        names = self.client_names, self.arm_names
        arguments["means"] = Listing(cells, means.copy(), *names, np.arange(0))
        return Instance(**arguments)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned JSON file that ``load_instance`` reads back without loss."""
        save_document(to_document(self), path)

    def __repr__(self) -> str:
        clients, arms = self.cells.shape
        asked = [f"sigma={self.sigma:g}", str(self.question), "minimize" * self.minimize]
        details = ", ".join(filter(None, asked))
        return f"<Instance {self.name!r}: {clients} clients, {arms} arms, {details}>"

    def __eq__(self, other: object) -> bool:
        """Instances are equal when everything but their ``name`` is."""
        return isinstance(other, Instance) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __reduce__(self) -> tuple[Any, ...]:
        cells = self.cells
        return partial(Instance.from_cells, cells.clients, cells.arms, **self._arguments()), ()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        return self

    def _arguments(self) -> dict[str, Any]:
        keys = ("client_names", "arm_names", "name", "rewards", "samples", "minimize")
        own = {key: getattr(self, key) for key in (*keys, "known_sigma")}
        own["reward_range"] = None if self.reward_range == self._own_range() else self.reward_range
        return {"means": self.cell_means, **self.question.arguments(), **own}

    @cached_property
    def _digest(self) -> bytes:
        question, samples = self.question, self.samples
        arrays: list[Any] = [self.cells.starts, self.cells.arms, self.cell_means + 0.0]
        arrays += [question.cell_sigmas, question.weights]
        arrays += [] if samples is None else [samples.values, samples.sizes]
        labels = (self.client_names, self.arm_names, self.rewards, self.minimize)
        digest = hashlib.sha256(ascii((*labels, self.epsilon, self.local_weight)).encode())
        if not self.known_sigma or self.reward_range != self._own_range():
            digest.update(ascii((self.known_sigma, self.reward_range)).encode())
        for array in arrays:
            digest.update(array.tobytes())
        return digest.digest()

    def _half_ranges(self) -> Floats | float:
        if self.samples is not None:
            return self.samples.half_ranges
        return 0.5 if self.rewards == "bernoulli" else 0.0

    def _own_range(self) -> tuple[float, float] | None:
        if self.samples is None:
            return (0.0, 1.0) if self.rewards == "bernoulli" else None
        low, high = self.samples.ends
        return (low, high) if -MAX_MAGNITUDE <= low < high <= MAX_MAGNITUDE else None

    def _check_range(self) -> None:
        if self.samples is None or self.reward_range is None:
            return
        (low, high), values = self.reward_range, self.samples.values
        for place in np.flatnonzero((values < low) | (values > high)):
            cell = self.samples.starts.searchsorted(place, "right") - 1
            raise InputError(
                f"Client {self.client_names[self.cells.clients[cell]]!r} has the reward "
                f"{values[place]:g} for arm {self.arm_names[self.cells.arms[cell]]!r}, outside the "
                f"range {low:g} to {high:g}. Correct it, or widen reward_range (--reward-range)."
            )

    def _refuse_cell(self, faulty: Bools, remedy: str) -> NoReturn:
        cell = faulty.argmax()
        raise InputError(
            f"Client {self.client_names[self.cells.clients[cell]]!r} has the mean "
            f"{self.cell_means[cell]:g} for arm {self.arm_names[self.cells.arms[cell]]!r}. {remedy}"
        )

    def _check_means(self) -> None:
        means, samples = self.cell_means, self.samples
        if (huge := ~(np.abs(means) <= MAX_MAGNITUDE)).any():
            self._refuse_cell(
                huge,
                f"Means must be finite and within ±{MAX_MAGNITUDE:g}. For an arm that the client "
                "lacks, put NaN or a blank in a matrix, and leave it out of a list of cells.",
            )
        if self.rewards == "bernoulli" and (outside := (means < 0) | (means > 1)).any():
            self._refuse_cell(outside, "Bernoulli rewards need means from 0 to 1.")
        if (self.rewards == "resample") != (samples is not None):
            raise InputError(
                "Resampled rewards, and only those, need each cell's observations: "
                "load a table of raw observations with rewards='resample' (--rewards resample)."
            )
        if samples is not None and not (
            len(samples.sizes) == self.cells.count
            and np.allclose(samples.means, means, rtol=1e-9, atol=1e-9 * samples.half_range)
        ):
            raise InputError("The means must be the averages of the samples, cell by cell.")

    def _find_answer(self) -> None:
        cells, values = self.cells, self.question.values(self.cell_means)
        worth = -values if self.minimize else values
        best = cells.best(worth)
        leader = best[cells.clients]
        gaps = worth[leader] - worth
        # Averages that differ only by rounding, such as those of (0.1, 0.2) and (0.3, 0), are tied.
        largest = np.zeros(cells.shape[1])
        np.maximum.at(largest, cells.arms, np.abs(self.cell_means))
        rounding = 2 * np.finfo(float).eps * largest[cells.arms]
        noise = np.maximum(rounding[leader] + rounding, self.sigma / MAX_MAGNITUDE)
        tied = (gaps <= noise) & (leader != np.arange(cells.count))
        for cell in np.flatnonzero(tied & (self.epsilon == 0)):
            first, second = (self.arm_names[cells.arms[c]] for c in (leader[cell], cell))
            raise TieError(
                f"Client {self.client_names[cells.clients[cell]]!r} has tied best arms: "
                f"{first!r} and {second!r} are both worth {values[cell]:g} to it, so no algorithm "
                "can stop. Accept any arm that is nearly the best, with epsilon (--epsilon), or "
                "change or remove one of them."
            )
        vars(self).update(
            arm_means=frozen(self.question.averages(self.cell_means)),
            best_arms=frozen(cells.arms[best]),
            gaps=frozen(np.where(tied, 0.0, gaps)),
            acceptable=frozen(gaps <= self.epsilon + noise),
        )


def from_document(document: object) -> Instance:
    """Rebuild an instance from its saved form, of any version."""
    builders: dict[int, Callable[..., Instance]] = {1: Instance}
    builders |= dict.fromkeys((2, 3), Instance.from_cells)
    return read_document(document, builders)


def parse_instance(text: str) -> Instance:
    """Read an instance from the text of a saved file."""
    return from_document(parse_document(text))
