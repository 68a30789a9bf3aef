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
from ..backends.bundle import Bundle, new_name, remove
from ..backends.deployment import Deployment
from ..backends.docker import compose_files, engine, images, quirks
from ..backends.docker.image_names import build_command, choose_image, is_local
from ..backends.host_table import read_pins, read_places
from ..backends.hosts.systemd_files import MAX_CREDENTIAL_BYTES, hosts
from ..cluster.operator import claim_folder
from ..cluster.planning import make_plan
from ..model.errors import ClusterError
from ..model.plan import Keys, Plan
from ..model.run_folder import RunFolder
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
    image, notices = ("", []) if target == "hosts" else _image(arguments)
    bundle = _bundle(arguments, plan, keys, name, image, notices)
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

    folder = claim_folder(plan, target, out, arguments.force)
    remove(folder.path, earlier.get("files", []))
    record = {"target": target, "name": name, "files": list(bundle.files)}
    if image:
        record["image"] = image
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


def _image(arguments: Namespace) -> tuple[str, list[str]]:
    """How the files are to name the image, and what the user should know of it."""
    image = choose_image(arguments.image)
    try:
        found = images.find(image, engine.GLANCE_S)
        complaint = images.complaint(image, found)
    except ClusterError:  # the files may be for another machine
        found = None
        complaint = (
            f"no Docker engine answers here. The one that runs the nodes needs the image {image}: "
            f"build it there with `{build_command(image)}`"
        )
    notices = [complaint] if complaint and (found or is_local(image)) else []
    if arguments.kind != "swarm" or not is_local(image):
        return image, notices
    # Swarm asks a registry for any image that is not named by its id.
    if found is None:
        notices.append(
            f"once it is built, deploy again, or Swarm will look for {image} in a public registry. "
            "Or give --image, with a registry of your own"
        )
        return image, notices
    notices.append(
        f"the stack names the image by its id, so Swarm pulls nothing. Copy it to each other "
        f"machine (docker save {image} | ssh HOST docker load), and deploy again if you rebuild it"
    )
    return found.id, notices


def _bundle(
    arguments: Namespace, plan: Plan, keys: Keys, name: str, image: str, notices: list[str]
) -> Bundle:
    """Adds to the notices."""
    table, options = arguments.hosts, {"encoding": arguments.encoding}
    if arguments.kind == "hosts":
        bundle = hosts(plan, keys, name, read_places(plan.graph, table, options))
        if large := sum(len(text) > MAX_CREDENTIAL_BYTES for text in bundle.files.values()):
            notices.append(
                f"systemd's LoadCredential takes 1 MB, which is too little for "
                f"{counted(large, 'config')}. Their units copy them to a private folder in /run"
            )
        return bundle
    if arguments.kind == "compose":
        found = quirks.detect()
        if not quirks.can_see(found, Path(arguments.out)):
            notices.append(f"this engine cannot see {arguments.out}. {quirks.UNSEEN}")
        return compose_files.compose(plan, keys, name, image, found)
    pins = read_pins(plan.graph, table, options) if table else {}
    return compose_files.stack(plan, keys, name, image, pins)
