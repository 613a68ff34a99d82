"""Compiling inner loops, with a cache that never serves old code and never gets in the way."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

F = TypeVar("F", bound=Callable[..., Any])

#: Set this variable in the environment to compile without saying so.
QUIET = "FEDBAI_QUIET"


def kernel(function: F) -> F:
    """Compile ``function`` with Numba on first use, and cache it on disk where that is possible.

    The cache is renewed when the function changes, or any kernel or constant that it names.
    Kernels do not check bounds, so their callers check shapes. Division by zero gives infinity.
    """
    compiled = numba.njit(error_model="numpy")(function)
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):  # No folder is writable, or the function has no file.
        compiled._cache = _NoCache()
    return cast(F, compiled)


@cache
def _announce() -> None:
    if QUIET not in os.environ:
        print("Compiling on first use. This can take half a minute.", file=sys.stderr, flush=True)


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, sig: object, target_context: object) -> None:
        _announce()


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's own cache looks at one source file only. This one names its files by their code."""

    def load_overload(self, sig: object, target_context: object) -> object:
        found = None
        with suppress(Exception):  # An unreadable or damaged file only costs a compilation.
            self._select(sig)
            found = super().load_overload(sig, target_context)
        if found is None:
            _announce()
        return found

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(OSError):
            stem, version = self._select(sig)
            self._cache_file.flush()
            super().save_overload(sig, data)
            for file in Path(self._cache_path).glob(f"{stem}-*.nb[ic]"):
                if version not in file.name:
                    file.unlink()

    def _select(self, sig: object) -> tuple[str, str]:
        """Use a file for this code and signature alone, so that processes cannot mix them up."""
        function = self._py_func
        name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        stem = f"{name}.{sys.implementation.cache_tag}"
        version = _digest(*_behaviour(function, set()))
        file = f"{stem}-{version}-{_digest(sig)}"
        self._cache_file = IndexDataCacheFile(self._cache_path, file, version)
        return stem, version


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _behaviour(value: Any, seen: set[int]) -> Iterator[object]:
    """All that compiled code freezes: bytecode, constants, and the same of the kernels it calls."""
    function = getattr(value, "py_func", value)
    if isinstance(value, np.ndarray):
        yield value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, tuple):
        for item in (len(value), *value):
            yield from _behaviour(item, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _behaviour(value.co_consts, seen)
    elif hasattr(function, "__code__") and id(function) not in seen:
        seen.add(id(function))
        used = tuple(_globals(function.__code__, function.__globals__))
        yield from _behaviour((function.__code__, function.__defaults__, used), seen)
    elif isinstance(value, int | float | complex | str | np.generic | None):
        yield value


def _globals(code: CodeType, namespace: dict[str, Any]) -> Iterator[object]:
    """What the names in ``code`` stand for, also as attributes of the modules among them."""
    found = [namespace[name] for name in code.co_names if name in namespace]
    yield from found
    for module in found:
        if isinstance(module, type(sys)) and module is not np:
            yield from (vars(module).get(name) for name in code.co_names)
    for part in code.co_consts:
        if isinstance(part, CodeType):
            yield from _globals(part, namespace)
