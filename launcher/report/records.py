"""The report's charts of what an algorithm gave to `node.record`."""

from __future__ import annotations

from xml.etree.ElementTree import Element

import numpy as np

from ..cluster.keeping.saved_run import SavedRun
from ..model.schema import LARGEST
from ..results.records import Record, lines_by, recorded_names
from ..text.formatting import counted, printable, shortened
from .markup import caption, card
from .node_values import node_lines

MOST_CHARTS = 8


def records_cards(saved: SavedRun) -> list[Element]:
    """A chart over time for each of the first names."""
    rows = list(saved.records)
    names = recorded_names(rows)
    cards = [_card(saved, rows, name, k) for k, name in enumerate(names[:MOST_CHARTS])]
    if len(names) > MOST_CHARTS:
        cards[-1].append(caption(f"records.csv has all {len(names):,} names."))
    return cards


def _card(saved: SavedRun, rows: list[Record], name: str, index: int) -> Element:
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
    return card(key, title, *node_lines(saved, title, name, series, remark))
