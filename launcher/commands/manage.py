"""`ohmesh status`, `result` and `down`."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace

from ..cluster.interruption import catching_signals
from ..cluster.keeping.result_files import load_result
from ..cluster.keeping.saved_run import RESULT
from ..cluster.keeping.saving import save_for_down
from ..cluster.operating.operator import Operator
from ..cluster.progress import Progress
from ..cluster.run import check_timeout
from ..cluster.waiting import wait_for_answer
from ..jobs.base import MOST_REASONS
from ..jobs.summary import exit_status
from ..model.errors import ClusterError
from ..model.own_files import UNFINISHED
from ..model.run_folder import RunFolder
from ..results.record_table import RECORDS
from ..text.formatting import counted, display
from ..text.text_table import text_table
from . import flags
from .output import check_printing_flags, note, print_result


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = f"example:\n  ohmesh {name} live"
    parser.add_argument("folder", metavar="DIR", help="the --out folder of `up` or `deploy`")
    if name == "status":
        parser.add_argument("--json", action="store_true", help="print it as JSON")
    elif name == "result":
        flags.add_answer(parser)
        flags.add_names(parser)
        parser.add_argument("--force", action="store_true", help="replace the --graphml file")
    else:
        purpose = "end the nodes even if their work cannot be saved"
        parser.add_argument("--force", action="store_true", help=purpose)


def execute(arguments: Namespace) -> int:
    with Operator(RunFolder.open(arguments.folder)) as operator:
        return {"status": _status, "result": _result, "down": _down}[arguments.command](
            operator, arguments
        )


def _status(operator: Operator, arguments: Namespace) -> int:
    nodes = operator.status()
    if operator.is_down():
        note(f"Notice: the cluster is down. {operator.runtime.advice_when_down()}")
    for problem in operator.view.problems()[:MOST_REASONS]:
        note(f"Notice: {problem}.")
    if arguments.json:
        print(json.dumps({"nodes": nodes}))
        return 0
    header = list(nodes[0])
    for node in nodes:
        node["id"] = display(operator.plan.graph.labels, node["id"])
        node["links"] = None if node["links"] is None else len(node["links"])
    print("\n".join(text_table(header, [[node.get(name) for name in header] for node in nodes])))
    return 0


def _result(operator: Operator, arguments: Namespace) -> int:
    timeout_s = check_timeout(arguments.timeout)
    check_printing_flags(operator.plan.graph, arguments)
    progress = Progress()
    progress.told += operator.plan.all_notices  # when the cluster was made
    if not operator.is_down():
        try:
            return _live_result(operator, arguments, timeout_s, progress)
        except ClusterError:
            if not operator.is_down():  # as it is when a `run` has ended meanwhile
                raise
    operator.folder.await_owner()
    if not operator.has_current_result():
        said = ["the cluster is down, and saved no result for its last live graph."]
        if (operator.folder.path / RESULT).exists():
            said.append(f"{RESULT} is an earlier one.")
        if (aside := operator.folder.path / UNFINISHED / RESULT).exists():
            said.append(f"What it had is in {aside}.")
        raise ClusterError(" ".join([*said, operator.runtime.advice_when_down()]))
    note("The cluster is down. This is the result that it saved.")
    result = load_result(operator.folder.path)
    print_result(result, arguments, progress)
    return exit_status(result)


def _live_result(
    operator: Operator, arguments: Namespace, timeout_s: float | None, progress: Progress
) -> int:
    with catching_signals() as interruption:
        conclusion = wait_for_answer(
            operator, timeout_s, probe=True, display=progress, interruption=interruption
        )
        try:
            print_result(conclusion.result, arguments, progress)
        finally:
            progress.notify(conclusion.save())
    return exit_status(conclusion.result)


def _down(operator: Operator, arguments: Namespace) -> int:
    with operator.folder.turn():
        saved = save_for_down(operator, arguments.force)
        (progress := Progress()).notify(saved.notices)
        progress.notify(operator.down(arguments.force))
    said = ["The cluster is down."]
    if saved.status:
        said.append(f"Its result is saved, with the status {saved.status}.")
    if saved.is_whole and (rows := len(operator.records.table())):
        said.append(f"{RECORDS} has its {counted(rows, 'row')}.")
    print(*said)
    return 0
