"""Compiling inner loops, with a cache that never serves old code and never gets in the way."""

import glob
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

#: Set this variable in the environment to compile without saying so.
QUIET = "FEDBAI_QUIET"

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_said: set[str] = set()


def kernel(function: F) -> F:
    """Compile ``function`` with Numba on first use, and cache it on disk where that is possible.

    The cache is renewed when the function changes, or any kernel or constant that it names.
    Kernels do not check bounds, so their callers check shapes. Division by zero gives infinity.
    """
    return _compiled(function)


def lean(function: F) -> F:
    """A ``kernel`` that makes no arrays. It counts no references, so it compiles much sooner."""
    return _compiled(function, _nrt=False)


def _compiled(function: F, **options: bool) -> F:
    compiled = numba.njit(**_OPTIONS, **options)(function)
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):  # No folder is writable, or the function has no file.
        compiled._cache = _NoCache(os.path.exists(function.__code__.co_filename))
    return cast(F, compiled)


def inner(function: F) -> F:
    """For a function that only kernels call. It compiles sooner, and stays Python to others."""
    return cast(F, register_jitable(**_OPTIONS)(function))


class Direct(Generic[F]):
    """``call`` runs a kernel without looking at its arguments' types, after the first time.

    That halves the cost of a call. The caller must vouch for every dtype, rank and layout.
    """

    call: F

    def __init__(self, compiled: F) -> None:
        def first(*arguments: Any) -> Any:
            result, dispatcher = compiled(*arguments), cast(Any, compiled)
            if hasattr(dispatcher, "compile"):  # It has not, under NUMBA_DISABLE_JIT.
                self.call = dispatcher.compile(tuple(map(numba.typeof, arguments)))
            return result

        self.call = cast(F, first)


def _announce() -> None:
    if QUIET not in os.environ:
        os.environ[QUIET] = "1"  # Once is enough, also for the workers that this process starts.
        _say("compiling", "Compiling on first use. This can take half a minute.")


def _cannot_keep(reason: str) -> None:
    if _said == {"compiling"}:
        remedy = "Set NUMBA_CACHE_DIR to a writable folder with some room."
        _say("cache", f"Compiled code cannot be kept ({reason}), so every run compiles. {remedy}")


def _say(topic: str, text: str) -> None:
    _said.add(topic)
    with suppress(OSError, ValueError):  # The log may be on the full disk too.
        print(text, file=sys.stderr, flush=True)


class _NoCache(NullCache):  # type: ignore[misc]
    def __init__(self, has_file: bool) -> None:
        self._has_file = has_file

    def load_overload(self, sig: object, target_context: object) -> None:
        _announce()
        if self._has_file:
            _cannot_keep("no cache folder is writable")


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's own cache looks at one source file only. This one names its files by their code."""

    def load_overload(self, sig: object, target_context: Any) -> object:
        found = None
        with suppress(Exception):  # An unreadable or damaged file only costs a compilation.
            self._select(sig, target_context.codegen())
            found = super().load_overload(sig, target_context)
        if found is None:
            _announce()
        return found

    def save_overload(self, sig: object, data: Any) -> None:
        stem, version = self._select(sig, data.codegen)
        with suppress(OSError):
            for file in Path(self._cache_path).glob(f"{glob.escape(stem)}-*.nb[ic]"):
                if version not in file.name:
                    file.unlink()
        try:
            self._impl.locator.ensure_cache_path()
            self._cache_file.flush()  # Saving reads the index, which may be damaged.
            super().save_overload(sig, data)
        except OSError as error:
            _cannot_keep(error.strerror or str(error))

    def _select(self, sig: object, codegen: Any) -> tuple[str, str]:
        """Use files for this code, compiler, signature and processor alone.

        Numba writes an index and then its data. If names were reused, a full disk or a second
        process could leave a new index that points at other code.
        """
        function = self._py_func
        name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        stem = f"{name}.{sys.implementation.cache_tag}"
        version = _digest(numba.__version__, _OPTIONS, *_behaviour(function, set()))
        file = f"{stem}-{version}-{_digest(_layout(sig), codegen.magic_tuple())}"
        self._cache_file = IndexDataCacheFile(self._cache_path, file, version)
        return stem, version


def _layout(kind: Any) -> object:
    """Numba's types as text, with the names of named tuples' fields, which that leaves out."""
    if isinstance(kind, tuple | numba.types.BaseTuple):
        return getattr(kind, "fields", None), [*map(_layout, kind)]
    return repr(kind)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _behaviour(value: Any, seen: set[int]) -> Iterator[object]:
    """All that compiled code freezes: bytecode, constants, and the same of the kernels it calls."""
    value = getattr(value, "py_func", value)
    if isinstance(value, np.ndarray):
        yield value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, tuple):
        for item in (len(value), *getattr(value, "_fields", ()), *value):
            yield from _behaviour(item, seen)
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _behaviour(value.co_consts, seen)
    elif isinstance(value, FunctionType) and id(value) not in seen:
        seen.add(id(value))
        used = [cell.cell_contents for cell in value.__closure__ or ()]
        used += _named(tuple(_names(value.__code__)), value.__globals__, {np})
        yield from _behaviour((value.__code__, value.__defaults__, *used), seen)
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
        yield value
    else:  # A module, a class or a built-in function. Enums and named tuples have contents too.
        parts = ("__name__", "__members__", "_fields", "_field_defaults")
        yield [getattr(value, part, None) for part in parts]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for part in code.co_consts:
        if isinstance(part, CodeType):
            yield from _names(part)


def _named(names: tuple[str, ...], space: dict[str, Any], seen: set[object]) -> Iterator[object]:
    """What ``names`` stand for in ``space``, also as attributes of the modules among them."""
    for value in (space[name] for name in names if name in space):
        yield value
        if isinstance(value, ModuleType) and value not in seen:
            seen.add(value)
            yield from _named(names, vars(value), seen)
