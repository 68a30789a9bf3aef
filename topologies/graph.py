"""The weighted graph that every reader and generator produces."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile
from traceback import walk_stack
from typing import NamedTuple

Point = tuple[float, float]


class InputError(ValueError):
    """Input that ohmesh cannot use. The message names the cause and the fix."""


class Notice(UserWarning):
    """What ohmesh has assumed or left out, or that a run has failed or has not converged."""


def give_notice(text: str) -> None:
    """Warn of a Notice, at the user's own line that has called ohmesh."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
    ours = takewhile(lambda name: name.startswith(("ohmesh.", "contextlib", "weakref")), modules)
    warnings.warn(text, Notice, stacklevel=1 + len(list(ours)))


class Edge(NamedTuple):
    """An undirected edge between the nodes with the ids `u` and `v`."""

    u: str
    v: str
    conductance: float


class WeightSource(NamedTuple):
    """Where a graph's weights came from: the facts that `Graph.weights` puts in words."""

    name: str | None = None
    """The edge attribute or column that held them, unquoted and unabridged. None if there were
    no weights, or if they were known by position, as a list's third column or a matrix's entries
    are."""
    is_resistance: bool = False
    """Whether they were read as resistances. The weight of a link added later is read alike."""

    @classmethod
    def from_phrase(cls, weights: str) -> WeightSource:
        """Recover the source where only the phrase `Graph.weights` is known.

        That is so in run folders of releases up to 0.2, and in a hand-made Graph. A name stays
        abridged and escaped as the phrase has it, and one in double quotes is not found.
        """
        named = re.fullmatch(r"'(.*)', read as (?:conductance|resistance)s", weights)
        return cls(named[1] if named else None, weights.endswith("read as resistances"))


@dataclass(frozen=True)
class Graph:
    """An undirected graph: no self-loops, each pair at most once, positive conductances."""

    nodes: tuple[str, ...]
    edges: tuple[Edge, ...]
    labels: Mapping[str, str] = field(default_factory=dict)
    """Display names of the nodes that have one. They may repeat."""
    weights: str = "as given, read as conductances"
    """A phrase for people, which says which numbers became the conductances."""
    notices: tuple[str, ...] = ()
    """Sentences that tell the user what the reader assumed or dropped."""
    _coordinates: Mapping[str, Point] = field(
        default_factory=dict, compare=False, repr=False, kw_only=True
    )
    """The nodes' coordinates in the source, with y upward. For ohmesh's own drawings alone."""
    _weight_source: WeightSource = field(
        default=WeightSource(), compare=False, repr=False, kw_only=True
    )
    """Where the weights came from. Code consults this, and never the phrase `weights`."""

    @cached_property
    def neighbours(self) -> dict[str, dict[str, float]]:
        """For each node, the conductance to each of its neighbours."""
        table: dict[str, dict[str, float]] = {node: {} for node in self.nodes}
        for u, v, conductance in self.edges:
            table[u][v] = table[v][u] = conductance
        return table

    def components(self) -> list[list[str]]:
        """The connected components; they and their nodes keep the input's order."""
        first: dict[str, str] = {}
        groups: dict[str, list[str]] = {}
        for node in self.nodes:
            frontier = [] if node in first else [node]
            first.setdefault(node, node)
            while frontier:
                for other in self.neighbours[frontier.pop()]:
                    if other not in first:
                        first[other] = node
                        frontier.append(other)
            groups.setdefault(first[node], []).append(node)
        return list(groups.values())
