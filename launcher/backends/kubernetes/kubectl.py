"""A Kubernetes namespace, through the user's own `kubectl` and so their login and rights."""

from __future__ import annotations

import json
import os
import re
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ....inputs.errors import InputError
from ...model.errors import ClusterError
from ...model.plan import Site
from ..bundle import LABEL, Yaml
from ..outages import Outage, Patience
from ..tools import run_tool

TIMEOUT_S = 120.0
POD_TRIES = 4
"""How often a pod is tried while the API server itself answers."""
_KUBELET_PORT = ":10250"
_NO_ANSWER = "Unable to connect to the server: no answer"
_PASSING = re.compile(
    # On the way to the API server
    r"unable to connect to the server|connection (to the server .* was )?refused|connection reset"
    r"|\bEOF\b|broken pipe|i/o timeout|http2:|stream error|deadline exceeded|reading response body"
    # From it, or from a proxy before it. An error with no reason in brackets has the status 500.
    r"|\((InternalError|ServiceUnavailable|TooManyRequests|(Server)?Timeout|Conflict|Expired)\)"
    r"|Error from server: |etcdserver:|an error on the server|unable to handle the request"
    # When kubectl could not learn the kinds of object, though ours are all built in
    r"|doesn't have a resource type|no matches for kind|unable to recognize"
    # From controllers that have yet to catch up, and for a request of ours that arrived late
    r"|status unknown for quota|not yet ready|serviceaccount \S+ not found|\(AlreadyExists\)",
    re.IGNORECASE,
)
_OVERLOADED = re.compile(
    r"Too ?Many ?Requests|Service ?Unavailable|Bad Gateway|an error on the server"
    r"|No agent available",
    re.IGNORECASE,
)
"""The failures of `exec` and `logs` that come from the control plane, whatever the pod's state."""
_LOGIN = re.compile(r"Unauthorized|must be logged in|provide credentials|getting credentials")
_ROLE = "ask the cluster's administrator for the Role in ohmesh's docs/kubernetes.md"


