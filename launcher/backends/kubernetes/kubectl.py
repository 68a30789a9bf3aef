"""A Kubernetes namespace, through the user's own `kubectl` and so their login and rights."""

from __future__ import annotations

import json
import os
import re
import shlex
import subprocess
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ....topologies import InputError
from ...model.errors import ClusterError
from ...model.plan import Site
from ..bundle import LABEL, Yaml
from ..tools import run_tool

TIMEOUT_S = 120.0
RETRY_S = 20.0
"""How long a question is asked again while the API server cannot be reached."""
_UNREACHABLE = re.compile(
    r"unable to connect to the server|connection to the server .* was refused|connection reset"
    r"|unexpected EOF|ServiceUnavailable|TooManyRequests|\(Timeout\)|etcdserver:",
    re.IGNORECASE,
)
_ROLE = "ask the cluster's administrator for the Role in ohmesh's docs/kubernetes.md"


class Refused(ClusterError):
    """`kubectl` failed. `said` has its own words."""

    def __init__(self, message: str, said: str) -> None:
        super().__init__(message)
        self.said = said


def _call(
    command: Sequence[str], stdin: str = "", timeout_s: float = TIMEOUT_S
) -> subprocess.CompletedProcess[str]:
    """A command that outlasts its timeout is returned as one that could not connect."""
    try:
        return run_tool(command, timeout_s, stdin)
    except FileNotFoundError:
        raise ClusterError("there is no `kubectl` command: install it, on your PATH") from None
    except OSError as error:
        raise ClusterError(f"cannot run `kubectl`: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        said = f"Unable to connect to the server: no answer in {timeout_s:.0f} s"
        return subprocess.CompletedProcess(command, 1, "", said)


def gist(said: str) -> str:
    """The first complaint in what `kubectl` printed, without its warnings and its own log."""
    lines = [line.strip() for line in said.splitlines() if line.strip()]
    plain = [line for line in lines if not re.match(r"Warning:|[IWE]\d{4} ", line)] or lines[-1:]
    noise = r'^(error: |Error from server( \(\w+\))?: )+(error when creating "STDIN": )?'
    return re.sub(noise, "", plain[0]).rstrip(".") if plain else "it said nothing"


@dataclass(frozen=True)
class Kubectl:
    """`kubectl` for one namespace, whichever context the user later makes current."""

    context: str | None
    namespace: str | None
    """Both are None only for a launcher in a pod, which uses that pod's service account."""

    @classmethod
    def at(cls, site: Site) -> Kubectl:
        """For the context and namespace that the site stands for now. It contacts no server."""
        done = cls(*site).call("config", "view", "--minify", "--output=json")
        if done.returncode and "current-context must exist" in done.stderr:
            if "KUBERNETES_SERVICE_HOST" in os.environ:
                return cls(None, site.namespace)
            raise InputError(
                "kubectl has no current context: choose one with `kubectl config use-context` or "
                "--context, or point KUBECONFIG at your cluster's file"
            )
        try:
            (found,) = json.loads(done.stdout)["contexts"]
        except (ValueError, KeyError, TypeError):
            which = f"the context {site.context!r}" if site.context else "its current context"
            raise InputError(
                f"kubectl cannot use {which} ({gist(done.stderr)}): "
                "see `kubectl config get-contexts`, and check KUBECONFIG"
            ) from None
        return cls(found["name"], site.namespace or found["context"].get("namespace") or "default")

    def __str__(self) -> str:
        namespace = f"the namespace {self.namespace or _own_namespace()!r}"
        return f"{namespace} of the context {self.context!r}" if self.context else namespace

    @property
    def site(self) -> Site:
        return Site(self.context, self.namespace)

    def command(self, *arguments: str) -> list[str]:
        where = {"--context": self.context, "--namespace": self.namespace}
        return ["kubectl", *(f"{k}={value}" for k, value in where.items() if value), *arguments]

    def shown(self, *arguments: str) -> str:
        """A command for the user to type."""
        return shlex.join(self.command(*arguments))

    def call(
        self, *arguments: str, stdin: str = "", timeout_s: float = TIMEOUT_S
    ) -> subprocess.CompletedProcess[str]:
        return _call(self.command(*arguments), stdin, timeout_s)

    def run(self, *arguments: str, stdin: str = "") -> str:
        """What `kubectl` prints. Raises Refused if it fails."""
        done = self.call(*arguments, stdin=stdin)
        if done.returncode:
            raise self.failure(done.stderr)
        return done.stdout

    def get(self, kinds: str, selector: str) -> list[Any]:
        """The objects of these kinds that a label or field selector picks. The question outlasts a
        short outage."""
        deadline = time.monotonic() + RETRY_S
        while (done := self.call("get", kinds, selector, "--output=json")).returncode:
            if not _UNREACHABLE.search(done.stderr) or time.monotonic() > deadline:
                raise self.failure(done.stderr)
            time.sleep(1)
        return list(json.loads(done.stdout)["items"])

    def create(self, objects: Sequence[Yaml], field: str = ".metadata.uid") -> list[str]:
        """Create these objects, in order. Returns this field of each."""
        listed = json.dumps({"apiVersion": "v1", "kind": "List", "items": objects})
        output = f'--output=jsonpath={{{field}}}{{"\\n"}}'
        return self.run("create", "--validate=false", output, "--filename=-", stdin=listed).split()

    def check_rights(self, needs: Mapping[str, str]) -> None:
        """Refuse unless the user has these verbs, for each resource such as "jobs.batch"."""
        asked = [(verb, name) for name, verbs in needs.items() for verb in verbs.split()]
        allowed = self.create([self._may(*each) for each in asked], ".status.allowed")
        denied = [" ".join(each) for each, ok in zip(asked, allowed, strict=True) if ok != "true"]
        if denied:
            what = f"may not {', '.join(denied)}" if "true" in allowed else "have no rights"
            raise ClusterError(f"in {self} you {what}: give another --namespace, or {_ROLE}")

    def _may(self, verb: str, name: str) -> Yaml:
        kind, _, subresource = name.partition("/")
        resource, _, group = kind.partition(".")
        attributes = {"verb": verb, "resource": resource, "subresource": subresource}
        attributes |= {"group": group, "namespace": self.namespace or _own_namespace()}
        return {
            "apiVersion": "authorization.k8s.io/v1",
            "kind": "SelfSubjectAccessReview",
            "spec": {"resourceAttributes": attributes},
        }

    def failure(self, said: str) -> Refused:
        """The error for what `kubectl` said, with the fix if the cause is a usual one."""
        cause = gist(said)
        if _UNREACHABLE.search(said):
            text = f"cannot reach the cluster ({cause}): check `{self.shown('version')}`"
        elif re.search(r"Unauthorized|must be logged in|provide credentials", said):
            text = f"the cluster does not accept your login ({cause}): log in again"
        elif "quota" in cause:
            text = f"a quota of {self} is in the way ({cause}): free some, or have it raised"
        elif "cannot " in cause and "forbidden" in cause:
            text = f"{cause}: {_ROLE}"
        elif re.search(r'namespaces ".*" not found', cause):
            text = f"{self} does not exist: create it, or give another --namespace"
        else:
            text = f"Kubernetes refused, in {self}: {cause}"
        return Refused(text, said)


def labelled(name: str) -> str:
    """The selector of all that belongs to this deployment."""
    return f"--selector={LABEL}={name}"


def _own_namespace() -> str:
    """That of the pod in which this launcher runs."""
    try:
        with open("/var/run/secrets/kubernetes.io/serviceaccount/namespace") as file:
            return file.read().strip()
    except OSError:
        return "default"
