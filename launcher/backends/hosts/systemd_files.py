"""A folder for each machine, with the config and the systemd unit of each node that it runs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ....agents.sockets.config import MAX_CONFIG_BYTES
from ....inputs.errors import InputError
from ...model.plan import Keys, Plan
from ..bundle import Bundle, slugs

if TYPE_CHECKING:
    from ..host_table import Place

# The config stays root's: systemd hands a copy to the node, which runs as a transient user.
# `ohmesh down` makes a node exit with status 0, and so it is not restarted.
UNIT = """\
[Unit]
Description=ohmesh {own}
Wants=network-online.target
After=network-online.target
StartLimitIntervalSec=0

[Service]
{handover}
Environment=PATH=/opt/ohmesh/bin:/usr/local/bin:/usr/bin:/bin
ExecStart=/usr/bin/env ohmesh agent --config ${{{folder}}}/node.json
DynamicUser=yes
Restart=on-failure
RestartSec=2

[Install]
WantedBy=multi-user.target
"""
MAX_CREDENTIAL_BYTES = 1_000_000
AS_CREDENTIAL = "LoadCredential=node.json:/etc/ohmesh/{stem}.json"
AS_COPY = """\
# LoadCredential takes only 1 MB. So root copies the config to a folder that is the node's alone.
RuntimeDirectory={stem}
RuntimeDirectoryMode=0700
ExecStartPre=+/usr/bin/env install -m 444 /etc/ohmesh/{stem}.json \
${{RUNTIME_DIRECTORY}}/node.json"""


def host_files(plan: Plan, keys: Keys, name: str, places: Mapping[str, Place]) -> Bundle:
    addresses = {node: place.address for node, place in places.items()}
    configs = plan.node_configs(keys, addresses, {v: place.listen for v, place in places.items()})
    files = {}
    for node, own in slugs(plan.graph).items():
        machine, stem = "hosts/" + places[node].host.replace(":", "_"), f"{name}-{own}"
        files[f"{machine}/{stem}.json"] = config = configs[node].to_json()
        if len(config) > MAX_CONFIG_BYTES:
            raise InputError(
                f"the config of node {node!r} has {len(config):,} bytes, and a node reads "
                f"{MAX_CONFIG_BYTES:,}: give it fewer rows"
            )
        handover, folder = AS_CREDENTIAL, "CREDENTIALS_DIRECTORY"
        if len(config) > MAX_CREDENTIAL_BYTES:
            handover, folder = AS_COPY, "RUNTIME_DIRECTORY"
        unit = UNIT.format(own=own, handover=handover.format(stem=stem), folder=folder)
        files[f"{machine}/{stem}.service"] = unit
    return Bundle(files, addresses, 0o600)
