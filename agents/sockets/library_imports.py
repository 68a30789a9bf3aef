"""A hook around the loading of libraries, which a user's code may ask for at any moment."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class LibraryImports:
    """While it is installed, the top level of each library runs inside `around()`. What that
    library imports in turn is part of its loading."""

    def __init__(self, around: Callable[[], AbstractContextManager[None]]) -> None:
        self._around = around
        self._loading: set[int] = set()
        """The threads that are inside `around`."""

    def install(self) -> None:
        sys.meta_path.insert(0, self)

    def remove(self) -> None:
        if self in sys.meta_path:
            sys.meta_path.remove(self)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if threading.get_ident() in self._loading or self not in sys.meta_path:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                if hasattr(spec.loader, "exec_module"):
                    loader: Any = _Loader(spec, self._execute)
                    spec.loader = loader
                return spec
        return None

    def _execute(self, loader: Any, module: ModuleType) -> None:
        thread = threading.get_ident()
        if thread in self._loading or self not in sys.meta_path:
            loader.exec_module(module)
            return
        self._loading.add(thread)
        try:
            with self._around():
                loader.exec_module(module)
        finally:
            self._loading.remove(thread)


class _Loader:
    """Stands in for a module's own loader, until the module runs."""

    def __init__(self, spec: ModuleSpec, execute: Callable[[Any, ModuleType], None]) -> None:
        self._spec, self._loader, self._execute = spec, spec.loader, execute

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._spec.loader = module.__loader__ = self._loader
        self._execute(self._loader, module)
