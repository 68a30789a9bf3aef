"""Users' text stays text: on the terminal, in file names and in spreadsheets."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from unicodedata import normalize

from ...topologies import Graph, InputError

_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def printable(text: str) -> str:
    """Control and direction characters are spelled out, so a name cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def slug(index: int, node: str) -> str:
    """A name that is safe for a file, a host or a service. The index keeps it unique."""
    plain = re.sub(r"[^a-z0-9]+", "-", node.lower())[:24].strip("-")
    return f"node-{index}" if plain in ("", str(index)) else f"node-{index}-{plain}"


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """A CSV file. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    out = io.StringIO()
    csv.writer(out).writerows(map(_cell, row) for row in rows)
    return out.getvalue().encode()


def _cell(value: object) -> object:
    if not isinstance(value, str) or _PLAIN_NUMBER.fullmatch(value):
        return value
    formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return "'" + value if formula else value


def find_node(graph: Graph, name: object) -> str:
    """The node with this id, or else the only one with this label."""
    text = str(name)
    if text in graph.neighbours:
        return text
    plain = normalize("NFC", text)  # an accent may be stored as part of its letter, or apart
    labelled = [node for node in graph.nodes if normalize("NFC", node) == plain] or [
        node for node, label in graph.labels.items() if normalize("NFC", label) == plain
    ]
    if len(labelled) == 1:
        return labelled[0]
    if labelled:
        raise InputError(f"the label {text!r} is on several nodes: use an id ({listed(labelled)})")
    close = get_close_matches(text, [*graph.nodes, *graph.labels.values()], n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"its nodes are {listed(graph.nodes)}"
    raise InputError(f"the graph has no node {text!r}: {hint}")


def listed(names: Iterable[str], most: int = 8) -> str:
    everything = list(names)
    more = f" and {len(everything) - most} more" if len(everything) > most else ""
    return ", ".join(map(repr, everything[:most])) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def display(labels: Mapping[str, str], node: str) -> str:
    """A node as the terminal shows it: its id, and its label if that says more."""
    label = labels.get(node, node)
    return printable(node if label == node else f"{node} ({label})")
