"""How the resistances job is shown."""

from __future__ import annotations

from collections.abc import Sequence

from ....agents.protocol.settings import Settings
from ...results.checkpoint_series import HistoryRow
from ...results.fields import EDGE_NUMBERS, ResultFields
from ...text.formatting import display
from ...text.text_table import text_table
from ..presentation import Measure, Presentation, Slowness, rounded_up

PHASE_METHOD = "tree-cg"
"""The default for finding resistances, where they are only the first phase of a job."""


class ResistancesPresentation(Presentation[ResultFields]):
    title = "Effective resistances"
    measure = Measure(
        name="error bound",
        meaning="No pair's resistance has a relative error above the bound.",
        plotted="error bound",
    )

    def summary(self, fields: ResultFields) -> list[str]:
        edges, labels = fields["edges"], fields["labels"]
        if not edges or fields["error_bound"] is None:
            return []
        rows = [
            [display(labels, e["u"]), display(labels, e["v"]), *(e[name] for name in EDGE_NUMBERS)]
            for e in sorted(edges, key=lambda edge: -(edge["resistance"] or 0))
        ]
        header = ["u", "v", *(name.replace("_", " ") for name in EDGE_NUMBERS)]
        lines = text_table(header, rows, "edges, largest resistance first")
        index = fields["kirchhoff_index"]
        lines += ["", "Kirchhoff index: " + ("infinite" if index is None else f"{index:.7g}")]
        return lines

    def achieved(self, fields: ResultFields, history: Sequence[HistoryRow]) -> str | None:
        if (bound := fields["error_bound"]) is None:
            return None
        within = f"{rounded_up(bound)} (tolerance {fields['tol']:g})"
        return f"every pair's resistance is within a relative {within}"

    def slowness(self, settings: Settings, own_phase: bool) -> Slowness:
        method = settings.method
        if method == "tree-cg":
            remedy = "a larger --tol, or weights that span fewer powers of ten"
            return Slowness(method, remedy, 30.0, ends_abruptly=True)
        if method == "cg":
            return Slowness(method, "--method tree-cg, or a larger --tol", 30.0, ends_abruptly=True)
        if method == "accelerated":
            return Slowness(method, "--method tree-cg")
        return Slowness(method, "--method accelerated or tree-cg", 5.0)
