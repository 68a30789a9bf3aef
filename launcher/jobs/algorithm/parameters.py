"""The keywords of a user's `main`, from --set or from Python."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ....agents.jobs.algorithm.codec import InvalidValue
from ....agents.jobs.algorithm.parameters import SHOWN_BYTES, stored
from ....inputs.errors import InputError
from .set_flag import SetText, split_setting


def read_parameters(given: Any) -> dict[str, object]:
    """The keywords, from a mapping or from a list of NAME=VALUE. A VALUE stays a SetText until
    `main` is known."""
    if isinstance(given, list | tuple) and all(isinstance(text, str) for text in given):
        return {name: SetText(text) for name, text in map(split_setting, given)}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError("parameters must be a mapping from the names of main's keywords")
    return dict(given)


def merge_parameters(shared: Any, own: Any) -> object:
    """A comparison's shared parameters, with a trial's own added to them."""
    return read_parameters(shared) | read_parameters(own)


def store_parameters(keywords: Mapping[str, object]) -> tuple[dict[str, object], dict[str, str]]:
    """The keywords for the settings, and the input `packed` that goes with them."""
    settings: dict[str, object] = {}
    packed: dict[str, str] = {}
    for name, value in keywords.items():
        try:
            settings[name] = stored(value, SHOWN_BYTES // len(keywords), packed)
        except InvalidValue as error:
            raise InputError(f"the parameter {name!r} holds {error}") from None
    return settings, packed
