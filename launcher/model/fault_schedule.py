"""Faults as users give them: checked one by one, or as a schedule, or drawn at random."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable, Iterator, Sequence
from math import inf, isclose, isfinite
from pathlib import Path
from random import Random
from typing import Any

from ...agents.protocol.settings import ConfigError, check_choice, check_seconds
from ...inputs.errors import InputError
from ...inputs.limits import MAX_CONDUCTANCE, MIN_CONDUCTANCE
from ...topologies import Graph
from ..text.node_lookup import find_node
from .fault_state import ACTIONS, NODE_ACTIONS, Fault, FaultState, as_conductance

MAX_CHAOS_S = 86_400


def read_fault(graph: Graph, action: str, words: Sequence[object]) -> Fault:
    """Make a checked Fault from an action and its words: the nodes, and then a number for `link`,
    `unlink` and `slow`."""
    amount: float | None = None
    if action == "slow":
        if len(words) != 2:
            raise InputError("slow needs one node and the seconds, such as 3 0.05")
        try:
            words, amount = words[:1], check_seconds("slow", _number(words[1]))
        except ConfigError as error:
            raise InputError(str(error)) from None
    elif action == "link" and len(words) == 3:
        words, amount = words[:2], _weight(graph, words[2])
    elif action == "unlink" and len(words) == 3:
        words, amount = words[:2], _row(words[2])
    if action in NODE_ACTIONS and not words:
        raise InputError(f"{action} needs at least one node")
    if action not in (*NODE_ACTIONS, "slow") and len(words) != 2 and (words or action != "heal"):
        more = {
            "heal": ", or none to heal every cut",
            "link": ", and perhaps its weight",
            "unlink": ", and perhaps the row of one circuit",
        }
        raise InputError(f"{action} needs the two ends of an edge{more.get(action, '')}")
    nodes = tuple(find_node(graph, name) for name in words)
    has_circuits = graph._grid is not None and frozenset(nodes) in graph._grid.rows
    if action == "link" and nodes[0] == nodes[1] and (amount or not has_circuits):
        raise InputError(f"link needs two different nodes, not {nodes[0]!r} twice")
    return Fault(0.0, action, nodes, amount)


def check_edge(first: Graph, fault_state: FaultState, fault: Fault) -> None:
    """Refuse to cut, heal or unlink an edge that is not there by now, and a `link` that seems
    to close a circuit which the case has out."""
    if fault.action == "unlink" and fault.amount is not None:
        _check_row(first, fault_state, fault)
    elif fault.action == "link" and fault.amount is None:
        change = fault_state.changes.get(frozenset(fault.nodes))
        if (row := _open_row(first, fault)) and not (change and change.weight):
            raise InputError(
                f"the case has row {row} out of service, and `link` cannot close it: change the "
                "case, or give the weight of a new edge"
            )
    elif fault.action in ("cut", "heal", "unlink") and fault.nodes:
        (u, v), pair = fault.nodes, frozenset(fault.nodes)
        to_heal = fault.action == "heal" and pair in fault_state.cuts
        if v not in fault_state.graph(first).neighbours[u] and not to_heal:
            why = ": it was unlinked, and `link` brings it back" * (pair in fault_state.changes)
            raise InputError(f"there is no edge between {u!r} and {v!r} to {fault.action}{why}")


def _open_row(first: Graph, fault: Fault) -> int | None:
    """The first row between a fault's two nodes, if the case has none there in service."""
    grid, pair = first._grid, frozenset(fault.nodes)
    if grid is None or pair in grid.rows:
        return None
    ends = (set(map(grid.node, circuit[:2])) for circuit in grid.circuits)
    return next((row for row, own in enumerate(ends, 1) if own == pair), None)


