"""An algorithm's file, with the user's own modules and packages that it imports, as parts."""

from __future__ import annotations

import ast
import io
import os
import re
import sys
import tokenize
from collections.abc import Collection, Iterator
from contextlib import suppress
from difflib import get_close_matches
from importlib.machinery import ModuleSpec
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

from ....agents.jobs.algorithm.program import SourcePart, compiled
from ....inputs.errors import InputError
from ...model.user_paths import expand_home
from ...text.formatting import listed
from .own_modules import find_own, find_submodule, names_beside, on_the_path

Part = SourcePart
MAX_SOURCE_BYTES = 200_000
"""The limit for one source file, which travels in every node's config."""
MAX_PROGRAM_BYTES = 2_000_000
"""The limit for all of a program's source."""
_SEEDABLE = {
    *("default_rng", "Random", "RandomState", "Generator", "SeedSequence"),
    *("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64"),
}
"""What makes a random generator of its own, which an argument seeds."""


class Main(NamedTuple):
    """The source of a program's `main`."""

    definition: ast.AsyncFunctionDef
    aliases: dict[str, ast.expr]
    """What its file assigns to names at the top level, which annotations and defaults may use."""


def read_program(given: str | os.PathLike[str]) -> list[Part]:
    path = Path(expand_home(given))
    parts: list[Part] = [{"file": path.name, "source": _read(path)}]
    _add_file(parts, parts[0], path, path.resolve())
    return parts


def add_module(parts: list[Part], name: str, script: Path | None) -> int | None:
    """Add a module, its parents and what they import, if it is the user's own. Returns its place.

    Modules are looked for first beside the `script`, as when Python runs that.
    """
    spec: ModuleSpec | None = None
    index, pieces = None, name.split(".")
    for depth in range(1, len(pieces) + 1):
        full = ".".join(pieces[:depth])
        spec = find_submodule(spec, full) if spec else find_own(full, script)
        if spec is None:
            return None
        index = next((k for k, part in enumerate(parts) if part.get("module") == full), None)
        if index is None:
            index = len(parts)
            _add_spec(parts, spec, script)
    return index


def add_imports(parts: list[Part], part: Part, package: str, script: Path | None) -> None:
    """Add the user's own modules that a part of this package imports."""
    nodes = list(_reachable(ast.parse(part["source"])))
    _check_computed_imports(nodes, part["file"], script)
    names = dict.fromkeys(_imported(nodes, package))
    tops = [name.partition(".")[0] for name in names]
    if "__main__" in tops:
        raise InputError(f"{part['file']} imports __main__, which no node has: use a module")
    usual = sys.path
    sys.path = [*_folders_put_on_path(nodes), *usual]
    try:
        for name in names:
            index = add_module(parts, name.removesuffix(".*"), script)
            if index is not None and name.endswith(".*"):  # `__all__` may name submodules
                for word in re.findall(r"""["'](\w+)["']""", parts[index]["source"]):
                    add_module(parts, name[:-1] + word, script)
        if any(ast.unparse(n) == "sys.path" for n in nodes if isinstance(n, ast.Attribute)):
            known = {other.get("module") for other in parts}
            if lost := [top for top in tops if top not in known and not on_the_path(top)]:
                raise InputError(
                    f"{part['file']} finds {lost[0]} through sys.path, so it cannot travel to the "
                    "nodes: put it beside the algorithm, or in PYTHONPATH"
                )
    finally:
        sys.path = usual
    if re.search("multiprocessing|ProcessPool", part["source"] + repr(part.get("uses"))):
        part["imports"] = [*part.get("imports", ()), "multiprocessing"]


def _add_spec(parts: list[Part], spec: ModuleSpec, script: Path | None) -> None:
    is_package = spec.submodule_search_locations is not None
    if spec.origin and not spec.origin.endswith(".py"):
        raise InputError(
            f"{spec.origin} is not Python source, so it cannot travel to the nodes: install it"
        )
    file = spec.name.replace(".", "/") + ("/__init__.py" if is_package else ".py")
    part: Part = {"file": file, "source": "", "module": spec.name}
    if is_package:
        part["is_package"] = True
    parts.append(part)
    if spec.origin:  # a namespace package has none
        part["source"] = _read(Path(spec.origin))
        if sum(len(each["source"]) for each in parts) > MAX_PROGRAM_BYTES:
            raise InputError(
                f"with {spec.name}, the algorithm has more than {MAX_PROGRAM_BYTES:,} bytes of "
                "source, and every node is given all of it: install that as a package"
            )
        _add_file(parts, part, Path(spec.origin), script)


