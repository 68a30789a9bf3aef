"""Schedules of faults, as users write them."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable
from math import isfinite
from pathlib import Path

from ...agents.protocol.settings import check_choice
from ...inputs.errors import InputError, naming
from ...inputs.tables.text_files import read_text
from ...topologies import Graph
from .errors import as_input_error
from .fault_state import FaultState
from .faults import ACTIONS, KINDS, Fault, Pause, Resume, read_number


def _parse(graph: Graph, text: str) -> Fault:
    try:
        when, action, *words = shlex.split(text)
    except ValueError:
        when = ""
    if not isinstance(seconds := read_number(when), float):
        raise InputError('write it as SECONDS ACTION NODE..., such as "0.5 kill 7"')
    if not isfinite(seconds) or seconds < 0:
        raise InputError("the time must be 0 or more seconds")
    action = check_choice("action", action.lower(), ACTIONS)
    return KINDS[action].read(graph, words).at(seconds)


def read_fault_file(path: str | os.PathLike[str], encoding: str | None) -> list[tuple[str, str]]:
    """The lines of a file of faults, each as (its file and line number, its text). Empty lines and
    # comments are left out."""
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
        place = f"{where} ({text!r})"
        with naming(place), as_input_error():
            placed.append((_parse(graph, text), place))
    placed.sort(key=lambda entry: entry[0].seconds)
    fault_state = FaultState()
    for fault, place in placed:
        with naming(place):
            if isinstance(fault, Pause | Resume) and fault_state.killed.intersection(fault.nodes):
                raise InputError("that node is dead by then; restart it first")
            fault.check(graph, fault_state)
        fault.apply(fault_state)
    if len(fault_state.killed | fault_state.paused) == len(graph.nodes):
        raise InputError("these faults leave no node running: restart or resume one at the end")
    return [fault for fault, _ in placed]