def _check_row(first: Graph, fault_state: FaultState, fault: Fault) -> None:
    (u, v), now = fault.nodes, fault_state.graph(first)._grid
    if first._grid is None or now is None:
        raise InputError(
            "only a power grid has rows of circuits: leave out the row, or give the edge the "
            "weight that is left with `link`"
        )
    is_there = u == v or v in fault_state.graph(first).neighbours[u]
    if fault.amount not in (rows := now.rows.get(frozenset((u, v)), []) if is_there else []):
        left = f"choose from {', '.join(map(str, rows))}" if rows else "there is none"
        raise InputError(
            f"row {fault.amount} is no circuit in service between {u!r} and {v!r}: {left}"
        )
    total = sum(circuit.conductance for circuit in first._grid.in_service(u, v))
    if u != v and not isclose(total, first.neighbours[u].get(v, 0.0)):
        raise InputError("one circuit can go only if their conductances add: give --repeats sum")


def link_notices(first: Graph, fault_state: FaultState, fault: Fault) -> Iterator[str]:
    """Notices of what may surprise in a `link` or `unlink`. `fault_state` must include it."""
    if fault.action == "unlink" and (grid := first._grid):
        (u, v), rows = fault.nodes, grid.rows.get(frozenset(fault.nodes), [])
        if fault.amount is None and len(rows) > 1:
            yield (
                f"all {len(rows)} circuits between {u!r} and {v!r} go. To take out one, add its "
                f"row: {' or '.join(map(str, rows))}."
            )
        elif rows and (count := grid.circuits[int(fault.amount or rows[0]) - 1].parallel) > 1:
            yield f"this row between {u!r} and {v!r} stands for {count:g} circuits, which all go."
    if fault.action == "link" and fault.nodes[0] != fault.nodes[1]:
        (u, v), pair = fault.nodes, frozenset(fault.nodes)
        guessed = fault_state.changes[pair].weight is None and v not in first.neighbours[u]
        if guessed and any(edge.conductance != 1 for edge in first.edges):
            yield f"no weight was given for the new edge {u!r} - {v!r}, so it is 1."
        if pair in fault_state.cuts:
            yield f"the edge {u!r} - {v!r} is still cut: `heal` mends that."


def _number(word: Any) -> Any:
    """A word as a float, with a decimal comma allowed; the word itself if it is no number."""
    if isinstance(word, str):
        if "," in word and len(word.partition(",")[2]) == 3 and not word.startswith("0"):
            raise InputError(f"{word} could be a fraction or thousands: write it with a point")
        word = word.replace(",", ".")
    try:
        return word if isinstance(word, bool) else float(word)
    except (TypeError, ValueError, OverflowError):
        return word


def _row(word: object) -> int:
    row = _number(word)
    if not isinstance(row, float) or not row.is_integer() or row < 1:
        raise InputError(f"a circuit's row is a whole number from 1, not {word!r}")
    return int(row)


def _weight(graph: Graph, word: object) -> float:
    weight = _number(word)
    if not isinstance(weight, float) or not 0 < weight < inf:
        removal = "; `unlink` removes an edge" * (weight in (0, inf))
        raise InputError(f"the weight must be a number above 0, not {word!r}{removal}")
    if not MIN_CONDUCTANCE <= as_conductance(graph, weight) <= MAX_CONDUCTANCE:
        raise InputError(f"the weight must be from {MIN_CONDUCTANCE:g} to {MAX_CONDUCTANCE:g}")
    return weight


def _parse(graph: Graph, text: str) -> Fault:
    try:
        when, action, *words = shlex.split(text)
    except ValueError:
        when = ""
    if not isinstance(seconds := _number(when), float):
        raise InputError('write it as SECONDS ACTION NODE..., such as "0.5 kill 7"')
    if not isfinite(seconds) or seconds < 0:
        raise InputError("the time must be 0 or more seconds")
    action = check_choice("action", action.lower(), ACTIONS)
    return read_fault(graph, action, words)._replace(seconds=seconds)


