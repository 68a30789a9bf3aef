"""Certified effective resistances, gossip and optimization, with one process a node.

The names load when they are first used, so a node loads no launcher and `--help` no NumPy.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ohmesh.launcher import (
        Cluster,
        ClusterError,
        Comparison,
        Drill,
        InputError,
        Node,
        Notice,
        Result,
        compare,
        drill,
        gossip,
        load_result,
        optimize,
        resistances,
        run,
        solve,
    )

__version__ = "0.3.0"
__all__ = [
    "Cluster",
    "ClusterError",
    "Comparison",
    "Drill",
    "InputError",
    "Node",
    "Notice",
    "Result",
    "compare",
    "drill",
    "gossip",
    "load_result",
    "optimize",
    "resistances",
    "run",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name in ("launcher", "topologies"):
        return import_module(f"{__name__}.{name}")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "agents.jobs.algorithm.node" if name == "Node" else "launcher"
    return getattr(import_module(f"{__name__}.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
