"""Flows in words, for the report's tooltips and the live page's details."""

from __future__ import annotations

from collections.abc import Mapping
from math import floor

from ..jobs.shown_flows import CircuitFlow, Ends, Flow
from ..text.formatting import display, printable, shortened
from .markup import number


def percent(loading: float) -> str:
    """A loading in whole per cent; near 100% in tenths, on its own side of the rating."""
    if abs(loading - 1) >= 0.01:
        return f"{100 * loading:,.0f}%"
    tenths = max(round(1000 * loading), 1001) if loading > 1 else floor(1000 * loading)
    return f"{tenths / 10:.1f}%"


def flow_text(labels: Mapping[str, str], ends: Ends, flow: Flow, unit: str) -> str:
    """Such as "214.2 MW from 21 to 15, loaded to 43%"."""
    if flow.amount is None:
        return "not known"
    text = f"{number(flow.size, 6)} {unit}".strip()
    if flow.direction:
        start, end = (display(labels, node) for node in ends[:: flow.direction])
        text += f" from {start} to {end}"
    elif flow.size:
        text += ", which the bound cannot tell from 0"
    if flow.loading is not None:
        text += f", {'overloaded' if flow.is_overload else 'loaded'} to {percent(flow.loading)}"
    return text


def circuit_fact(labels: Mapping[str, str], circuit: CircuitFlow, unit: str) -> tuple[str, str]:
    """What a circuit is called, and what it carries."""
    called = f"Row {circuit.row}"
    if circuit.name:
        called += f" ({shortened(printable(circuit.name), 40)})"
    if not circuit.in_service:
        return called, "out of service"
    return called, flow_text(labels, circuit.buses, circuit.flow, unit)
