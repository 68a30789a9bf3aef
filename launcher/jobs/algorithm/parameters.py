"""The keywords of a user's `main`, from Python or from --set.

The text of a --set has the type that the source of `main` gives the keyword, or else is a literal.
None of that source is run.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from ....agents.jobs.algorithm.codec import InvalidValue
from ....agents.jobs.algorithm.parameters import SHOWN_BYTES, stored
from ....inputs.errors import InputError
from .sources import Main, defaults_of

_WORDS = {"true": True, "false": False, "none": None}
_NO_LITERAL = (SyntaxError, ValueError, TypeError, RecursionError, MemoryError)
_WANTED = {
    "none": "none",
    "bool": "true or false",
    "int": "a whole number",
    "number": "a number",
    "float": "a number",
    "list": "a list, such as [1,2]",
    "tuple": "a tuple, such as (1,2)",
    "dict": "a dict, such as {'a':1}",
    "any": "a literal",
    "str": "text",
}
"""The kinds that are known, in the order in which a union tries them."""
_SYNONYMS = {"sequence": "list", "iterable": "list", "collection": "list", "mapping": "dict"}


class SetText(str):
    """The VALUE of a --set NAME=VALUE, as it was typed."""

    __slots__ = ()


class Kind(NamedTuple):
    """One type that a keyword may have."""

    name: str
    items: tuple[list[Kind], ...] = ()
    """What a container's items may be, in turn: for a dict, its keys and its values."""
    is_fixed: bool = False
    """Whether it has just one item for each of those, as most tuples do."""
    choice: object = None
    """The one value that it may have, if it is of a `Literal`."""


_ANY = [Kind("any")]


def read_parameters(given: Any) -> dict[str, object]:
    """The keywords, from a mapping or from a list of NAME=VALUE. A VALUE stays a SetText until
    `main` is known."""
    if isinstance(given, list | tuple) and all(isinstance(text, str) for text in given):
        return dict(map(_split_setting, given))
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError("parameters must be a mapping from the names of main's keywords")
    return dict(given)


def merge_parameters(shared: Any, own: Any) -> object:
    """A comparison's shared parameters, with a trial's own added to them."""
    return read_parameters(shared) | read_parameters(own)


