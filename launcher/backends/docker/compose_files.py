"""Compose and Swarm files: one service a node, each given one secret, its own config."""

from __future__ import annotations

from collections.abc import Mapping

from ....agents.sockets.config import NodeConfig
from ....inputs.errors import InputError
from ...model.plan import Keys, Plan
from ...text.formatting import printable
from ..bundle import LABEL, PORT, Bundle, Yaml, container_configs, slugs
from ..image_names import build_command, is_local
from .quirks import Quirks

COMPOSE_FILE = "docker-compose.yml"
STACK_FILE = "stack.yml"
MAX_BRIDGE_NODES = 1000
"""The most nodes on one engine's network, since a Linux bridge has 1,023 ports."""
MAX_SECRET_BYTES = 500 * 1024 - 1
ROOMY_SUBNET_ABOVE = 200
"""A stack of more nodes gets a larger subnet. Swarm's default has 254 addresses, and each machine
takes one too."""
READABLE = 0o644
"""The mode of a node's config. Compose mounts a secret with its owner and mode, and the node is
another user."""
START_S_A_NODE = 3.0
"""The nodes' wait at start-up, for each node of the graph. One engine starts its containers a few
at a time, and a seed fixes the result only if the first nodes wait for the last."""
CHECK_S = 15
CHECK_S_A_NODE = 2
"""The interval of health checks, for each node of the graph. A check starts a process in the
container, for a quarter of a second of a slow core. So the more nodes share the machine, the more
seldom each is checked."""
COMPOSE_THREADS = 64
"""Compose 1's limit on its threads. Each service holds one while it waits for another, so 64
services can deadlock."""
NO_IMAGE = ".no-image"
NO_IMAGE_DOCKERFILE = """\
# Compose 1 ignores pull_policy, and pulls any missing image that it cannot build.
# This build is there to stop that, and only fails.
FROM scratch
COPY ["Docker has no image {image}: build it with `{command}`", "/"]
"""


def to_yaml(comment: str, document: Yaml) -> str:
    import yaml

    heading = "".join(f"# {line}".rstrip() + "\n" for line in comment.split("\n"))
    return heading + yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=1000)


def confined(image: str) -> Yaml:
    """The settings that every service starts from: a read-only root, and no capabilities."""
    return {
        "image": image,
        "read_only": True,
        "cap_drop": ["ALL"],
        # The name of a container that is not running may get no answer at all. Ask again soon.
        "environment": {"RES_OPTIONS": "timeout:1 attempts:1"},
    }


def check_compose(plan: Plan) -> None:
    if (n := len(plan.graph.nodes)) > MAX_BRIDGE_NODES:
        raise InputError(
            f"one Docker bridge holds {MAX_BRIDGE_NODES:,} nodes and this graph has {n:,}: "
            "use `ohmesh deploy` with --target swarm or hosts"
        )


def compose_grace_s(plan: Plan) -> float:
    return max(plan.grace_s, START_S_A_NODE * len(plan.graph.nodes))


