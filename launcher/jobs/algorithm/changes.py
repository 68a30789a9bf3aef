"""How a live object differs from the one that a node would make of its source.

Running a definition again need not give the same object. So the two are walked side by side:
code, defaults, closures, globals, attributes and contents. What cannot be compared differs.
"""

from __future__ import annotations

import abc
import copyreg
import dis
import gc
import threading
import types
import weakref
from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any, ForwardRef

from .definitions import columns, is_instrumented, nested

_ATOMS = (int, float, complex, str, bytes, bool, range)
_HOLDERS = (
    *(property, classmethod, staticmethod, types.MethodType, types.MappingProxyType),
    *(types.GetSetDescriptorType, types.MemberDescriptorType),
)
"""The built-in types whose whole state is the objects that they refer to."""
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_IGNORED = {
    # Where it was defined.
    *("__module__", "__qualname__", "__firstlineno__", "__name__", "__file__", "__cached__"),
    *("__loader__", "__spec__", "__path__", "__package__", "__builtins__", "__ohmesh_parts__"),
    # Annotations, which are compared by their values.
    *("__annotations__", "__annotate__", "__annotate_func__", "__annotations_cache__"),
    *("__conditional_annotations__", "__classdict__", "__classdictcell__"),
    # The caches of copyreg, warnings, abc, enum, singledispatch and np.vectorize.
    *("__slotnames__", "__warningregistry__", "_abc_impl", "_value2member_map_"),
    *("dispatch_cache", "cache_token", "_clear_cache", "_method_cache", "_ufunc"),
}
_MISSING = object()
_Pair = tuple[str, Any, Any]
"""A path, the live object there, and the rebuilt one."""


@dataclass(frozen=True)
class Reflection:
    """What a program asks about its own definitions. The rest need not be alike."""

    annotations: bool
    subclasses: bool


class ObjectDiff:
    def __init__(self, sources: Mapping[CodeType, bool], reflection: Reflection) -> None:
        """`sources` has the code that the captured texts compile to, and whether its columns are
        kept in the parts."""
        self._sources, self._reflection = sources, reflection
        self._twins: tuple[dict[int, object], dict[int, object]] = ({}, {})

    def difference(self, path: str, live: object, rebuilt: object) -> str | None:
        """The path to the first difference, such as `step.__defaults__[0]`, if there is one."""
        pending: list[_Pair] = [(path, live, rebuilt)]
        while pending:
            path, live, rebuilt = pending.pop()
            try:
                pending += reversed(list(self._members(path, live, rebuilt)))
            except Exception:  # from _require, or from an object that will not show its state
                return path
        return None

    def _members(self, path: str, a: Any, b: Any) -> Iterator[_Pair]:
        """Compare two objects on the surface, and yield the pairs within them."""
        if isinstance(b, staticmethod) and isinstance(a, FunctionType):  # taken from its class
            b = b.__func__
        if a is b:
            return
        _require(a is not _MISSING and b is not _MISSING)
        if ForwardRef in (type(a), type(b)) and not self._reflection.annotations:
            return  # since Python 3.14, an annotation that names what is defined later
        if type(a) in _ATOMS or type(b) in _ATOMS:
            _require(type(a) is type(b) and (a == b if type(a) is int else repr(a) == repr(b)))
            return
        if type(a) not in (tuple, frozenset, types.MethodType) and self._were_paired(a, b):
            return
        yield path, type(a), type(b)
        if isinstance(a, FunctionType):
            yield from self._function(path, a, b)
        elif isinstance(a, type):
            yield from self._class(path, a, b)
        elif isinstance(a, ModuleType):
            _require(a.__name__ == b.__name__)
            below = {k for m in (a, b) for k, v in vars(m).items() if _is_submodule(v, m, k)}
            yield from _attributes(path, vars(a), vars(b), below - (vars(a).keys() & vars(b)))
        else:
            yield from _contents(path, a, b)
            yield from _attributes(path, getattr(a, "__dict__", {}), getattr(b, "__dict__", {}))

    def _were_paired(self, a: object, b: object) -> bool:
        """Whether the two were met before. One object must stay one, and two must stay two."""
        of_live, of_rebuilt = self._twins
        if id(a) not in of_live and id(b) not in of_rebuilt:
            of_live[id(a)], of_rebuilt[id(b)] = b, a
            return False
        if of_live.get(id(a)) is b:
            return True
        _require(type(a).__module__ in ("typing", "types"))  # aliases, which are cached or not
        return False

    def _function(self, path: str, a: FunctionType, b: FunctionType) -> Iterator[_Pair]:
        _require(self._is_same_code(a.__code__, b.__code__))
        for name in ("__name__", "__doc__", "__defaults__", "__kwdefaults__"):
            yield f"{path}.{name}", getattr(a, name), getattr(b, name)
        if self._reflection.annotations:
            yield f"{path}.__annotations__", _annotations(a), _annotations(b)
        yield from _attributes(path, vars(a), vars(b))
        names = [*b.__code__.co_freevars]
        if a.__globals__ is not b.__globals__:
            names += global_names(b.__code__)
        live, rebuilt = (ChainMap(closure(f), f.__globals__) for f in (a, b))
        for name in (name for name in dict.fromkeys(names) if name not in _IGNORED):
            where = f"{path}'s {name}" if name in b.__code__.co_freevars else name
            yield where, live.get(name, _MISSING), rebuilt.get(name, _MISSING)

    def _is_same_code(self, a: CodeType, b: CodeType) -> bool:
        """A definition that is compiled alone has globals where it had a closure, and so other
        bytecode. Then the live code must be what its whole file compiles to, at the same place."""
        if a == b:
            return True
        if (a.co_name, a.co_firstlineno) != (b.co_name, b.co_firstlineno):
            return False
        if is_instrumented(a):
            return _words(b) <= _words(a)
        private = {w for w in _words(b) if isinstance(w, str) and w.startswith("__")}
        is_mangled = any(not w.endswith("__") for w in private.difference(_words(a)))
        if a not in self._sources or is_mangled:
            return False
        has_place = a.co_name == "<lambda>" and self._sources[a]
        return not has_place or set(columns(a)) == set(columns(b))

    def _class(self, path: str, a: type, b: type) -> Iterator[_Pair]:
        _require(a.__name__ == b.__name__ and len(a.__bases__) == len(b.__bases__))
        yield from ((x.__name__, x, y) for x, y in zip(a.__bases__, b.__bases__, strict=True))
        # A dataclass's docstring spells out the modules of its fields' types.
        yield from _attributes(path, vars(a), vars(b), ["__doc__"] * is_dataclass(a))
        yield f"{path}.__annotations__", _annotations(a), _annotations(b)
        if isinstance(a, abc.ABCMeta):
            dump = vars(abc)["_get_dump"]
            yield f"{path}.register", *({ref() for ref in dump(c)[0]} for c in (a, b))  # type: ignore[misc]
        if self._reflection.subclasses:
            yield f"{path}.__subclasses__()", type.__subclasses__(a), type.__subclasses__(b)


