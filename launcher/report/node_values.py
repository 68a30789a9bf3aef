"""The report's cards for jobs that leave values, records or outputs at each node."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast
from xml.etree.ElementTree import Element

import numpy as np

from ..cluster.keeping.saved_run import SavedRun
from ..jobs.presentation import NodeTable, Vectors
from ..model.schema import LARGEST
from ..results.records import Record, lines_by, recorded_names
from ..results.saved_events import ValueSampled
from ..text.formatting import counted, printable, shortened
from .graph_parts import colour
from .markup import Child, caption, card, legend
from .svg_chart import Point, linear_axis, thinned
from .tables import Cell, sortable_table
from .time_chart import time_chart, time_chart_keys

MAX_POINTS = 60_000
"""The most points to draw, over all the nodes' lines together."""
MAX_LINES = 2000
MOST_CHARTS = 8


def values_card(saved: SavedRun, vectors: Vectors) -> Element:
    """The chart of each node's first value over time."""
    title = "Values over time"
    series: dict[str, list[Point]] = {}
    for event in saved.happened(ValueSampled):
        if event.value is not None:
            series.setdefault(event.node, []).append((event.time, event.value))
    if not series:
        return card("values", title, caption("No values were sampled."))
    columns = vectors.names(saved.result) or ["value"]
    remark = "One line for each live node, sampled at checkpoints and coloured by where it began."
    remark += f" This is the first of {len(columns):,} columns." * (len(columns) > 1)
    return card("values", title, *_node_lines(saved, title, columns[0], series, remark))


def _node_lines(
    saved: SavedRun, title: str, name: str, series: Mapping[str, list[Point]], remark: str
) -> list[Child]:
    """A chart of one number at each node over time, with its legend and its caption."""
    every = [point for points in series.values() for point in points]
    y = linear_axis(shortened(printable(name), 40), (value for _, value in every))
    plot = time_chart(saved, title, (seconds for seconds, _ in every), y)
    drawn = thinned(list(series.items()), MAX_LINES)
    for node, points in drawn:
        look = {
            "stroke": colour(y.share(points[0][1])),
            "stroke_width": 0.6 + 8 / (len(drawn) + 5),
        }
        shown = thinned(points, max(MAX_POINTS // len(drawn), 8))
        # Twice over, a lone sample is a line of no length, which is drawn as a dot.
        plot.line([shown[0], *shown], saved.name(node), class_="value", **look)
    fewer = f"Only {len(drawn):,} of them are drawn." if len(drawn) < len(series) else ""
    return [plot.svg, legend(time_chart_keys(saved)), caption(remark, fewer)]


def by_node_card(saved: SavedRun, answer: NodeTable) -> Element:
    """The table of each node's outputs."""
    title, header, rows, remark = answer
    if not header or saved.result["status"] == "failed":
        return card("outputs", title, caption("The run ended without any."))
    cells: list[list[Cell]] = [
        [saved.name(node), *map(_as_cell, row)] for node, row in rows.items()
    ]
    table = sortable_table(["Node", *map(printable, header)], cells)
    return card("outputs", title, table, caption(remark))


def _as_cell(value: object) -> Cell:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return cast(Cell, value) if is_number or value is None else str(value)


def agreed_card(saved: SavedRun, vectors: Vectors) -> Element:
    """The table of the vector that the nodes agreed on. Each component has its own."""
    result, title = saved.result, vectors.title
    by_node, names = vectors.by_node(result), vectors.names(result)
    several = len(result["components"]) > 1
    rows: list[list[Cell]] = []
    for members in result["components"]:
        held = [by_node[node] for node in members if node in by_node]
        if not held:
            continue
        whose: list[Cell] = [saved.name(members[0]), len(members)] if several else []
        for name, column in zip(names, zip(*held, strict=True), strict=True):
            mean = sum(value / len(column) for value in column)
            rows.append([printable(name), *whose, mean, max(column) - min(column)])
    if not rows or result["status"] == "failed":
        return card("agreed", title, caption("The run ended without an answer."))
    header = [vectors.entry, *["Component of", "Nodes"] * several]
    return card(
        "agreed",
        title,
        sortable_table([*header, "Mean over nodes", "Largest − smallest"], rows),
        caption(caveat) if (caveat := saved.presentation.caveat(result)) else None,
    )


def records_cards(saved: SavedRun) -> list[Element]:
    """A chart over time for each of the first names that an algorithm gave to `node.record`."""
    rows = list(saved.records)
    names = recorded_names(rows)
    cards = [_record_card(saved, rows, name, k) for k, name in enumerate(names[:MOST_CHARTS])]
    if len(names) > MOST_CHARTS:
        cards[-1].append(caption(f"records.csv has all {len(names):,} names."))
    return cards


def _record_card(saved: SavedRun, rows: list[Record], name: str, index: int) -> Element:
    key, title = f"recorded-{index}", f"Recorded: {shortened(printable(name), 40)}"
    finite = [row for row in rows if row.get(name) is not None]
    series = {
        node: list(zip(line.x.tolist(), np.clip(line.y, -LARGEST, LARGEST).tolist(), strict=True))
        for node, line in lines_by("node", finite, "seconds", name).items()
    }
    if not series:
        return card(key, title, caption("None of its values is finite."))
    remark = "One line for each node."
    if others := sum(name in row for row in rows) - len(finite):
        remark += f" Not finite, and so not drawn: {counted(others, 'value')}."
    return card(key, title, *_node_lines(saved, title, name, series, remark))
