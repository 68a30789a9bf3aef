"""An `async def` from a script or a notebook, with all that it names, as the parts of a program.

Source and small constants travel. A function that names other data is refused, since every node
would be given all of it. The parts are then loaded as a node would load them, and refused unless
that gives the live objects.
"""

from __future__ import annotations

import ast
import dis
import inspect
import io
import os
import re
import sys
import warnings
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from importlib import import_module
from itertools import chain, islice
from traceback import walk_stack
from types import CodeType, FunctionType, ModuleType
from typing import Any

from ....agents.jobs.algorithm.codec import to_text
from ....agents.jobs.algorithm.program import Program, compiled
from ....inputs.errors import InputError
from ...model.isolation.shared_process import run_apart
from .changes import ObjectDiff, Reflection, closure, global_names
from .constants import check_use_of_constant, why_not_constant
from .definitions import TEXT_ANNOTATIONS, Definition, Namespace, SourceFinder, functions_of, nested
from .own_modules import is_own
from .sources import Part, add_imports, add_module

_USUAL_HOMES = ("math", "numpy", "random", "scipy.special")
"""Where to look for objects that do not name their module, such as pi and NumPy's ufuncs."""
_ADVICE = (
    "give each node its own share as `values` or `data`, and what all may know as `parameters`"
)
_USE_A_FILE = "put the algorithm in a file, and pass its path"
_READS_ANNOTATIONS = r"__annotations__|get_annotations|get_type_hints|signature|\.type\b"
_FIELD_MARKERS = ("ClassVar", "InitVar", "KW_ONLY")
_Use = list[Any]
"""An entry of a part's `uses`."""


def capture(function: Any, tables: Sequence[object]) -> list[Part]:
    """`tables` has the run's `values` and `data`, which are no constants however small they are."""
    finder = SourceFinder()
    capturing = _Capture(finder, Reflection(annotations=False, subclasses=False), set(), tables)
    capturing.add_main(function)
    # How each definition travels depends on the whole program, which is known only now.
    whole = "".join(part["source"] + repr(part.get("uses")) for part in capturing.parts)
    reflection = Reflection(bool(re.search(_READS_ANNOTATIONS, whole)), "__subclasses__" in whole)
    capturing = _Capture(finder, reflection, capturing.modules, tables)
    capturing.add_main(function)
    capturing.verify(function)
    return capturing.parts


