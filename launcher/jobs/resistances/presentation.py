"""How the resistances job is shown."""

from __future__ import annotations

from ...model.plan import Plan
from ...results.fields import EDGE_NUMBERS, ResultFields
from ...text.formatting import display
from ...text.text_table import text_table
from ..presentation import Measure, Presentation, Tile, rounded_up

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

    def achieved(self, fields: ResultFields, error: float) -> str:
        within = f"{rounded_up(error)} (tolerance {fields['tol']:g})"
        return f"every pair's resistance is within a relative {within}"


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

    def achieved(self, fields: ResultFields, error: float) -> str:
        if error > fields["tol"]:
            return (
                f"the random columns have a residual of {error:.2e} (tolerance "
                f"{fields['tol']:g}), so the estimates may be far worse than their standard error"
            )
        spread = fields.get("standard_error") or 0.0
        return f"the resistances are estimates, each with a standard error of {spread:.1%}"

    def measure_label(self, plan: Plan) -> str:
        return "residual of a sketch"

    def tiles(self, fields: ResultFields, several_epochs: bool) -> list[Tile]:
        return [
            Tile("standard error", fields.get("standard_error"), "columns", fields.get("sketch"))
        ]