def read_fault_file(path: str | os.PathLike[str], encoding: str | None) -> list[tuple[str, str]]:
    """The lines of a file of faults, each as (its file and line number, its text). Empty lines and
    # comments are left out."""
    from ...inputs.tables.text_files import read_text

    lines = read_text(Path(path), encoding=encoding).split("\n")
    return [
        (f"{path}, line {number}", line)
        for number, line in enumerate(map(str.strip, lines), 1)
        if line and not line.startswith("#")
    ]


def make_schedule(graph: Graph, lines: Iterable[tuple[str, str]]) -> list[Fault]:
    """Parse (place, text) lines into faults in order of time, and check them as a whole."""
    placed = []
    for where, text in lines:
        try:
            placed.append((_parse(graph, text), where, text))
        except (InputError, ConfigError) as error:
            raise InputError(f"{where} ({text!r}): {error}") from None
    placed.sort(key=lambda entry: entry[0].seconds)
    fault_state = FaultState()
    for fault, where, text in placed:
        if fault.action in ("pause", "resume") and fault_state.killed.intersection(fault.nodes):
            raise InputError(f"{where} ({text!r}): that node is dead by then; restart it first")
        try:
            check_edge(graph, fault_state, fault)
        except InputError as error:
            raise InputError(f"{where} ({text!r}): {error}") from None
        fault_state.apply(fault)
    if len(fault_state.killed | fault_state.paused) == len(graph.nodes):
        raise InputError("these faults leave no node running: restart or resume one at the end")
    return [fault for fault, _, _ in placed]


def chaos(graph: Graph, duration_s: float, seed: int) -> list[Fault]:
    """A random schedule of overlapping faults, for `--chaos`: about one a second, and at least
    four. Two in three are undone later."""
    if not 0 < duration_s <= MAX_CHAOS_S:
        raise InputError(f"chaos must last more than 0 and at most {MAX_CHAOS_S} seconds")
    random = Random(f"chaos {seed}")
    faults: list[Fault] = []
    busy_until: dict[tuple[str, ...], float] = {}
    starts = sorted(random.uniform(0, 0.8 * duration_s) for _ in range(max(4, round(duration_s))))
    for index, start in enumerate(starts):
        busy_until = {target: end for target, end in busy_until.items() if end >= start - 1e-3}
        nodes = [(node,) for node in graph.nodes if (node,) not in busy_until]
        edges = [(u, v) for u, v, _ in graph.edges if (u, v) not in busy_until]
        choices: list[tuple[str, str, Sequence[tuple[str, ...]]]] = []
        if edges:
            change = random.choice([("unlink", "link"), ("link", "link")])
            choices += [("cut", "heal", edges), (*change, edges)]
        if len(graph.nodes) > 1:
            u, v = sorted(random.sample(graph.nodes, 2))
            if v not in graph.neighbours[u] and (u, v) not in busy_until and random.random() < 0.4:
                choices.append(("link", "unlink", [(u, v)]))
        if len(nodes) > max(1, len(graph.nodes) / 2):  # or a long schedule would leave nobody
            choices += [("kill", "restart", nodes), ("pause", "resume", nodes)]
        if not choices:
            continue
        action, undo, targets = random.choice(choices)
        target = random.choice(targets)
        usual = weight = None
        if "link" in (action, undo):
            like = graph.neighbours[target[0]]
            usual = as_conductance(graph, like.get(target[1], next(iter(like.values()), 1.0)))
            weight = min(max(usual * random.choice([0.5, 2]), MIN_CONDUCTANCE), MAX_CONDUCTANCE)
        faults.append(Fault(round(start, 3), action, target, weight if action == "link" else None))
        earliest = starts[max(index, 2)]  # so that at least the first three overlap
        end = random.uniform(earliest, min(duration_s, earliest + 20))
        if random.random() < 2 / 3 or start < duration_s - 30:
            faults.append(Fault(round(end, 3), undo, target, usual if undo == "link" else None))
        else:
            end = duration_s
        busy_until[target] = end
    return sorted(faults, key=lambda fault: fault.seconds)
