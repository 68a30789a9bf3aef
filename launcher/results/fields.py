"""The fields of result.json that every job has; docs/results.md says what they mean.

They are public, so they are only ever added to. A new one must allow None, which is what a
result of an earlier release has in its place.
"""

from __future__ import annotations

from typing import Literal, NotRequired, TypedDict

from ...agents.protocol.reports import Ending
from ..model.schema import Count

CutShort = Literal["timeout", "interrupted"]
"""The status of a run whose nodes had not finished."""
EdgeNumber = Literal["conductance", "resistance", "tree_probability", "commute_time"]
EDGE_NUMBERS: tuple[EdgeNumber, ...] = (
    "conductance",
    "resistance",
    "tree_probability",
    "commute_time",
)


class Messages(TypedDict):
    method: Count
    overhead: Count
    heartbeat: Count


class Cost(TypedDict):
    wakeups: Count
    reals_sent: Count
    messages: Messages


class Lateness(TypedDict):
    mean_late_s: float
    max_late_s: float


class NodeCost(Cost, Lateness):
    pass


class PhaseCost(Cost):
    error_bound: float | None


class Timers(Lateness):
    rate: float | None
    fell_behind: bool


class Seconds(TypedDict):
    startup: float
    solve: float


class EdgeRow(TypedDict):
    u: str
    v: str
    conductance: float
    resistance: float | None
    tree_probability: float | None
    commute_time: float | None


class FaultRow(TypedDict):
    seconds: float
    action: str
    nodes: list[str]
    amount: NotRequired[float | None]
    detected_after: float | None
    certified_after: float | None
    note: str | None


class PairRow(TypedDict):
    u: str
    v: str
    resistance: float | None
    commute_time: float | None


class ResultFields(Cost):
    format: int
    status: Literal[Ending, CutShort]
    reason: str
    job: str
    method: str
    backend: str
    seed: int | None
    tol: float
    weights: str
    notices: list[str]
    nodes: list[str]
    labels: dict[str, str]
    components: list[list[str]]
    lost_nodes: list[str]
    lost_edges: list[list[str]]
    unplanned_losses: bool
    edges: list[EdgeRow]
    kirchhoff_index: float | None
    error_bound: float | None
    rejected: Count
    seconds: Seconds
    timers: Timers
    faults: list[FaultRow]
    by_node: dict[str, NodeCost]
    resistance_phase: NotRequired[PhaseCost | None]
    pairs: NotRequired[list[PairRow] | None]


def without_heartbeats(messages: Messages) -> int:
    """The cost by which runs are compared."""
    return messages["method"] + messages["overhead"]


def all_messages(messages: Messages) -> int:
    return without_heartbeats(messages) + messages["heartbeat"]


def fault_words(fault: FaultRow) -> str:
    """A fault as a schedule would have it, without its time."""
    amount = fault.get("amount")
    return " ".join(
        [fault["action"], *fault["nodes"], *([] if amount is None else [f"{amount:g}"])]
    )
