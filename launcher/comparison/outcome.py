"""The answer of a comparison."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING

from ..jobs.option_table import in_python_words
from ..results.checkpoint_series import series_key
from ..results.plots import draw_lines, shown_once
from ..results.records import Line, Record, lines_by, mean_line, rows_to_plot
from ..text.formatting import printable
from .chart import draw, figure_size
from .fields import ComparisonFields, TrialFields, TrialHistoryRow
from .table import caption, cells, lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison:
    """Every field of comparison.json is an attribute; docs/compare.md lists them.

    `history` has the rows of every run's `Result.history`, each with its `trial` and `seed`; and
    `records` those of every run's `Result.records`.
    """

    format: int
    graph: str
    options: str
    backend: str
    seeds: list[int]
    interrupted: bool
    notices: list[str]
    trials: list[TrialFields]

    def __init__(
        self,
        fields: ComparisonFields,
        history: list[TrialHistoryRow],
        *,
        _records: Iterable[Record] = (),
    ) -> None:
        self._fields = fields.copy()
        self.__dict__.update(self._fields)
        self.history = history
        self._records = _records

    @cached_property
    def records(self) -> list[Record]:
        return list(self._records)

    def __repr__(self) -> str:
        return "\n".join([*lines(self.trials), "", *self._remarks()])

    def to_json(self) -> str:
        return json.dumps(self._fields, allow_nan=False)

    def plot(self, y: str | None = None, x: str | None = None) -> Figure:
        """Every run's error, against the messages and against the time. Or `y` against `x`, by
        default the seconds: two names of `records`, as the nodes' mean in each epoch, or else of
        `history`."""
        from matplotlib import pyplot

        if y is not None or x is not None:
            return self._plot_names("error" if y is None else y, "seconds" if x is None else x)
        figure = pyplot.figure(figsize=figure_size(self.trials), layout="constrained")
        draw(figure, self.trials, self.history, self.backend)
        return shown_once(figure)

    def _plot_names(self, y: str, x: str) -> Figure:
        rows = rows_to_plot(self.records, self.history, x, y)
        jobs = {trial["label"]: trial["job"] for trial in self.trials}
        by_epoch: dict[tuple[str, object, object], list[Mapping[str, object]]] = {}
        for row in rows:
            if rows is self.records or row["phase"] == jobs[str(row["trial"])]:
                stretch = row["epoch"] if rows is self.records else series_key(row)
                by_epoch.setdefault((str(row["trial"]), row["seed"], stretch), []).append(row)
        groups: dict[str, list[Line]] = {label: [] for label in jobs}
        for (label, *_), own in by_epoch.items():
            if lines := lines_by("node" if rows is self.records else "phase", own, x, y):
                groups[label].append(mean_line(list(lines.values())))
        title = (
            "The nodes' mean" if rows is self.records else "A line"
        ) + " for each seed and epoch"
        return draw_lines(groups, x, y, self.backend, title)

    def _repr_html_(self) -> str:
        header, *rows = cells(self.trials)
        table = "".join(
            "<tr>" + "".join(f"<{kind}>{escape(text)}</{kind}>" for text in row) + "</tr>"
            for kind, row in [("th", header), *(("td", row) for row in rows)]
        )
        remarks = "".join(f"<p>{escape(text)}</p>" for text in self._remarks())
        return f'<div class="tex2jax_ignore mathjax_ignore"><table>{table}</table>{remarks}</div>'

    def _remarks(self) -> list[str]:
        notices = (f"Notice: {printable(in_python_words(text))}" for text in self.notices)
        return [*caption(self.seeds, self.backend), *notices]
