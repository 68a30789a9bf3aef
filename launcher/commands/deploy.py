"""`ohmesh deploy`."""

from __future__ import annotations

import os
import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from ...inputs.errors import InputError
from ...inputs.options import Option, keywords_in, options_in, pick
from ..backends import TARGETS, check_site, target_class
from ..backends.bundle import Bundle, remove
from ..backends.deployment import DeployOptions
from ..cluster.keeping.folder_claim import Claim, claim_folder
from ..cluster.planning import make_plan
from ..jobs.base import AnyJob
from ..jobs.option_table import ALL_OPTIONS, any_job_options
from ..jobs.registry import JOBS, implied_job
from ..model.plan import Keys
from ..model.run_folder import RunFolder
from ..model.stored_state import DEPLOYMENT, OPERATOR, StoredDeployment
from ..options import (
    SiteOptions,
    add_flags,
    given_flags,
)
from ..text.formatting import counted, printable
from . import flags
from .output import introduce, note

EXAMPLES = """\
examples:
  ohmesh deploy karate --target compose --out club
  ohmesh deploy my-lines.csv --target swarm --image registry.example.org/ohmesh:1 --out grid
  ohmesh deploy my-lines.csv --target kubernetes --image registry.example.org/ohmesh:1 --out grid
  ohmesh deploy my-lines.csv --target hosts --hosts addresses.csv --out field

It starts nothing. Once the nodes run, `ohmesh status`, `result` and `down` take the folder.
Slurm needs no deployment: give `ohmesh run` --backend slurm, inside an allocation."""


@dataclass(frozen=True, kw_only=True)
class DeployFlags:
    GROUP = "the deployment"

    kind: Annotated[str, Option("", choices=TARGETS, unusual_flag="--target")]
    # Here --target is the kind of deployment, so the jobs' option of that name gets another flag.
    target: Annotated[
        str | None, Option("with --data: what to predict", "COLUMN", unusual_flag="--target-column")
    ] = None
    out: Annotated[str, Option("the folder to write it in", "DIR")]
    force: Annotated[bool, Option("replace an earlier one there, with new keys", kind="switch")] = (
        False
    )
    hosts: Annotated[
        str | None,
        Option(
            "for hosts, a table of node and address; for swarm, optionally, of node and host",
            "FILE",
        ),
    ] = None
    image: Annotated[
        str | None, Option("the agent image (default: $OHMESH_IMAGE, or ohmesh)", "NAME")
    ] = None


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = EXAMPLES
    flags.add_graph(parser)
    own = keywords_in(DeployFlags)
    add_flags(parser, [option for option in any_job_options() if option.keyword not in own])
    add_flags(parser, options_in(DeployFlags), required=["kind", "out"])
    add_flags(parser, options_in(SiteOptions))


def _check_needs(job: AnyJob, given: Collection[str]) -> None:
    """Refuse an option that lacks the one it needs, since the job would name the wrong flag."""
    renamed = {option.keyword: option.flag for option in options_in(DeployFlags)}
    for option in job.options:
        if option.keyword in given and option.needs in renamed and option.needs not in given:
            needed = next(each for each in job.options if each.keyword == option.needs)
            flag = renamed[option.needs]
            raise InputError(f"{option.flag} needs {flag} {needed.metavar}, {needed.help}")


def _check_room(out: Path, bundle: Bundle, earlier: Collection[str], force: bool) -> None:
    """Refuse to touch what no earlier deployment wrote, and without `force` what one did."""
    ours = {*earlier, *(Path(name).parts[0] for name in earlier)}
    for name in (*bundle.tops(), *bundle.files):
        if not os.path.lexists(out / name):
            continue
        if name not in ours:
            raise InputError(
                f"{out} holds a {name} that is not ohmesh's: move it, or choose another --out"
            )
        if not force:
            raise InputError(f"{out} already holds {name}: choose another --out, or add --force")


def execute(arguments: Namespace) -> int:
    own, given = pick(DeployFlags, vars(arguments)), given_flags(arguments, ALL_OPTIONS)
    target, out = target_class(own.kind), Path(own.out)
    _check_needs(JOBS[arguments.job] if arguments.job else implied_job(given), given)
    options = DeployOptions(out, own.hosts, own.image, arguments.encoding)
    plan = make_plan(arguments.graph, given)
    check_site(own.kind, plan, "--target")
    earlier: StoredDeployment = {}
    with suppress(InputError):
        earlier = RunFolder(out).read(DEPLOYMENT)
    keys = Keys.generate(plan.graph)
    name, bundle, notices, image = target.draft(plan, keys, options, earlier)
    _check_room(out, bundle, earlier.get("files", []), own.force)
    introduce(plan)
    for notice in notices:
        note(f"Notice: {notice}.")

    folder = claim_folder(plan, own.kind, Claim(out, own.force))
    remove(folder.path, earlier.get("files", []))
    record: StoredDeployment = {"target": own.kind, "name": name, "files": list(bundle.files)}
    if image:
        record["image"] = image
    folder.write(DEPLOYMENT, record | plan.site.to_record())
    folder.write(OPERATOR, keys.for_operator(bundle.addresses))
    bundle.write(folder.path)

    shown = printable(shlex.quote(own.out))
    print(f"Wrote {counted(len(plan.graph.nodes), 'node')} to {shown}, secret keys included.")
    print(f"To start them, {printable(target(plan, folder).how_to_start())}")
    print(f"Then: ohmesh status {shown}, ohmesh result {shown}, ohmesh down {shown}")
    return 0
