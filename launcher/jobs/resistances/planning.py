"""The plan of any job that finds resistances: by which method, and certified or estimated."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

from ....agents.jobs.resistances.job import SketchOptions
from ....agents.jobs.resistances.methods import METHODS
from ....agents.jobs.resistances.sketch import check_columns, standard_error
from ....agents.protocol.settings import check_choice
from ....inputs.errors import InputError
from ....inputs.options import Option
from ...model.memory import Footprint, in_bytes
from ...model.plan import Plan
from ...options import SolvingOptions

SketchColumns = Annotated[
    int | None,
    Option(
        "only estimate the resistances, from K random columns, for large graphs",
        "K",
        type=int,
        group=SolvingOptions.GROUP,
    ),
]
"""--sketch."""


def finding_resistances(plan: Plan, method: str, sketch: int | None, way_on: str) -> Plan:
    """The plan, for nodes that find resistances. `way_on` is the job's own advice for a graph that
    is too large for all pairs."""
    graph, settings = plan.graph, plan.settings
    settings = replace(settings, method=check_choice("method", method, METHODS))
    if sketch is not None:
        own = SketchOptions(sketch=check_columns(sketch), sketch_seed=settings.seed)
        notice = (
            f"The resistances are estimates, from {sketch:,} random columns. Each has a standard "
            f"error of {standard_error(sketch):.1%}, and no proven bound."
        )
        return replace(
            plan,
            settings=replace(settings, options={**settings.options, **own}),
            notices=(*plan.notices, notice),
            footprint=Footprint.of_columns(graph, sketch, "use a smaller --sketch"),
        )
    footprint = Footprint.of_all_pairs(graph, f"use --sketch 64 for estimates, or {way_on}")
    if footprint.columns > (most := METHODS[method].max_nodes):
        size = f" All pairs would take about {in_bytes(footprint.total_bytes())} of memory."
        other = "--method cg" if most < METHODS["tree-cg"].max_nodes else ""
        raise InputError(
            f"{method} takes at most {most:,} connected nodes, because its messages grow too "
            f"large, and this graph has {footprint.columns:,}"
            + (f": use {other}" if other else f".{size} So {footprint.way_on}")
        )
    return replace(plan, settings=settings, footprint=footprint)


def without_resistances(plan: Plan, method: str, sketch: int | None) -> Plan:
    """The plan, for a --mixing that needs no resistances."""
    if sketch is not None:
        raise InputError(
            "--sketch estimates resistances, and this --mixing needs none: leave it out"
        )
    settings = replace(plan.settings, method=check_choice("method", method, METHODS))
    return replace(plan, settings=settings)
