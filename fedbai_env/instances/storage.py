"""The versioned JSON form of an instance."""

import json
from collections.abc import Callable
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from .._arguments import known_keys
from .._files import write_text
from ..errors import InputError
from .samples import Samples

T = TypeVar("T")

FORMAT = "fedbai-instance"
VERSION = 1
_KEYS = ("format", "version", "name", "sigma", "rewards", "clients", "arms", "means", "samples")


def to_document(instance: Any) -> dict[str, Any]:
    """Return the instance as plain JSON values."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        "name": instance.name,
        "sigma": instance.sigma,
        "rewards": instance.rewards,
        "clients": list(instance.client_names),
        "arms": list(instance.arm_names),
        "means": [[None if np.isnan(x) else x for x in row] for row in instance.means.tolist()],
    }
    if (samples := instance.samples) is not None:
        document["samples"] = [v.tolist() for v in np.split(samples.values, samples.starts[1:])]
    return document


def read_document(document: object, build: Callable[..., T]) -> T:
    """Call ``build`` with the arguments of the instance that ``to_document`` made this from."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            f'This JSON is not a saved instance: it lacks "format": "{FORMAT}". '
            "Write one with Instance.save or `fedbai describe --save`."
        )
    if document.get("version") != VERSION:
        raise InputError(
            f"This instance has format version {document.get('version')!r}, and this release "
            f"reads version {VERSION}. Upgrade fedbai-env."
        )
    known_keys("The saved instance", document, _KEYS)
    try:
        cells = document.get("samples")
        return build(
            document["means"],
            document["sigma"],
            document["clients"],
            document["arms"],
            name=document["name"],
            rewards=document["rewards"],
            samples=None if cells is None else Samples(np.concatenate(cells), [*map(len, cells)]),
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
