"""`--target compose`: one container for each node, brought up by the user's Compose command."""

from __future__ import annotations

import shlex

from ....inputs.errors import InputError
from ...model.plan import Keys, Plan
from ...model.stored_state import StoredDeployment
from ..bundle import new_name
from ..deployment import DeployedRuntime, DeployOptions, Draft
from ..image_names import choose_image
from . import compose_files, engine, images, quirks
from .containers import ContainerRuntime


class ComposeRuntime(ContainerRuntime, DeployedRuntime):
    """`--target compose`: a Compose file, and a config for each node."""

    @classmethod
    def draft(
        cls, plan: Plan, keys: Keys, options: DeployOptions, earlier: StoredDeployment
    ) -> Draft:
        if options.hosts:
            raise InputError("Compose has one machine: leave out --hosts, or use swarm or hosts")
        name, image = new_name(), choose_image(options.image)
        _, notices = images.check_for_deploy(image, plan)
        found = quirks.detect()
        if not quirks.can_see(found, options.out):
            notices.append(f"this engine cannot see {options.out}. {quirks.UNSEEN}")
        return Draft(name, compose_files.compose(plan, keys, name, image, found), notices, image)

    def how_to_start(self) -> str:
        return f"run: cd {shlex.quote(str(self.folder.path))} && docker compose up -d"

    def life(self) -> str | None:
        return next(iter(engine.owned("network", self.project)), None)
