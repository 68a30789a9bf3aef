"""What a user's algorithm needs and gives: its source, parameters and tables, and its outputs."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from traceback import walk_stack
from typing import Annotated, Any, cast

import numpy as np

from ....agents.jobs.algorithm.job import LARGEST_ERROR, AlgorithmOptions, Returned, check_loss
from ....agents.jobs.algorithm.parameters import shown
from ....agents.jobs.algorithm.program import MODULE, Program
from ....agents.jobs.inputs import Inputs
from ....agents.protocol.settings import Settings
from ....inputs.errors import InputError
from ....inputs.options import Option
from ....topologies import Graph
from ...model.plan import Plan
from ...results.fields import ResultFields
from ...results.result import LargeArrays, Result
from ...text.formatting import counted
from ..base import Answers, JobKind, Outputs, method_option
from ..resistances.planning import SketchColumns, finding_resistances, without_resistances
from ..resistances.presentation import PHASE_METHOD
from ..tables.arrays import deal_arrays
from ..tables.columns import TableOptions
from ..tables.node_values import beside_data, deal_values
from . import output_files
from .capture import capture
from .fields import (
    ARCHIVE,
    MOST_LISTED,
    AlgorithmDetails,
    AlgorithmFields,
    output_epochs,
    outputs_of,
)
from .output_notices import earlier_outputs, outputs_lost_in_restarts
from .parameters import merge_parameters, read_parameters, store_parameters
from .presentation import AlgorithmPresentation
from .sources import check_main, find_main, randomness_notices, read_program


@dataclass(frozen=True)
class AlgorithmUserOptions:
    GROUP = "your own algorithm"

    method: Annotated[str, method_option(PHASE_METHOD)] = PHASE_METHOD
    algorithm: Annotated[Any, Option("Python source with an `async def main(node)`", "FILE")] = None
    parameters: Annotated[
        Any,
        Option(
            "a keyword for main, of the type of its annotation or default; repeatable",
            "NAME=VALUE",
            kind="repeated",
            unusual_flag="--set",
            merge=merge_parameters,
        ),
    ] = ()
    values: Annotated[
        Any, Option("a table with a row for each node: node.values", "FILE", is_table=True)
    ] = None
    data: Annotated[
        Any, Option("a table of rows for the nodes to share: node.data", "FILE", is_table=True)
    ] = None
    loss: Annotated[
        float | str,
        Option("the chance that a message sent with lossy=True is lost (default: 0)", "P"),
    ] = 0.0
    resistance_tol: Annotated[float, Option("for node.resistances() (1e-6)", "TOL", type=float)] = (
        Settings.tol
    )
    sketch: SketchColumns = None


class Algorithm(JobKind[AlgorithmUserOptions, AlgorithmFields]):
    name = own_input = "algorithm"
    command = function = "run"
    presentation = AlgorithmPresentation()
    options_type = AlgorithmUserOptions
    fields_type = AlgorithmFields
    examples = ""
    method_remark = f"with --algorithm the default is {PHASE_METHOD}"
    has_resistance_phase = traces_peers = stops_at_first_failure = True
    by_node_fields = ("outputs", "output_epochs")
    file_names = (output_files.TABLE, ARCHIVE)

    def prepare(
        self, graph: Graph, settings: Settings, tables: TableOptions, given: AlgorithmUserOptions
    ) -> Plan:
        if MODULE in sys.modules and _is_called_by_a_node():
            raise InputError('it starts a run itself: put that under `if __name__ == "__main__":`')
        if given.algorithm is None:
            raise InputError("this job needs --algorithm FILE")
        if isinstance(given.algorithm, str | os.PathLike):
            parts = read_program(given.algorithm)
        else:
            parts = capture(given.algorithm, (given.values, given.data))
        keywords = read_parameters(given.parameters)
        check_main(parts[0], keywords)
        keywords, packed = store_parameters(keywords, find_main(parts))
        options = AlgorithmOptions(
            program=parts, parameters=keywords, resistance_tol=given.resistance_tol
        )
        inputs = {node: Inputs(packed=packed) if packed else Inputs() for node in graph.nodes}
        notices, program = list(randomness_notices(parts)), Program(parts)
        if loss := _chance(given.loss):
            options["loss"] = loss
            if not program.names("lossy"):
                notices.append("--loss takes only messages that are sent with lossy=True.")
        if given.values is not None:
            values, own = given.values, tables
            if given.data is not None:
                values, own, tables = beside_data(graph, values, tables)
            _, starts, found = deal_values(graph, values, own)
            notices += found
            for node in graph.nodes:
                inputs[node]["values"] = starts[node]
        if given.data is not None:
            for node, columns in deal_arrays(graph, given.data, tables, notices).items():
                inputs[node]["data"] = columns
        settings = replace(settings, options=options)
        details = AlgorithmDetails(algorithm=parts[0].get("name", parts[0]["file"]))
        sources = tuple((part["file"], part["source"]) for part in parts if "value" not in part)
        plan = Plan(graph, settings, inputs, details, tuple(notices), sources)
        if given.sketch is not None or program.names("resistances"):
            way_on = "do without node.resistances()"
            plan = finding_resistances(plan, given.method, given.sketch, way_on)
        else:
            plan = without_resistances(plan, given.method, None)
        if program.names("members"):
            plan = replace(plan, footprint=plan.footprint.with_all_ids(graph))
        return replace(plan, footprint=plan.footprint.with_inputs(plan.inputs))

    def may_record(self, plan: Plan) -> bool:
        return _program(plan).names("record")

    def may_depend_on_timing(self, plan: Plan) -> bool:
        return any(map(_program(plan).names, ("receive_any", "time")))

    def fields(self, common: ResultFields, plan: Plan, answers: Answers) -> AlgorithmFields:
        error = max((answer.bound for answer in answers.values()), default=np.inf)
        options = cast(AlgorithmOptions, plan.settings.options)
        live = [node for node in plan.graph.nodes if node in answers]
        outputs = {node: outputs_of(answers[node]) for node in live}
        lost = outputs_lost_in_restarts(outputs, common["faults"], options["program"])
        return {
            **common,
            "notices": [*common["notices"], *lost],
            "error_bound": None,
            "error": error if abs(error) < LARGEST_ERROR else None,
            **cast(AlgorithmDetails, plan.details),
            "parameters": {name: shown(value) for name, value in options["parameters"].items()},
            "outputs": outputs,
            "output_epochs": {node: output_epochs(answers[node]) for node in live},
        }

    def upgraded(self, stored: AlgorithmFields) -> AlgorithmFields:
        return {**stored, "output_epochs": stored.get("output_epochs") or {}}

    def outputs(self, result: Result) -> Outputs:
        """Unlike the result's JSON, these keep their infinities."""
        outputs = {node: dict(own) for node, own in result.outputs.items()}
        for (_, node, name), array in result._arrays.items():
            outputs[node][name] = array if array.size > MOST_LISTED else array.tolist()
        return outputs

    def arrays(self, fields: AlgorithmFields, source: Answers | Path) -> LargeArrays:
        return output_files.large_arrays(fields["outputs"], source)

    def notices(self, answers: Answers) -> Iterator[str]:
        yield from output_files.notices(answers)
        yield from earlier_outputs(answers)
        ends = {v: end for v, answer in answers.items() if (end := answer.part(Returned))}
        if len(ends) == len(answers):
            unread = sum(end.unread for end in ends.values())
            if unread and not any(end.is_selective for end in ends.values()):
                yield (
                    f"main returned with {counted(unread, 'message')} that nobody received. If a "
                    "receive is missing, later ones have read the wrong messages."
                )
            if any(end.returned and not outputs_of(answers[v]) for v, end in ends.items()):
                yield "What main returns is not kept: report it with `await node.settled(0, x=x)`."

    def failure(self, reasons: Sequence[str]) -> str:
        """Only the first failure is told: the others are mostly alike, or follow from it."""
        if len(reasons) > 1:
            return f"{reasons[0]} (and {counted(len(reasons) - 1, 'more failure')})"
        return super().failure(reasons)

    def files(self, fields: AlgorithmFields, answers: Answers) -> dict[str, bytes]:
        return output_files.files({v: answers[v] for v in fields["outputs"]})


def _program(plan: Plan) -> Program:
    return Program(cast(AlgorithmOptions, plan.settings.options)["program"])


def _chance(loss: float | str) -> float:
    """--loss, which the command line leaves as text, since `optimize` has one of its own."""
    with suppress(ValueError):
        loss = float(loss) if isinstance(loss, str) else loss
    return check_loss(loss)


def _is_called_by_a_node() -> bool:
    return any(frame.f_globals.get("__name__") == MODULE for frame, _ in walk_stack(None))