def compose(
    plan: Plan, keys: Keys, name: str, image: str, quirks: Quirks, watched: bool = False
) -> Bundle:
    """The files for Compose. The nodes of a `watched` cluster are asked by the launcher, and need
    no health checks."""
    check_compose(plan)
    short = slugs(plan.graph)
    # Containers' names, since `docker network connect` does not bring back a service's alias.
    addresses = {node: f"{name}-{own}:{PORT}" for node, own in short.items()}
    # In its start period a newer engine would check every 5 s, whatever the interval.
    interval = f"{max(CHECK_S, CHECK_S_A_NODE * len(short))}s"
    checks: Yaml = {"interval": interval, "start_period": "1s"}
    services = {}
    for node, own in short.items():
        services[own] = service = _service(node, own, name, image) | {
            "container_name": f"{name}-{own}",
            "ports": [f"127.0.0.1::{PORT}"],
            # A stopped neighbour's name must not be looked up outside Docker.
            "dns": ["127.0.0.1"],
            "healthcheck": {"disable": True} if watched else dict(checks),
        }
        if is_local(image):
            service |= {"pull_policy": "never", "build": f"./{NO_IMAGE}"}
        if not quirks.refuses_no_new_privileges:
            service["security_opt"] = ["no-new-privileges:true"]
        if quirks.selinux:  # a secret's mount cannot ask for a label
            del service["secrets"]
            service["volumes"] = [f"./{config_path(own)}:/run/secrets/node.json:ro,Z"]
    document = {
        "services": services,
        "networks": {"default": {"name": name, "labels": [f"{LABEL}={name}"]}},
    }
    if not quirks.selinux:
        document["secrets"] = {own: {"file": f"./{config_path(own)}"} for own in short.values()}
    comment = "Written by `ohmesh deploy`. In this folder: docker compose up -d"
    files = {
        COMPOSE_FILE: to_yaml(comment, document),
        # Or Compose would name the project for its folder, as it may have named another.
        ".env": f"COMPOSE_PROJECT_NAME={name}\n",
    }
    if len(short) > COMPOSE_THREADS // 2:  # Compose 1 would also give a busy engine only a minute
        files[".env"] += "COMPOSE_HTTP_TIMEOUT=3600\n"
        files[".env"] += f"COMPOSE_PARALLEL_LIMIT={len(short) + COMPOSE_THREADS}\n"
    if is_local(image):
        text = NO_IMAGE_DOCKERFILE.format(image=image, command=build_command(image))
        files[f"{NO_IMAGE}/Dockerfile"] = text
    configs = container_configs(plan, keys, addresses, compose_grace_s(plan))
    return Bundle(files | {config_path(short[v]): configs[v] for v in short}, addresses, READABLE)


def stack(plan: Plan, keys: Keys, name: str, image: str, places: Mapping[str, str]) -> Bundle:
    """The files for Swarm. `places` has the host name of each node that is pinned to a machine."""
    short = slugs(plan.graph)
    addresses = {node: f"{own}:{PORT}" for node, own in short.items()}
    configs = container_configs(plan, keys, addresses, NodeConfig.grace_s)
    services, secrets = {}, {}
    for node, own in short.items():
        if len(configs[node]) > MAX_SECRET_BYTES:
            raise InputError(
                f"the config of node {node!r} has {len(configs[node]):,} bytes, and a Swarm secret "
                f"holds {MAX_SECRET_BYTES:,}: use --target hosts"
            )
        place = (
            f"node.hostname == {places[node]}" if node in places else "node.platform.os == linux"
        )
        services[own] = _service(node, own, name, image) | {
            # Swarm would keep a node's name from its neighbours until a first check had passed.
            "healthcheck": {"disable": True},
            "deploy": {
                "replicas": 1,
                "endpoint_mode": "dnsrr",  # the task's own address, with no load balancer between
                "labels": [f"{LABEL}={name}"],
                "placement": {"constraints": [place]},
                "restart_policy": {"condition": "any", "delay": "2s"},
            },
        }
        secrets[own] = {
            "name": f"{name}-{own}",
            "file": f"./{config_path(own)}",
            "labels": [f"{LABEL}={name}"],
        }
    network: Yaml = {
        "name": name,
        "driver": "overlay",
        "internal": True,
        "attachable": True,  # for the operator, since Swarm cannot publish on loopback alone
        "labels": [f"{LABEL}={name}"],
    }
    if len(short) > ROOMY_SUBNET_ABOVE:
        second = 128 + 2 * (sum(name.encode()) % 60)
        network["ipam"] = {"config": [{"subnet": f"10.{second}.0.0/15"}]}
    document = {
        "version": "3.8",
        "services": services,
        "networks": {"default": network},
        "secrets": secrets,
    }
    comment = f"Written by `ohmesh deploy`. On a manager: {stack_command(STACK_FILE, name, image)}"
    files = {STACK_FILE: to_yaml(comment, document)}
    return Bundle(files | {config_path(short[v]): configs[v] for v in short}, addresses, 0o600)


def stack_command(file: str, name: str, image: str) -> str:
    unasked = " --resolve-image never" if is_local(image) else ""
    return f"docker stack deploy -c {file} {name}{unasked}"


def config_path(own: str) -> str:
    return f"nodes/{own}.json"


def _service(node: str, own: str, name: str, image: str) -> Yaml:
    # As NAME=VALUE an id is text in every dialect of YAML, and $$ is Compose's plain $.
    labels = [f"{LABEL}={name}", "ohmesh.node=" + printable(node).replace("$", "$$")]
    return confined(image) | {"secrets": [{"source": own, "target": "node.json"}], "labels": labels}
