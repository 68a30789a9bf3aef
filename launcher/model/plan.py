"""The plan of a run (its graph, settings and inputs), its keys, and the nodes' configs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple, cast

from ...agents.jobs.inputs import Inputs
from ...agents.protocol.settings import Settings
from ...agents.sockets.config import MAX_CONFIG_BYTES, Neighbour, NodeConfig
from ...agents.sockets.dialer import KeyPair
from ...inputs.errors import InputError
from ...topologies import Edge, Graph
from ...topologies.graph import Circuit, Grid, WeightSource
from .memory import Footprint, packed_bytes
from .stored_state import (
    OperatorKeys,
    StoredCluster,
    StoredContact,
    StoredDeployment,
    StoredGraph,
    StoredGrid,
)

ROOM_BYTES = 1 << 23
"""For all else in a node's config."""


class Site(NamedTuple):
    """Which of the user's Kubernetes clusters the nodes run in. None stands for the current one."""

    context: str | None = None
    namespace: str | None = None

    def to_record(self) -> StoredDeployment:
        return cast(StoredDeployment, {k: name for k, name in self._asdict().items() if name})

    @classmethod
    def from_record(cls, record: StoredDeployment) -> Site:
        return cls(record.get("context"), record.get("namespace"))


@dataclass(frozen=True)
class Plan:
    """All that a run is asked to do, on whichever back end."""

    graph: Graph
    settings: Settings
    inputs: Mapping[str, Inputs] = field(default_factory=dict)
    """For each node, its own values or rows. Only that node is given them."""
    details: Mapping[str, object] = field(default_factory=dict)
    """What only the launcher needs of the job, such as the names of columns. Each job types it."""
    notices: tuple[str, ...] = ()
    sources: tuple[tuple[str, str], ...] = ()
    """The name and the text of each piece of the user's Python that the nodes must compile. It is
    for checks before they start, and is not stored."""
    site: Site = Site()  # noqa: RUF009
    """It is stored with the deployment."""
    footprint: Footprint = Footprint()  # noqa: RUF009
    """It is for checks before the nodes start, and is not stored."""

    @property
    def sketch(self) -> int | None:
        """The number of columns from which resistances are estimated, if they are."""
        return cast(int | None, self.settings.options.get("sketch"))

    @property
    def all_notices(self) -> tuple[str, ...]:
        return (*self.graph.notices, *self.notices)

    @property
    def grace_s(self) -> float:
        """The nodes' wait for each other at start-up. A longer link timeout lengthens it too."""
        return NodeConfig.grace_s * max(1.0, self.settings.link_timeout_s / Settings.link_timeout_s)

    def node_configs(
        self, keys: Keys, addresses: Mapping[str, str], listen: Mapping[str, str]
    ) -> dict[str, NodeConfig]:
        """Each node's config. `addresses` is where others reach each node; `listen` is where it
        binds. Refuses inputs that no node would read."""
        for node, own in self.inputs.items():
            if (size := packed_bytes(own)) > MAX_CONFIG_BYTES - ROOM_BYTES:
                raise InputError(
                    f"the data and parameters of node {node!r} take {size:,} bytes in its config, "
                    f"which holds {MAX_CONFIG_BYTES >> 20} MiB: give it less, have your algorithm "
                    "read them from a file where it runs, or use --backend sim"
                )

        def neighbours(node: str) -> Iterator[Neighbour]:
            shifts = self.graph._shifts(node)
            for other, weight in self.graph.neighbours[node].items():
                key = keys.nodes[other].public
                yield Neighbour(other, weight, addresses[other], key, shifts.get(other, 0.0))

        return {
            node: NodeConfig(
                id=node,
                listen=listen[node],
                secret_key=keys.nodes[node].secret,
                operator_key=keys.operator.public,
                neighbours=tuple(neighbours(node)),
                settings=self.settings,
                inputs=self.inputs.get(node, {}),
                grace_s=self.grace_s,
            )
            for node in self.graph.nodes
        }

    def to_record(self, backend: str) -> StoredCluster:
        """The plan as a run folder stores it: all but the inputs, which an operator does not
        need."""
        graph = self.graph
        return {
            "backend": backend,
            "graph": {
                "nodes": list(graph.nodes),
                "edges": list(graph.edges),
                "labels": dict(graph.labels),
                "weights": graph.weights,
                "notices": list(graph.notices),
                "coordinates": dict(graph._coordinates),
                "weight_source": graph._weight_source,
                "names": graph._names,
                "grid": _stored_grid(graph._grid) if graph._grid else None,
            },
            "settings": asdict(self.settings),
            "details": dict(self.details),
            "notices": list(self.notices),
        }

    @classmethod
    def from_record(cls, record: StoredCluster) -> Plan:
        stored = record["graph"]
        graph = Graph(
            tuple(stored["nodes"]),
            tuple(Edge(*edge) for edge in stored["edges"]),
            stored["labels"],
            stored["weights"],
            tuple(stored["notices"]),
            _coordinates=stored.get("coordinates", {}),
            _weight_source=weight_source(stored),
            _names=stored.get("names"),
            _grid=_grid_from(grid) if (grid := stored.get("grid")) else None,
        )
        settings = Settings(**cast(Any, record["settings"]))
        return cls(graph, settings, {}, record["details"], tuple(record["notices"]))


def _stored_grid(grid: Grid) -> StoredGrid:
    return {
        "circuits": list(grid.circuits),
        "base_mva": grid.base_mva,
        "slacks": dict(grid.slacks),
        "fused": dict(grid.fused),
        "dc_buses": list(grid.dc_buses),
    }


def _grid_from(stored: StoredGrid) -> Grid:
    return Grid(
        tuple(Circuit(*circuit) for circuit in stored["circuits"]),
        stored["base_mva"],
        slacks=stored["slacks"],
        fused=stored["fused"],
        dc_buses=tuple(stored["dc_buses"]),
    )


def weight_source(stored: StoredGraph) -> WeightSource:
    """Where a stored graph's weights came from. Releases up to 0.2 stored only the phrase
    `weights`, so for them it is recovered from that."""
    known = stored.get("weight_source")
    return WeightSource(*known) if known else WeightSource.from_phrase(stored["weights"])


@dataclass(frozen=True)
class Keys:
    """The key pairs of one cluster."""

    operator: KeyPair
    nodes: Mapping[str, KeyPair]

    def for_operator(self, addresses: Mapping[str, str]) -> OperatorKeys:
        """The run folder's record of the operator's key, and of where it reaches each node."""
        contacts: dict[str, StoredContact] = {
            node: {"address": address, "public_key": self.nodes[node].public}
            for node, address in addresses.items()
        }
        return {"secret_key": self.operator.secret, "contacts": contacts}

    @classmethod
    def generate(cls, graph: Graph) -> Keys:
        return cls(KeyPair.generate(), {node: KeyPair.generate() for node in graph.nodes})
