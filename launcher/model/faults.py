"""Faults: their text form, the injuries that they add up to, and random schedules."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from random import Random
from typing import NamedTuple

from ...agents.protocol.settings import ConfigError, check_choice
from ...topologies import Graph, InputError
from ..text.names import find_node

NODE_ACTIONS = ("kill", "restart", "pause", "resume")
ACTIONS = (*NODE_ACTIONS, "cut", "heal")
MAX_CHAOS_S = 86_400


class Fault(NamedTuple):
    seconds: float
    action: str
    nodes: tuple[str, ...]

    def __str__(self) -> str:
        return shlex.join([repr(self.seconds), self.action, *self.nodes])


@dataclass
class Injuries:
    """What the faults so far have left unmended."""

    killed: set[str] = field(default_factory=set)
    paused: set[str] = field(default_factory=set)
    cuts: set[frozenset[str]] = field(default_factory=set)

    @classmethod
    def after(cls, faults: Iterable[Fault]) -> Injuries:
        injuries = cls()
        for fault in faults:
            injuries.apply(fault)
        return injuries

    def apply(self, fault: Fault) -> None:
        nodes = frozenset(fault.nodes)
        if fault.action == "cut":
            self.cuts.add(nodes)
        elif fault.action == "heal":
            self.cuts = self.cuts - {nodes} if nodes else set()
        elif fault.action == "pause":
            self.paused |= nodes
        else:
            self.paused -= nodes
            if fault.action == "kill":
                self.killed |= nodes
            elif fault.action == "restart":
                self.killed -= nodes

    def cut_from(self, node: str) -> set[str]:
        return {other for cut in self.cuts if node in cut for other in cut} - {node}


def check_targets(graph: Graph, action: str, names: Sequence[object]) -> tuple[str, ...]:
    """The ids that an action applies to."""
    nodes = tuple(find_node(graph, name) for name in names)
    if action in NODE_ACTIONS:
        if not nodes:
            raise InputError(f"{action} needs at least one node")
    elif nodes or action == "cut":
        if len(nodes) != 2:
            alone = ", or none to heal every cut" if action == "heal" else ""
            raise InputError(f"{action} needs the two ends of an edge{alone}")
        if nodes[1] not in graph.neighbours[nodes[0]]:
            raise InputError(f"there is no edge between {nodes[0]!r} and {nodes[1]!r} to {action}")
    return nodes


def _parse(graph: Graph, text: str) -> Fault:
    try:
        when, action, *names = shlex.split(text)
        seconds = float(when.replace(",", "."))
    except ValueError:
        raise InputError('write it as SECONDS ACTION NODE..., such as "0.5 kill 7"') from None
    if "," in when and len(when.partition(",")[2]) == 3 and not when.startswith("0"):
        raise InputError(f"{when} could be a fraction or thousands: write it with a point")
    if not isfinite(seconds) or seconds < 0:
        raise InputError("the time must be 0 or more seconds")
    action = check_choice("action", action.lower(), ACTIONS)
    return Fault(seconds, action, check_targets(graph, action, names))


def read_script(path: str | os.PathLike[str], encoding: str | None) -> list[tuple[str, str]]:
    """(where it stands, text) for each line that is not empty or a # comment."""
    from ...topologies.tables.text import read_text

    lines = read_text(Path(path), encoding=encoding).split("\n")
    return [
        (f"{path}, line {number}", line)
        for number, line in enumerate(map(str.strip, lines), 1)
        if line and not line.startswith("#")
    ]


def make_schedule(graph: Graph, lines: Iterable[tuple[str, str]]) -> list[Fault]:
    """The faults in order of time, checked as a whole."""
    placed = []
    for where, text in lines:
        try:
            placed.append((_parse(graph, text), where, text))
        except (InputError, ConfigError) as error:
            raise InputError(f"{where} ({text!r}): {error}") from None
    placed.sort(key=lambda entry: entry[0].seconds)
    injuries = Injuries()
    for fault, where, text in placed:
        if fault.action in ("pause", "resume") and injuries.killed.intersection(fault.nodes):
            raise InputError(f"{where} ({text!r}): that node is dead by then; restart it first")
        injuries.apply(fault)
    if len(injuries.killed | injuries.paused) == len(graph.nodes):
        raise InputError("these faults leave no node running: restart or resume one at the end")
    return [fault for fault, _, _ in placed]


def chaos(graph: Graph, duration_s: float, seed: int) -> list[Fault]:
    """About one injury a second, and at least four, that overlap. Two in three are mended."""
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
        choices = [("cut", "heal", edges)] if edges else []
        if len(nodes) > max(1, len(graph.nodes) / 2):  # or a long schedule would leave nobody
            choices += [("kill", "restart", nodes), ("pause", "resume", nodes)]  # type: ignore[list-item]
        if not choices:
            continue
        injure, mend, targets = random.choice(choices)
        target = random.choice(targets)
        faults.append(Fault(round(start, 3), injure, target))
        earliest = starts[max(index, 2)]  # so that at least the first three overlap
        end = random.uniform(earliest, min(duration_s, earliest + 20))
        if random.random() < 2 / 3 or start < duration_s - 30:
            faults.append(Fault(round(end, 3), mend, target))
        else:
            end = duration_s
        busy_until[target] = end
    return sorted(faults, key=lambda fault: fault.seconds)
