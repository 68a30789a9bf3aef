"""A user's source as it travels in the config, and as a node loads it.

A program is a list of parts, of which the first defines `main`. A part has the `file` that it came
from, and its `source`, with each line at its number in that file. It is a whole module, known to
the others by its `module` name, or one definition, whose `name` it gives. A definition `uses`
other parts and the things of libraries, under its own names for them. A constant that it uses is a
part with a `value` in place of any source.
"""

from __future__ import annotations
import __future__

import ast
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from importlib import import_module
from types import CodeType, ModuleType
from typing import Any, NotRequired, TypedDict

from ...protocol.settings import ConfigError
from .codec import InvalidValue, from_text, to_text
from .module_table import ModuleTable

MODULE = "__algorithm__"
"""The `__name__` of the first part. Any other definition's is `__algorithm_3__`, by its number."""
_IS_FUNCTION = 0x1
"""CO_OPTIMIZED, the flag that a function's code has and a class body's lacks."""


class SourcePart(TypedDict):
    """One module, definition or constant of a user's program, as the config holds it."""

    file: str
    source: str
    module: NotRequired[str]
    is_package: NotRequired[bool]
    path: NotRequired[str]
    """Where the launcher read it, if its source asks for `__file__` or `__path__`."""
    name: NotRequired[str]
    value: NotRequired[str]
    """A constant, as `codec.to_text` writes it."""
    qualname: NotRequired[str]
    """The `__qualname__` of a definition that was made inside another."""
    within: NotRequired[str]
    """The package to which a definition's imports are relative."""
    annotated: NotRequired[bool]
    """Whether a definition's annotations are evaluated. If not, their names need not exist."""
    imports: NotRequired[list[str]]
    """Modules to import before it runs."""
    uses: NotRequired[dict[str, list[Any]]]
    """For each of its global names: the number of a part or the name of a library; and which
    attribute of that, if not the whole."""


def compiled(part: SourcePart) -> CodeType:
    as_text = "name" in part and not part.get("annotated")
    return _compiled(part["source"], part["file"], __future__.annotations.compiler_flag * as_text)


@lru_cache(maxsize=256)  # simulated nodes can share code, which nothing changes
def _compiled(source: str, file: str, flags: int) -> CodeType:
    code: CodeType = compile(source, file, "exec", flags, dont_inherit=True)
    return code


