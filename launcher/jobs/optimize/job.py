"""The optimize job, as the launcher sees it: who holds which rows, and the model they fitted."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ....agents.jobs.optimize.job import MIXINGS
from ....agents.jobs.optimize.methods import OPTIMIZERS
from ....agents.jobs.optimize.objective import LOSSES
from ....agents.protocol.checkpoints import UNKNOWN
from ....agents.protocol.settings import Settings, check_choice
from ....topologies import Graph, InputError
from ...model.plan import Plan
from ...model.schema import ByName, Maybe, check_shape
from ...results.result import Result
from ...text.names import display, listed, printable
from ...text.text_table import text_table
from ..base import Answers, Facts, Fields, Job, Measure, Tile, Vectors
from ..resistances.job import PHASE_METHOD, with_method
from ..tables.data_rows import deal_rows

EXAMPLES = f"""\
examples:
  ohmesh optimize barbell:5 --data houses.csv --target price --intercept --l2 1
  ohmesh optimize karate --data trial.csv --target cured --loss logistic --l1 2 --out run1

It minimises the sum of the rows' losses + (A/2)|x|^2 + B|x|_1, for --l2 A and --l1 B.
--mixing is {" or ".join(MIXINGS)}. The resistances are computed by {PHASE_METHOD}."""
INTERCEPT = "intercept"
MOST_COMPONENTS = 6
SHAPE = {
    **dict.fromkeys(("mixing", "target", "loss"), str),
    **dict.fromkeys(("l1", "l2"), float),
    "underdetermined": Maybe(bool),
    "features": [str],
    **dict.fromkeys(("dependent_columns", "nearly_dependent_columns"), Maybe([str])),
    "solution": ByName([float]),
    "rounds": Maybe(int),
    **dict.fromkeys(("penalty", "residual", "disagreement"), Maybe(float)),
}


class Optimize(Job):
    name = command = "optimize"
    title = "Optimization"
    examples = EXAMPLES
    method_help = f"{', '.join(OPTIMIZERS)} (default: dpga-w)"
    own_input = "data"
    mixes = counts_rounds = True
    measure = Measure(
        name="residual",
        meaning="Both are measured at the nodes' models. Neither is a limit on the error.",
        plotted="max(residual, disagreement)",
        word="residual",
        field="residual",
        proven=False,
    )
    vectors = Vectors("solution", "features", "solution.csv", "The fitted model", "Feature")
    shape = SHAPE
    problem_fields = ("target", "features", "loss", "l1", "l2")

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument_group("optimize").add_argument
        add("--data", metavar="FILE", help="a table of node, the target and the features")
        add("--target", metavar="COLUMN", help="the column to predict")
        add("--loss", choices=tuple(LOSSES), help="default: squared")
        add("--l2", type=float, metavar="A", help="the ridge weight (default: 0)")
        add("--l1", type=float, metavar="B", help="the lasso weight (default: 0)")
        add(
            "--intercept",
            action="store_true",
            default=None,
            help="also fit an unpenalised constant",
        )
        add(
            "--penalty",
            type=float,
            metavar="C",
            help="of dpga-w or admm (default: the nodes choose)",
        )
        add(
            "--step", type=float, metavar="T", help="of dpga-w or extra (default: the nodes choose)"
        )

    def prepare(
        self,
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
            raise InputError(
                "optimize needs --data FILE, and --target COLUMN, the column to predict"
            )
        options: dict[str, Any] = {
            "optimizer": check_choice("method", method, OPTIMIZERS),
            "mixing": check_choice("mixing", mixing, MIXINGS),
            "loss": check_choice("loss", loss, LOSSES),
        }
        own = {"l2": l2, "l1": l1, "intercept": intercept, "penalty": penalty, "step": step}
        options |= own | {"resistance_tol": resistance_tol}
        if mixing == "resistance":
            settings = with_method(graph, settings, PHASE_METHOD, instead="--mixing laplacian")
        dealt = deal_rows(graph, data, str(target), loss == "logistic", table_options)
        features = dealt.features + [INTERCEPT] * (options["intercept"] is True)
        if features.count(INTERCEPT) > 1:
            raise InputError(f"the data has a column {INTERCEPT!r}: rename it, or drop --intercept")
        if not features:
            raise InputError("the data has no column beside node and the target: add a feature")
        settings = replace(settings, options=options | {"features": len(dealt.features)})
        details = {"target": str(target), "features": features}
        return Plan(graph, settings, dealt.inputs, details, tuple(dealt.notices))

    def fields(self, plan: Plan, answers: Answers) -> dict[str, Any]:
        options = plan.settings.options

        def worst(name: str) -> Any:
            return max((a[name] for a in answers.values() if a[name] is not None), default=None)

        def named(kind: str) -> list[str]:
            columns = {k for answer in answers.values() for k in answer.get(kind, ())}
            return [name for k, name in enumerate(plan.details["features"]) if k in columns]

        residual = worst("residual")
        return {
            "method": options["optimizer"],
            **{name: options[name] for name in ("mixing", "loss", "l2", "l1")},
            **plan.details,
            "solution": {
                v: answers[v]["solution"].tolist() for v in plan.graph.nodes if v in answers
            },
            "rounds": worst("rounds") or 0,
            "penalty": options["penalty"] or worst("penalty"),
            "residual": residual if residual is None or residual < UNKNOWN else None,
            "disagreement": worst("disagreement"),
            "underdetermined": bool(worst("underdetermined")),
            "dependent_columns": named("dependent"),
            "nearly_dependent_columns": named("nearly_dependent"),
            "error_bound": None,  # the residual is a measurement, and no proof
        }

    def check_stored(self, result: dict[str, Any]) -> None:
        super().check_stored(result)
        if result["residual"] is not None:
            check_shape(result, {"disagreement": float}, "")

    def summary(self, result: Result) -> list[str]:
        if not result.solution or result.status == "failed":
            return _about_columns(vars(result))
        shown = [members[0] for members in result.components[:MOST_COMPONENTS]]
        header = ["feature", *(f"at node {display(result.labels, node)}" for node in shown)]
        columns = [result.solution[node] for node in shown]
        rows = list(zip(map(printable, result.features), *columns, strict=True))
        lines = text_table(header, rows, "features")
        if len(result.components) > 1:
            lines.append(
                "Each component fitted its own rows; --json or --out has every node's model."
            )
        if caveat := self.caveat(vars(result)):
            lines.append(caveat)
        penalty = f", with penalty {result.penalty:.3g}" if result.penalty else ""
        return [*lines, "", f"Rounds: {result.rounds:,}{penalty}."]

    def achieved(self, result: Result) -> str | None:
        if result.residual is None:
            return None
        return (
            f"the residual is {result.residual:.2e} and the disagreement "
            f"{result.disagreement:.2e} (tolerance {result.tol:g}); "
            "these are measurements, not bounds"
        )

    def traffic_name(self, result: Result) -> str:
        return f"{result.mixing} {result.method}"

    def how_solved(self, result: Fields) -> str:
        return f"{result['method']}, {result['mixing']} weights"

    def tiles(self, result: Fields, several_epochs: bool) -> list[Tile]:
        name = "rounds, last epoch" if several_epochs else "rounds"
        return [Tile(name, result["rounds"], "disagreement", result["disagreement"])]

    def about(self, result: Fields) -> Facts:
        return {
            "Target": result["target"],
            "Objective": f"{result['loss']} loss, l2 {result['l2']:g}, l1 {result['l1']:g}",
            "Penalty": result["penalty"],
        }

    def effort(self, result: Fields) -> Facts:
        return {
            "Disagreement": result["disagreement"],
            "Penalty": result["penalty"],
            "Rounds in the last epoch": result["rounds"],
        }

    def caveat(self, result: Fields) -> str | None:
        said = _about_columns(result)
        if result.get("underdetermined"):
            cure = "" if result["l2"] else "; --l2 would"
            said.append(f"The rows alone do not determine every coefficient{cure}.")
        return " ".join(said) or None


def _about_columns(result: Fields) -> list[str]:
    said = []
    if dependent := result.get("dependent_columns"):
        said.append(f"Dependent columns, as far as float64 can tell: {listed(dependent)}.")
    if nearly := result.get("nearly_dependent_columns"):
        said.append(f"Nearly dependent columns: {listed(nearly)}.")
    return said
