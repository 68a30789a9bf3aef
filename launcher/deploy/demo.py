"""The docker-compose.yml at the top of the repository, and its service that makes the keys.

python -m ohmesh.launcher.deploy.demo > docker-compose.yml
python -m ohmesh.launcher.deploy.demo /volumes        # what the service `keys` runs

The module's name must stay: Compose does not rebuild an image that an older checkout left.
"""

from __future__ import annotations

import os
import sys
from pathlib import Path

from ...agents.protocol.settings import Settings
from ...topologies import graph, load
from ..backends.bundle import LISTEN, PORT, Yaml, slugs
from ..backends.docker.compose_files import confined, to_yaml
from ..backends.image_names import DEFAULT_BASE, DEFAULT_IMAGE
from ..model.plan import Keys, Plan
from ..model.run_folder import RunFolder, write_atomically
from ..model.stored_state import CLUSTER, OPERATOR

AGENT_UID = 10001
"""The Dockerfile's USER."""
DOCKERFILE = "launcher/backends/docker/Dockerfile"
"""Not the link at the top of the checkout, which git on Windows may have made a plain file."""
COMMENT = """\
A Wheatstone bridge, with one container a node.

  docker compose run --rm result    # build, start the nodes, print the certified answer
  docker compose down --volumes     # remove the containers, their network and their keys

For a graph of your own, use `ohmesh deploy`: see docs/deployment.md.
This file is the output of `python -m ohmesh.launcher.deploy.demo`."""


def _plan() -> Plan:
    path = Path(graph.__file__).with_name("examples") / "wheatstone.txt"
    # The image lacks the library that detects an encoding.
    return Plan(load(path, weight_is="resistance", encoding="utf-8"), Settings())


def compose_file() -> str:
    image = f"${{OHMESH_IMAGE:-{DEFAULT_IMAGE}}}"
    nodes = list(slugs(_plan().graph).values())
    volumes = [*nodes, "operator"]
    services: Yaml = {
        "keys": {
            "image": image,
            "build": {
                "context": ".",
                "dockerfile": DOCKERFILE,
                "args": {"BASE_IMAGE": f"${{OHMESH_BASE_IMAGE:-{DEFAULT_BASE}}}"},
            },
            "entrypoint": ["python3", "-m", "ohmesh.launcher.deploy.demo", "/volumes"],
            "user": "root",  # a new volume is root's
            "network_mode": "none",
            "healthcheck": {"disable": True},
            "volumes": [f"{volume}:/volumes/{volume}" for volume in volumes],
        }
    }
    for own in nodes:
        services[own] = confined(image) | {
            "volumes": [f"{own}:/run/secrets:ro"],
            "depends_on": {"keys": {"condition": "service_completed_successfully"}},
        }
    services["result"] = confined(image) | {
        "entrypoint": ["ohmesh", "result", "/operator"],
        "command": ["--timeout", "120"],
        "healthcheck": {"disable": True},
        "volumes": ["operator:/operator"],
        "depends_on": nodes,
    }
    for service in services.values():  # or Compose 2 would try a registry before building
        service["pull_policy"] = "never"
    document = {
        "services": services,
        "networks": {"default": {"internal": True}},
        "volumes": {volume: {} for volume in volumes},
    }
    return to_yaml(COMMENT, document)


def hand_out_keys(volumes: Path) -> None:
    """Keys that are all there are kept: Compose runs this again while the nodes still run."""
    plan = _plan()
    short = slugs(plan.graph)
    paths = {node: volumes / own / "node.json" for node, own in short.items()}
    done = volumes / "operator" / "keys-made"
    if all(path.exists() for path in (done, *paths.values())):
        return
    keys = Keys.generate(plan.graph)
    addresses = {node: f"{own}:{PORT}" for node, own in short.items()}
    configs = plan.node_configs(keys, addresses, dict.fromkeys(short, LISTEN))
    done.unlink(missing_ok=True)
    folder = RunFolder.claim(done.parent)
    folder.write(CLUSTER, plan.to_record("hosts"))
    folder.write(OPERATOR, keys.for_operator(addresses))
    write_atomically({paths[v]: configs[v].to_json().encode() for v in paths}, mode=0o600)
    for path in volumes.rglob("*"):
        os.chown(path, AGENT_UID, AGENT_UID)
    done.touch()


if __name__ == "__main__":
    if sys.argv[1:]:
        hand_out_keys(Path(sys.argv[1]))
    else:
        sys.stdout.write(compose_file())
