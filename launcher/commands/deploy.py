"""`ohmesh deploy`."""

from __future__ import annotations

import os
import shlex
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...topologies import InputError
from ..backends import backend_class
from ..backends.deployed import Deployment
from ..cluster.operator import claim_folder
from ..cluster.options import make_plan
from ..deploy import containers
from ..deploy.bundle import Bundle, new_name, remove
from ..deploy.host_table import read_pins, read_places
from ..deploy.hosts import hosts
from ..model.folder import RunFolder
from ..model.plan import Keys, Plan
from ..text.names import counted, printable
from . import flags
from .output import introduce

EXAMPLES = """\
examples:
  ohmesh deploy karate --target compose --out club
  ohmesh deploy lines.csv --target swarm --image registry.example.org/ohmesh:1 --out grid
  ohmesh deploy lines.csv --target hosts --hosts addresses.csv --out field

It starts nothing. Once the nodes run, `ohmesh status`, `result` and `down` take the folder."""


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = EXAMPLES
    flags.add_graph(parser)
    flags.add_solving(parser, None)
    # Here --target is ours, so the one of `ohmesh optimize` gets another name.
    add = parser.add_argument_group("the deployment", conflict_handler="resolve").add_argument
    add("--target", dest="kind", choices=("compose", "swarm", "hosts"), required=True)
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
    target, out = arguments.kind, Path(arguments.out)
    _check_flags(arguments)
    own = ("kind", "out", "force", "hosts", "image")
    plan = make_plan(arguments.graph, flags.options(arguments, *own))
    earlier: dict[str, Any] = {}
    with suppress(InputError):
        earlier = RunFolder(out).read("deployment")
    # New units under the old names replace the old ones on the machines.
    name = earlier["name"] if earlier.get("target") == target == "hosts" else new_name()
    keys = Keys.generate(plan.graph)
    bundle = _bundle(arguments, plan, keys, name)
    for top in bundle.tops():
        if not os.path.lexists(out / top):
            continue
        if top == ".env" and top not in earlier.get("files", []):  # it may hold other secrets
            raise InputError(f"{out} holds a .env that is not ohmesh's: choose another --out")
        if not arguments.force:
            raise InputError(f"{out} already holds {top}: choose another --out, or add --force")
    introduce(plan)

    folder = claim_folder(plan, target, out, arguments.force)
    remove(folder.path, earlier.get("files", []))
    record = {"target": target, "name": name, "files": list(bundle.files)}
    if target != "hosts":
        record["image"] = containers.choose_image(arguments.image)
    folder.write("deployment", record)
    backend = backend_class(target)(plan, folder)
    assert isinstance(backend, Deployment)
    folder.write("operator", keys.for_operator(bundle.addresses))
    bundle.write(folder.path)

    shown = printable(shlex.quote(arguments.out))
    print(f"Wrote {counted(len(plan.graph.nodes), 'node')} to {shown}, secret keys included.")
    print(f"To start them, {printable(backend.how_to_start())}")
    print(f"Then: ohmesh status {shown}, ohmesh result {shown}, ohmesh down {shown}")
    return 0


def _check_flags(arguments: Namespace) -> None:
    if getattr(arguments, "data", None) and not arguments.target:
        raise InputError("--data needs --target-column COLUMN, the column to predict")
    if arguments.kind == "hosts" and not arguments.hosts:
        raise InputError("--target hosts needs --hosts FILE, a table of node and address")
    if arguments.kind == "hosts" and arguments.image:
        raise InputError("--target hosts runs no containers: leave out --image")
    if arguments.kind == "compose" and arguments.hosts:
        raise InputError("Compose has one machine: leave out --hosts, or use swarm or hosts")


def _bundle(arguments: Namespace, plan: Plan, keys: Keys, name: str) -> Bundle:
    table, options = arguments.hosts, {"encoding": arguments.encoding}
    if arguments.kind == "hosts":
        return hosts(plan, keys, name, read_places(plan.graph, table, options))
    image = containers.choose_image(arguments.image)
    if arguments.kind == "compose":
        return containers.compose(plan, keys, name, image)
    pins = read_pins(plan.graph, table, options) if table else {}
    return containers.stack(plan, keys, name, image, pins)