def _add_file(parts: list[Part], part: Part, path: Path, script: Path | None) -> None:
    nodes = _reachable(parsed(part["source"], str(path)))
    if any(getattr(n, "id", getattr(n, "attr", "")) in ("__file__", "__path__") for n in nodes):
        part["path"] = str(path.absolute())
    name = part.get("module", "")
    add_imports(parts, part, name if "is_package" in part else name.rpartition(".")[0], script)


def parsed(source: str, file: str) -> ast.Module:
    try:
        compiled({"file": file, "source": source})
        return ast.parse(source)
    except SyntaxError as error:
        hint = ". Write `async def`" * (
            "outside async" in error.msg or "outside of an" in error.msg
        )
        raise InputError(f"{file}, line {error.lineno or 1}: {error.msg}{hint}") from None
    except (ValueError, RecursionError, MemoryError):
        raise InputError(f"{file} is not Python source: give a .py file") from None


def find_main(parts: list[Part]) -> Main | None:
    """The `async def` that is the program's main, if the source shows it: in the first part, or in
    a module of the user's that it is imported from."""
    part, name = parts[0], parts[0].get("name", "main")
    modules = {each.get("module"): each for each in parts}
    for _step in range(2 * len(parts)):  # each may rename it and pass it on, even in a circle
        tree = ast.parse(part["source"])
        aliases = dict(_assigned(tree))
        if isinstance(definition := _definition(part, tree, name), ast.AsyncFunctionDef):
            return Main(definition, aliases)
        if name in aliases:
            first, dot, rest = ast.unparse(aliases[name]).partition(".")
        else:
            first, dot, rest = name, "", ""
        imported = dict(_imported_as(part, list(tree.body))).get(first, first)
        module, _, name = (imported + dot + rest).rpartition(".")
        part = modules.get(module, part)
    # A star import or a relative one may have brought it.
    trees = [ast.parse(each["source"]) for each in parts if "module" in each]
    found = [
        Main(definition, dict(_assigned(tree)))
        for tree in trees
        for definition in tree.body
        if isinstance(definition, ast.AsyncFunctionDef) and definition.name == name
    ]
    return found[0] if len(found) == 1 else None


def _definition(
    part: Part, tree: ast.Module, name: str
) -> ast.FunctionDef | ast.AsyncFunctionDef | None:
    body = ast.walk(tree) if "name" in part else reversed(tree.body)
    kinds = (ast.FunctionDef, ast.AsyncFunctionDef)
    return next((node for node in body if isinstance(node, kinds) and node.name == name), None)


def _assigned(tree: ast.Module) -> Iterator[tuple[str, ast.expr]]:
    for node in tree.body:
        match node:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
                if value:
                    yield name, value


def check_main(part: Part, parameters: Collection[str]) -> None:
    """Refuse what can be seen not to work."""
    file, name = part["file"], part.get("name", "main")
    main = _definition(part, ast.parse(part["source"]), name)
    if main is None:
        named = name in compiled(part).co_names
        if not named and "import *" not in part["source"]:
            raise InputError(f"{file} has no `async def main(node)`: add one")
        return
    if main.decorator_list:
        return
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


def defaults_of(main: ast.AsyncFunctionDef) -> dict[str, ast.expr]:
    given = main.args
    names = [argument.arg for argument in (*given.posonlyargs, *given.args)]
    defaults = dict(zip(names[::-1], given.defaults[::-1], strict=False))
    return defaults | {
        a.arg: d for a, d in zip(given.kwonlyargs, given.kw_defaults, strict=True) if d
    }


