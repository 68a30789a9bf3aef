"""Which modules are the user's own, and so travel to the nodes, and which are installed there."""

from __future__ import annotations

import site
import sys
import sysconfig
from contextlib import suppress
from importlib.machinery import FrozenImporter, ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from pkgutil import get_importer, iter_modules
from types import ModuleType

from ....inputs.errors import InputError

_NODES_NEED = ("msgpack", "numpy", "zmq")


def is_own(module: ModuleType) -> bool:
    """Whether a module is the user's, and so not to be found where the nodes run."""
    if module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    is_ohmesh = module.__name__.partition(".")[0] == "ohmesh"
    return file is not None and not is_ohmesh and not _is_installed(Path(file))


def find_own(name: str, script: Path | None) -> ModuleSpec | None:
    """The user's own top-level module of this name: the one that Python would import, if it ran the
    `script` or, without one, in this interpreter."""
    if name in ("ohmesh", *sys.builtin_module_names) or FrozenImporter.find_spec(name):
        return None
    is_reserved = name in sys.stdlib_module_names or name in _NODES_NEED
    beside = _find_in(name, [str(script.parent)]) if script else None
    if beside and is_reserved and beside.origin == str(script):
        return None  # such as random.py, which imports the standard module and not itself
    spec = beside
    if not (beside and beside.origin):  # a folder without __init__.py comes last
        other = on_the_path(name)
        if other and (other.origin or not beside):
            spec = other if _is_loose(other) else None
    if spec and is_reserved:
        raise InputError(
            f"{spec.origin or name} has the name of a module that Python or the nodes themselves "
            "need: rename it, and its imports"
        )
    return spec


def names_beside(script: Path | None) -> set[str]:
    """The names of the modules beside the `script`; or without one, of all that this interpreter
    can import and that no installer has put there."""
    folders = (
        [str(script.parent)] if script else [p for p in sys.path if not _is_installed(Path(p))]
    )
    return {found.name for found in iter_modules(folders)} - {script.stem if script else ""}


def find_submodule(package: ModuleSpec, name: str) -> ModuleSpec | None:
    return _find_in(name, list(package.submodule_search_locations or ()))


def _find_in(name: str, folders: list[str]) -> ModuleSpec | None:
    """Look in these folders as the import system does, but import no parent."""
    namespace = ModuleSpec(name, None)
    for finder in filter(None, map(get_importer, folders)):
        getattr(finder, "invalidate_caches", lambda: None)()
        if spec := finder.find_spec(name):
            if spec.origin:
                return spec
            known = namespace.submodule_search_locations or []
            namespace.submodule_search_locations = known + (spec.submodule_search_locations or [])
    return namespace if namespace.submodule_search_locations else None


def on_the_path(name: str) -> ModuleSpec | None:
    with suppress(ImportError, ValueError):
        return find_spec(name)
    return None


def _is_loose(spec: ModuleSpec) -> bool:
    """Whether a module that this interpreter can import was put there by no installer."""
    folders = list(spec.submodule_search_locations or ())
    if not (folders or spec.has_location):
        return False
    path = Path(folders[0] if folders else str(spec.origin))
    if _is_installed(path) or any(path.parent.glob("*.dist-info")):
        return False
    if not folders:
        return path.suffix == ".py"
    is_editable = not PathFinder.find_spec(spec.name) or str(path.parent) in _editable_folders()
    return not is_editable


def _is_installed(path: Path) -> bool:
    path = path.resolve()
    stdlib = Path(sysconfig.get_path("stdlib")).resolve()
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or path.is_relative_to(stdlib)


def _editable_folders() -> set[str]:
    """The lines of the .pth files, by which an editable install puts its folder on the path."""
    sites = (*site.getsitepackages(), site.getusersitepackages())
    files = (file for folder in sites for file in Path(folder).glob("*.pth"))
    return {line for file in files for line in file.read_text(errors="replace").splitlines()}
