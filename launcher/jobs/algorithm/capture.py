"""An `async def` from a script or a notebook, with all that it names, as the parts of a program.

Only source travels. A function that names data is refused: every node would be given all of it.
"""

from __future__ import annotations

import ast
import dis
import inspect
import linecache
import os
import re
import sys
import sysconfig
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from ....agents.jobs.algorithm.program import compiled
from ....topologies import InputError
from .changes import changed_names
from .sources import Part, add_module, add_siblings

_USUAL_HOMES = ("math", "numpy", "random", "scipy.special")
"""Where to look for objects that do not name their module, such as pi and NumPy's ufuncs."""
_ADVICE = (
    "give each node its own share as `values` or `data`, and what all may know as `parameters`"
)


def capture(function: Any) -> list[Part]:
    if not isinstance(inspect.unwrap(function), FunctionType):
        raise InputError(
            f"the algorithm must be a path or an `async def`, not a {type(function).__name__}: "
            f"{_ADVICE}"
        )
    capturing = _Capture()
    capturing.define(function)
    return capturing.parts


class _Capture:
    def __init__(self) -> None:
        self.parts: list[Part] = []
        self._places: dict[int, int] = {}

    def define(self, thing: Any) -> int:
        """Add a function or a class, and what it names. Returns its place."""
        wrapped, thing = thing, inspect.unwrap(thing)
        if id(thing) in self._places:
            return self._places[id(thing)]
        index = self._places[id(thing)] = len(self.parts)
        functions = _functions(thing)
        path, source, name, node = _source(thing, functions)
        if _wrappers(wrapped) > len(getattr(node, "decorator_list", ())):
            raise InputError(f"{name} was wrapped after it was defined: write that with @")
        if isinstance(thing, type):
            _refuse_changes(name, vars(thing), node.body)
        part: Part = {"file": os.path.basename(path), "source": source, "name": name}
        self.parts.append(part)
        home = vars(sys.modules[thing.__module__]) if not functions else functions[0].__globals__
        scope = ChainMap(*map(_closure, functions), home)
        try:
            named = dict.fromkeys(_globals(compiled(source, path, True)))
        except SyntaxError:  # as for `nonlocal`
            raise InputError(f"{name} changes a variable outside it: use node.memory") from None
        uses = {k: self._use(k, scope[k], name) for k in named if k in scope and k != name}
        tree = ast.parse(source)
        part["uses"], part["imports"] = uses, sorted(set(_submodules(tree, scope)))
        if os.path.isfile(path):
            add_siblings(self.parts, tree, Path(path))
        return index

    def _use(self, name: str, value: Any, user: str) -> list[Any]:
        """Where a node finds a value: in a part or in a library; and under which name, if any."""
        if isinstance(value, ModuleType):
            if _is_own(value) and value.__name__ != "__main__" and not value.__package__:
                index = add_module(self.parts, Path(str(value.__file__)), value.__name__)
                _refuse_changes(name, vars(value), ast.parse(self.parts[index]["source"]).body)
                return [index, None]
            return [value.__name__, None]
        plain = inspect.unwrap(value) if inspect.isroutine(value) or _is_cached(value) else value
        module = sys.modules.get(getattr(plain, "__module__", None) or "")
        if isinstance(plain, FunctionType | type) and (module is None or _is_own(module)):
            index = self.define(value)
            return [index, self.parts[index]["name"]]
        own_name = getattr(value, "__name__", None)
        for home in filter(None, (module, *map(sys.modules.get, _USUAL_HOMES))):
            for attribute in (own_name, name):
                known = isinstance(attribute, str) and not _is_own(home)
                if known and getattr(home, str(attribute), self) is value:
                    return [home.__name__, attribute]
        raise InputError(
            f"{user} captures {name!r}, which is data ({type(value).__name__}), and a node may "
            f"know only its own: {_ADVICE}"
        )


def _refuse_changes(owner: str, live: Mapping[str, Any], body: list[ast.stmt]) -> None:
    for name in changed_names(live, body):
        raise InputError(
            f"{owner}.{name} was set after {owner} was defined, and only source travels: {_ADVICE}"
        )