class _Capture:
    def __init__(
        self,
        finder: SourceFinder,
        reflection: Reflection,
        whole: set[str],
        tables: Sequence[object],
    ) -> None:
        """`whole` names the modules that travel whole, so that their definitions need not."""
        self.parts: list[Part] = []
        self._finder, self._reflection, self._whole = finder, reflection, whole
        self._tables = {id(table) for table in tables if isinstance(table, list | tuple | dict)}
        self._takes_constants = True
        self._places: dict[int, int] = {}
        self._codes: dict[CodeType, bool] = {}
        self._globals: dict[int, tuple[Namespace, set[str], set[str]]] = {}
        """For each definition's part: its live globals, and the names that it reads and sets."""

    @property
    def modules(self) -> set[str]:
        return {part["module"] for part in self.parts if "module" in part}

    def add_main(self, function: Any) -> None:
        is_plain = not (isinstance(function, type | partial) or inspect.ismethod(function))
        if is_plain and self._add_definition(function, None, must_be_own=False) is not None:
            return
        raise InputError(
            f"the algorithm must be a path or an `async def`, not a {type(function).__name__}: "
            f"{_ADVICE}"
        )

    def verify(self, function: Any) -> None:
        """Load the parts as a node would, and refuse them unless that gives the live objects."""
        live = {name: sys.modules[name] for name in sorted(self.modules) if name in sys.modules}
        self._refuse_shared_globals(live)
        program = Program(self.parts)

        def load() -> list[tuple[str, Any, Any]]:
            with program.table, warnings.catch_warnings(action="ignore"):
                first = (self.parts[0]["name"], function, program.main())
                return [first, *((name, old, import_module(name)) for name, old in live.items())]

        try:
            with redirect_stdout(quiet := io.StringIO()), redirect_stderr(quiet):
                pairs = run_apart(self.parts, load)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"the source of {self.parts[0]['name']} and what it names does not run by itself "
                f"({type(error).__name__}: {error}): {_USE_A_FILE}"
            ) from None
        diff = ObjectDiff(self._codes, self._reflection)
        for path in filter(None, (diff.difference(*pair) for pair in pairs)):
            raise InputError(
                f"running the source again would not give the nodes your {path}. It was wrapped, "
                "edited or set after it was defined, or depends on where it was defined, or is "
                f"also part of another value, or cannot be compared: {_USE_A_FILE}; or {_ADVICE}"
            )

    def _refuse_shared_globals(self, live: Mapping[str, ModuleType]) -> None:
        """At a node each definition has globals of its own, so none would see what another sets."""
        known = dict(self._globals)
        for index, part in enumerate(self.parts):
            if module := live.get(part.get("module", "")):
                known[index] = (vars(module), set(), set(_globals_set(compiled(part))))
        for index, (home, _, sets) in known.items():
            others = (g for k, g in known.items() if k != index and g[0] is home)
            for name in (name for _, reads, also in others for name in sets & (reads | also)):
                setter = self.parts[index].get("name", self.parts[index]["file"])
                raise InputError(
                    f"{setter} sets the global {name!r}, which another definition uses: use "
                    f"node.memory, or {_USE_A_FILE}"
                )

    def _use(self, name: str, value: Any, user: str, home: Namespace) -> _Use:
        """Where a node finds a value: in a part or in a library; and under which name, if any."""
        if isinstance(value, ModuleType):
            if value.__name__ == "__main__":
                raise InputError(f"{user} uses __main__, which no node has: {_USE_A_FILE}")
            index = add_module(self.parts, value.__name__, None) if is_own(value) else None
            return [value.__name__ if index is None else index, None]
        if found := self._in_a_module(name, value, home):
            return found
        is_code = callable(value) or type(value).__module__ in ("typing", "types")
        if is_code and (found := self._add_code(name, value, home)):
            return found
        return self._add_constant(name, value, user)

    def _add_constant(self, name: str, value: object, user: str) -> _Use:
        """Add a value as it is now. It is one part, however many definitions name it."""
        what = "that of all nodes" if id(value) in self._tables else why_not_constant(value)
        if what or not self._takes_constants:
            raise InputError(
                f"{user} captures {name!r}, which is data ({what or type(value).__name__}), and a "
                f"node may know only its own, and small plain constants: {_ADVICE}"
            )
        if id(value) not in self._places:
            self._places[id(value)] = len(self.parts)
            self.parts.append({"file": "", "source": "", "name": name, "value": to_text(value)})
        return [self._places[id(value)], name]

    def _in_a_module(self, name: str, value: Any, home: Namespace) -> _Use | None:
        """Where a library has this value, or a module that travels whole defines it."""
        for module, attribute in self._holders(name, value, home):
            if not is_own(module) and not _is_users_code(value):
                return [module.__name__, attribute]
            if module.__name__ in self._whole and callable(value):
                return [add_module(self.parts, module.__name__, None), attribute]
        return None

    def _holders(self, name: str, value: Any, home: Namespace) -> Iterator[tuple[ModuleType, str]]:
        """The modules from which a value may have been imported, and its name in each."""
        said, own_name = getattr(value, "__module__", None), getattr(value, "__name__", None)
        usual = [(module, each) for module in (said, *_USUAL_HOMES) for each in (own_name, name)]
        for where, attribute in chain(usual, self._imports_of(name, home)):
            module = sys.modules.get(where) if isinstance(where, str) else None
            if module is not None and getattr(module, str(attribute), self) is value:
                yield module, str(attribute)

    def _imports_of(self, name: str, home: Namespace) -> Iterator[tuple[str | None, str]]:
        """The module and the attribute of each `from` import that may have bound this name."""
        for text in self._finder.texts(home):
            for node in ast.walk(text.tree):
                if isinstance(node, ast.ImportFrom) and not node.level:
                    for alias in node.names:
                        if (alias.asname or alias.name) in (name, "*"):
                            yield node.module, name if alias.name == "*" else alias.name

    def _add_code(self, name: str, value: Any, home: Namespace) -> _Use | None:
        """Add a callable or a type in the first way that is not refused.

        The variables of a module or of a factory may be state that its functions share and change.
        So running that source again comes before taking them as constants.
        """
        ways = [self._by_source_alone, self._by_module, self._by_assignment]
        if self._takes_constants:
            is_from_factory = "<locals>" in getattr(value, "__qualname__", "")
            ways.insert(3 if is_from_factory else 2, self._by_definition)
        before, refusal = len(self.parts), None
        for way in ways:
            try:
                if found := way(name, value, home):
                    return found
            except InputError as error:
                refusal = error
                del self.parts[before:]
                self._places = {key: k for key, k in self._places.items() if k < before}
                self._globals = {k: found for k, found in self._globals.items() if k < before}
        if refusal:
            raise refusal
        return None

    def _by_definition(self, name: str, value: Any, home: Namespace) -> _Use | None:
        index = self._add_definition(value, name, must_be_own=True)
        return None if index is None else [index, self.parts[index]["name"]]

    def _by_source_alone(self, name: str, value: Any, home: Namespace) -> _Use | None:
        """By its definition, if neither that nor any which it names needs a constant."""
        before, self._takes_constants = self._takes_constants, False
        try:
            return self._by_definition(name, value, home)
        finally:
            self._takes_constants = before

    def _by_module(self, name: str, value: Any, home: Namespace) -> _Use | None:
        """With the whole module from which it was imported."""
        for module, attribute in self._holders(name, value, home):
            is_imported = vars(module) is not home and module.__name__ != "__main__"
            if is_imported and (index := add_module(self.parts, module.__name__, None)) is not None:
                return [index, attribute]
        return None

    def _by_assignment(self, name: str, value: Any, home: Namespace) -> _Use | None:
        """By the assignment that made it, as for a `namedtuple` or a `partial`."""
        assignment = self._finder.assignment(name, home) if home.get(name) is value else None
        if assignment is None or isinstance(assignment.node, ast.Name):  # an alias makes nothing
            return None
        return [self._add(value, assignment, home, None), name]

    def _add_definition(self, value: Any, name: str | None, must_be_own: bool) -> int | None:
        """Add a function or a class, or the decorated one that this value was made from."""
        if id(value) in self._places:
            return self._places[id(value)]
        for inner in _held_by(value, 4):
            if isinstance(inner, FunctionType) and inner.__name__ != inner.__code__.co_name:
                continue  # a wrapper, which has taken the name of what it wraps
            home = _home(inner)
            is_main = name is None and inspect.iscoroutinefunction(inner)
            if is_main or inner.__name__ == name or home.get(inner.__name__) is value:
                found = self._finder.definition(inner, home) if _is_users(inner) else None
                if found and getattr(found.node, "decorator_list", None):
                    return self._add(value, found, home, inner)
        thing = value if isinstance(value, type) else inspect.unwrap(value)
        if not isinstance(thing, FunctionType | type) or (must_be_own and not _is_users(thing)):
            return None
        if not (found := self._finder.definition(thing, _home(thing))):
            raise InputError(
                f"cannot find the source of {thing.__name__}, or it was edited after it ran: "
                f"{_USE_A_FILE}"
            )
        if thing is not value and not getattr(found.node, "decorator_list", None):
            raise InputError(f"{found.name} was wrapped after it was defined: write that with @")
        return self._add(value, found, _home(thing), thing)

    def _add(
        self, value: Any, definition: Definition, home: Namespace, made: FunctionType | type | None
    ) -> int:
        """Add the part that gives this value, and what it names. Returns its place. `made` is what
        its `def` or `class` made, before any decorator."""
        functions = functions_of(made) if made is not None else []
        index = self._places[id(value)] = len(self.parts)
        name, node, text = definition.name, definition.node, definition.text
        part: Part = {
            "file": os.path.basename(text.path),
            "source": definition.source,
            "name": name,
        }
        self.parts.append(part)
        self._codes |= dict.fromkeys(text.codes - self._codes.keys(), True)
        if isinstance(node, ast.expr):
            lines = range(node.lineno, (node.end_lineno or 0) + 1)
            self._codes |= {code: False for code in text.codes if code.co_firstlineno in lines}
        if made is not None and getattr(value, "__qualname__", "").endswith(f".{name}"):
            part["qualname"] = value.__qualname__
        if package := str(home.get("__package__") or ""):
            part["within"] = package
        matters = self._reflection.annotations or _acts_on_annotations(node)
        if matters and not _has_text_annotations(home, functions):
            part["annotated"] = True
        try:
            code = compiled(part)
        except SyntaxError:  # as for `nonlocal`
            raise InputError(f"{name} changes a variable outside it: use node.memory") from None
        scope = ChainMap(*map(closure, functions), *_enclosing(made, home), home)
        named = dict.fromkeys(global_names(code))
        for word in (w for w in ("globals", "eval", "exec") if w in named and w not in scope):
            raise InputError(f"{name} calls {word}, so what it names is not known: {_USE_A_FILE}")
        self._globals[index] = (home, set(named), assigned := set(_globals_set(code)))
        for word in _annotation_words(node) if matters else ():
            if self._reflection.annotations or _marks_a_field(scope.get(word)):
                named[word] = None
        wanted = [k for k in named if k in scope and k not in (name, "__name__", "__annotations__")]
        part["uses"] = {k: self._use(k, scope[k], name, home) for k in wanted}
        for word, (where, _) in part["uses"].items():
            if isinstance(where, int) and "value" in self.parts[where]:
                check_use_of_constant(word, scope[word], definition, word in assigned)
        reached = dict(_in_modules(node, scope))
        self._refuse_patches(name, reached, home)
        part["imports"] = sorted(reached.keys() & sys.modules.keys())
        for module in part["imports"]:
            add_module(self.parts, module, None)
        add_imports(self.parts, part, package, None)
        return index

    def _refuse_patches(self, user: str, reached: Mapping[str, object], home: Namespace) -> None:
        """Refuse what was put into a library. Loading the parts here would not show it, since they
        would get the same library."""
        patched = {name for name, value in reached.items() if _is_users_code(value)}
        for text in self._finder.texts(home) if reached else ():
            for statement in text.tree.body:
                for target in statement.targets if isinstance(statement, ast.Assign) else ():
                    if isinstance(target, ast.Attribute):
                        patched.update(n for n, _ in islice(_in_modules(target, home), 1))
        for name in sorted(patched & reached.keys()):
            if not is_own(sys.modules[name.partition(".")[0]]):
                raise InputError(
                    f"{user} uses {name}, which was set after its library was imported, and the "
                    f"nodes import their own: {_USE_A_FILE}"
                )


