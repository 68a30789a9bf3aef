"""An algorithm's file, with the modules that lie beside it, as the parts of a program."""

from __future__ import annotations

import ast
import io
import os
import sys
import tokenize
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from pathlib import Path

from ....agents.jobs.algorithm.program import SourcePart, compiled
from ....topologies import InputError
from ...model.user_paths import expand_home
from ...text.formatting import listed

Part = SourcePart
MAX_SOURCE_BYTES = 200_000
"""The limit for one source file, which travels in every node's config."""


def read_program(given: str | os.PathLike[str]) -> list[Part]:
    parts: list[Part] = []
    add_module(parts, Path(expand_home(given)), None)
    return parts


def add_module(parts: list[Part], path: Path, name: str | None) -> int:
    """Add this file, unless it is there, and those beside it that it imports. Returns its place."""
    for index, part in enumerate(parts):
        if name and part.get("module") == name:
            return index
    index, source = len(parts), _read(path)
    parts.append({"file": path.name, "source": source})
    if name:
        parts[index]["module"] = name
    add_siblings(parts, parsed(source, str(path)), path)
    return index


def add_siblings(parts: list[Part], tree: ast.AST, path: Path) -> None:
    for other in _imported(tree):
        beside = path.with_name(f"{other}.py")
        if other not in (*sys.stdlib_module_names, path.stem) and os.path.isfile(beside):
            add_module(parts, beside, other)


def parsed(source: str, file: str) -> ast.Module:
    try:
        compiled(source, file, False)
        return ast.parse(source)
    except SyntaxError as error:
        hint = ". Write `async def`" * (
            "outside async" in error.msg or "outside of an" in error.msg
        )
        raise InputError(f"{file}, line {error.lineno or 1}: {error.msg}{hint}") from None
    except (ValueError, RecursionError, MemoryError):
        raise InputError(f"{file} is not Python source: give a .py file") from None


def check_main(part: Part, parameters: Collection[str]) -> ast.AsyncFunctionDef | None:
    """Refuse what can be seen not to work. Returns main, if it is plainly defined."""
    file, name, tree = part["file"], part.get("name", "main"), ast.parse(part["source"])
    body = ast.walk(tree) if "name" in part else reversed(tree.body)
    kinds = (ast.FunctionDef, ast.AsyncFunctionDef)
    main = next((node for node in body if isinstance(node, kinds) and node.name == name), None)
    if main is None:
        named = name in compiled(part["source"], file, False).co_names
        if not named and "import *" not in part["source"]:
            raise InputError(f"{file} has no `async def main(node)`: add one")
        return None
    if main.decorator_list:
        return None
    place, given = f"{file}, line {main.lineno}", main.args
    positional = [*given.posonlyargs, *given.args]
    if isinstance(main, ast.FunctionDef) or not (positional or given.vararg):
        raise InputError(f"{place}: write it as `async def {name}(node)`")
    defaults = defaults_of(main)
    known = [argument.arg for argument in (*positional[1:], *given.kwonlyargs)]
    for key in sorted(set(parameters) - set(known)) if not given.kwarg else ():
        close = get_close_matches(key, known, 1)
        hint = f"did you mean {close[0]}?" if close else f"it has {listed(known) or 'none'}"
        raise InputError(f"{place}: {name} has no parameter {key!r}: {hint}")
    for key in known:
        if key not in parameters and key not in defaults:
            raise InputError(f"{place}: {name} needs {key!r}: give it with --set")
    return main


def defaults_of(main: ast.AsyncFunctionDef) -> dict[str, ast.expr]:
    given = main.args
    names = [argument.arg for argument in (*given.posonlyargs, *given.args)]
    defaults = dict(zip(names[::-1], given.defaults[::-1], strict=False))
    return defaults | {
        a.arg: d for a, d in zip(given.kwonlyargs, given.kw_defaults, strict=True) if d
    }


def randomness_notices(parts: list[Part]) -> Iterator[str]:
    """Notices of randomness that the seed does not fix."""
    for part in parts:
        for node in ast.walk(ast.parse(part["source"])):
            called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
            shared = called.startswith(("np.random.", "numpy.random.", "random."))
            makes = called.rpartition(".")[2] in (
                "default_rng",
                "Random",
                "RandomState",
                "Generator",
            )
            if (
                isinstance(node, ast.Call)
                and shared
                and not (makes and (node.args or node.keywords))
            ):
                yield (
                    f"{part['file']}, line {node.lineno}: the seed does not fix {called}, and "
                    "nodes may draw the same numbers from it. Use node.random."
                )
                return


def _imported(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if "." not in alias.name)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield from [node.module] * ("." not in node.module)


def _read(path: Path) -> str:
    if path.suffix == ".ipynb":
        raise InputError(f"{path} is a notebook: there, pass the function to ohmesh.run")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SOURCE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the algorithm {path}: {cause}. Give a .py file") from None
    if len(data) > MAX_SOURCE_BYTES:
        raise InputError(
            f"{path} has more than {MAX_SOURCE_BYTES:,} bytes: put its data in --values or --data, "
            "or install it as a package"
        )
    try:
        wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))  # as Windows' PowerShell saves
        encoding = "utf-16" if wide else tokenize.detect_encoding(io.BytesIO(data).readline)[0]
        return io.TextIOWrapper(io.BytesIO(data), encoding).read()
    except (SyntaxError, UnicodeError):
        raise InputError(f"{path} is not Python source in UTF-8: save it so") from None
