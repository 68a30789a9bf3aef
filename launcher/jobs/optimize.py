"""The optimize job, as the launcher sees it: who holds which rows, and the model they fitted."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...agents.jobs.optimize.job import MIXINGS
from ...agents.jobs.optimize.methods import OPTIMIZERS
from ...agents.jobs.optimize.objective import LOSSES
from ...agents.protocol.settings import Settings, check_choice
from ...topologies import Graph, InputError
from ..model.plan import Plan
from ..text.names import csv_bytes, display, printable
from ..text.text_table import text_table
from .data_rows import deal_rows

if TYPE_CHECKING:
    from ..model.result import Result

EXAMPLES = f"""\
examples:
  ohmesh optimize barbell:5 --data houses.csv --target price --intercept --l2 1
  ohmesh optimize karate --data trial.csv --target cured --loss logistic --l1 2 --out run1

It minimises the sum of the rows' losses + (A/2)|x|^2 + B|x|_1, for --l2 A and --l1 B.
--mixing is {" or ".join(MIXINGS)}."""
METHOD_HELP = f"{', '.join(OPTIMIZERS)} (default: dpga-w)"
INTERCEPT = "intercept"
MOST_COMPONENTS = 6


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("optimize").add_argument
    add("--data", metavar="FILE", help="a table of node, the target and the features")
    add("--target", metavar="COLUMN", help="the column to predict")
    add("--loss", choices=tuple(LOSSES), help="default: squared")
    add("--l2", type=float, metavar="A", help="the ridge weight (default: 0)")
    add("--l1", type=float, metavar="B", help="the lasso weight (default: 0)")
    add("--intercept", action="store_true", default=None, help="also fit an unpenalised constant")
    add("--penalty", type=float, metavar="C", help="of dpga-w or admm (default: the nodes choose)")
    add("--step", type=float, metavar="T", help="of dpga-w or extra (default: the nodes choose)")


def prepare(
    graph: Graph,
    settings: Settings,
    table_options: Mapping[str, Any],
    *,
    data: Any = None,
    target: Any = None,
    method: str = "dpga-w",
    mixing: str = "resistance",
    loss: str = "squared",
    l2: float = 0.0,
    l1: float = 0.0,
    intercept: bool = False,
    penalty: float | None = None,
    step: float | None = None,
    resistance_tol: float = Settings.tol,
) -> Plan:
    if data is None or target is None:
        raise InputError("optimize needs --data FILE, and --target COLUMN, the column to predict")
    options: dict[str, Any] = {
        "optimizer": check_choice("method", method, OPTIMIZERS),
        "mixing": check_choice("mixing", mixing, MIXINGS),
        "loss": check_choice("loss", loss, LOSSES),
    }
    own = {"l2": l2, "l1": l1, "intercept": intercept, "penalty": penalty, "step": step}
    options |= own | {"resistance_tol": resistance_tol}
    dealt = deal_rows(graph, data, str(target), loss == "logistic", table_options)
    features = dealt.features + [INTERCEPT] * (options["intercept"] is True)
    if features.count(INTERCEPT) > 1:
        raise InputError(f"the data has a column {INTERCEPT!r}: rename it, or drop --intercept")
    if not features:
        raise InputError("the data has no column beside node and the target: add a feature")
    settings = replace(settings, options=options | {"features": len(dealt.features)})
    details = {"target": str(target), "features": features}
    return Plan(graph, settings, dealt.inputs, details, tuple(dealt.notices))


def tabulate(plan: Plan, answers: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    options = plan.settings.options

    def worst(name: str) -> Any:
        return max((a[name] for a in answers.values() if a[name] is not None), default=None)

    return {
        "method": options["optimizer"],
        **{name: options[name] for name in ("mixing", "loss", "l2", "l1")},
        **plan.details,
        "solution": {v: answers[v]["solution"].tolist() for v in plan.graph.nodes if v in answers},
        "rounds": worst("rounds") or 0,
        "penalty": options["penalty"] or worst("penalty"),
        "residual": worst("residual"),
        "disagreement": worst("disagreement"),
        "underdetermined": bool(worst("underdetermined")),
        "error_bound": None,  # the residual is a measurement, and no proof
    }


def summary(result: Result) -> list[str]:
    if not result.solution or result.status == "failed":
        return []
    shown = [members[0] for members in result.components[:MOST_COMPONENTS]]
    header = ["feature", *(f"at node {display(result.labels, node)}" for node in shown)]
    columns = [result.solution[node] for node in shown]
    rows = list(zip(map(printable, result.features), *columns, strict=True))
    lines = text_table(header, rows, "features")
    if len(result.components) > 1:
        lines.append("Each component fitted its own rows; --json or --out has every node's model.")
    if result.underdetermined:
        lines.append("The rows alone do not determine every coefficient; --l2 would.")
    penalty = f", with penalty {result.penalty:.3g}" if result.penalty else ""
    return [*lines, "", f"Rounds: {result.rounds:,}{penalty}."]


def files(result: Result) -> dict[str, bytes]:
    rows = ([node, *values] for node, values in result.solution.items())
    return {"solution.csv": csv_bytes([["node", *result.features], *rows])}
