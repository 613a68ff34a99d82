"""What is fixed when an experiment starts: who holds which arm, the question and the noise."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._arguments import confidence, known_keys, suggestion
from .._arrays import Floats, Ints
from .._text import printable
from ..errors import InputError
from ..instances.cells import Cells
from ..interface.problem import Problem
from ..tables.assembly import client_weights
from ..tables.headers import ONLY_CLIENT, label

_NOISE = ("sigma", "reward_range", "rewards", "known_sigma")
_QUESTION = (*_NOISE, "epsilon", "local_weight", "client_weights", "log_inv_delta")


class Design:
    """Made from the details of a log's first event."""

    def __init__(self, start: dict[str, Any]) -> None:
        self.clients: list[str] = start["clients"]
        self.arms: list[str] = start["arms"]
        self.seed: int = start["seed"]
        self.minimize: bool = start["minimize"]
        held, shape = start["held"], (len(self.clients), len(self.arms))
        rows = np.repeat(np.arange(len(held)), [*map(len, held)])
        self.cells = Cells.from_indices(rows, np.concatenate(held), shape)

        #: As the user said it. ``problem`` is what agents see, for whom higher is better.
        self.asked = self.problem = Problem(self.cells, **start["problem"])
        self.bounds = self.asked.reward_range
        if self.minimize and self.bounds is not None:
            turned = tuple(self.turned(np.array(self.bounds))[::-1].tolist())
            self.problem = Problem(self.cells, **start["problem"] | {"reward_range": turned})
        self.client_places, self.arm_places = _places(self.clients), _places(self.arms)
        if len(self.clients) == 1:  # Then a table needs no column for it.
            self.client_places[ONLY_CLIENT] = 0

    def turned(self, values: Floats) -> Floats:
        """Turn the user's rewards into those that agents see, or the other way round."""
        return float(self.asked.rewards == "bernoulli") - values if self.minimize else values

    def client(self, name: object) -> int:
        """A client's index."""
        if label(name) not in self.client_places:
            raise InputError(f"There is no client {name!r:.60}.{suggestion(name, self.clients)}")
        return self.client_places[label(name)]

    def cells_of(self, clients: Ints, arms: Ints) -> Ints:
        """The cell of each client and arm, or -1 if the client lacks it or an index is -1."""
        cells = self.cells
        keys, wanted = cells.clients * len(self.arms) + cells.arms, clients * len(self.arms) + arms
        found = np.minimum(np.searchsorted(keys, wanted), cells.count - 1)
        return np.where((keys[found] == wanted) & (arms >= 0), found, -1)

    def names(self, cells: Ints) -> dict[str, Any]:
        """The columns ``client`` and ``arm`` of a table with a row for each of ``cells``."""
        return {
            "client": np.array(self.clients, object)[self.cells.clients[cells]],
            "arm": np.array(self.arms, object)[self.cells.arms[cells]],
        }

    def naming(self, cell: Any) -> str:
        """A cell, for a message."""
        return f"{self.arms[self.cells.arms[cell]]} at {self.clients[self.cells.clients[cell]]}"


def layout(held: Mapping[Any, Any]) -> dict[str, Any]:
    """The names, in the order in which they appear, and each client's arms as columns."""
    columns: dict[str, int] = {}
    rows: dict[str, list[int]] = {}
    for client, arms in held.items():
        listed = isinstance(arms, Iterable) and not isinstance(arms, str)
        arms = sorted(arms, key=str) if isinstance(arms, set | frozenset) else arms
        names = [*map(_name, arms)] if listed else []
        if len(names) < 2 or len(set(names)) < len(names):
            raise InputError(
                f"Client {client!r:.60} needs a list of two or more arms, each named once, but "
                f"has {arms!r:.200}."
            )
        if _name(client) in rows:
            raise InputError(f"Two clients are called {_name(client)!r}. Rename one.")
        rows[_name(client)] = sorted(columns.setdefault(name, len(columns)) for name in names)
    if not rows:
        raise InputError("An experiment needs a client. List each one's arms.")
    return {"clients": list(rows), "arms": list(columns), "held": list(rows.values())}


def problem_arguments(clients: list[str], delta: float | None, **given: Any) -> dict[str, Any]:
    """The keywords of ``Problem``, for the log. With no word on the noise, σ is unknown."""
    given = {name: value for name, value in given.items() if value is not None}
    known_keys("The experiment", given, _QUESTION)
    level = confidence(delta, given.pop("log_inv_delta", None))
    if given.get("rewards") == "bernoulli":
        given.setdefault("reward_range", (0, 1))
    elif given.get("rewards") == "resample" and "reward_range" not in given:
        raise InputError("Real results are not resampled. Give their reward_range instead.")
    if "sigma" in given and "reward_range" in given:
        raise InputError("Results within a range need no σ. Leave out sigma.")
    given.setdefault("known_sigma", "sigma" in given or "reward_range" in given)
    if given["known_sigma"] != ("sigma" in given or "reward_range" in given):
        raise InputError("σ is known just if sigma or a range is given. Leave out known_sigma.")
    if isinstance(weights := given.get("client_weights"), Mapping):
        by_name = {label(name): weight for name, weight in weights.items()}
        given["client_weights"] = client_weights(by_name, clients, np.empty(0, np.int64), None)
    return given | {"log_inv_delta": level}


def _name(given: object) -> str:
    name = label(given)
    if not name or "\n" in name or printable(name) != name:
        raise InputError(f"A name must be one line of text, unlike {given!r:.60}.")
    return name


def _places(names: list[str]) -> dict[str, int]:
    """Each name's index, also in the forms that come back from a spreadsheet, where those are
    clear: after the apostrophe that keeps it from being a formula, or as a number (007 as 7).
    """
    forms = [(f"'{name}", index) for index, name in enumerate(names)]
    for index, name in enumerate(names):
        with suppress(ValueError):
            forms.append((label(float(name)), index))
    uses = Counter(form for form, _ in forms)
    clear = {form: index for form, index in forms if form and uses[form] == 1}
    return clear | {name: index for index, name in enumerate(names)}
