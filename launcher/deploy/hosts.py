"""A folder for each machine, with the config and the systemd unit of each node that it runs."""

from __future__ import annotations

from collections.abc import Mapping

from ..model.plan import Keys, Plan
from .bundle import Bundle, slugs
from .host_table import Place

# The config stays root's: systemd hands a copy to the node, which runs as a passing user.
# `ohmesh down` makes a node exit with status 0, and so it is not restarted.
UNIT = """\
[Unit]
Description=ohmesh {own}
Wants=network-online.target
After=network-online.target
StartLimitIntervalSec=0

[Service]
LoadCredential=node.json:/etc/ohmesh/{stem}.json
Environment=PATH=/opt/ohmesh/bin:/usr/local/bin:/usr/bin:/bin
ExecStart=/usr/bin/env ohmesh agent --config ${{CREDENTIALS_DIRECTORY}}/node.json
DynamicUser=yes
Restart=on-failure
RestartSec=2

[Install]
WantedBy=multi-user.target
"""


def hosts(plan: Plan, keys: Keys, name: str, places: Mapping[str, Place]) -> Bundle:
    addresses = {node: place.address for node, place in places.items()}
    configs = plan.node_configs(keys, addresses, {v: place.listen for v, place in places.items()})
    files = {}
    for node, own in slugs(plan.graph).items():
        machine, stem = "hosts/" + places[node].host.replace(":", "_"), f"{name}-{own}"
        files[f"{machine}/{stem}.json"] = configs[node].to_json()
        files[f"{machine}/{stem}.service"] = UNIT.format(own=own, stem=stem)
    return Bundle(files, addresses, 0o600)
