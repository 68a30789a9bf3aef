"""The components that a run's faults leave, and the undisturbed runs on each.

These are made for each component by itself, which knows nothing of the others. They are made as
they are needed and kept for later runs, but no verdict depends on how many there are already.
"""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

from ..cluster.run import Run
from ..model.fault_state import FaultState
from ..model.plan import Plan
from ..text.formatting import listed
from .calibration import further_epochs
from .entries import Sample
from .performing import PATIENCE, Performance, limited, perform, undisturbed, with_tol

SLOWEST_GRAPH = 100
"""How many times the whole graph's effort an undisturbed run on what is left may take."""
MOST_KEPT = 500


@dataclass
class Component:
    """One component. Each method gives None for a run that has no answer."""

    plan: Plan
    names: Collection[str] | None
    """The outputs to compare, if not all."""
    first: Performance
    _samples: dict[tuple[int, float, int], Sample | None] = field(default_factory=dict)

    def with_seed(self, index: int) -> Sample | None:
        return self._outputs(undisturbed(self.plan, index))

    def tighter(self) -> Sample | None:
        return self._outputs(with_tol(undisturbed(self.plan), self.first.tighter_tol()))

    def further_epochs(self) -> Sequence[Sample]:
        return further_epochs(self.plan, self.first, self._outputs)

    def _outputs(self, run: Run) -> Sample | None:
        settings = run.plan.settings
        if (key := (settings.seed, settings.tol, len(run.schedule))) not in self._samples:
            done = perform(limited(run, PATIENCE * self.first.effort_s), self.names)
            if settings.tol < self.plan.settings.tol:
                self._samples[key] = done.outputs_like(self.first.sample)
            else:
                self._samples[key] = done.sample if done.has_ended else None
        return self._samples[key]

    def __str__(self) -> str:
        nodes = self.plan.graph.nodes
        return f"node {nodes[0]!r} alone" if len(nodes) == 1 else f"the nodes {listed(nodes)}"


_KEPT: dict[bytes, Component] = {}
"""The components that this worker has met, by a digest of their graph and inputs."""


def left_by(run: Run, names: Collection[str] | None, effort_s: float) -> Iterator[Component]:
    """`effort_s` is that of an undisturbed run on the whole graph."""
    whole = run.plan
    live = FaultState.after(run.schedule).live_graph(whole.graph)
    settings = replace(whole.settings, seed=0)
    for members in map(set, live.components()):
        nodes = tuple(node for node in live.nodes if node in members)
        edges = tuple(edge for edge in live.edges if edge.u in members)
        inputs = {node: whole.inputs[node] for node in nodes if node in whole.inputs}
        problem = repr(
            (nodes, edges, list(map(live._shifts, nodes)), settings)
        ).encode() + pickle.dumps(inputs)
        key = hashlib.sha256(problem).digest()
        if len(_KEPT) > MOST_KEPT:
            _KEPT.clear()
        if key not in _KEPT:
            graph = replace(live, nodes=nodes, edges=edges)
            plan = replace(whole, graph=graph, inputs=inputs, settings=settings)
            first = perform(limited(undisturbed(plan), SLOWEST_GRAPH * effort_s), names)
            _KEPT[key] = Component(plan, names, first)
        yield _KEPT[key]
