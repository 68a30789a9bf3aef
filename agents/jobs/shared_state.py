"""Which of its process's state a user's algorithm can reach, as its source shows.

Whoever drives a node seeds that state, and the simulator keeps it apart from other nodes'. That
takes time at every step, so it is left out where the source proves it needless. A library that is
not listed here is taken to use everything.
"""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from ..protocol.settings import Settings
from .algorithm.program import SourcePart

__all__ = ["SharedState", "SourcePart", "node_seed", "reached_by", "reached_in"]

_INERT = {
    *("__future__", "abc", "array", "bisect", "cmath", "collections", "contextlib", "contextvars"),
    *("copy", "csv", "dataclasses", "datetime", "decimal", "enum", "fractions", "functools", "gc"),
    *("hashlib", "heapq", "io", "itertools", "json", "math", "numbers", "numpy", "ohmesh"),
    *("operator", "os", "pathlib", "re", "string", "struct", "sys", "time", "types", "typing"),
    *("base64", "inspect", "msgpack", "pprint", "queue", "signal", "subprocess", "textwrap"),
    *("threading", "traceback", "warnings", "weakref", "zlib"),
}
"""The libraries that neither log nor draw from a global generator, apart from _NUMPY_RANDOM."""
_NUMPY_RANDOM = {"random", "matlib"}
_OWN_GENERATORS = {"default_rng", "Generator", "SeedSequence", "PCG64", "RandomState"}
"""The parts of `np.random` that leave its global generator alone."""
_THREADLESS = {*sys.stdlib_module_names, *_INERT, "networkx", "pandas", "scipy"}
"""The libraries that keep no mode for each thread, apart from _SCIPY_MODES."""
_SCIPY_MODES = {"errstate", "seterr", "set_backend", "skip_backend", "set_workers"}
_PLAIN = {
    *("__future__", "bisect", "cmath", "collections", "fractions", "functools", "heapq"),
    *("itertools", "math", "numpy", "ohmesh", "operator", "random", "statistics", "time", "typing"),
}
"""The libraries that have no async generator, and neither set a warning filter nor look a module up
by its name, unless they are given a class or the code names one of _NOT_PLAIN."""
_NOT_PLAIN = {"testing", "save", "savez", "savez_compressed", "load", "dump", "dumps"}
_LOADERS = {"__import__", "import_module", "eval", "exec", "runpy"}
"""Code that names one of these may use any library."""


@dataclass(frozen=True)
class SharedState:
    """What an algorithm may use or change, beside its own variables."""

    libraries: bool = False
    """The global generators, logging, and PyTorch's switches."""
    thread: bool = False
    """The modes that a library keeps for each thread, such as PyTorch's `no_grad`."""
    folder: bool = False
    environment: bool = False
    interpreter: bool = False
    """The table of modules, the warning filters, and the hooks for async generators."""

    def __bool__(self) -> bool:
        """Whether there is any that a node's driver must see to. Its job sees to `interpreter`."""
        return self.libraries or self.thread or self.folder or self.environment


def node_seed(run_seed: int, node: str) -> int:
    """`node.seed`: an integer below 2**32, from which the libraries' own generators start."""
    from hashlib import blake2s  # only now, as its library would add to every node's memory

    return int.from_bytes(blake2s(repr((run_seed, node)).encode(), digest_size=4).digest())


def reached_in(settings: Settings) -> SharedState:
    """What the job of these settings can reach. Our own jobs use none of it."""
    parts = settings.options.get("program")
    return reached_by(parts) if isinstance(parts, list | tuple) else SharedState()


def reached_by(parts: Sequence[SourcePart]) -> SharedState:
    own = frozenset(part["module"].partition(".")[0] for part in parts if "module" in part)
    used = frozenset(
        f"{where}.{attribute}" if attribute else where
        for part in parts
        for where, attribute in part.get("uses", {}).values()
        if isinstance(where, str)
    )
    return _reached(tuple(part["source"] for part in parts), own, used)


@lru_cache(maxsize=8)
def _reached(sources: tuple[str, ...], own: frozenset[str], used: frozenset[str]) -> SharedState:
    """`own` has the user's top-level modules, and `used` what definitions take from libraries."""
    nodes = [node for source in sources for node in ast.walk(ast.parse(source))]
    paths = [name.split(".") for name in (*used, *_imported(nodes))]
    libraries = {path[0] for path in paths} - own
    words = {word for path in paths for word in path}.union(*map(_words, nodes))
    thread = bool(
        libraries - _THREADLESS
        or words & _LOADERS
        or {"sys", "modules"} <= words
        or ("scipy" in libraries and words & _SCIPY_MODES)
    )
    imports_random = any(
        _NUMPY_RANDOM.intersection(path) and path[-1] not in _OWN_GENERATORS for path in paths
    )
    may_draw = imports_random or ("numpy" in libraries and _may_name_numpy_random(nodes))
    return SharedState(
        libraries=thread or may_draw or bool(libraries - _INERT),
        thread=thread,
        folder=bool(words & {"chdir", "fchdir"}),
        environment=bool(words & {"environ", "environb"}),
        interpreter=bool(own or libraries - _PLAIN or words & (_LOADERS | _NOT_PLAIN))
        or any(map(_is_class_or_async_generator, nodes)),
    )


def _is_class_or_async_generator(node: ast.AST) -> bool:
    match node:
        case ast.AsyncFunctionDef():
            return any(isinstance(inner, ast.Yield) for inner in ast.walk(node))
        case ast.GeneratorExp(generators=loops):
            awaits = any(isinstance(inner, ast.Await) for inner in ast.walk(node))
            return awaits or any(loop.is_async for loop in loops)
    return isinstance(node, ast.ClassDef)


def _imported(nodes: list[ast.AST]) -> Iterator[str]:
    """The full names of what code imports, but for relative imports."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def _words(node: ast.AST) -> list[str]:
    match node:
        case ast.Name(word) | ast.Attribute(attr=word) | ast.Constant(str(word)):
            return [word]
    return []


def _may_name_numpy_random(nodes: list[ast.AST]) -> bool:
    """Whether any `random` in the code could be NumPy's module, used for its global generator."""
    harmless: set[ast.AST] = set()
    for node in nodes:
        match node:
            case ast.Call(ast.Name("getattr"), [_, name, *_]) if not isinstance(name, ast.Constant):
                return True
            case ast.Call(called):  # as in `rng.random()`: a module cannot be called
                harmless.add(called)
            case ast.Attribute(ast.Name("node") | ast.Attribute(attr="node")):
                harmless.add(node)
            case ast.Attribute(module, attr) if attr in _OWN_GENERATORS:
                harmless.add(module)
    return any(_NUMPY_RANDOM.intersection(_words(node)) for node in nodes if node not in harmless)
