"""`ohmesh inspect`: how a graph is read, and what each job and method would cost."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping
from statistics import median
from typing import TYPE_CHECKING, NamedTuple

from ...agents.jobs.resistances.methods import METHODS
from ...agents.jobs.resistances.sketch import check_columns
from ...agents.protocol.settings import Settings
from ...inputs.options import pick
from ...topologies import Graph
from ...topologies.loading import ReadingOptions, load
from ..jobs.resistances.presentation import PHASE_METHOD
from ..jobs.tables.columns import check_column_options
from ..model.errors import as_input_error
from ..model.memory import Footprint, in_bytes, simulated_bytes
from ..options import (
    GRAPH_OPTIONS,
    ColumnOptions,
    given_flags,
)
from ..text.formatting import counted, display, printable
from ..text.text_table import text_table
from . import flags

if TYPE_CHECKING:
    from ..jobs.resistances.forecast import Forecast

EXAMPLES = """\
examples:
  ohmesh inspect backbone.graphml
  ohmesh inspect my-lines.csv --weight X --weight-is resistance
  ohmesh inspect barbell:20 --tol 1e-9 --json"""
SHOWN = 5  # edges, components, and nodes of each
WIDE_RANGE = 1e8  # of conductances: it leaves float64 about as many digits as a run asks for


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = EXAMPLES
    flags.add_graph(parser)
    add = parser.add_argument
    add("--seed", type=int, default=Settings.seed, help="fixes random graphs (default: 0)")
    add("--tol", type=float, default=Settings.tol, help="the error to forecast for (default: 1e-6)")
    add("--sketch", type=int, default=64, metavar="K", help="the columns to forecast for (64)")
    add("--json", action="store_true", help="print the whole graph and the forecast as JSON")


def execute(arguments: Namespace) -> int:
    with as_input_error():
        settings = Settings(tol=arguments.tol, seed=arguments.seed)
        sketch = check_columns(arguments.sketch)
    given = given_flags(arguments, GRAPH_OPTIONS)
    check_column_options(pick(ColumnOptions, given), given)  # refuses them: there is no table
    graph = load(arguments.graph, seed=settings.seed, **vars(pick(ReadingOptions, given)))

    from ..jobs.resistances.forecast import forecast, forecast_columns

    costs = forecast(graph, settings.tol)
    jobs = {
        "resistances": _Job("run", costs[Settings.method], Footprint.of_all_pairs(graph, "")),
        "sketch": _Job(
            f"run --sketch {sketch}",
            forecast_columns(graph, settings.tol, PHASE_METHOD, sketch),
            Footprint.of_columns(graph, sketch, ""),
        ),
        "solve": _Job(
            "solve, for one column",
            forecast_columns(graph, settings.tol, PHASE_METHOD),
            Footprint.of_columns(graph, 1, ""),
        ),
    }
    if arguments.json:
        print(_as_json(graph, costs, jobs, settings.tol))
    else:
        tables = [*_jobs(graph, jobs), "", *_costs(costs, settings.tol)]
        print("\n".join([*_reading(graph), "", *tables]))
    return 0


class _Job(NamedTuple):
    """What a command would cost, by its default method."""

    command: str
    cost: Forecast
    footprint: Footprint

    def simulated_bytes(self, graph: Graph) -> int:
        return round(simulated_bytes(graph) + self.footprint.total_bytes())


def _as_json(
    graph: Graph, costs: Mapping[str, Forecast], jobs: Mapping[str, _Job], tol: float
) -> str:
    fields = {
        "format": 1,
        "nodes": graph.nodes,
        "labels": dict(graph.labels),
        "edges": [{"u": u, "v": v, "conductance": value} for u, v, value in graph.edges],
        "components": graph.components(),
        "weights": graph.weights,
        "notices": graph.notices,
        "tol": tol,
        "forecast": {name: cost._asdict() for name, cost in costs.items()},
        "jobs": {
            name: {
                **job.cost._asdict(),
                "columns": job.footprint.columns,
                "simulated_bytes": job.simulated_bytes(graph),
            }
            for name, job in jobs.items()
        },
    }
    return json.dumps(fields, allow_nan=False)


def _reading(graph: Graph) -> Iterator[str]:
    components = sorted(graph.components(), key=len, reverse=True)
    sizes = (graph.nodes, "node"), (graph.edges, "edge"), (components, "component")
    yield ", ".join(counted(len(items), noun) for items, noun in sizes) + "."
    yield printable(f"Weights: {graph.weights}.")
    if graph.edges:
        values = [edge.conductance for edge in graph.edges]
        low, high = min(values), max(values)
        if low < high:
            yield f"Conductances: {low:.6g} to {high:.6g}, median {median(values):.6g}."
        if high > WIDE_RANGE * low:
            yield "They are so far apart that a run may stall; if it does, raise --tol."
        degrees = list(map(len, graph.neighbours.values()))
        yield f"Neighbours of a node: {min(degrees):,} to {max(degrees):,}."
    for notice in graph.notices:
        yield printable(f"Notice: {notice}")
    if len(components) > 1:
        yield from ("", "The resistance between components is infinite.")
        for members in components[:SHOWN]:
            names = ", ".join(display(graph.labels, node) for node in members[:SHOWN])
            yield f"  {counted(len(members), 'node')}: {names}{', ...' * (len(members) > SHOWN)}"
        if len(components) > SHOWN:
            yield f"  ... and {len(components) - SHOWN:,} more; --json has all"
    if graph.edges:
        rows = [
            [display(graph.labels, u), display(graph.labels, v), conductance]
            for u, v, conductance in graph.edges[:SHOWN]
        ]
        yield from ("", *text_table(["u", "v", "conductance"], rows))
        if len(graph.edges) > SHOWN:
            yield f"... and {len(graph.edges) - SHOWN:,} more; --json has all"


def _jobs(graph: Graph, jobs: Mapping[str, _Job]) -> list[str]:
    rows = [
        [
            job.command,
            _likely(job.cost),
            job.footprint.columns,
            in_bytes(job.simulated_bytes(graph)),
        ]
        for job in jobs.values()
    ]
    return text_table(["ohmesh", "messages", "columns", "memory, if simulated"], rows)


def _costs(costs: Mapping[str, Forecast], tol: float) -> list[str]:
    rows = [
        [
            name + " (default)" * (name == Settings.method),
            _likely(cost) or f"takes at most {METHODS[name].max_nodes:,} connected nodes",
        ]
        for name, cost in costs.items()
    ]
    return text_table(["run --method", f"messages to reach --tol {tol:g}"], rows)


def _likely(cost: Forecast) -> str | None:
    if (messages := cost.messages) is None:
        return None
    figure = f"{messages:,}" if messages < 10**9 else f"{messages:.1e}"
    return f"{'about ' * bool(messages)}{figure}{' or more' * cost.at_least}"