def _wrappers(thing: Any) -> int:
    return 1 + _wrappers(thing.__wrapped__) if hasattr(thing, "__wrapped__") else 0


def _is_cached(value: Any) -> bool:
    return hasattr(type(value), "cache_info")


def _is_own(module: ModuleType) -> bool:
    """Whether a module is the user's, and so not to be found where the nodes run."""
    file = getattr(module, "__file__", None)
    if module.__name__ == "__main__":
        return True
    if file is None or module.__name__.partition(".")[0] == "ohmesh":
        return False
    path = Path(file).resolve()
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not installed and not path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())


def _functions(thing: Any) -> list[FunctionType]:
    """A function itself, or a class's methods, less those that a decorator wrote."""
    if isinstance(thing, FunctionType):
        return [thing]
    members = (getattr(member, "__func__", member) for member in vars(thing).values())
    methods = [inspect.unwrap(m) for m in members if isinstance(m, FunctionType)]
    return [m for m in methods if m.__code__.co_qualname.startswith(f"{thing.__qualname__}.")]


def _closure(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            found[name] = cell.cell_contents
    return found


def _source(thing: Any, functions: list[FunctionType]) -> tuple[str, str, str, Any]:
    """A definition's file; its lines, at their numbers; the name that they define; their tree."""
    code = functions[0].__code__ if functions else None
    path = code.co_filename if code else getattr(sys.modules[thing.__module__], "__file__", "")
    path = path or _last_cell_with(f"class {thing.__name__}")
    lines = linecache.getlines(path)
    if path == "<string>" and "-c" in sys.orig_argv[:-1]:
        lines = (sys.orig_argv[sys.orig_argv.index("-c") + 1] + "\n").splitlines(keepends=True)
    found: list[Any] = []
    with suppress(SyntaxError, ValueError):
        found = [node for node in ast.walk(ast.parse("".join(lines))) if _is(node, thing, code)]
    if len(found) != 1:
        raise InputError(
            f"cannot find the source of {thing.__name__}: put the algorithm in a file, "
            "and pass its path"
        )
    (node,) = found
    first = _first_line(node)
    if isinstance(node, ast.Lambda):
        return path, "\n" * (first - 1) + f"_lambda = {ast.unparse(node)}\n", "_lambda", node
    before = "\n" * (first - 2) + "if True:\n" if node.col_offset else "\n" * (first - 1)
    return path, before + "".join(lines[first - 1 : node.end_lineno]), node.name, node


def _last_cell_with(words: str) -> str:
    """The latest notebook cell with these words: a class without methods names no cell."""
    cells = [name for name in linecache.cache if "ipykernel_" in name or "<ipython-" in name]
    pattern = re.compile(rf"^{words}\b", re.M)
    return next((c for c in cells[::-1] if pattern.search("".join(linecache.getlines(c)))), "")


def _first_line(node: Any) -> int:
    return int(min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))))


def _is(node: ast.AST, thing: Any, code: CodeType | None) -> bool:
    if isinstance(thing, type):
        if not isinstance(node, ast.ClassDef) or node.name != thing.__name__:
            return False
        return code is None or node.lineno <= code.co_firstlineno <= (node.end_lineno or 0)
    if code is None or not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda):
        return False
    named = getattr(node, "name", "<lambda>") == code.co_name
    return named and _first_line(node) == code.co_firstlineno


def _globals(code: CodeType) -> Iterator[str]:
    steps = list(dis.get_instructions(code))
    stored = {step.argval for step in steps if step.opname == "STORE_NAME"} | {
        "__name__",
        "__annotations__",
    }
    for step in steps:
        if step.opname == "LOAD_GLOBAL" or (
            step.opname == "LOAD_NAME" and step.argval not in stored
        ):
            yield step.argval
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals(inner)


def _submodules(tree: ast.AST, scope: Mapping[str, Any]) -> Iterator[str]:
    """The modules that code reaches by dots, as `scipy.linalg`, which may need an import."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            first, *rest = ast.unparse(node).split(".")
            if isinstance(top := scope.get(first), ModuleType):
                yield from {".".join([top.__name__, *rest])} & sys.modules.keys()
