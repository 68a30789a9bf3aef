"""What the optimize job needs and gives: who holds which rows, and the model they fitted."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from ....agents.jobs.optimize.fit import Model
from ....agents.jobs.optimize.job import MIXINGS, OptimizeOptions
from ....agents.jobs.optimize.methods import OPTIMIZERS
from ....agents.jobs.optimize.objective import LOSSES
from ....agents.protocol.checkpoints import UNKNOWN
from ....agents.protocol.settings import Settings, check_choice
from ....topologies import Graph, InputError
from ...model.plan import Plan
from ...results.fields import ResultFields
from ..base import Answers, Job, own_parts
from ..resistances.job import with_method
from ..resistances.presentation import PHASE_METHOD
from ..tables.data_rows import deal_rows
from .fields import OptimizeDetails, OptimizeFields
from .presentation import OptimizePresentation

EXAMPLES = f"""\
examples:
  ohmesh optimize barbell:5 --data houses.csv --target price --intercept --l2 1
  ohmesh optimize karate --data trial.csv --target cured --loss logistic --l1 2 --out run1

It minimises the sum of the rows' losses + (A/2)|x|^2 + B|x|_1, for --l2 A and --l1 B.
--mixing is {" or ".join(MIXINGS)}. The resistances are computed by {PHASE_METHOD}."""
INTERCEPT = "intercept"


class Optimize(Job[OptimizeFields]):
    name = command = "optimize"
    presentation = OptimizePresentation()
    fields_type = OptimizeFields
    examples = EXAMPLES
    method_help = f"{', '.join(OPTIMIZERS)} (default: dpga-w)"
    own_input = "data"
    mixes = has_resistance_phase = True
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
        details = OptimizeDetails(target=str(target), features=features)
        return Plan(graph, settings, dealt.inputs, details, tuple(dealt.notices))

    def fields(self, common: ResultFields, plan: Plan, answers: Answers) -> OptimizeFields:
        options = cast(OptimizeOptions, plan.settings.options)
        details = cast(OptimizeDetails, plan.details)
        held = own_parts(common, answers, Model)
        models = held.values()

        def named(numbers: Iterable[Sequence[int]]) -> list[str]:
            columns = set().union(*numbers)
            return [name for k, name in enumerate(details["features"]) if k in columns]

        residual = max((model.residual for model in models), default=UNKNOWN)
        penalties = (model.penalty for model in models if model.penalty is not None)
        return {
            **common,
            "method": options["optimizer"],
            "mixing": options["mixing"],
            "loss": options["loss"],
            "l2": options["l2"],
            "l1": options["l1"],
            **details,
            "solution": {node: model.solution.tolist() for node, model in held.items()},
            "rounds": max((model.rounds for model in models), default=0),
            "penalty": options["penalty"] or max(penalties, default=None),
            "residual": residual if residual < UNKNOWN else None,
            "disagreement": max((model.disagreement for model in models), default=None),
            "underdetermined": any(model.underdetermined for model in models),
            "dependent_columns": named(model.dependent for model in models),
            "nearly_dependent_columns": named(model.nearly_dependent for model in models),
            "error_bound": None,  # the residual is a measurement, and no proof
        }

    def check_stored(self, stored: object) -> OptimizeFields:
        fields = super().check_stored(stored)
        if fields["residual"] is not None and fields["disagreement"] is None:
            raise ValueError("disagreement is missing")
        return fields
