"""Finding the submissions in a folder."""

import ast
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError


@dataclass(frozen=True)
class Submission:
    """``files`` is the agent's file and then its helpers, or empty if there is nothing to run."""

    name: str
    files: tuple[Path, ...]


def find_submissions(place: Path, output: Path) -> list[Submission]:
    """Each Python file at any depth, named by its path, except helpers that a neighbour imports.

    An entry of ``place`` with no Python file in it is listed too, so that no student goes missing.
    """
    if place.is_file():
        return [Submission(place.name, (place, *_helpers(place)) if place.suffix == ".py" else ())]
    if not place.is_dir():
        raise InputError(f"There is no file or folder {place}. Give the folder of submissions.")

    def visible(path: Path) -> bool:
        if output.resolve() != place.resolve() and path.resolve() in (
            output.resolve(),
            *output.resolve().parents,
        ):
            return False  # The grades of an earlier run.
        return not any(part.startswith((".", "__")) for part in path.relative_to(place).parts)

    helpers = {f: _helpers(f) for f in place.rglob("*.py") if visible(f) and f.is_file()}
    imported = {helper for group in helpers.values() for helper in group}
    found = {file: (file, *group) for file, group in helpers.items() if file not in imported}
    if not found:
        raise InputError(f"{place} has no Python files. Unpack the submissions into it.")
    covered = {place / file.relative_to(place).parts[0] for file in helpers}
    empty = {entry: () for entry in place.iterdir() if visible(entry) and entry not in covered}
    return [
        Submission(path.relative_to(place).as_posix(), files)
        for path, files in sorted((found | empty).items())
    ]


def _helpers(file: Path) -> list[Path]:
    """The neighbours that ``file`` imports, directly or not, and that are no agents themselves."""
    reached = [file]
    for current in reached:
        for node in _nodes(current):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [a.name for a in node.names] if isinstance(node, ast.Import) else [node.module]
                )
                for other in (file.with_name(f"{name}.py") for name in names):
                    if other not in reached and other.is_file() and not _has_agent(other):
                        reached.append(other)
    return reached[1:]


def _has_agent(file: Path) -> bool:
    classes = (node for node in _nodes(file) if isinstance(node, ast.ClassDef))
    return any(ast.unparse(base).endswith("Agent") for node in classes for base in node.bases)


def _nodes(file: Path) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError, RecursionError, MemoryError):
        return []  # Running the file will report the fault.
