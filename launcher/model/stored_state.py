"""The records in a run folder's private part, by which later commands find a cluster again.

Each is a JSON object, and empty if it was never written. Their keys are a stored format: add to
them, but never rename one. A back end keeps its own records beside its code.
"""

from __future__ import annotations

from typing import Generic, NotRequired, TypedDict, TypeVar

T = TypeVar("T")


class Record(str, Generic[T]):
    """The name of a record, less ".json", with the type of what it holds."""


class StoredGrid(TypedDict):
    """A power grid's case, less the injections, which are the nodes' own."""

    circuits: list[tuple[str, str, float, float | None, float, str | None, str | None, float]]
    base_mva: float | None
    slacks: dict[str, float]
    fused: dict[str, str]
    dc_buses: list[str]


class StoredGraph(TypedDict):
    """The graph that a cluster began with, in cluster.json."""

    nodes: list[str]
    edges: list[tuple[str, str, float]]
    labels: dict[str, str]
    weights: str
    notices: list[str]
    coordinates: NotRequired[dict[str, tuple[float, float]]]
    weight_source: NotRequired[tuple[str | None, bool]]
    names: NotRequired[str | None]
    grid: NotRequired[StoredGrid | None]


class StoredCluster(TypedDict):
    """cluster.json: the plan, less the nodes' own inputs."""

    backend: str
    graph: StoredGraph
    settings: dict[str, object]
    details: dict[str, object]
    notices: list[str]


StoredFault = tuple[float, str, list[str], float | None]
"""The time on the cluster's clock, the action, the nodes and the amount, which may be absent."""


class StoredState(TypedDict, total=False):
    """state.json: what has happened to the cluster since it was launched."""

    launched_at: float
    attempt: str
    """An id that differs each time that a run is resumed."""
    life: str
    """For a deployment: an id that differs each time that it is brought up."""
    faults: list[StoredFault]
    saved_after_faults: int
    """How many faults there had been when the result was last saved."""
    downs: int
    """A count that rises as each `down` begins, so that watching commands notice a change."""
    down: bool
    logs: list[str]
    """The files that were in `logs` when it went down."""


class StoredContact(TypedDict):
    """Where the operator reaches one node, and that node's public key."""

    address: str
    public_key: str


class OperatorKeys(TypedDict, total=False):
    """operator.json: the operator's secret key, and its contact for each node."""

    secret_key: str
    contacts: dict[str, StoredContact]


class StoredDeployment(TypedDict, total=False):
    """deployment.json: what was deployed, and for which target."""

    name: str
    target: str
    image: str
    files: list[str]
    """The files that `ohmesh deploy` wrote, which the next one may remove."""
    at_home: bool
    """Whether --backend docker put its files in the home folder, as some engines need."""
    context: str
    namespace: str
    """These two are Kubernetes's. One that is absent stands for the current one."""


class StoredLife(TypedDict):
    """What one life of a node has reported; cluster/history.py has the meanings."""

    node: str
    recorded: int
    events: list[dict[str, object]]
    trace: list[float]
    counts: dict[str, dict[str, float]]
    rejected: int
    started_at: float | None
    slots: NotRequired[list[str]]
    rows: NotRequired[list[object]]
    rows_dropped: NotRequired[int]
    """These two are release 0.3's. Records now have a file of their own."""
    forgot_until: NotRequired[float]
    folded_until: NotRequired[float]


class StoredHistory(TypedDict, total=False):
    """history.json: what each life of each node has reported."""

    lives: dict[str, StoredLife]


class SavedFiles(TypedDict, total=False):
    """saved.json: which files in the folder ohmesh wrote."""

    files: list[str]
    """Another file with the name of one of ohmesh's is the user's own."""
    starts: dict[str, str]
    """The first bytes of each, in hexadecimal. Up to release 0.3 the name alone tells."""
    superseded: bool
    """Whether another run has begun since those at the top were saved."""


class StoredProblem(TypedDict, total=False):
    """problem.json: what the folder's latest run computes, for --resume."""

    digests: dict[str, str]


CLUSTER = Record[StoredCluster]("cluster")
STATE = Record[StoredState]("state")
OPERATOR = Record[OperatorKeys]("operator")
DEPLOYMENT = Record[StoredDeployment]("deployment")
HISTORY = Record[StoredHistory]("history")
PROBLEM = Record[StoredProblem]("problem")
SAVED = Record[SavedFiles]("saved")
