"""Where the source of a live function or class is: in a file, a notebook's cell, or after `-c`."""

from __future__ import annotations
import __future__

import ast
import inspect
import linecache
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from types import CodeType, FunctionType
from typing import Any

Namespace = dict[str, object]
TEXT_ANNOTATIONS = __future__.annotations.compiler_flag
_Statement = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


@dataclass
class Text:
    """A file or a cell."""

    path: str
    source: str
    tree: ast.Module

    @cached_property
    def codes(self) -> set[CodeType]:
        """All the code that Python may have made of it. A notebook compiles one statement at a
        time, and remembers an earlier cell's `from __future__ import annotations`."""
        trees, futures = [self.tree], [0]
        if not os.path.isfile(self.path) or _is_cell(self.path):
            trees += [ast.Module([statement], []) for statement in self.tree.body]
            futures.append(TEXT_ANNOTATIONS)
        found: set[CodeType] = set()
        for tree, future in ((tree, future) for tree in trees for future in futures):
            with suppress(SyntaxError), warnings.catch_warnings(action="ignore"):
                flags = future | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
                found.update(nested(compile(tree, self.path, "exec", flags, dont_inherit=True)))
        return found


@dataclass(frozen=True)
class Definition:
    """The statement or expression that makes a function or a class."""

    text: Text
    node: _Statement | ast.expr
    name: str

    @property
    def source(self) -> str:
        """A statement that binds the name, with each line at its number."""
        node, first = self.node, _first_line(self.node)
        if isinstance(node, ast.expr):
            expression = ast.get_source_segment(self.text.source, node)
            return "\n" * (first - 1) + f"{self.name} = ({expression})\n"
        before = "\n" * (first - 2) + "if True:\n" if node.col_offset else "\n" * (first - 1)
        return before + "\n".join(self.text.source.split("\n")[first - 1 : node.end_lineno]) + "\n"


class SourceFinder:
    """Finds definitions in files and cells, each of which it parses once."""

    def __init__(self) -> None:
        self._texts: dict[tuple[str, str], Text | None] = {}

    def definition(self, thing: FunctionType | type, home: Namespace) -> Definition | None:
        """The `def`, `lambda` or `class` that made this."""
        code = next((function.__code__ for function in functions_of(thing)), None)
        for text in self.texts(home, code.co_filename if code else None):
            found = [
                node
                for qualname, node in _definitions(text.tree, "")
                if _matches(node, qualname, thing, code)
            ]
            if found and (code is None or code in text.codes or is_instrumented(code)):
                return Definition(text, found[-1], getattr(found[-1], "name", "_lambda"))
        return None

    def assignment(self, name: str, home: Namespace) -> Definition | None:
        """The last `name = ...` at the top level of a module or a notebook."""
        for text in self.texts(home):
            for statement in reversed(text.tree.body):
                match statement:
                    case ast.Assign([ast.Name(n)], value) | ast.AnnAssign(ast.Name(n), _, value):
                        if n == name and value:
                            return Definition(text, value, name)
                alias: Any = statement  # `type name = ...`, since Python 3.12
                if type(alias).__name__ == "TypeAlias" and alias.name.id == name:
                    return Definition(text, alias, name)
        return None

    def texts(self, home: Namespace, path: str | None = None) -> Iterator[Text]:
        """The text at this path, and those that ran in this namespace, the latest first."""
        for known in filter(None, (path, home.get("__file__"))):
            if not _is_cell(file := str(known)):
                linecache.checkcache(file)
            yield from self._parsed(file, "".join(linecache.getlines(file, home)))
        if home.get("__name__") != "__main__" and "_ih" not in home:
            return
        if "-c" in sys.orig_argv[:-1]:
            yield from self._parsed("<string>", sys.orig_argv[sys.orig_argv.index("-c") + 1])
        history: Any = home.get("_ih", [])  # IPython's, which alone has an undone edit in order
        cells = [(f"In[{k}]", source) for k, source in enumerate(history)]
        cached = [(p, "".join(linecache.getlines(p))) for p in list(linecache.cache) if _is_cell(p)]
        for label, source in reversed(cached + cells):
            for text in self._parsed(label, source):
                yield text
                for body in _magic_bodies(text.tree, home):
                    yield from self._parsed(label, body)

    def _parsed(self, path: str, source: str) -> Iterator[Text]:
        if (path, source) not in self._texts:
            self._texts[path, source] = None
            with suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
                self._texts[path, source] = Text(path, source, ast.parse(source))
        yield from filter(None, [self._texts[path, source]])