class Program:
    """A user's compiled source. Making one runs nothing. Each node has its own, so none shares a
    global with another."""

    def __init__(self, parts: Any) -> None:
        try:
            self._parts: list[SourcePart] = list(parts)
            self._codes = [compiled(part) for part in self._parts]
            self.file: str = self._parts[0]["file"]
        except (TypeError, KeyError, IndexError, ValueError, SyntaxError) as error:
            raise ConfigError(
                f"the algorithm in this config is damaged, or needs a newer Python ({error}): "
                "deploy it again"
            ) from None
        self.files = {part["file"] for part in self._parts}
        self._modules = {p["module"]: k for k, p in enumerate(self._parts) if "module" in p}
        packages = {name: "is_package" in self._parts[k] for name, k in self._modules.items()}
        self.table = ModuleTable(packages, self._execute_module)
        """A context to be in whenever the user's code runs: in it, `sys.modules` has this node's
        modules. It may be entered again and again."""
        self._started: dict[int, ModuleType] = {}
        self._values: dict[int, Any] = {}
        """What each definition defines; and `main`, if the first part is a whole file."""
        self._waiting: list[tuple[ModuleType, str, int]] = []
        """The globals that are yet to be bound to a definition, as when two name each other."""

    def main(self) -> Any:
        """The user's `main`. The first call in a node's life runs the source's top level."""
        try:
            with self.table:
                self._load(0)
                while self._waiting:
                    self._load(self._waiting[0][2])
        except BaseException:
            self._started, self._values, self._waiting = {}, {}, []
            raise
        return self._values[0]

    def changed_constants(self) -> Iterator[str]:
        """The names of the constants that the code has written into, by whatever way."""
        for index, value in self._values.items():
            if "value" in (part := self._parts[index]):
                with suppress(InvalidValue):
                    if to_text(value) == part["value"]:
                        continue
                yield part["name"]

    def place(self, file: str, line: int) -> str:
        lines = (_lines(p["source"])[line - 1 : line] for p in self._parts if p["file"] == file)
        text = max(("".join(found).strip() for found in lines), key=len, default="")
        return f"{file}, line {line}" + (f" (`{text[:80]}`)" if text else "")

    def names(self, attribute: str) -> bool:
        """Whether the code spells out this attribute, as a name or as a whole string."""
        return any(attribute in _words(code) for code in self._codes)

    @cached_property
    def unawaited(self) -> list[tuple[str, int, str]]:
        """Where one of the program's own `async def`s is called for nothing, or as a condition."""
        return _unawaited(tuple((part["file"], part["source"]) for part in self._parts))

    def _load(self, index: int) -> None:
        """Run the main file or a definition, after as much of what it uses as can come first."""
        if index in self._started:
            return
        part = self._parts[index]
        module = self.table.new_module(f"__algorithm_{index}__" if index else MODULE)
        self._started[index] = module
        module.__package__ = part.get("within")
        if "value" in part:
            setattr(module, part["name"], from_text(part["value"]))
        for name, (where, attribute) in part.get("uses", {}).items():
            if isinstance(where, str) or "module" in self._parts[where]:
                home = import_module(where if isinstance(where, str) else self._name_of(where))
                setattr(module, name, getattr(home, attribute) if attribute else home)
            else:
                self._waiting.append((module, name, where))
                if not self._must_wait(where, set()):
                    self._load(where)
        self._bind()
        self._execute(index, module)
        value = self._values[index] = getattr(module, part.get("name", "main"))
        if "qualname" in part:
            value.__qualname__ = part["qualname"]
        self._bind()

    def _name_of(self, index: int) -> str:
        return self._parts[index]["module"]

    def _must_wait(self, index: int, seen: set[int]) -> bool:
        """Whether making a definition needs one that is being made, such as its base class."""
        if index in self._started or index in seen:
            return index in self._started and index not in self._values
        seen.add(index)
        uses = self._parts[index].get("uses", {})
        needed = (uses[name][0] for name in _names_at_top(self._codes[index]) if name in uses)
        return any(isinstance(where, int) and self._must_wait(where, seen) for where in needed)

    def _bind(self) -> None:
        for module, name, where in self._waiting:
            if where in self._values:
                setattr(module, name, self._values[where])
        self._waiting = [entry for entry in self._waiting if entry[2] not in self._values]

    def _execute_module(self, module: ModuleType) -> None:
        self._execute(self._modules[module.__name__], module)

    def _execute(self, index: int, module: ModuleType) -> None:
        part = self._parts[index]
        vars(module).setdefault("__file__", part.get("path", part["file"]))
        if "path" in part and "is_package" in part:
            module.__path__ = [part["path"].removesuffix("__init__.py")[:-1]]
        for needed in part.get("imports", ()):
            import_module(needed)
            if needed == "multiprocessing":
                _Inheritance.arrange()
        exec(self._codes[index], vars(module))
        vars(module)["__ohmesh_parts__"] = self._parts


class _Inheritance:
    """Brings the running program to a worker of `multiprocessing` that is not forked, and so could
    not import it. Each new process gets a pickled copy of its parent's `_config` before its work.
    """

    @classmethod
    def arrange(cls) -> None:
        sys.modules["multiprocessing"].current_process()._config.setdefault(MODULE, cls())

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        return _inherit, (getattr(sys.modules.get(MODULE), "__ohmesh_parts__", None),)


def _inherit(parts: list[SourcePart] | None) -> _Inheritance:
    if parts:
        program = Program(parts)
        program.table.__enter__()  # for the rest of the worker's life
        program.main()
    return _Inheritance()


@lru_cache(maxsize=256)
def _lines(source: str) -> list[str]:
    return source.split("\n")


def _names_at_top(code: CodeType) -> Iterator[str]:
    """The names that code uses at once, outside the bodies of its functions."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType) and (
            not inner.co_flags & _IS_FUNCTION or inner.co_name.startswith("<generic")
        ):
            yield from _names_at_top(inner)


@lru_cache(maxsize=256)
def _words(code: CodeType) -> frozenset[object]:
    """The names and the constants in this code. The keywords of a call are a tuple among those."""
    inner = (
        _words(each) if isinstance(each, CodeType) else each if type(each) is tuple else [each]
        for each in code.co_consts
    )
    return frozenset[object](code.co_names).union(*inner)


@lru_cache(maxsize=8)
def _unawaited(sources: tuple[tuple[str, str], ...]) -> list[tuple[str, int, str]]:
    trees = [(file, ast.parse(source)) for file, source in sources]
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
