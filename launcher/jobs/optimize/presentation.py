"""How the optimize job is shown."""

from __future__ import annotations

from typing import cast

from ....agents.jobs.optimize.fit import Model
from ....agents.protocol.answers import Answer
from ....agents.protocol.settings import Settings
from ...model.plan import Plan
from ...text.formatting import display, listed, printable
from ...text.text_table import text_table
from ..presentation import Facts, Measure, Presentation, Slowness, Tile, Vectors
from .fields import OptimizeDetails, OptimizeFields

MOST_COMPONENTS = 6


class OptimizePresentation(Presentation[OptimizeFields]):
    title = "Optimization"
    measure = Measure(
        name="residual",
        meaning="Both are measured at the nodes' models. Neither is a limit on the error.",
        plotted="max(residual, disagreement)",
        word="residual",
        field="residual",
        proven=False,
    )
    vectors = Vectors("solution", "features", "solution.csv", "The fitted model", "Feature")
    counts_rounds = True

    def summary(self, fields: OptimizeFields) -> list[str]:
        if not fields["solution"] or fields["status"] == "failed":
            return _about_columns(fields)
        shown = [members[0] for members in fields["components"][:MOST_COMPONENTS]]
        header = ["feature", *(f"at node {display(fields['labels'], node)}" for node in shown)]
        columns = [fields["solution"][node] for node in shown]
        rows = list(zip(map(printable, fields["features"]), *columns, strict=True))
        lines = text_table(header, rows, "features")
        if len(fields["components"]) > 1:
            lines.append(
                "Each component fitted its own rows; --json or --out has every node's model."
            )
        if caveat := self.caveat(fields):
            lines.append(caveat)
        penalty = f", with penalty {fields['penalty']:.3g}" if fields["penalty"] else ""
        return [*lines, "", f"Rounds: {fields['rounds']:,}{penalty}."]

    def achieved(self, fields: OptimizeFields, error: float) -> str:
        return (
            f"the residual is {error:.2e} and the disagreement "
            f"{fields['disagreement']:.2e} (tolerance {fields['tol']:g}); "
            "these are measurements, not bounds"
        )

    def slowness(self, settings: Settings, own_phase: bool) -> Slowness:
        if own_phase:
            return Slowness("optimize", "another --method or --mixing, or a larger --tol")
        remedy = "another --mixing, which needs none, or a larger --resistance-tol"
        return Slowness("finding the resistances", remedy)

    def traffic_name(self, fields: OptimizeFields) -> str:
        return f"{fields['mixing']} {fields['method']}"

    def node_numbers(self, plan: Plan, node: str, preview: Answer) -> Facts:
        if (model := preview.part(Model)) is None:
            return {}
        features = cast(OptimizeDetails, plan.details)["features"]
        return dict(zip(features, model.solution.tolist(), strict=False))

    def how_solved(self, fields: OptimizeFields) -> str:
        return f"{fields['method']}, {fields['mixing']} weights"

    def tiles(self, fields: OptimizeFields, several_epochs: bool) -> list[Tile]:
        name = "rounds, last epoch" if several_epochs else "rounds"
        return [Tile(name, fields["rounds"], "disagreement", fields["disagreement"])]

    def about(self, fields: OptimizeFields) -> Facts:
        return {
            "Target": fields["target"],
            "Objective": f"{fields['loss']} loss, l2 {fields['l2']:g}, l1 {fields['l1']:g}",
            "Penalty": fields["penalty"],
        }

    def effort(self, fields: OptimizeFields) -> Facts:
        return {
            "Disagreement": fields["disagreement"],
            "Penalty": fields["penalty"],
            "Rounds in the last epoch": fields["rounds"],
        }

    def caveat(self, fields: OptimizeFields) -> str | None:
        said = _about_columns(fields)
        if fields.get("underdetermined"):
            cure = "" if fields["l2"] else "; --l2 would"
            said.append(f"The rows alone do not determine every coefficient{cure}.")
        return " ".join(said) or None


def _about_columns(fields: OptimizeFields) -> list[str]:
    said = []
    if dependent := fields.get("dependent_columns"):
        said.append(f"Dependent columns, as far as float64 can tell: {listed(dependent)}.")
    if nearly := fields.get("nearly_dependent_columns"):
        said.append(f"Nearly dependent columns: {listed(nearly)}.")
    return said
