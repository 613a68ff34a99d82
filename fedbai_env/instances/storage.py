"""The versioned JSON form of an instance, to and from its constructor's arguments.

Version 2 lists the cells: ``cells`` has the three lists ``clients``, ``arms`` (both indices into
the top-level lists of names) and ``means``. ``sigma`` is one number, or one for each cell.
``epsilon``, ``local_weight``, ``client_weights`` and ``minimize`` are the question. Version 1 has
a clients × arms table ``means``, with null where an arm is not held, and no question. Version 3
adds ``known_sigma`` and ``reward_range``, and is written only where one is not the default.
"""

import json
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, Protocol, TypeVar

import numpy as np

from .._arguments import known_keys
from .._files import write_text
from ..errors import InputError
from .cells import Cells
from .samples import Samples

T = TypeVar("T")

FORMAT = "fedbai-instance"
VERSION = 3
_PLAIN: dict[Any, tuple[str, ...]] = {
    1: ("name", "sigma", "rewards", "means"),
    2: ("name", "sigma", "rewards", "epsilon", "local_weight", "client_weights", "minimize"),
}
_PLAIN[3] = (*_PLAIN[2], "known_sigma", "reward_range")


class _Saveable(Protocol):
    @property
    def cells(self) -> Cells: ...

    def _arguments(self) -> dict[str, Any]: ...


def to_document(instance: _Saveable) -> dict[str, Any]:
    """Return the instance as plain JSON values."""
    cells, arguments = instance.cells, instance._arguments()
    version = 2 if arguments["known_sigma"] and arguments["reward_range"] is None else 3
    plain = {key: arguments[key] for key in _PLAIN[version]}
    columns = {"clients": cells.clients, "arms": cells.arms, "means": arguments["means"]}
    document = {
        "format": FORMAT,
        "version": version,
        **{key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in plain.items()},
        "clients": list(arguments["client_names"]),
        "arms": list(arguments["arm_names"]),
        "cells": {key: column.tolist() for key, column in columns.items()},
    }
    if (samples := arguments["samples"]) is not None:
        document["samples"] = [v.tolist() for v in np.split(samples.values, samples.starts[1:])]
    return document


def read_document(document: object, builders: Mapping[int, Callable[..., T]]) -> T:
    """Pass a document's arguments to the builder for its version."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            f'This JSON is not a saved instance: it lacks "format": "{FORMAT}". '
            "Write one with Instance.save or `fedbai describe --save`."
        )
    if (version := document.get("version")) not in (*builders,):
        raise InputError(
            f"This instance has format version {version!r}, and this release reads up to "
            f"version {VERSION}. Upgrade fedbai-env."
        )
    keys = ("format", "version", *_PLAIN[version], "clients", "arms", "samples")
    known_keys("The saved instance", document, keys + ("cells",) * (version != 1))
    try:
        listed = [document["cells"][key] for key in ("clients", "arms", "means") if version != 1]
        raw = document.get("samples")
        return builders[version](
            *listed,
            **{key: document[key] for key in _PLAIN[version]},
            client_names=list(document["clients"]),
            arm_names=list(document["arms"]),
            samples=None if raw is None else Samples(np.concatenate(raw), [*map(len, raw)]),
        )
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"The saved instance lacks the key {error}. Save it again.") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The saved instance is damaged ({error}). Save it again.") from None


def save_document(document: dict[str, Any], path: str | PathLike[str]) -> None:
    """Write the instance to ``path``."""
    if not str(path).lower().endswith(".json"):
        raise InputError(
            f"An instance is saved as JSON, so its name must end in .json, unlike {path}."
        )
    write_text(path, json.dumps(document) + "\n")


def parse_document(text: str) -> Any:
    """The JSON values in the text of a saved file."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON ({error}). Save the instance again.") from None
