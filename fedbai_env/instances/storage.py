"""The versioned JSON form of an instance."""

import json
from os import PathLike
from typing import Any

import numpy as np

from .._arguments import known_keys
from .._files import write_text
from ..errors import InputError
from .instance import Instance, check_size
from .samples import Samples

FORMAT = "fedbai-instance"
VERSION = 1
_KEYS = ("format", "version", "name", "sigma", "rewards", "clients", "arms", "means", "samples")


def to_document(instance: Instance) -> dict[str, Any]:
    """Return the instance as plain JSON values."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        "name": instance.name,
        "sigma": instance.sigma,
        "rewards": instance.rewards,
        "clients": list(instance.client_names),
        "arms": list(instance.arm_names),
        "means": np.where(instance.access, instance.means.astype(object), None).tolist(),  # type: ignore[call-overload]
    }
    if (samples := instance.samples) is not None:
        document["samples"] = [v.tolist() for v in np.split(samples.values, samples.starts[1:])]
    return document


def from_document(document: object) -> Instance:
    """Rebuild an instance from ``to_document``'s result."""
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
        check_size(len(document["clients"]), len(document["arms"]))
        cells = document.get("samples")
        return Instance(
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


def save_instance(instance: Instance, path: str | PathLike[str]) -> None:
    """Write the instance to ``path``."""
    if not str(path).lower().endswith(".json"):
        raise InputError(
            f"An instance is saved as JSON, so its name must end in .json, unlike {path}."
        )
    write_text(path, json.dumps(to_document(instance)) + "\n")


def parse_instance(text: str) -> Instance:
    """Read an instance from the text of a saved file."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON ({error}). Save the instance again.") from None
    return from_document(document)