def functions_of(thing: FunctionType | type) -> list[FunctionType]:
    """A function itself, or the methods that are written in a class's body."""
    if isinstance(thing, FunctionType):
        return [thing]
    members = [m for name, m in vars(thing).items() if not name.startswith("__annotate")]
    for holder in ("__func__", "fget", "func"):
        kinds = (classmethod, staticmethod, property, cached_property)
        members = [getattr(m, holder, m) if isinstance(m, kinds) else m for m in members]
    methods = [inspect.unwrap(m) for m in members if isinstance(m, FunctionType)]
    prefix = f"{thing.__qualname__}."
    return [
        m for m in methods if inspect.isfunction(m) and m.__code__.co_qualname.startswith(prefix)
    ]


def nested(code: CodeType) -> Iterator[CodeType]:
    """Code, and all the code within it."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from nested(inner)


def is_instrumented(code: CodeType) -> bool:
    """Whether pytest rewrote the `assert`s in this code, so that no source compiles to it."""
    return any("@pytest_ar" in inner.co_names for inner in nested(code))


def columns(code: CodeType) -> list[tuple[int, int]]:
    """The line and column at which each of the expressions in some code begins."""
    places = code.co_positions()
    return [(line, start or 0) for line, _, start, end in places if line and (start or end)]


def _is_cell(path: str) -> bool:
    """Whether a shell gave `linecache` this text. It then has no time of last change."""
    entry: tuple[object, ...] = linecache.cache.get(path, ())
    return len(entry) == 4 and entry[1] is None


def _magic_bodies(tree: ast.Module, home: Namespace) -> Iterator[str]:
    """The Python within a cell's magics, such as `%%time`, as IPython compiles it."""
    shell: Any = home.get("get_ipython")
    for statement in tree.body if shell else ():
        match statement:
            case ast.Expr(
                ast.Call(
                    ast.Attribute(attr="run_cell_magic" | "run_line_magic"),
                    [*_, ast.Constant(str(body))],
                )
            ):
                yield shell().transform_cell(body)


def _definitions(tree: ast.AST, prefix: str) -> Iterator[tuple[str, _Statement | ast.Lambda]]:
    """Every definition in a syntax tree, with its `__qualname__`."""
    for node in ast.iter_child_nodes(tree):
        inner = prefix
        if isinstance(node, _Statement | ast.Lambda):
            yield (qualname := prefix + getattr(node, "name", "<lambda>")), node
            inner = qualname + ("." if isinstance(node, ast.ClassDef) else ".<locals>.")
        yield from _definitions(node, inner)


def _first_line(node: _Statement | ast.expr) -> int:
    return int(min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))))


def _matches(
    node: _Statement | ast.Lambda, qualname: str, thing: FunctionType | type, code: CodeType | None
) -> bool:
    if isinstance(thing, type):
        within = code is None or node.lineno <= code.co_firstlineno <= (node.end_lineno or 0)
        return isinstance(node, ast.ClassDef) and qualname == thing.__qualname__ and within
    if code is None or isinstance(node, ast.ClassDef) or _first_line(node) != code.co_firstlineno:
        return False
    if isinstance(node, ast.Lambda):  # one line may have several
        body = node.body
        start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
        inside = [start <= place < end for place in columns(code)]
        is_as_deep = qualname.count("<lambda>") == code.co_qualname.count("<lambda>")
        return code.co_name == "<lambda>" and is_as_deep and (any(inside) or not inside)
    return node.name == code.co_name