class Refused(ClusterError):
    """`kubectl` failed, and would again. `said` has its own words."""

    def __init__(self, message: str, said: str) -> None:
        super().__init__(message)
        self.said = said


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
    patience: Patience = field(default_factory=Patience, compare=False)
    _granted: set[tuple[str, ...]] = field(default_factory=set, compare=False)
    """The verb and the kinds of each request that has succeeded."""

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
        """One try. A command that outlasts its timeout is returned as one that could not
        connect."""
        command = self.command(*arguments)
        try:
            return run_tool(command, timeout_s, stdin, is_wanted=self.patience.is_wanted)
        except FileNotFoundError:
            raise ClusterError("there is no `kubectl` command: install it, on your PATH") from None
        except OSError as error:
            raise ClusterError(f"cannot run `kubectl`: {error.strerror}") from None
        except subprocess.TimeoutExpired as late:
            said = f"{_NO_ANSWER} in {late.timeout:.0f} s"
            return subprocess.CompletedProcess(command, 1, "", said)

    def call_pod(
        self, pod: str, *arguments: str, stdin: str = "", timeout_s: float = TIMEOUT_S
    ) -> subprocess.CompletedProcess[str]:
        """Run `exec` or `logs`, which the API server passes on to the pod's machine. A failure
        is returned only if it came while the API server answered."""
        tries = 0

        def attempt() -> subprocess.CompletedProcess[str]:
            nonlocal tries
            done = self.call(*arguments, stdin=stdin, timeout_s=timeout_s)
            if not done.returncode or re.search("exit code|NotFound|BadRequest", done.stderr):
                return done
            if self.is_pods_fault(pod, done.stderr):
                tries += 1
                if tries == POD_TRIES or _NO_ANSWER in done.stderr:
                    return done
            raise Outage(f"cannot reach the pod {pod} ({gist(done.stderr)})")

        return self.patience.retrying(attempt)

    def is_pods_fault(self, pod: str, said: str) -> bool:
        """Whether a failure to reach a pod just now may lie with it or its machine. It does not if
        the API server fails a question too. This returns once that is answered."""
        if _OVERLOADED.search(said) and _KUBELET_PORT not in said:
            return False
        failures = self.patience.failures
        self.get("pods", f"--field-selector=metadata.name={pod}")
        return self.patience.failures == failures

    def run(self, *arguments: str) -> str:
        """What `kubectl` prints, for a request that is safe to repeat. Like `get` and `create`, it
        waits out an outage, and raises Refused if the request is at fault."""
        return self.patience.retrying(lambda: self._try(*arguments))

    def get(self, kinds: str, selector: str) -> list[Any]:
        """The objects of these kinds that a label or field selector picks."""
        return self.patience.retrying(lambda: self._try_get(kinds, selector))

    def create(self, objects: Sequence[Yaml]) -> list[str]:
        """Create these objects of one deployment, in order. Returns their uids."""
        uids: dict[tuple[str, str], str] = {}
        failures = self.patience.failures

        def attempt() -> None:
            # A try that failed may have made some. To send those again would count against a quota.
            if self.patience.failures > failures:
                kinds = ",".join(sorted({f"{each['kind'].lower()}s" for each in objects}))
                for item in self._try_get(kinds, labelled(objects[0]["metadata"]["labels"][LABEL])):
                    if "deletionTimestamp" not in item["metadata"]:
                        uids[_identity(item)] = item["metadata"]["uid"]
            if left := [each for each in objects if _identity(each) not in uids]:
                made = self._try_create(left, ".metadata.uid")
                uids.update(zip(map(_identity, left), made, strict=True))

        self.patience.retrying(attempt)
        return [uids[_identity(each)] for each in objects]

    def _try(self, *arguments: str, stdin: str = "") -> str:
        done = self.call(*arguments, stdin=stdin)
        if not done.returncode:
            self._granted.add(arguments[:2])
            self.patience.has_answered = True
            return done.stdout
        error = self.failure(done.stderr)
        # What has worked will work again: a server that is just back denies what it will allow, and
        # a login can be renewed. But a new object may be at fault itself, or exceed a quota.
        is_denied = _LOGIN.search(done.stderr) or _lacks_a_right(done.stderr)
        if arguments[:2] in self._granted and (is_denied or arguments[0] != "create"):
            raise Outage(str(error))
        raise error

    def _try_get(self, kinds: str, selector: str) -> list[Any]:
        return list(json.loads(self._try("get", kinds, selector, "--output=json"))["items"])

    def _try_create(self, objects: Sequence[Yaml], path: str) -> list[str]:
        """Returns the field at this path of each object."""
        listed = json.dumps({"apiVersion": "v1", "kind": "List", "items": objects})
        output = f'--output=jsonpath={{{path}}}{{"\\n"}}'
        return self._try("create", "--validate=false", output, "--filename=-", stdin=listed).split()

    def check_rights(self, needs: Mapping[str, str]) -> None:
        """Refuse unless the user has these verbs, for each resource such as "jobs.batch"."""
        asked = [(verb, name) for name, verbs in needs.items() for verb in verbs.split()]
        reviews = [self._may(*each) for each in asked]
        allowed = self.patience.retrying(lambda: self._try_create(reviews, ".status.allowed"))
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

    def failure(self, said: str) -> Outage | Refused:
        """The error for what `kubectl` said, with the fix if the cause is a usual one."""
        cause = gist(said)
        if _LOGIN.search(said):
            text = f"the cluster does not accept your login ({cause}): log in again"
        elif _PASSING.search(said):
            what = (
                "the cluster is in trouble" if "from server" in said else "cannot reach the cluster"
            )
            return Outage(f"{what} ({cause}): check `{self.shown('version')}`")
        elif "quota" in cause:
            text = f"a quota of {self} is in the way ({cause}): free some, or have it raised"
        elif _lacks_a_right(cause):
            text = f"{cause}: {_ROLE}"
        elif re.search(r'namespaces ".*" not found', cause):
            text = f"{self} does not exist: create it, or give another --namespace"
        else:
            text = f"Kubernetes refused, in {self}: {cause}"
        return Refused(text, said)


def _lacks_a_right(said: str) -> bool:
    return "cannot " in said and "forbidden" in said


def _identity(item: Any) -> tuple[str, str]:
    return item["kind"], item["metadata"]["name"]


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
