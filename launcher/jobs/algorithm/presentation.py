"""How a user's algorithm is shown."""

from __future__ import annotations

import reprlib
from collections.abc import Sequence
from typing import cast

from ....agents.protocol.answers import Answer
from ....agents.protocol.settings import Settings
from ...model.plan import Plan
from ...results.checkpoint_series import HistoryRow
from ...results.notebook_view import NotebookView
from ...results.record_table import count_of, last_values
from ...results.records import names_in
from ...text.formatting import counted, printable
from ..presentation import (
    MOST_COLUMNS,
    Facts,
    Measure,
    NodeTable,
    Presentation,
    Slowness,
    node_lines,
)
from .fields import AlgorithmDetails, AlgorithmFields, as_table, outputs_of


class AlgorithmPresentation(Presentation[AlgorithmFields]):
    title = "Algorithm"
    measure = Measure(
        name="error",
        meaning="The greatest error that a node gave to `settled`. ohmesh has not checked it.",
        plotted="error",
        field="error",
        proven=False,
        by_user=True,
    )

    def summary(self, fields: AlgorithmFields) -> list[str]:
        return [*self._last_records(fields), *self._outputs(fields)]

    def _last_records(self, fields: AlgorithmFields) -> list[str]:
        records = fields.get("records")
        by_node = last_values(records)
        if not (names := names_in(by_node.values())[:MOST_COLUMNS]):
            return []
        rows = {node: [*map(last.get, names)] for node, last in by_node.items()}
        table = node_lines(fields, names, rows, "columns")
        return [f"The last of {counted(count_of(records), 'recorded row')}", *table]

    def _outputs(self, fields: AlgorithmFields) -> list[str]:
        header, rows = as_table(fields["outputs"], MOST_COLUMNS + 1)
        if not header or fields["status"] == "failed":
            return []
        safe = {node: [*map(_safe, row)] for node, row in rows.items()}
        return node_lines(fields, header, safe, "numbers")

    def achieved(self, fields: AlgorithmFields, error: float) -> str:
        name, tol = printable(fields["algorithm"]), fields["tol"]
        within = "within" if error <= tol else "above"
        return f"{name} gives its own error as {error:.3g}, {within} the tolerance of {tol:g}"

    def without_error(self, fields: AlgorithmFields, history: Sequence[HistoryRow]) -> str | None:
        if any(row["phase"] == fields["job"] and row["error"] is None for row in history):
            return f"{printable(fields['algorithm'])} gives its own error as infinite"
        returned = fields["status"] in ("converged", "finished")
        return "main has returned, and no error is known" if returned else None

    def has_numbers(self, fields: AlgorithmFields) -> bool:
        return fields["error"] is not None or any(fields["outputs"].values())

    def slowness(self, settings: Settings, own_phase: bool) -> Slowness:
        if own_phase:
            return Slowness("the algorithm", "other parameters, or a larger --tol")
        return Slowness("finding the resistances", "another --method, or a larger --resistance-tol")

    def traffic_name(self, fields: AlgorithmFields) -> str:
        return printable(fields["algorithm"])

    def measure_label(self, plan: Plan) -> str:
        return f"{cast(AlgorithmDetails, plan.details)['algorithm']}'s own error"

    def notebook_view(self, fields: AlgorithmFields) -> NotebookView:
        outputs = fields["outputs"]
        names = list(dict.fromkeys(name for own in outputs.values() for name in own))
        rows = ([v, *(_brief(own.get(name)) for name in names)] for v, own in outputs.items())
        measure = "error", fields["error"]
        return NotebookView(fields["algorithm"], measure, ["node", *names], rows, len(outputs))

    def heading(self, plan: Plan) -> str:
        return f"{self.title} {cast(AlgorithmDetails, plan.details)['algorithm']}"

    def node_numbers(self, plan: Plan, node: str, preview: Answer) -> Facts:
        header, rows = as_table({"": outputs_of(preview)}, MOST_COLUMNS)
        cells = cast(Facts, dict(zip(header, rows[""], strict=True)))
        return {k: x if x is None or isinstance(x, str) else float(x) for k, x in cells.items()}

    def how_solved(self, fields: AlgorithmFields) -> str:
        return fields["algorithm"]

    def table(self, fields: AlgorithmFields) -> NodeTable:
        more = len(as_table(fields["outputs"], MOST_COLUMNS + 1)[0]) > MOST_COLUMNS
        title = f"Outputs: the first {MOST_COLUMNS} numbers" if more else "Outputs"
        return NodeTable(title, *as_table(fields["outputs"], MOST_COLUMNS))

    def about(self, fields: AlgorithmFields) -> Facts:
        return {f"Parameter {k[:40]}": str(v)[:200] for k, v in fields["parameters"].items()}


def _safe(cell: object) -> object:
    return printable(str(cell)) if isinstance(cell, str | bool) else cell


def _brief(output: object) -> object:
    return reprlib.repr(output) if isinstance(output, list | dict) else output
