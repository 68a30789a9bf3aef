"""A hosts deployment on machines that are network namespaces, with a bad network between."""

import json
import shutil
import subprocess

import pytest
from deployments import call, configs, processes, unavailable, unit_command, write_table
from machines import network
from ohmesh.launcher.cluster.keeping.result_files import load_result
from ohmesh.topologies import load
from truth import OHMESH, as_networkx, assert_certified, ohmesh, without

MACHINES = ["10.77.0.1", "10.77.0.2", "10.77.0.3"]
OPERATOR = "10.77.0.254"
RULES = """
table inet bad {
    chain loss { type filter hook input priority 0; iifname "eth0" counter name arrived
                 iifname "eth0" numgen random mod 10 == 0 counter name lost drop; }
    chain partition { type filter hook input priority 1; }
    counter arrived {}
    counter lost {}
}
"""


@pytest.fixture
def inside():
    """For each address, the prefix that runs a command on that machine. None has a way out."""
    if not shutil.which("nft"):
        unavailable("a bad network needs nftables")
    with network(OPERATOR, MACHINES) as names:
        yield {address: ("ip", "netns", "exec", name) for address, name in names.items()}


@pytest.mark.timeout(600)
@pytest.mark.system
def test_ten_percent_loss_and_a_one_way_partition(inside, tmp_path):
    graph = as_networkx(load("ring:6"))
    graph.add_edge("0", "3", weight=2.0)
    home = {node: MACHINES[int(node) // 2] for node in graph}
    edges = [("source", "target", "weight"), *graph.edges(data="weight")]
    source = write_table(tmp_path / "graph.csv", edges)
    graph = as_networkx(load(source))
    table = write_table(tmp_path / "hosts.csv", [("node", "address"), *home.items()])
    folder = tmp_path / "field"
    ohmesh("deploy", source, "--target", "hosts", "--hosts", table, "--out", folder)

    def certifies(live, expect):
        command = [*inside[OPERATOR], OHMESH, "result", folder, "--timeout", "200"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == expect, done.stdout + done.stderr
        assert_certified(load_result(folder), live)

    for machine in MACHINES:
        call(*inside[machine], "nft", "-f", "-", input=RULES)
    with processes(tmp_path / "log") as start:
        agents = [
            start(*inside[config.parent.name], *unit_command(config, tmp_path / "credentials"))
            for config in configs(folder).values()
        ]
        certifies(graph, expect=0)
        packets = {"arrived": 0, "lost": 0}
        for machine in MACHINES:
            for item in json.loads(call(*inside[machine], "nft", "-j", "list", "counters"))[
                "nftables"
            ]:
                if "counter" in item:
                    packets[item["counter"]["name"]] += item["counter"]["packets"]
            call(*inside[machine], "nft", "flush chain inet bad loss")
        assert 0.05 < packets["lost"] / packets["arrived"] < 0.15, packets

        deaf, unheard = MACHINES[:2]
        call(*inside[deaf], "nft", f"add rule inet bad partition ip saddr {unheard} drop")
        across = [(u, v) for u, v in graph.edges if {home[u], home[v]} == {deaf, unheard}]
        assert len(across) == 2
        certifies(without(graph, edges=across), expect=4)
        call(*inside[deaf], "nft", "flush chain inet bad partition")
        certifies(graph, expect=0)

        call(*inside[OPERATOR], OHMESH, "down", folder)
        assert [agent.wait(30) for agent in agents] == [0] * 6