def _home(thing: FunctionType | type) -> Namespace:
    """The globals among which a function or a class was defined."""
    functions = functions_of(thing)
    module = sys.modules.get(thing.__module__)
    return functions[0].__globals__ if functions else vars(module) if module else {}


def _enclosing(made: FunctionType | type | None, home: Namespace) -> Iterator[Namespace]:
    """The variables of the running functions within which something was defined. Its decorators,
    bases, defaults and annotations may name them, though no closure keeps them."""
    for frame, _ in walk_stack(sys._getframe()) if made is not None else ():
        prefix = f"{frame.f_code.co_qualname}.<locals>."
        if frame.f_globals is home and getattr(made, "__qualname__", "").startswith(prefix):
            yield dict(frame.f_locals)


def _is_users(thing: FunctionType | type) -> bool:
    module = sys.modules.get(str(_home(thing).get("__name__")))
    return module is None or is_own(module)


def _is_users_code(value: object) -> bool:
    if not isinstance(value, FunctionType | type):
        return False
    module = sys.modules.get(str(_home(value).get("__name__")))
    return module is not None and is_own(module)


def _held_by(value: Any, depth: int) -> Iterator[FunctionType | type]:
    """The functions and classes that a decorator's result holds, however it holds them."""
    if isinstance(value, FunctionType):
        held = [*closure(value).values(), *vars(value).values(), *(value.__defaults__ or ())]
    elif isinstance(value, partial):
        held = [value.func, *value.args]
    else:
        held = [] if isinstance(value, type) else [*getattr(value, "__dict__", {}).values()]
    for inner in filter(callable, held if depth else ()):
        if isinstance(inner, FunctionType | type):
            yield inner
        yield from _held_by(inner, depth - 1)


