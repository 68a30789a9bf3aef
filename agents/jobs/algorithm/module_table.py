"""One node's own entries in `sys.modules`, which are there while its code runs.

Python's import system, `pickle` and `dataclasses` all look modules up by name. In the simulator
many nodes and their caller have one interpreter, and each must find only its own under a name.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_installed: list[ModuleTable] = []
"""The tables whose entries are in `sys.modules`. The last hides those before it."""


class ModuleTable:
    """A reentrant context manager that puts a program's modules in `sys.modules`, and the finder
    and loader of those that it may import."""

    def __init__(
        self, importable: Mapping[str, bool], execute: Callable[[ModuleType], None]
    ) -> None:
        """`importable` says, for each name, whether it is a package."""
        self._importable, self._execute = importable, execute
        self._unnamed: dict[str, ModuleType] = {}
        """The modules of the main file and of definitions, under names that nobody else has."""
        self._imported: dict[str, ModuleType] = {}
        self._hidden: dict[str, ModuleType] = {}
        self._depth = 0
        self._stays = "ohmesh.launcher.jobs" not in sys.modules
        """With no launcher in this interpreter, the entries stay between steps, for the threads
        that the user's code has started, such as a process pool's."""

    def __enter__(self) -> None:
        self._depth += 1
        if self._depth > 1 or (_installed and self._is_still_installed()):
            return
        _installed.append(self)
        sys.modules.update(self._unnamed)
        if self._importable:
            self._hidden = _exchange(self._importable, self._imported)
            sys.meta_path.insert(0, self)

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        self._depth -= 1
        if not (self._depth or self._stays):
            self._uninstall()

    def new_module(self, name: str) -> ModuleType:
        """Make a module that no import statement names. Call it within the context."""
        module = sys.modules[name] = self._unnamed[name] = ModuleType(name)
        return module

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self._importable:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=self._importable[name])

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to the import system to make the module."""

    def exec_module(self, module: ModuleType) -> None:
        self._execute(module)

    def _is_still_installed(self) -> bool:
        """Whether this table stayed after its last step. Another that stayed is taken out."""
        last = _installed[-1]
        if last is not self and not last._depth:
            last._uninstall()
        return last is self

    def _uninstall(self) -> None:
        _installed.remove(self)
        for name in self._unnamed:
            sys.modules.pop(name, None)
        if self._importable:
            self._imported = _exchange(self._importable, self._hidden)
            if self in sys.meta_path:
                sys.meta_path.remove(self)
        if _installed:
            sys.modules.update(_installed[-1]._unnamed)


def _exchange(names: Mapping[str, bool], entries: dict[str, ModuleType]) -> dict[str, ModuleType]:
    """Take these names out of `sys.modules`, and put the entries in. Returns what was taken."""
    modules = sys.modules
    taken = {name: modules.pop(name) for name in names if name in modules}
    modules.update(entries)
    return taken