def randomness_notices(parts: list[Part]) -> Iterator[str]:
    """A notice of a random generator that starts from no seed, and so from none of the run's."""
    for part in parts:
        nodes = list(_reachable(ast.parse(part["source"])))
        meanings = dict(_imported_as(part, nodes))
        for node in nodes:
            if not isinstance(node, ast.Call):
                continue
            called = ast.unparse(node.func)
            first, dot, rest = called.partition(".")
            meant = meanings.get(first, "") + dot + rest
            found = re.fullmatch(r"(?:numpy\.)?random\.(\w+)", meant)
            seeds = [*node.args, *(keyword.value for keyword in node.keywords)]
            is_seeded = any(ast.unparse(seed) != "None" for seed in seeds)
            if found and found[1] in _SEEDABLE and not is_seeded:
                yield (
                    f"{part['file']}, line {node.lineno}: the seed does not fix {called}() "
                    "without an argument. Use node.random, or give it node.seed."
                )
                return


def _imported_as(part: Part, nodes: list[ast.AST]) -> Iterator[tuple[str, str]]:
    """Each name that a part has for something of a library, and that thing's full name."""
    for name, (where, attribute) in part.get("uses", {}).items():
        yield name, f"{where}.{attribute}" if attribute else str(where)
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.partition(".")[0]
                yield (alias.asname, alias.name) if alias.asname else (top, top)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from ((a.asname or a.name, f"{node.module}.{a.name}") for a in node.names)


def _reachable(tree: ast.AST) -> Iterator[ast.AST]:
    """A syntax tree's nodes, less those that only a script or a type checker runs."""
    never = ("__name__ == '__main__'", "TYPE_CHECKING", "typing.TYPE_CHECKING")
    pending = [tree]
    while pending:
        yield (node := pending.pop())
        if isinstance(node, ast.If) and ast.unparse(node.test) in never:
            pending += reversed(node.orelse)
        else:
            pending += reversed(list(ast.iter_child_nodes(node)))


def _imported(nodes: list[ast.AST], package: str) -> Iterator[str]:
    """The full names of what code imports. Each may be a module, or something in one."""
    for node in nodes:
        names: list[str] = []
        match node:
            case ast.Import(aliases):
                names = [alias.name for alias in aliases]
            case ast.ImportFrom(module, aliases, level):
                start = "." * level + (f"{module}." if module else "")
                names = [start + alias.name for alias in aliases]
            case ast.Call(args=[ast.Constant() as first, *rest]) if _is_import_call(node):
                base = getattr(rest[0], "value", None) if rest else None
                with suppress(ImportError):
                    yield resolve_name(str(first.value), base if isinstance(base, str) else package)
        for name in names:
            with suppress(ImportError):  # relative to no package: the node says so, at its line
                yield resolve_name(name, package)


def _is_import_call(node: ast.AST) -> bool:
    match node:
        case ast.Call(ast.Name(called) | ast.Attribute(attr=called)):
            return called in ("import_module", "__import__")
    return False


def _check_computed_imports(nodes: list[ast.AST], file: str, script: Path | None) -> None:
    """Refuse an import whose name is computed, if that could be one of the user's own modules."""
    for node in filter(_is_import_call, nodes):
        match node:
            case ast.Call(args=[ast.Constant(), *_]):
                continue
            case ast.Call(
                args=[
                    ast.JoinedStr([ast.Constant(str(start)), *_])
                    | ast.BinOp(ast.Constant(str(start)), ast.Add()),
                    *_,
                ]
            ):
                pass
            case _:
                start = ""
        top, dot, _ = start.partition(".")
        beside = names_beside(script)
        if (top == "" or find_own(top, script)) if dot else any(n.startswith(top) for n in beside):
            raise InputError(
                f"{file}, line {getattr(node, 'lineno', 1)}: the name of this module is not known "
                "before the run, so it cannot travel to the nodes: use import statements"
            )


def _folders_put_on_path(nodes: list[ast.AST]) -> Iterator[str]:
    """The folders that code adds to `sys.path` by their plain names."""
    for node in nodes:
        match node:
            case ast.Call(called, [*_, ast.Constant(str(folder))]) if ast.unparse(called) in (
                "sys.path.insert",
                "sys.path.append",
            ):
                yield os.path.abspath(folder)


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
