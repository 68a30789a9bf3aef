"""How the gossip job is shown."""

from __future__ import annotations

from typing import cast

from ....agents.jobs.gossip.job import GossipOptions, Values
from ....agents.protocol.answers import Answer
from ....agents.protocol.settings import Settings
from ...model.plan import Plan
from ..presentation import Facts, Measure, Presentation, Slowness, Vectors, node_lines, rounded_up
from ..resistances.presentation import PHASE_METHOD
from .fields import GossipDetails, GossipFields


class GossipPresentation(Presentation[GossipFields]):
    title = "Gossip"
    measure = Measure(
        name="relative spread",
        meaning="The spread of the values, as a share of the spread of the inputs.",
        plotted="relative spread",
    )
    vectors = Vectors("values", "columns", "values.csv", "The average", "Column", charted=True)

    def summary(self, fields: GossipFields) -> list[str]:
        values = fields["values"]
        return node_lines(fields, fields["columns"], values, "columns") if values else []

    def achieved(self, fields: GossipFields, error: float) -> str:
        share = rounded_up(error)
        return f"the spread of the values is {share} of what it was (tolerance {fields['tol']:g})"

    def slowness(self, settings: Settings, own_phase: bool) -> Slowness:
        options = cast(GossipOptions, settings.options)
        if not own_phase:
            other = "a larger --resistance-tol"
            if settings.method != PHASE_METHOD:
                other = f"--method {PHASE_METHOD}"
            return Slowness("finding the resistances", f"--mixing metropolis, or {other}", 8.0)
        others = ("" if options.get("momentum") else "--momentum, ") + "or a larger --tol"
        if options["mixing"] == "resistance":
            return Slowness("gossip by resistance", f"--mixing metropolis, {others}", 8.0)
        return Slowness(f"{options['mixing']} gossip", f"--mixing resistance, {others}")

    def traffic_name(self, fields: GossipFields) -> str:
        return f"{fields['mixing']} gossip" + " with momentum" * bool(fields["momentum"])

    def node_numbers(self, plan: Plan, node: str, preview: Answer) -> Facts:
        if (own := preview.part(Values)) is None:
            return {}
        columns = cast(GossipDetails, plan.details)["columns"]
        return dict(zip(columns, own.values.tolist(), strict=False))

    def how_solved(self, fields: GossipFields) -> str:
        return f"{fields['mixing']} mixing" + " with momentum" * bool(fields["momentum"])
