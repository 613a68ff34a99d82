"""Importing users' files so that their agents can travel to workers that lack those files."""

import __future__

import ast
import hashlib
import importlib
import linecache
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import cloudpickle

from ..errors import InputError
from .notebooks import parse_code

OURS = ("fedbai_env", "fedbai_agents")


def import_file(path: Path, wanted: str = "") -> tuple[ModuleType, tuple[Path, ...]]:
    """Run a file or notebook as a module with a private name. Return it, and the files it used."""
    parts = parse_code(path := path.resolve(), wanted)
    module = ModuleType(f"_fedbai_agent_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    files, flags = [path], 0
    with _local_imports(path.parent, files, module.__name__):
        nodes = (node for _, tree in parts for node in ast.walk(tree))
        if depth := max((n.level for n in nodes if isinstance(n, ast.ImportFrom)), default=0):
            # Relative imports need a package, so the module stands for the folder that they reach.
            root = path.parents[min(depth, len(path.parents)) - 1]
            module.__path__ = [str(root)]
            module.__package__ = ".".join([module.__name__, *path.parent.relative_to(root).parts])
        for name, tree in parts:
            linecache.cache.pop(name, None)
            code = compile(tree, name, "exec", flags, dont_inherit=True)
            flags = (
                code.co_flags & __future__.annotations.compiler_flag
            )  # It holds for later cells.
            exec(code, vars(module))
    cloudpickle.register_pickle_by_value(module)
    return module, tuple(files)


def import_named(name: str, folder: Path) -> tuple[ModuleType, tuple[Path, ...]]:
    """Import an installed module, or one in ``folder``."""
    files: list[Path] = []
    try:
        with _local_imports(folder.resolve(), files):
            module = importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(f"there is no module {name!r}. For a file, write {name}.py.") from None
    return module, tuple(files)


@contextmanager
def _local_imports(folder: Path, files: list[Path], package: str = "") -> Iterator[None]:
    """Let the body import from ``folder``, then forget those modules and list them in ``files``.

    Two agents can then each have a ``helpers.py``, and forgotten modules are pickled by value.
    """
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = writing
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # For imports inside methods. Last, it shadows nothing.
        for name in sorted(set(sys.modules) - before):
            top, about = name.partition(".")[0], getattr(sys.modules[name], "__dict__", {})
            place = Path(about.get("__file__") or "")
            bare = "__path__" in about and not place.name  # A folder with no __init__.py.
            inside = place == folder / f"{top}.py" or folder / top in place.parents
            if top == package or (
                top not in OURS and (inside or (bare and (folder / top).is_dir()))
            ):
                files += [place] if place.name else []
                del sys.modules[name]


def is_installed(module_name: str) -> bool:
    """Whether workers can be expected to import this module."""
    top = module_name.partition(".")[0]
    parts = Path(getattr(sys.modules.get(module_name), "__file__", None) or "").parts
    in_packages = "site-packages" in parts or "dist-packages" in parts
    return top in OURS or top in sys.stdlib_module_names or in_packages


def send_by_value(kind: type) -> None:
    """Make the user's own modules behind the class ``kind`` travel with it when it is pickled."""
    for name in {ancestor.__module__ for ancestor in kind.__mro__}:
        if name in sys.modules and name != "__main__" and not is_installed(name):
            cloudpickle.register_pickle_by_value(sys.modules[name])
