"""`--target kubernetes`: manifests for `kubectl apply`, whose nodes Kubernetes keeps running."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cached_property
from typing import Any

from ....inputs.errors import InputError
from ...model.errors import ClusterError
from ...model.plan import Keys, Plan, Site
from ...model.stored_state import DEPLOYMENT, Record, StoredDeployment
from ..base import NodeState
from ..bundle import Bundle, Yaml, new_name, slugs
from ..deployment import DeployedRuntime, DeployOptions, Draft
from ..image_names import choose_image, is_local
from ..outages import print_notice
from . import manifests
from .kubectl import Kubectl, labelled
from .manifests import NODE_LABEL, Manifests
from .pods import Pod
from .runtime import PodRuntime

FILE = "kubernetes.yml"
MAX_APPLIED_BYTES = 200_000
"""Plain `kubectl apply` keeps a copy of each object in an annotation, which holds 256 KiB."""
LAST_SEEN = Record[StoredDeployment]("last-seen")
"""The context and the namespace in which the deployment was last found."""


def _apply(file: str, large: bool, context: str | None = None) -> str:
    return Kubectl(context, None).shown("apply", *["--server-side"] * large, "-f", file)


def _to_yaml(objects: list[Yaml]) -> str:
    """Kubernetes reads more words as numbers and booleans than PyYAML does, such as 1e3 and y. So
    any text but a plain word is quoted."""
    import yaml

    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: Any) -> bool:
            return True

    def text(dumper: Dumper, value: str) -> yaml.ScalarNode:
        plain = re.fullmatch(r"[A-Za-z/][\w./-]+", value, re.ASCII)
        style = None if plain else "|" if "\n" in value else '"'
        return dumper.represent_scalar("tag:yaml.org,2002:str", value, style)

    Dumper.add_representer(str, text)
    return yaml.dump_all(objects, Dumper=Dumper, sort_keys=False, explicit_start=True, width=1000)


class DeployedPodsRuntime(PodRuntime, DeployedRuntime):
    """`--target kubernetes`: a Secret and a Deployment for each node, and one Service."""

    how_to_signal = (
        "`kubectl delete pod` restarts one, and `kubectl scale deployment NAME --replicas=0` keeps "
        "it away; or use `ohmesh up --backend kubernetes`"
    )

    @classmethod
    def draft(
        cls, plan: Plan, keys: Keys, options: DeployOptions, earlier: StoredDeployment
    ) -> Draft:
        if options.hosts:
            raise InputError("Kubernetes places the pods itself: leave out --hosts")
        made = Manifests(new_name(), choose_image(options.image))
        configs = manifests.node_configs(plan, keys, made.name, plan.grace_s)
        objects = [made.service()]
        for node, own in slugs(plan.graph).items():
            needs = manifests.node_needs(plan, node, configs[node])
            objects += [made.secret(own, configs[node]), made.node_deployment(node, own, needs)]
        for each in objects if plan.site.namespace else ():
            each["metadata"]["namespace"] = plan.site.namespace
        large = max(map(len, configs.values())) > MAX_APPLIED_BYTES
        heading = f"# Written by `ohmesh deploy`. It holds secret keys.\n# {_apply(FILE, large)}\n"
        files = {FILE: heading + _to_yaml(objects)}
        notices = [
            f"the image {made.image} names no registry, so it is never pulled. Load it on each of "
            "the cluster's machines, or give --image, with a registry of your own"
        ] * is_local(made.image)
        bundle = Bundle(files, manifests.addresses(plan, made.name), 0o600, private_tops=True)
        return Draft(made.name, bundle, notices, made.image)

    @cached_property
    def _given(self) -> Site:
        return Site.from_record(self.folder.read(DEPLOYMENT))

    @cached_property
    def kubectl(self) -> Kubectl:
        """For where the deployment was last found, if it is still there; so a change of the current
        context does not lose it."""
        current, seen = Kubectl.at(self._given), self.folder.read(LAST_SEEN)
        earlier = Kubectl(*Site.from_record(seen))
        if seen and earlier != current:
            try:
                if self._service(earlier):
                    return replace(earlier, patience=self.patience)
            except ClusterError:
                if not self._service(current):
                    raise
        return replace(current, patience=self.patience)

    def _service(self, kubectl: Kubectl) -> str | None:
        found = kubectl.get("services", labelled(self.manifests.name))
        return found[0]["metadata"]["uid"] if found else None

    def life(self) -> str | None:
        life = self._service(self.kubectl)
        if life and Site.from_record(self.folder.read(LAST_SEEN)) != self.kubectl.site:
            self.folder.write(LAST_SEEN, self.kubectl.site.to_record())
        return life

    def how_to_start(self) -> str:
        path = self.folder.path / FILE
        large = path.exists() and "--server-side" in path.read_text("utf-8").partition("---")[0]
        return f"run: {_apply(str(path), large, self._given.context)}"

    def advice_when_down(self) -> str:
        return (
            f"It is not in {self.kubectl}; if it runs elsewhere, make that kubectl's current one. "
            f"{super().advice_when_down()}"
        )

    def _amended(self, states: dict[str, NodeState], pods: dict[str, Pod]) -> dict[str, NodeState]:
        """A node with no live pod is about to get one, unless its Deployment says otherwise."""
        wanting = {
            self._slugs[node]: node
            for node in states
            if node not in pods or pods[node].state in ("leaving", "ended")
        }
        for item in (
            self.kubectl.get("deployments", labelled(self.manifests.name)) if wanting else ()
        ):
            node = wanting.get(item["metadata"]["labels"].get(NODE_LABEL))
            if node is None or not item["spec"]["replicas"] or states[node].problem:
                continue
            conditions = item.get("status", {}).get("conditions", ())
            if refusals := [c["message"] for c in conditions if c["type"] == "ReplicaFailure"]:
                states[node] = states[node]._replace(problem=self._explained(refusals[0]))
            else:
                states[node] = states[node]._replace(state="starting")
        return states

    def _explained(self, refusal: str) -> str:
        """Why a Deployment may not make its pod, in the same words for each, and the fix."""
        cause = re.sub(r'pods ".*?" is forbidden: |, requested: .*', "", refusal)
        if "must specify limits." in cause:
            limits = ("resources", "deployments", labelled(self.manifests.name))
            command = self.kubectl.shown("set", *limits, "--limits=cpu=500m,memory=512Mi")
            return f"a quota wants each pod to have limits ({cause}): run `{command}`"
        return str(self.kubectl.failure(cause))

    def down(self) -> None:
        if self.life() is None:
            print_notice(f"the deployment was not in {self.kubectl}")
        self._remove("deployments")
