"""What the optimize job needs and gives: who holds which rows, and the model they fitted."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, cast

from ....agents.jobs.optimize.fit import Model
from ....agents.jobs.optimize.job import MIXINGS, OptimizeOptions
from ....agents.jobs.optimize.methods import OPTIMIZERS
from ....agents.jobs.optimize.objective import LOSSES
from ....agents.protocol.epochs.checkpoints import UNKNOWN
from ....agents.protocol.settings import Settings, check_choice
from ....inputs.errors import InputError
from ....inputs.options import Option
from ....topologies import Graph
from ...model.plan import Plan
from ...results.fields import ResultFields
from ..base import Answers, JobKind, ResistanceTol, method_option, mixing_option, own_parts
from ..resistances.planning import SketchColumns, finding_resistances, without_resistances
from ..resistances.presentation import PHASE_METHOD
from ..tables.columns import TableOptions
from ..tables.data_rows import deal_rows
from .arrays import table_and_target
from .fields import OptimizeDetails, OptimizeFields
from .presentation import OptimizePresentation

EXAMPLES = f"""\
examples:
  ohmesh optimize barbell:5 --data houses.csv --target price --intercept --l2 1
  ohmesh optimize karate --data trial.csv --target cured --loss logistic --l1 2 --out run1

It minimises the sum of the rows' losses + (A/2)|x|^2 + B|x|_1, for --l2 A and --l1 B.
--mixing is {" or ".join(MIXINGS)}. The resistances are computed by {PHASE_METHOD}."""
INTERCEPT = "intercept"


@dataclass(frozen=True)
class OptimizeUserOptions:
    GROUP = "optimize"

    method: Annotated[str, method_option("dpga-w", OPTIMIZERS)] = "dpga-w"
    mixing: Annotated[str, mixing_option(MIXINGS)] = "resistance"
    resistance_tol: ResistanceTol = Settings.tol
    sketch: SketchColumns = None
    data: Annotated[
        Any,
        Option(
            "a table of node, the target and the features", "FILE", needs="target", is_table=True
        ),
    ] = None
    target: Annotated[Any, Option("the column to predict", "COLUMN")] = None
    loss: Annotated[
        str, Option(f"{' or '.join(LOSSES)} (default: squared)", value_pattern="|".join(LOSSES))
    ] = "squared"
    l2: Annotated[float, Option("the ridge weight (default: 0)", "A", type=float)] = 0.0
    l1: Annotated[float, Option("the lasso weight (default: 0)", "B", type=float)] = 0.0
    intercept: Annotated[bool, Option("also fit an unpenalised constant", kind="switch")] = False
    penalty: Annotated[
        float | None, Option("of dpga-w or admm (default: the nodes choose)", "C", type=float)
    ] = None
    step: Annotated[
        float | None, Option("of dpga-w or extra (default: the nodes choose)", "T", type=float)
    ] = None


class Optimize(JobKind[OptimizeUserOptions, OptimizeFields]):
    name = command = function = "optimize"
    presentation = OptimizePresentation()
    options_type = OptimizeUserOptions
    fields_type = OptimizeFields
    examples = EXAMPLES
    method_remark = "with --data, as in `ohmesh optimize`"
    own_input = "data"
    has_resistance_phase = True
    problem_fields = ("target", "features", "loss", "l1", "l2")
    by_node_fields = (presentation.vectors.field,)
    file_names = (presentation.vectors.file,)

    def prepare(
        self, graph: Graph, settings: Settings, tables: TableOptions, given: OptimizeUserOptions
    ) -> Plan:
        if given.data is None or given.target is None:
            raise InputError(
                "optimize needs --data FILE, and --target COLUMN, the column to predict"
            )
        data, target = table_and_target(given.data, given.target)
        optimizer = check_choice("method", given.method, OPTIMIZERS)
        mixing = check_choice("mixing", given.mixing, MIXINGS)
        loss = check_choice("loss", given.loss, LOSSES)
        dealt = deal_rows(graph, data, str(target), loss == "logistic", tables)
        features = dealt.features + [INTERCEPT] * (given.intercept is True)
        if features.count(INTERCEPT) > 1:
            raise InputError(f"the data has a column {INTERCEPT!r}: rename it, or drop --intercept")
        if not features:
            raise InputError("the data has no column beside node and the target: add a feature")
        options = OptimizeOptions(
            optimizer=optimizer,
            mixing=mixing,
            loss=loss,
            l2=given.l2,
            l1=given.l1,
            intercept=given.intercept,
            penalty=given.penalty,
            step=given.step,
            resistance_tol=given.resistance_tol,
            features=len(dealt.features),
        )
        settings = replace(settings, options=options)
        details = OptimizeDetails(target=str(target), features=features)
        plan = Plan(graph, settings, dealt.inputs, details, tuple(dealt.notices))
        if mixing != "resistance":
            return without_resistances(plan, settings.method, given.sketch)
        return finding_resistances(plan, PHASE_METHOD, given.sketch, "--mixing laplacian")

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
