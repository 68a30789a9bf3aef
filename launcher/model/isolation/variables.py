"""The state that a process has only one of, and how to save, restore and start each piece of it."""

from __future__ import annotations

import os
import random
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....agents.jobs.shared_state import SharedState

_ENCODED_ENVIRONMENT: dict[Any, Any] = vars(os.environ)["_data"]
"""The dict behind `os.environ`, which is copied and compared without decoding each entry."""


@dataclass(frozen=True, eq=False, slots=True)
class Variable:
    """One piece of the process's state."""

    get: Callable[[], Any]
    set: Callable[[Any], object]
    start: Callable[[int], object] | None = None
    """Makes it as in a new node with this seed. Without it, a node starts with the caller's."""


def variables(reached: SharedState) -> list[Variable]:
    """Those that an algorithm can reach, but for PyTorch's."""
    found = []
    if reached.libraries:
        found += [Variable(random.getstate, random.setstate, random.seed), _NumpyRandom().variable]
    if reached.folder:
        found.append(Variable(_get_folder, _set_folder))
    if reached.environment:
        found.append(Variable(_ENCODED_ENVIRONMENT.copy, _set_environment))
    return found


class _NumpyRandom:
    """The state of `np.random`: its bit generator, and the normal number that it may have cached.

    The bit generator is exchanged whole. NumPy shows the cached number only beside a copy of the
    bit generator's state, which takes 20 µs, so a small bit generator stands in meanwhile.
    """

    def __init__(self) -> None:
        self._global: Any = np.random.mtrand._rand
        self._small = np.random.PCG64(0)
        self.variable = Variable(self._get, self._set, self._start)

    def _get(self) -> tuple[Any, Any]:
        bits = self._global._bit_generator
        return bits, self._with_small(self._global.get_state, False)

    def _set(self, value: tuple[Any, Any]) -> None:
        bits, cache = value
        np.random.mtrand.set_bit_generator(bits)
        if cache["has_gauss"]:
            self._with_small(self._global.set_state, cache)

    def _start(self, seed: int) -> None:
        np.random.mtrand.set_bit_generator(np.random.MT19937(0))
        np.random.seed(seed)

    def _with_small(self, method: Callable[[Any], Any], argument: object) -> Any:
        bits = self._global._bit_generator
        try:
            self._global._bit_generator = self._small
            return method(argument)
        finally:
            self._global._bit_generator = bits


def _get_folder() -> str:
    try:
        return os.getcwd()
    except FileNotFoundError:  # it has been deleted, which a process may survive
        return os.curdir


def _set_folder(folder: str) -> None:
    with suppress(FileNotFoundError):
        os.chdir(folder)


def _set_environment(wanted: dict[Any, Any]) -> None:
    present = _ENCODED_ENVIRONMENT
    if present != wanted:
        for name in present.keys() - wanted.keys():
            del os.environ[os.fsdecode(name)]
        for name, value in wanted.items() - present.items():
            os.environ[os.fsdecode(name)] = os.fsdecode(value)
