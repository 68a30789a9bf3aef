"""The fields of result.json that every job has; docs/results.md says what they mean.

They are public, so they are only ever added to. A new one must allow None, which is what a
result of an earlier release has in its place.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NotRequired, TypedDict, get_args

from ...agents.protocol.reports import Ending
from ..model.schema import Count
from ..text.formatting import display, printable, shortened

CutShort = Literal["timeout", "interrupted"]
"""The status of a run whose nodes had not finished."""
EdgeNumber = Literal["conductance", "resistance", "tree_probability", "commute_time"]
EDGE_NUMBERS: tuple[EdgeNumber, ...] = get_args(EdgeNumber)


class Messages(TypedDict):
    """Counts of messages sent, by their purpose."""

    method: Count
    overhead: Count
    heartbeat: Count


class Cost(TypedDict):
    """The work of a run, a phase or a node."""

    wakeups: Count
    reals_sent: Count
    bytes_sent: Count | None
    messages: Messages


class Lateness(TypedDict):
    """How long after they were due the wake-ups fired."""

    mean_late_s: float
    max_late_s: float


class NodeCost(Cost, Lateness):
    """One node's entry in `by_node`."""


class PhaseCost(Cost):
    """The `resistance_phase` of a job that computes resistances first."""

    error_bound: float | None
    standard_error: NotRequired[float | None]


class Timers(Lateness):
    """The rate of wake-ups, and how well the nodes kept to it."""

    rate: float | None
    fell_behind: bool


class Seconds(TypedDict):
    """How long the cluster took to start, and to solve."""

    startup: float
    solve: float


class EdgeRow(TypedDict):
    """One live edge in `edges`."""

    u: str
    v: str
    conductance: float
    resistance: float | None
    tree_probability: float | None
    commute_time: float | None
    flows: NotRequired[list[float] | None]
    """Only `solve` has them."""


class FaultRow(TypedDict):
    """One fault in `faults`, with the times that the recovery took."""

    seconds: float
    action: str
    nodes: list[str]
    amount: NotRequired[float | None]
    detected_after: float | None
    certified_after: float | None
    note: str | None


class PairRow(TypedDict):
    """One pair of nodes in `pairs`, as `--pair` asks for it."""

    u: str
    v: str
    resistance: float | None
    commute_time: float | None


class ResultFields(Cost):
    """The top level of result.json, less the job's own fields."""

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
    names: NotRequired[str | None]
    resistance_phase: NotRequired[PhaseCost | None]
    pairs: NotRequired[list[PairRow] | None]
    timing_dependent: NotRequired[bool | None]
    records: NotRequired[Any]
    """A list of rows or a RecordsFile; None in folders from before 0.3."""
    sketch: NotRequired[int | None]
    standard_error: NotRequired[float | None]


def without_heartbeats(messages: Messages) -> int:
    """The number of messages other than heartbeats: the cost by which runs are compared."""
    return messages["method"] + messages["overhead"]


def all_messages(messages: Messages) -> int:
    return without_heartbeats(messages) + messages["heartbeat"]


def fault_words(fault: FaultRow) -> str:
    """A fault as a schedule would have it, without its time."""
    amount = fault.get("amount")
    return " ".join(
        [fault["action"], *fault["nodes"], *([] if amount is None else [f"{amount:g}"])]
    )


def fault_text(
    labels: Mapping[str, str], action: str, nodes: Iterable[str], amount: float | None
) -> str:
    """A fault as pages and charts name it, such as "link 3, 4 (2)" or "unlink 3, 4 (row 7)"."""
    words = f"{action} {', '.join(display(labels, node) for node in nodes)}".strip()
    if amount is None:
        return words
    return f"{words} (row {amount:.0f})" if action == "unlink" else f"{words} ({amount:g})"


def fault_marks(fields: ResultFields) -> list[tuple[float, str]]:
    """The seconds and the text of each fault."""
    return [
        (
            row["seconds"],
            fault_text(fields["labels"], row["action"], row["nodes"], row.get("amount")),
        )
        for row in fields["faults"]
    ]


def fault_cells(faults: Sequence[FaultRow]) -> Iterator[list[str | float | None]]:
    """For a table: each fault's three times, and its note if any fault has one."""
    has_notes = any(fault.get("note") for fault in faults)
    for fault in faults:
        times = fault["seconds"], fault["detected_after"], fault["certified_after"]
        note = [printable(fault.get("note") or "")] if has_notes else []
        yield [*(time and round(time, 3) for time in times), *note]


def mark_label(text: str) -> str:
    """A fault's text, short enough for a chart. Long names are cut, but never a circuit's row."""
    row = re.search(r" \(row \d+\)$", text)
    return shortened(text[: row.start()], 16) + row[0] if row else shortened(text, 22)
