"""`ohmesh deploy`."""

from __future__ import annotations

import os
import shlex
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from ...topologies import InputError
from ..backends import TARGETS, target_class
from ..backends.bundle import remove
from ..backends.deployment import DeployOptions
from ..cluster.operator import claim_folder
from ..cluster.planning import make_plan
from ..model.plan import Keys
from ..model.run_folder import RunFolder
from ..model.stored_state import DEPLOYMENT, OPERATOR, StoredDeployment
from ..text.names import counted, printable
from . import flags
from .output import introduce, note

EXAMPLES = """\
examples:
  ohmesh deploy karate --target compose --out club
  ohmesh deploy my-lines.csv --target swarm --image registry.example.org/ohmesh:1 --out grid
  ohmesh deploy my-lines.csv --target hosts --hosts addresses.csv --out field

It starts nothing. Once the nodes run, `ohmesh status`, `result` and `down` take the folder."""


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = EXAMPLES
    flags.add_graph(parser)
    flags.add_solving(parser, None)
    # Here --target is ours, so the one of `ohmesh optimize` gets another name.
    add = parser.add_argument_group("the deployment", conflict_handler="resolve").add_argument
    add("--target", dest="kind", choices=TARGETS, required=True)
    add("--target-column", dest="target", metavar="COLUMN", help="with --data: what to predict")
    add("--out", metavar="DIR", required=True, help="the folder to write it in")
    add("--force", action="store_true", help="replace an earlier one there, with new keys")
    add(
        "--hosts",
        metavar="FILE",
        help="for hosts, a table of node and address; for swarm, optionally, of node and host",
    )
    add("--image", metavar="NAME", help="the agent image (default: $OHMESH_IMAGE, or ohmesh)")


def execute(arguments: Namespace) -> int:
    target, out = target_class(arguments.kind), Path(arguments.out)
    if getattr(arguments, "data", None) and not arguments.target:
        raise InputError("--data needs --target-column COLUMN, the column to predict")
    wishes = DeployOptions(out, arguments.hosts, arguments.image, arguments.encoding)
    target.check_options(wishes)
    own = ("kind", "out", "force", "hosts", "image")
    plan = make_plan(arguments.graph, flags.options(arguments, *own))
    earlier: StoredDeployment = {}
    with suppress(InputError):
        earlier = RunFolder(out).read(DEPLOYMENT)
    keys = Keys.generate(plan.graph)
    name, bundle, notices, image = target.draft(plan, keys, wishes, earlier)
    for top in bundle.tops():
        if not os.path.lexists(out / top):
            continue
        if top == ".env" and top not in earlier.get("files", []):  # it may hold other secrets
            raise InputError(f"{out} holds a .env that is not ohmesh's: choose another --out")
        if not arguments.force:
            raise InputError(f"{out} already holds {top}: choose another --out, or add --force")
    introduce(plan)
    for notice in notices:
        note(f"Notice: {notice}.")

    folder = claim_folder(plan, arguments.kind, out, arguments.force)
    remove(folder.path, earlier.get("files", []))
    record: StoredDeployment = {"target": arguments.kind, "name": name, "files": list(bundle.files)}
    if image:
        record["image"] = image
    folder.write(DEPLOYMENT, record)
    folder.write(OPERATOR, keys.for_operator(bundle.addresses))
    bundle.write(folder.path)

    shown = printable(shlex.quote(arguments.out))
    print(f"Wrote {counted(len(plan.graph.nodes), 'node')} to {shown}, secret keys included.")
    print(f"To start them, {printable(target(plan, folder).runtime.how_to_start())}")
    print(f"Then: ohmesh status {shown}, ohmesh result {shown}, ohmesh down {shown}")
    return 0
