"""A problem instance: the true means, and the answer that follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import known_keys
from .._arrays import Bools, Floats, Ints, frozen
from ..errors import InputError
from . import labels
from .cells import Cells
from .hashes import whole_digest
from .listing import Listing, list_cells, list_matrix
from .options import MAX_MAGNITUDE, OPTIONS, checked_options, natural_range, stored_options
from .question import Question, checked_range, checked_step_budget, question_options
from .samples import Samples
from .storage import parse_document, read_document, save_document, to_document

# The order of a pickled instance's arguments. The fingerprint of an agent that keeps an instance
# depends on it, and studies store that.
_PICKLED_ORDER = (
    *("means", "sigma", "epsilon", "local_weight", "client_weights", "client_names", "arm_names"),
    *("name", "rewards", "samples", "minimize"),
)


class TieError(InputError):
    """A client has two best arms, and no ε says that either will do."""


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Instance:
    """A problem to simulate: the true mean reward of each arm at each client that holds it.

    There are M clients and K arms. A *cell* is an arm at a client that holds it, and an array *by
    cell* has one entry for each cell, client after client. An arm's *value* is its mean averaged
    over the clients that hold it, and the right answer for a client is the arm of highest value
    among its own. The arguments from ``epsilon`` on change that question.

    An instance cannot be changed, but :meth:`replace` makes a changed copy. Two instances are equal
    if everything but their ``name`` is. To read one from a table, or to get a built-in one, use
    :func:`load_instance`.

    Args:
        means: An M × K array, with NaN or None where a client lacks the arm. Every client needs two
            arms, and every arm a client. To keep a frame's labels as the names, give it to
            :func:`load_instance` instead.
        sigma: The standard deviation σ of one reward, as one number or M × K. The default is 1 for
            Gaussian rewards, and half the range of the rewards for the other models.
        client_names: M distinct names. The default is ``c1``, ``c2`` and so on.
        arm_names: K distinct names. The default is ``a1``, ``a2`` and so on.
        name: What results call this instance.
        rewards: How a reward is drawn. ``"gaussian"`` adds normal noise to the mean,
            ``"bernoulli"`` gives 1 with the mean as its probability and otherwise 0, and
            ``"resample"`` draws one of the cell's ``samples``.
        samples: The observations to resample. :func:`load_instance` fills this in from a table.
        epsilon: ε, in the units of the rewards. An arm whose value is within ε of a client's best
            is a right answer too, and ties are then allowed.
        local_weight: α, from 0 to 1. A client values an arm at α × its own mean + (1 − α) × the
            average over all the clients that hold the arm.
        client_weights: M positive weights for that average. The default is equal weights.
        minimize: Whether lower means are better. Agents always look for the highest, so they then
            see each reward negated, or 1 minus it for Bernoulli rewards.
        known_sigma: Whether agents are told σ. If not, the rewards must be Gaussian with one σ.
        reward_range: The lowest and the highest possible reward, which agents are told. The default
            is (0, 1) for Bernoulli rewards, and the samples' own range for resampled ones. Gaussian
            rewards have no range.
        step_budget: The number of time steps that an episode may take. An agent is then judged by
            how often it is wrong, and not against δ. The budget must be enough to pull each cell
            once.

    Attributes:
        cell_means: The means by cell.
        arm_means: Each arm's average over the clients that hold it.
        best_arms: For each client, the column index of the arm that it values most.
        gaps: By cell, how far its arm's value falls short of its client's best.
        acceptable: By cell, whether its arm is a right answer for its client.
        cells: Who holds which arm, as for a :class:`Problem`.
        question: The noise and the question in the form that ``theory.ExactAllocation`` takes.
        sigma: The largest noise scale. ``sigmas`` has them all.
        client_names: The clients' names, as a tuple.
        arm_names: The arms' names, as a tuple.
        name: What results call this instance.
        rewards: The name of the reward model.
        samples: The observations that are resampled, or None.
        epsilon: How far an arm may fall short of the best and still be a right answer.
        local_weight: The weight of a client's own mean in its value of an arm.
        client_weights: The clients' weights in the shared average, or None if they are equal.
        minimize: Whether lower means are better.
        known_sigma: Whether agents are told σ.
        reward_range: The lowest and the highest possible reward, or None.
        step_budget: The time steps that an episode may take, or None.

    Raises:
        InputError: If an argument is out of range or has the wrong shape, or if a client has tied
            best arms and ``epsilon`` is 0.

    Example:
        Three farms each grow two of three grains. The first farm's own means favour the second
        grain, but the first grain has the higher average, and so is its right answer.

        >>> from fedbai_env import Instance
        >>> farms = Instance([[6, 7, None], [8, None, 5], [None, 3, 7]], sigma=2)
        >>> farms.arm_means.tolist()
        [7.0, 5.0, 6.0]
        >>> farms.best_arms.tolist()
        [0, 0, 2]
        >>> farms.replace(local_weight=1).best_arms.tolist()
        [1, 0, 2]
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
    step_budget: int | None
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
        step_budget: int | None = None,
    ) -> None:
        # The arguments above that are options, so that none can be left out here.
        options = {key: value for key, value in locals().items() if key in OPTIONS}
        means = labels.in_order_of_names(means, client_names, arm_names)
        listed = list_matrix(means, client_names, arm_names)
        # Where a frame's labels have not been replaced by names, other labels refer to them.
        rows, columns = labels.frame_labels(means)
        rows = rows if rows and client_names is None else listed.client_names
        columns = columns if columns and arm_names is None else listed.arm_names
        self._set_up(listed, name, samples, **_in_order(options, listed.cells, rows, columns))

    def _set_up(
        self,
        listed: Listing,
        /,
        name: str = "instance",
        samples: Samples | None = None,
        **given: Any,
    ) -> None:
        """The work of the constructor, which ``from_cells`` and ``replace`` share."""
        known_keys("The instance", given, OPTIONS)
        given = _in_order(given, listed.cells, listed.client_names, listed.arm_names)
        options = {key: option.default for key, option in OPTIONS.items()} | checked_options(given)
        vars(self).update(
            options,
            cells=listed.cells,
            cell_means=frozen(listed.means),
            client_names=listed.client_names,
            arm_names=listed.arm_names,
            name=str(name),
            samples=samples,
        )
        self._check_means()
        sigma, ends = options["sigma"], self.reward_range
        if sigma is None and ends is not None:
            sigma = float(np.ptp(np.array(checked_range(self.rewards, ends)))) / 2
        elif sigma is None:
            sigma = float(np.max(self._half_ranges())) or 1.0
        question = Question(
            self.cells,
            sigma,
            self.epsilon,
            self.local_weight,
            self.client_weights,
            self.rewards,
            self.known_sigma,
            ends or natural_range(self.rewards, samples),
        )
        vars(self).update(question_options(question), question=question, sigma=question.sigma)
        self._check_range()
        checked_step_budget(self.step_budget, self.cells, self.client_names)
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
        """Make an instance from a list of its cells, in any order.

        This needs no clients × arms array, so it suits large instances in which each client holds
        few of the arms.

        Args:
            clients: Each cell's client, as an index or a name. Names are numbered in the order in
                which they first appear.
            arms: Each cell's arm, in the same way.
            means: Each cell's mean.
            sigma: The standard deviation of one reward, as for the constructor, or one for each
                cell in the same order.
            client_names: The clients' names, if ``clients`` has indices.
            arm_names: The arms' names, if ``arms`` has indices.
            **options: The other arguments of :class:`Instance`, from ``name`` on.

        Returns:
            The new instance.

        Raises:
            InputError: If the sequences differ in length or list a cell twice, and wherever the
                constructor would.

        Example:
            >>> from fedbai_env import Instance
            >>> sites, grains = ["N", "N", "S", "S"], ["oats", "rye", "rye", "barley"]
            >>> Instance.from_cells(sites, grains, [6, 4, 5, 3]).means.tolist()
            [[6.0, 4.0, nan], [nan, 5.0, 3.0]]
        """
        labels.refuse_shuffled(clients=clients, arms=arms, means=means, sigma=sigma)
        listed = list_cells(clients, arms, means, client_names, arm_names)
        given: Any = np.array(sigma, dtype=object if isinstance(sigma, list | tuple) else None)
        beside = labels.is_a_column_beside(sigma, (clients, arms, means))
        if beside and given.shape == listed.order.shape:
            sigma = given[listed.order]
        if (samples := options.get("samples")) and len(samples.sizes) == len(listed.order):
            options["samples"] = samples.reordered(listed.order)
        instance = cls.__new__(cls)
        instance._set_up(listed, sigma=sigma, **options)
        return instance

    @cached_property
    def means(self) -> Floats:
        """The M × K means, with NaN where a client lacks the arm."""
        self.cells.need_dense("means", "instance.cell_means has one mean for each cell.")
        return frozen(self.cells.dense(self.cell_means, np.nan))

    @property
    def access(self) -> Bools:
        """M × K booleans, true where the client holds the arm."""
        return self.cells.access

    @property
    def sigmas(self) -> Floats:
        """The M × K noise scales, with NaN where a client lacks the arm."""
        return self.question.sigmas

    @property
    def sub_gaussian(self) -> bool:
        """Whether every reward is known to be sub-Gaussian with its cell's σ, as the proofs need.

        It is false only for Bernoulli or resampled rewards with a σ below half their range.
        """
        return bool((self.question.cell_sigmas >= self._half_ranges()).all())

    @cached_property
    def maximised(self) -> "Instance":
        """The instance as agents play it, in which higher rewards are better.

        It is this instance itself, unless ``minimize`` is true.
        """
        if not self.minimize:
            return self
        samples = self.samples and Samples(-self.samples.values, self.samples.sizes)
        means = self.own_sign(self.cell_means)
        options = stored_options(self)
        ends = options["reward_range"]
        turned = None if ends is None else (-ends[1], -ends[0])
        noise = {"samples": samples, "reward_range": turned, "sigma": options["sigma"]}
        return self.replace(cell_means=means, minimize=False, **noise)

    def own_sign(self, values: Floats) -> Floats:
        """Turn means as agents see them into this instance's own, or the other way round.

        Args:
            values: An array of means.

        Returns:
            The same array, unless ``minimize`` is true. Then it is their negatives, or 1 minus them
            for Bernoulli rewards.
        """
        if not self.minimize:
            return values
        return (1.0 if self.rewards == "bernoulli" else 0.0) - values

    def replace(self, **changes: Any) -> "Instance":
        """Make a copy with some arguments changed.

        Args:
            **changes: Any arguments of :class:`Instance`, or ``cell_means`` for new means by cell.

        Returns:
            The new instance.

        Raises:
            InputError: If a name is not one of those, and wherever the constructor would.
        """
        kept = self._arguments()
        known_keys("The instance", changes, kept | OPTIONS | {"cell_means": None})
        ends = changes.get("reward_range")
        if ends is not None and not np.array_equal(ends, np.array(self.reward_range)):
            kept["sigma"] = None  # A σ from the data would tell agents more than the range does.
        arguments = kept | changes
        if "means" in changes:
            return Instance(**arguments)
        del arguments["means"]
        cells, names = self.cells, (self.client_names, self.arm_names)
        means = labels.by_cell(
            "cell_means", arguments.pop("cell_means", self.cell_means), cells, *names
        )
        means = cells.per_cell("cell_means", means)
        if changes.keys() & {"client_names", "arm_names"}:
            return Instance.from_cells(cells.clients, cells.arms, means, **arguments)
        del arguments["client_names"], arguments["arm_names"]
        changed = Instance.__new__(Instance)
        changed._set_up(Listing(cells, means.copy(), *names, np.arange(0)), **arguments)
        return changed

    def save(self, path: str | PathLike[str]) -> None:
        """Write the instance to a JSON file, which :func:`load_instance` reads back without loss.

        Args:
            path: The file to write. Its name must end in ``.json``.

        Raises:
            InputError: If the name has another ending, or the file cannot be written.
        """
        save_document(to_document(self), path)

    def __repr__(self) -> str:
        clients, arms = self.cells.shape
        asked = [f"sigma={self.sigma:g}", str(self.question), "minimize" if self.minimize else ""]
        if self.step_budget is not None:
            asked.append(f"step_budget={self.step_budget}")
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
        """The keywords with which ``from_cells`` would build this instance again."""
        arguments = {
            "means": self.cell_means,
            "client_names": self.client_names,
            "arm_names": self.arm_names,
            "name": self.name,
            "samples": self.samples,
        }
        return dict.fromkeys(_PICKLED_ORDER) | arguments | stored_options(self)

    @cached_property
    def _digest(self) -> bytes:
        return whole_digest(self)

    def _half_ranges(self) -> Floats | float:
        """The least σ for which rewards are sure to be sub-Gaussian: 0 if they are Gaussian."""
        if self.samples is not None:
            return self.samples.half_ranges
        return 0.5 if self.rewards == "bernoulli" else 0.0

    def _check_range(self) -> None:
        if self.samples is None or self.reward_range is None:
            return
        (low, high), values = self.reward_range, self.samples.values
        if (outside := (values < low) | (values > high)).any():
            place = outside.argmax()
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
        """Work out each client's best arm and gaps, and refuse a tie unless there is an ε."""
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
        if self.epsilon == 0 and tied.any():
            cell = tied.argmax()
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


def _in_order(
    options: dict[str, Any], cells: Cells, client_names: Sequence[str], arm_names: Sequence[str]
) -> dict[str, Any]:
    """The options, with any pandas objects read by their labels."""
    sigma, weights = options.get("sigma"), options.get("client_weights")
    return options | {
        "sigma": labels.by_cell("sigma", sigma, cells, client_names, arm_names),
        "client_weights": labels.by_client("client_weights", weights, client_names),
    }


def from_document(document: object) -> Instance:
    """Rebuild an instance from its saved form, of any version."""
    return read_document(document, Instance, Instance.from_cells)


def parse_instance(text: str) -> Instance:
    """Read an instance from the text of a saved file."""
    return from_document(parse_document(text))