def _acts_on_annotations(node: ast.AST) -> bool:
    """Whether a definition has a decorator or a class's fields, either of which may read them."""
    return any(
        getattr(inner, "decorator_list", None)
        or (isinstance(inner, ast.ClassDef) and ast.AnnAssign in map(type, ast.walk(inner)))
        for inner in ast.walk(node)
    )


def _has_text_annotations(home: Namespace, functions: list[FunctionType]) -> bool:
    """Whether a definition was made under `from __future__ import annotations`."""
    if functions:
        return bool(functions[0].__code__.co_flags & TEXT_ANNOTATIONS)
    return getattr(home.get("annotations"), "compiler_flag", None) == TEXT_ANNOTATIONS


def _annotation_words(node: ast.AST) -> Iterator[str]:
    for inner in ast.walk(node):
        if annotation := getattr(inner, "annotation", None) or getattr(inner, "returns", None):
            yield from re.findall(r"(?<![\w.])\w+", ast.unparse(annotation))


def _marks_a_field(value: object) -> bool:
    """Whether `dataclass` may look this up, to read an annotation that is text."""
    names = ("typing", "dataclasses")
    is_marker = any(value is getattr(sys.modules[m], k, m) for m in names for k in _FIELD_MARKERS)
    return is_marker or any(value is sys.modules[name] for name in names)


def _globals_set(code: CodeType) -> Iterator[str]:
    steps = (step for inner in nested(code) for step in dis.get_instructions(inner))
    return (step.argval for step in steps if step.opname in ("STORE_GLOBAL", "DELETE_GLOBAL"))


def _in_modules(tree: ast.AST, scope: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """What code reaches by dots from a module, and its full name, such as `scipy.linalg`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            first, *rest = ast.unparse(node).split(".")
            if isinstance(top := scope.get(first), ModuleType):
                value: object = top
                for name in rest:
                    value = getattr(value, "__dict__", {}).get(name)
                yield ".".join([top.__name__, *rest]), value
