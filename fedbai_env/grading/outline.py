"""What a hand-in's code defines and imports, found without running it."""

import ast
import re
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path, PurePosixPath

from ..errors import InputError
from ..usercode.loading import installed_agents
from ..usercode.notebooks import parse_code
from ..usercode.source_text import CODE, read_cells
from .files import MAX_BYTES, Tree

_ABSTRACT = {"Agent", "RoundAgent", "RefereedAgent"}
_DECISIONS = {"act", "plan", "propose"}
# What Canvas, browsers and file managers add to the name of a second copy.
CANVAS_COPY = r"-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|-\d+"
_COPY = re.compile(rf"({CANVAS_COPY}| ?\(\d+\)| - copy| copy( \d+)?|-checkpoint)+$")


@dataclass
class Class:
    """``mentions`` has every name in it, and ``decides`` says whether it has an agent's method."""

    bases: set[str]
    mentions: set[str]
    decides: bool
    code: str


@dataclass
class Outline:
    """``code`` is the same for files that differ only in layout. A ``broken`` one has its text."""

    classes: dict[str, Class] = field(default_factory=dict)
    imports: set[str] = field(default_factory=set)
    strings: set[str] = field(default_factory=set)
    code: str = ""
    broken: bool = False

    @property
    def modules(self) -> set[str]:
        """Every part of every name that it imports, as ``module_key`` spells it."""
        return {part.casefold() for name in self.imports for part in name.split(".")}


def module_key(name: str) -> str:
    """The module that a file was, before editors, browsers and course systems renamed it."""
    name = unicodedata.normalize("NFC", name)  # macOS may write é as e and an accent.
    return re.sub(r"[ -]", "_", _COPY.sub("", CODE.sub("", name).casefold()))


def read_outline(path: Path) -> Outline:
    """Parse a file of code. Running a broken one will report the fault."""
    text = ""
    try:
        if path.stat().st_size > MAX_BYTES:
            return Outline(broken=True)
        text = "\n".join(read_cells(path).values())
        with warnings.catch_warnings(action="ignore"):
            body = [node for _, tree in parse_code(path) for node in tree.body]
        return _outline(ast.Module(body, type_ignores=[]))
    except (InputError, OSError, SyntaxError, ValueError, RecursionError, MemoryError):
        return Outline(code=text, broken=True)


def _outline(tree: ast.Module) -> Outline:
    found, renamed = Outline(code=ast.dump(tree)), dict[str, str]()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            module = [node.module] if isinstance(node, ast.ImportFrom) and node.module else []
            found.imports |= {*module, *(".".join([*module, alias.name]) for alias in node.names)}
            renamed |= {alias.asname: alias.name for alias in node.names if alias.asname}
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            found.strings |= set(re.split(r"[/\\]", node.value[:500]))
        elif isinstance(node, ast.Assign) and _word(node.value) and node in tree.body:
            renamed[_word(node.targets[0])] = _word(node.value)

    def words(nodes: Iterator[ast.AST]) -> set[str]:
        return {renamed.get(word, word) for word in map(_word, nodes) if word}

    for kind in _classes(tree.body):
        members = {
            getattr(n, "name", None) or _word(n) for part in kind.body for n in ast.walk(part)
        }
        bases = words(iter(kind.bases))
        if kind.name in bases and (earlier := found.classes.get(kind.name)):
            bases |= earlier.bases
        found.classes[kind.name] = Class(
            bases, words(ast.walk(kind)), bool(members & _DECISIONS), ast.dump(kind)
        )
    return found


def _word(node: ast.AST) -> str:
    return str(getattr(node, "id", None) or getattr(node, "attr", ""))


def _classes(body: list[ast.stmt]) -> Iterator[ast.ClassDef]:
    """The classes that importing defines."""
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield node
        elif isinstance(node, ast.Try | ast.With) or (
            isinstance(node, ast.If) and "__main__" not in ast.unparse(node.test)
        ):
            yield from _classes(node.body)


@cache
def _installed_classes() -> set[str]:
    return {point.attr for point in installed_agents().values()}


class Code:
    """The code of one hand-in. Modules are matched by name alone, wherever they lie."""

    def __init__(self, tree: Tree, known: dict[Path, Outline]) -> None:
        self.outlines: dict[PurePosixPath, Outline] = {}
        self._named: dict[str, list[PurePosixPath]] = {}
        for name, path in tree.items():
            if CODE.search(name.name):
                self.outlines[name] = known[path] = known.get(path) or read_outline(path)
                key = module_key(name.name)
                key = module_key(name.parent.name) if key == "__init__" else key
                self._named.setdefault(key, []).append(name)

    def named(self, module: str) -> list[PurePosixPath]:
        """The files that may be this module."""
        return self._named.get(module.casefold(), [])

    def reached(self, file: PurePosixPath) -> list[PurePosixPath]:
        """``file``, and then those that it imports, directly or not."""
        files = [file]
        for current in files:
            for module in sorted(self.outlines[current].modules):
                files += [other for other in self.named(module) if other not in files]
        return files

    def agents(self, file: PurePosixPath) -> dict[str, bool]:
        """The agent classes that ``file`` defines, and whether each one has its decision."""
        visible = [item for f in self.reached(file) for item in self.outlines[f].classes.items()]
        found = {}
        for name, kind in self.outlines[file].classes.items():
            line = [kind]
            for ancestor in line:
                line += [
                    k for n, k in visible if n in ancestor.bases and all(k is not x for x in line)
                ]
            foreign = {base for k in line for base in k.bases} - {
                n for n, k in visible if not k.bases
            }
            ours = {b for b in foreign if b.endswith("Agent") or b in _installed_classes()}
            ours -= {n for n, k in visible if n not in k.bases}
            if ours:
                found[name] = any(k.decides for k in line) or not ours <= _ABSTRACT
        return found