def closure(function: FunctionType) -> dict[str, object]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            found[name] = cell.cell_contents
    return found


def global_names(code: CodeType) -> Iterator[str]:
    """The names that code, and the code within it, may read from its module."""
    for inner in nested(code):
        stored = set()
        for step in dis.get_instructions(inner):
            if step.opname == "STORE_NAME":
                stored.add(step.argval)
            elif step.opname in ("LOAD_GLOBAL", "LOAD_FROM_DICT_OR_GLOBALS") or (
                step.opname == "LOAD_NAME" and step.argval not in stored
            ):
                yield step.argval


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("they differ")


def _contents(path: str, a: Any, b: Any) -> Iterator[_Pair]:
    """The pairs within two objects that are neither functions, classes nor modules."""
    kind = type(a)
    if kind in (list, tuple):
        pairs = enumerate(zip(a, b, strict=True))
        yield from ((f"{path}[{k}]", x, y) for k, (x, y) in pairs)
    elif kind is dict:
        for (key, x), (other, y) in zip(a.items(), b.items(), strict=True):
            yield path, key, other
            yield f"{path}[{key!r}]" if type(key) in _ATOMS else path, x, y
    elif isinstance(a, set | frozenset):
        yield path, sorted(a, key=_sort_key), sorted(b, key=_sort_key)
    elif kind in _HOLDERS:
        # Its `__dict__` is left out, since that is made only when it is first looked at.
        held = (
            [
                x
                for x in gc.get_referents(own)
                if type(x) is not dict or kind is types.MappingProxyType
            ]
            for own in (a, b)
        )
        yield from ((path, x, y) for x, y in zip(*held, strict=True))
    elif kind is weakref.ref:
        yield path, a(), b()
    elif kind is ForwardRef:
        yield path, a.__forward_arg__, b.__forward_arg__
    elif kind not in _LOCKS:
        yield from ((path, x, y) for x, y in zip(_state(a), _state(b), strict=True))


def _state(thing: Any) -> list[object]:
    """What `copy` would make the object from, less the `__dict__`. Nothing is pickled."""
    reducer = copyreg.dispatch_table.get(type(thing))
    reduced: Any = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if isinstance(reduced, str):  # it goes by its name
        return [reduced.rpartition(".")[2], getattr(thing, "__value__", None)]  # a type alias's
    maker, arguments, state, *items = (*reduced, None, None, None)[:5]
    if isinstance(state, dict) and state.keys() == getattr(thing, "__dict__", {}).keys():
        state = None
    return [maker, arguments, state, *(list(each or ()) for each in items)]


def _attributes(
    path: str, a: Mapping[str, object], b: Mapping[str, object], ignored: Collection[str] = ()
) -> Iterator[_Pair]:
    for name in {**a, **b}:
        if name not in _IGNORED and name not in ignored and not name.startswith("@"):  # pytest's
            yield f"{path}.{name}", a.get(name, _MISSING), b.get(name, _MISSING)


def _annotations(thing: object) -> list[object]:
    with suppress(NameError):  # Python 3.14 evaluates them only now
        return list(getattr(thing, "__annotations__", {}).items())
    return []


def _is_submodule(value: object, package: ModuleType, name: str) -> bool:
    return isinstance(value, ModuleType) and value.__name__ == f"{package.__name__}.{name}"


def _sort_key(item: object) -> str:
    return str(getattr(item, "__name__", None) or repr(item))


def _words(code: CodeType) -> set[object]:
    """The names and the numbers in some code."""
    return {
        word
        for c in nested(code)
        if not c.co_name.startswith("__annotate")
        for word in (*c.co_names, *c.co_freevars, *(k for k in c.co_consts if type(k) is float))
    }