def store_parameters(
    keywords: Mapping[str, object], main: Main | None
) -> tuple[dict[str, object], dict[str, str]]:
    """The keywords for the settings, and the input `packed` that goes with them. Each SetText is
    read, and values from Python stay as they are."""
    settings: dict[str, object] = {}
    packed: dict[str, str] = {}
    for name, given in keywords.items():
        value = _setting(name, str(given), main) if isinstance(given, SetText) else given
        try:
            settings[name] = stored(value, SHOWN_BYTES // len(keywords), packed)
        except InvalidValue as error:
            raise InputError(f"the parameter {name!r} holds {error}") from None
    return settings, packed


def _split_setting(text: str) -> tuple[str, SetText]:
    name, equals, value = map(str.strip, text.partition("="))
    if not equals or not name.isidentifier():
        raise InputError(f"write --set as NAME=VALUE, such as step=0.1, not {text!r}")
    return name, SetText(value)


def _setting(name: str, text: str, main: Main | None) -> object:
    if main is None:
        return _read(text, _ANY)
    given, aliases = main.definition.args, main.aliases
    argument = next((a for a in (*given.args, *given.kwonlyargs) if a.arg == name), given.kwarg)
    annotation = argument.annotation if argument else None
    default = defaults_of(main.definition).get(name)
    kinds = _annotated(annotation, aliases)
    is_meant_as_number = _names_a_number(kinds)
    if annotation is None:
        kinds = _like(default, aliases)
    elif isinstance(default, ast.Constant) and default.value is None:
        kinds = [*kinds, Kind("none")]
    try:
        value = _read(text, kinds)
    except ValueError:
        each = (_WANTED[k.name] if k.choice is None else str(k.choice) for k in kinds)
        wanted = " or ".join(dict.fromkeys(each))
        why = f"{name}: {ast.unparse(annotation)}" if annotation else f"the default of {name}"
        raise InputError(
            f"--set {name}={text} does not fit {why} in {main.definition.name}: give {wanted}, or "
            f"annotate {name} with the type that you mean"
        ) from None
    may_be_id = _has_number(value) and not is_meant_as_number
    if may_be_id and _is_compared_with_ids(name, main.definition):
        meant = "list[{}]" if isinstance(value, list | tuple) else "{}"
        raise InputError(
            f"{main.definition.name} compares {name} with ids, which are text, and --set "
            f"{name}={text} would never equal one: declare it as `{name}: {meant.format('str')}`, "
            f"or as `{name}: {meant.format('int')}` if it is no id"
        )
    return value


def _annotated(annotation: ast.expr | None, aliases: Mapping[str, ast.expr]) -> list[Kind]:
    """The kinds that an annotation allows."""
    name, arguments = "", []
    match annotation:
        case ast.Constant(None):
            return [Kind("none")]
        case ast.Constant(str(text)):
            with suppress(*_NO_LITERAL):
                return _annotated(ast.parse(text.strip(), mode="eval").body, aliases)
        case ast.Name(alias) if alias in aliases:
            return _annotated(aliases[alias], _without(alias, aliases))
        case ast.BinOp(left, ast.BitOr(), right):
            name, arguments = "union", [left, right]
        case ast.Name(name) | ast.Attribute(attr=name):
            pass
        case ast.Subscript(ast.Name(name) | ast.Attribute(attr=name), inner):
            arguments = inner.elts if isinstance(inner, ast.Tuple) else [inner]
    name = _SYNONYMS.get(name.lower(), name.lower())
    is_open = any(ast.unparse(each) == "..." for each in arguments)
    items = [_annotated(each, aliases) for each in (arguments[:1] if is_open else arguments)]
    match name:
        case "union" | "optional" if items:
            nothing = [Kind("none")] if name == "optional" else []
            return [*(kind for kinds in items for kind in kinds), *nothing]
        case "annotated" if items:
            return items[0]
        case "literal" if items:
            with suppress(*_NO_LITERAL):
                choices = [ast.literal_eval(each) for each in arguments]
                return [_kind_of_choice(choice) for choice in choices]
    is_fixed = name == "tuple" and bool(items) and not is_open
    return [Kind(name, tuple(items), is_fixed)] if name in _WANTED else _ANY


def _kind_of_choice(choice: object) -> Kind:
    name = "none" if choice is None else type(choice).__name__
    return Kind(name if name in _WANTED else "any", choice=choice)


def _like(default: ast.expr | None, aliases: Mapping[str, ast.expr]) -> list[Kind]:
    """The kinds that a default stands for. A whole number stands for any number."""
    match default:
        case ast.Name(alias) if alias in aliases:
            return _like(aliases[alias], _without(alias, aliases))
        case ast.UnaryOp(ast.USub(), operand):
            return _like(operand, aliases)
        case ast.Constant(bool() | float() | str() as value):
            return [Kind(type(value).__name__)]
        case ast.Constant(int()):
            return [Kind("number")]
        case ast.List(items) | ast.Tuple(items):
            kinds = [kind for item in items for kind in _like(item, aliases)]
            return [Kind(type(default).__name__.lower(), (kinds or _ANY,))]
        case ast.Dict():
            return [Kind("dict")]
    return _ANY


def _without(alias: str, aliases: Mapping[str, ast.expr]) -> dict[str, ast.expr]:
    return {name: meaning for name, meaning in aliases.items() if name != alias}


def _read(text: str, kinds: list[Kind]) -> object:
    """The text as the first of these kinds that it fits. Raises ValueError."""
    for kind in sorted(kinds, key=lambda kind: list(_WANTED).index(kind.name)):
        with suppress(*_NO_LITERAL):
            value = _as_kind(text, kind)
            if kind.choice in (None, value):
                return value
    if _ANY[0] in kinds:
        return text
    raise ValueError(text)


def _as_kind(text: str, kind: Kind) -> object:
    if kind.name == "str":
        return text
    if kind.name in ("list", "tuple", "dict"):
        return _container(text, kind)
    match kind.name, _literal(text):
        case ("any", value) | ("none", None as value):
            return value
        case "bool", int(value) if value in (0, 1):
            return bool(value)
        case "number", value if type(value) in (int, float):
            return value
        case "float", value if type(value) in (int, float):
            return float(text)
        case "int", value if type(value) is int:
            return value
        case "int", float(value) if value.is_integer() and abs(value) < 2**53:  # such as 1e6
            return int(value)
    raise ValueError(text)


def _container(text: str, kind: Kind) -> object:
    """Each item is read as a text of its own, so one that is to be text needs no quotes."""
    # Python cannot parse 007, so the items are found in a copy that has 107 in its place.
    match _parsed(re.sub(r"(?<![\w.\\])0(?=\d)", "1", text)):
        case ast.List(nodes) | ast.Tuple(nodes) if kind.name != "dict":
            pass
        case ast.Dict(keys, values) if kind.name == "dict":
            nodes = [node for pair in zip(keys, values, strict=True) for node in pair if node]
        case _:
            raise ValueError(text)
    if kind.is_fixed and len(nodes) != len(kind.items):
        raise ValueError(text)
    items: list[object] = []
    for k, node in enumerate(nodes):
        kinds = kind.items[k % len(kind.items)] if kind.items else _ANY
        item = ast.get_source_segment(text, node) or ""
        is_quoted = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_quoted and (texts := [each for each in kinds if each.name == "str"]):
            items.append(_read(str(_literal(item)), texts))
        else:
            items.append(_read(item, kinds))
    if kind.name == "dict":
        return dict(zip(items[::2], items[1::2], strict=True))
    return items if kind.name == "list" else tuple(items)


def _literal(text: str) -> object:
    """A Python literal, which may have inf, nan, and true, false and none in any letter case."""
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    value: object = ast.literal_eval(_Words().visit(_parsed(text)))
    return value


class _Words(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.Constant:
        word = node.id.lower()
        return ast.Constant(_WORDS[word] if word in _WORDS else float(word))


def _parsed(text: str) -> ast.expr:
    """Raises ValueError if the expression ends in a comment, which Python would pass over."""
    parsed = ast.parse(text, mode="eval").body
    if b"#" in text.encode().splitlines()[-1][parsed.end_col_offset :]:
        raise ValueError(text)
    return parsed


def _names_a_number(kinds: list[Kind]) -> bool:
    return any(k.name in ("int", "float") or any(map(_names_a_number, k.items)) for k in kinds)


def _has_number(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_number, value))
    return type(value) in (int, float)


def _is_compared_with_ids(name: str, definition: ast.AsyncFunctionDef) -> bool:
    for node in ast.walk(definition):
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            has_ids = any(getattr(s, "attr", "") in ("id", "neighbours", "members") for s in sides)
            if has_ids and any(isinstance(s, ast.Name) and s.id == name for s in sides):
                return True
    return False
