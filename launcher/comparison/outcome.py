"""The answer of a comparison."""

from __future__ import annotations

import json
from html import escape
from typing import TYPE_CHECKING

from ..jobs.option_table import in_python_words
from ..results.history_plot import show_once
from ..text.formatting import printable
from .chart import SeriesByRun, curves_of_history, curves_of_series, draw, figure_size
from .fields import ComparisonFields, TrialFields, TrialHistoryRow
from .table import caption, cells, lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison:
    """Every field of comparison.json is an attribute; docs/compare.md lists them.

    `history` has the rows of every run's `Result.history`, each with its `trial` and `seed`.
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
        _series: SeriesByRun | None = None,
    ) -> None:
        self._fields = dict(fields)
        self.__dict__.update(self._fields)
        self.history = history
        self._series = _series

    def __repr__(self) -> str:
        return "\n".join([*lines(self.trials), "", *self._remarks()])

    def to_json(self) -> str:
        return json.dumps(self._fields, allow_nan=False)

    def plot(self) -> Figure:
        """Every run's error, against the messages and against the time."""
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=figure_size(self.trials), layout="constrained")
        self._draw(figure)
        if "inline" in pyplot.get_backend():
            show_once(figure)
        return figure

    def _draw(self, figure: Figure) -> None:
        if self._series is None:
            curves = curves_of_history(self.history)
        else:  # unlike the rows, these show where a component restarted whole
            curves = curves_of_series(self._series)
        draw(figure, self.trials, curves, self.backend)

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
