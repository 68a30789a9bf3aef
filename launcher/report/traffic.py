"""The report's card of what each node sent, and how late its timers fired."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from typing import Literal
from xml.etree.ElementTree import Element

from ..cluster.keeping.saved_run import SavedRun
from ..text.formatting import shortened
from .markup import caption, card, legend, number, tag
from .svg_chart import Axis, Plot, linear_axis, thinned
from .tables import Cell, sortable_table

_KINDS: dict[Literal["method", "overhead", "heartbeat"], str] = {
    "method": "method",
    "overhead": "discovery and checkpoints",
    "heartbeat": "heartbeats",
}
_WIDTH = 1160
MAX_BARS = 2000


def traffic_card(saved: SavedRun) -> Element:
    result, title = saved.result, "Traffic and lateness of each node"
    by_node = result["by_node"]
    if not by_node:
        return card("traffic", title, caption("No node reported its traffic."))
    sent = {node: [own["messages"][kind] for kind in _KINDS] for node, own in by_node.items()}
    late = {v: [1e3 * own["mean_late_s"], 1e3 * own["max_late_s"]] for v, own in by_node.items()}
    stacked = {node: [a, a + b, a + b + c] for node, (a, b, c) in sent.items()}
    tips = {v: ", ".join(f"{n:,} {k}" for n, k in zip(sent[v], _KINDS, strict=True)) for v in sent}
    lost = set(result["lost_nodes"])
    gone = [("lost-node", "lost node, up to its last report")] if lost & by_node.keys() else []
    parts = [
        _bars(saved, "messages sent", stacked, list(_KINDS), tips),
        legend([*_KINDS.items(), *gone]),
    ]
    if any(worst > 0 for _, worst in late.values()):
        tips = {v: f"mean {number(a)} ms, worst {number(b)} ms" for v, (a, b) in late.items()}
        parts += [
            _bars(saved, "lateness (ms)", late, ["mean", "worst"], tips),
            legend([("mean", "mean"), ("worst", "worst")]),
            caption("Lateness is the time from when a wake-up was due to when it fired."),
        ]
    else:
        parts.append(caption("No wake-up was recorded as late."))
    if len(by_node) > MAX_BARS:
        parts.append(caption(f"Each bar is the highest of {_nodes_a_bar(by_node)} nodes in a row."))
    rows: list[list[Cell]] = [
        [
            saved.name(v),
            "lost" if v in lost else "live",
            own["wakeups"],
            *sent[v],
            own["reals_sent"],
            *(round(ms, 3) for ms in late[v]),
        ]
        for v, own in by_node.items()
    ]
    header = ["Node", "State", "Wake-ups", "Method", "Overhead", "Heartbeats", "Reals sent"]
    table = sortable_table([*header, "Mean late (ms)", "Worst late (ms)"], rows)
    return card("traffic", title, *parts, tag("details", tag("summary", "As a table"), table))


def _nodes_a_bar(nodes: Sized) -> int:
    return -(-len(nodes) // MAX_BARS)


def _bars(
    saved: SavedRun,
    quantity: str,
    tops: Mapping[str, Sequence[float]],
    styles: Sequence[str],
    tips: Mapping[str, str],
) -> Element:
    """A bar for each node. Its parts all rise from 0, to `tops`, with the shortest in front."""
    nodes, step = list(tops), _nodes_a_bar(tops)
    groups = (nodes[start : start + step] for start in range(0, len(nodes), step))
    highest = [max(group, key=lambda node: tops[node][-1]) for group in groups]
    tops = {node: tops[node] for node in highest}
    names = [shortened(saved.name(node), 14) for node in tops]
    room = int((_WIDTH - 100) / (7 * max(map(len, names)) + 14))
    ticks = thinned([(k + 0.5, name) for k, name in enumerate(names)], room)
    heights = [0, *(parts[-1] for parts in tops.values())]
    y = linear_axis(quantity, heights, whole=isinstance(heights[-1], int))
    x = Axis("node", 0, len(names), list(ticks))
    plot = Plot(f"{quantity} by node", x, y, width=_WIDTH, height=190)
    slot = plot.x(1) - plot.x(0)
    width = min(0.8 * slot, 48.0) if slot > 4 else slot
    lost = set(saved.result["lost_nodes"])
    for k, (node, parts) in enumerate(tops.items()):
        middle = plot.x(k + 0.5)
        bar = plot.add("g", f"{saved.name(node)}: {tips[node]}", class_="bar")
        for top, style in reversed(list(zip(parts, styles, strict=True))):
            box = {"x": middle - width / 2, "y": plot.y(top), "height": plot.bottom - plot.y(top)}
            bar.append(tag("rect", width=width, class_=style, **box))
        if node in lost:
            plot.text("✕", middle, plot.y(parts[-1]) - 3, "middle fault-name")
    return plot.svg
