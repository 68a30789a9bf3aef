"""`ohmesh status`, `result` and `down`."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace

from ..errors import ClusterError
from ..folder import RunFolder
from ..names import display
from ..running import check_timeout
from ..saving import load_result
from ..session import Session
from ..summary import exit_status
from ..text_table import text_table
from . import flags
from .output import check_wishes, note, present, watching


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = f"example:\n  ohmesh {name} live"
    parser.add_argument("folder", metavar="DIR", help="the --out folder of `up` or `deploy`")
    if name == "status":
        parser.add_argument("--json", action="store_true", help="print it as JSON")
    elif name == "result":
        flags.add_answer(parser)
        parser.add_argument("--force", action="store_true", help="replace the --graphml file")


def execute(arguments: Namespace) -> int:
    session = Session(RunFolder.open(arguments.folder))
    try:
        return {"status": _status, "result": _result, "down": _down}[arguments.command](
            session, arguments
        )
    finally:
        session.release()


def _status(session: Session, arguments: Namespace) -> int:
    nodes = session.status()
    if arguments.json:
        print(json.dumps({"nodes": nodes}))
        return 0
    header = list(nodes[0])
    for node in nodes:
        node["id"] = display(session.plan.graph.labels, node["id"])
        node["links"] = None if node["links"] is None else len(node["links"])
    print("\n".join(text_table(header, [[node.get(name) for name in header] for node in nodes])))
    return 0


def _result(session: Session, arguments: Namespace) -> int:
    timeout_s = check_timeout(arguments.timeout)
    check_wishes(session.plan.graph, arguments)
    if session.is_down():
        if not session.has_current_result():
            older = (session.folder.path / "result.json").exists()
            raise ClusterError(
                "the cluster is down, and saved no result for its last live graph"
                + (" (result.json is an earlier one). " if older else ". ")
                + session.advice_when_down()
            )
        note("The cluster is down. This is the result that it saved.")
        result = load_result(session.folder.path)
        present(result, arguments)
        return exit_status(result)
    with watching() as on_step:
        result, save = session.wait(timeout_s, probe=True, on_step=on_step)
        try:
            present(result, arguments)
        finally:
            save()
    return exit_status(result)


def _down(session: Session, arguments: Namespace) -> int:
    session.down()
    print("The cluster is down.")
    return 0
