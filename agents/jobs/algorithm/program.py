"""A user's source as it travels in the config, and as a node loads it.

A program is a list of parts, of which the first defines `main`. A part has the `file` that it came
from, and its `source`, with each line at its number in that file. It is a whole module, known to
the others by its `module` name, or one definition, whose `name` it gives. A definition `uses`
other parts and the things of libraries, under its own names for them.
"""

from __future__ import annotations
import __future__

import ast
import builtins
import sys
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from importlib import import_module
from types import CodeType, ModuleType
from typing import Any, NotRequired, TypedDict

from ...protocol.settings import ConfigError

MODULE = "__algorithm__"


class SourcePart(TypedDict):
    """One module or one definition of a user's program, as the config holds it."""

    file: str
    source: str
    module: NotRequired[str]
    name: NotRequired[str]
    imports: NotRequired[list[str]]
    """Libraries to import before it runs."""
    uses: NotRequired[dict[str, list[Any]]]
    """For each of its global names: the number of a part or the name of a library; and which
    attribute of that, if not the whole."""


def compiled(source: str, file: str, is_definition: bool) -> CodeType:
    """The code of one part. A definition's annotations are not evaluated, so the names in them need
    not exist."""
    flags = __future__.annotations.compiler_flag * is_definition
    code: CodeType = compile(source, file, "exec", flags, dont_inherit=True)
    return code


class Program:
    """A user's compiled source. Making one runs nothing. Each node has its own, so none shares a
    global with another."""

    def __init__(self, parts: Any) -> None:
        try:
            self._parts: list[SourcePart] = list(parts)
            self._codes = [compiled(p["source"], p["file"], "name" in p) for p in self._parts]
            self.file: str = self._parts[0]["file"]
        except (TypeError, KeyError, IndexError, ValueError, SyntaxError) as error:
            raise ConfigError(
                f"the algorithm in this config is damaged, or needs a newer Python ({error}): "
                "deploy it again"
            ) from None
        self.files = {part["file"] for part in self._parts}
        self._modules = {p["module"]: k for k, p in enumerate(self._parts) if "module" in p}
        self._loaded: dict[int, ModuleType] = {}

    def running(self) -> AbstractContextManager[None]:
        """A context to be in whenever the user's code runs. It may be entered again and again."""
        return nullcontext()

    def main(self) -> Any:
        """The user's `main`. The first call in a node's life runs the source's top level."""
        try:
            return self._value(0, "main")
        except BaseException:
            self._loaded.clear()
            raise

    def place(self, file: str, line: int) -> str:
        lines = (p["source"].split("\n")[line - 1 : line] for p in self._parts if p["file"] == file)
        text = max(("".join(found).strip() for found in lines), key=len, default="")
        return f"{file}, line {line}" + (f" (`{text[:80]}`)" if text else "")

    @cached_property
    def unawaited(self) -> list[tuple[str, int, str]]:
        """Where one of the program's own `async def`s is called for nothing, or as a condition."""
        trees = [(part["file"], ast.parse(part["source"])) for part in self._parts]
        every = [node for _, tree in trees for node in ast.walk(tree)]
        names = {node.name for node in every if isinstance(node, ast.AsyncFunctionDef)}
        names -= {node.name for node in every if isinstance(node, ast.FunctionDef)}
        return [
            (file, call.lineno, name)
            for file, tree in trees
            for node in ast.walk(tree)
            for call in _used_as_values(node)
            if isinstance(call, ast.Call) and (name := _own_name(call.func)) in names
        ]

    def _value(self, index: int, name: str | None = None) -> Any:
        module = self._load(index)
        name = self._parts[index].get("name", name)
        return getattr(module, name) if name else module

    def _load(self, index: int) -> ModuleType:
        if index in self._loaded:
            return self._loaded[index]
        part = self._parts[index]
        module = self._loaded[index] = ModuleType(MODULE)
        names = vars(module)
        names["__builtins__"] = vars(builtins) | {"__import__": self._import}
        names["__file__"] = part["file"]
        sys.modules.setdefault(MODULE, ModuleType(MODULE))  # dataclasses look their module up
        for needed in part.get("imports", ()):
            import_module(needed)
        later = {}
        for name, (where, attribute) in part.get("uses", {}).items():
            if isinstance(where, str):
                library = import_module(where)
                names[name] = getattr(library, attribute) if attribute else library
            elif attribute in (None, *vars(self._load(where))):
                names[name] = self._value(where)
            else:  # the two name each other
                later[name] = where
        exec(self._codes[index], names)
        for name, where in later.items():
            vars(self._loaded[where]).setdefault("__waiting__", []).append((names, name))
        for others, name in names.pop("__waiting__", ()):
            others[name] = self._value(index)
        return module

    def _import(self, name: str, *arguments: Any, **options: Any) -> ModuleType:
        if name in self._modules:
            return self._load(self._modules[name])
        return builtins.__import__(name, *arguments, **options)


def _used_as_values(node: ast.AST) -> list[ast.expr]:
    match node:
        case ast.Expr(value) | ast.UnaryOp(operand=value):
            return [value]
        case ast.If(test) | ast.While(test) | ast.IfExp(test):
            return [test]
        case ast.BoolOp(values=values):
            return values
    return []


def _own_name(callee: ast.expr) -> str:
    match callee:
        case ast.Name(name) | ast.Attribute(ast.Name("self"), name):
            return name
    return ""
