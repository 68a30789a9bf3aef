"""How the resistances job is shown."""

from __future__ import annotations

from collections.abc import Sequence

from ....agents.protocol.settings import Settings
from ...model.plan import Plan
from ...results.checkpoint_series import HistoryRow
from ...results.fields import EDGE_NUMBERS, ResultFields
from ...text.formatting import display
from ...text.text_table import text_table
from ..presentation import Measure, Presentation, Slowness, Tile, rounded_up

PHASE_METHOD = "tree-cg"
"""The default for finding resistances, where they are only the first phase of a job."""


class ResistancesPresentation(Presentation[ResultFields]):
    title = "Effective resistances"
    measure = Measure(
        name="error bound",
        meaning="No pair's resistance has a relative error above the bound.",
        plotted="error bound",
    )
    qualifier = ""
    """It goes before the name of a figure."""

    def summary(self, fields: ResultFields) -> list[str]:
        edges, labels = fields["edges"], fields["labels"]
        if not edges or self.measure.of(fields) is None:
            return []
        rows = [
            [display(labels, e["u"]), display(labels, e["v"]), *(e[name] for name in EDGE_NUMBERS)]
            for e in sorted(edges, key=lambda edge: -(edge["resistance"] or 0))
        ]
        header = ["u", "v", *(name.replace("_", " ") for name in EDGE_NUMBERS)]
        header[3] = self.qualifier + header[3]
        lines = text_table(header, rows, "edges, largest resistance first")
        index = fields["kirchhoff_index"]
        shown = "infinite" if index is None else f"{self.qualifier}{index:.7g}"
        return [*lines, "", f"Kirchhoff index: {shown}"]

    def achieved(self, fields: ResultFields, history: Sequence[HistoryRow]) -> str | None:
        if (bound := fields["error_bound"]) is None:
            return None
        within = f"{rounded_up(bound)} (tolerance {fields['tol']:g})"
        return f"every pair's resistance is within a relative {within}"

    def slowness(self, settings: Settings, own_phase: bool) -> Slowness:
        return method_slowness(settings.method)


class SketchPresentation(ResistancesPresentation):
    title = "Estimates of the effective resistances"
    measure = Measure(
        name="residual",
        meaning="How closely the random columns are solved. It is not the estimates' error.",
        plotted="residual",
        word="residual",
        field="residual",
        proven=False,
    )
    qualifier = "estimated "

    def achieved(self, fields: ResultFields, history: Sequence[HistoryRow]) -> str | None:
        if (residual := self.measure.of(fields)) is None:
            return None
        if residual > fields["tol"]:
            return (
                f"the random columns have a residual of {residual:.2e} (tolerance "
                f"{fields['tol']:g}), so the estimates may be far worse than their standard error"
            )
        error = fields.get("standard_error") or 0.0
        return f"the resistances are estimates, each with a standard error of {error:.1%}"

    def measure_label(self, plan: Plan) -> str:
        return "residual of a sketch"

    def tiles(self, fields: ResultFields, several_epochs: bool) -> list[Tile]:
        return [
            Tile("standard error", fields.get("standard_error"), "columns", fields.get("sketch"))
        ]


def method_slowness(method: str) -> Slowness:
    """The advice if one of the methods for LX = B is slow."""
    if method == "tree-cg":
        remedy = "a larger --tol, or weights that span fewer powers of ten"
        return Slowness(method, remedy, 30.0, ends_abruptly=True)
    if method == "cg":
        return Slowness(method, "--method tree-cg, or a larger --tol", 30.0, ends_abruptly=True)
    if method == "accelerated":
        return Slowness(method, "--method tree-cg")
    return Slowness(method, "--method accelerated or tree-cg", 5.0)
