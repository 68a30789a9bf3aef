"""Start and watch clusters, and inject faults. `__all__` is the public API; all else is private."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..agents.jobs.algorithm.node import Node
    from ..inputs.errors import InputError, Notice
    from .api import Cluster, compare, drill, gossip, load_result, optimize, resistances, run, solve
    from .comparison.outcome import Comparison
    from .drills.outcome import Drill
    from .model.errors import ClusterError
    from .results.result import Result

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
    """Imports wait until they are needed, so that `ohmesh --help` loads no NumPy."""
    homes = {
        "ClusterError": ".model.errors",
        "Comparison": ".comparison.outcome",
        "Drill": ".drills.outcome",
        "InputError": "..topologies",
        "Node": "..agents.jobs.algorithm.node",
        "Notice": "..topologies",
    }
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(homes.get(name, ".api"), __name__), name)


def __dir__() -> list[str]:
    return __all__
