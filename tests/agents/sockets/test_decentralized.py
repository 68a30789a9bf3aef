"""A node knows only its neighbourhood, talks only to it, and listens to nobody else."""

import json
import signal
import sys
from contextlib import suppress
from pathlib import Path

import msgpack
import networkx as nx
import psutil
import pytest
import zmq
from hand_cluster import encode, hand_cluster
from ohmesh.agents.protocol import wire
from ohmesh.agents.sockets.dialer import KeyPair
from ohmesh.launcher import Cluster
from ohmesh.launcher.cluster.planning import make_plan
from ohmesh.launcher.model.plan import Keys
from truth import wait_until
from zmq.utils.monitor import recv_monitor_message

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def test_a_config_is_the_same_whatever_lies_beyond_the_neighbours():
    small, large = nx.path_graph(3), nx.path_graph(40)
    large.add_edge(2, 30)
    keys = Keys.generate(make_plan(large, {}).graph)
    addresses = {str(k): f"host-{k}:1" for k in large}
    texts = [
        make_plan(graph, {}).node_configs(keys, addresses, addresses)["1"].to_json()
        for graph in (small, large)
    ]
    assert texts[0] == texts[1]
    assert [other["id"] for other in json.loads(texts[0])["neighbours"]] == ["0", "2"]
    assert [v for v, pair in keys.nodes.items() if pair.secret in texts[0]] == ["1"]
    assert keys.operator.secret not in texts[0]


def memory_of(pid):
    with Path(f"/proc/{pid}/mem").open("rb", 0) as memory:
        for line in Path(f"/proc/{pid}/maps").read_text().splitlines():
            span, permissions = line.split()[:2]
            if permissions.startswith("rw"):
                start, end = (int(part, 16) for part in span.split("-"))
                memory.seek(start)
                yield memory.read(end - start)


@linux_only
def test_a_node_s_memory_sockets_and_logs_hold_only_its_own_share(tmp_path):
    with Cluster("path:5", out=tmp_path) as cluster:
        cluster.result()
        texts = json.loads((tmp_path / ".cluster/configs.json").read_text())["nodes"]
        configs = {node: json.loads(text) for node, text in texts.items()}
        nodes = {row["id"]: psutil.Process(row["pid"]) for row in cluster.status()}
        assert len({process.pid for process in nodes.values()}) == 5

        def seen_in(process, text):
            return any(text.encode() in region for region in memory_of(process.pid))

        last = nodes["4"]  # forked after every other node was given its config
        assert seen_in(last, configs["4"]["secret_key"])
        assert not any(seen_in(last, configs[v]["secret_key"]) for v in "0123")
        assert not any(seen_in(last, configs[v]["listen"]) for v in "012")
        assert not any(seen_in(last.parent(), config["listen"]) for config in configs.values())

        port = {node: int(config["listen"].split(":")[1]) for node, config in configs.items()}
        for node, process in nodes.items():
            connections = process.net_connections("inet")
            assert {c.laddr.ip for c in connections} == {"127.0.0.1"}
            dialled = {c.raddr.port for c in connections if c.laddr.port != port[node]}
            assert dialled == {port[other["id"]] for other in configs[node]["neighbours"]}
        public = [str(p.cmdline()) + str(p.environ()) for p in nodes.values()]
    public += [path.read_text("latin-1") for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(config["secret_key"] in text for config in configs.values() for text in public)


def test_strangers_change_nothing(tmp_path):
    with hand_cluster("path:3", tmp_path) as cluster:
        wait_until(lambda: cluster.status("0")["status"] == "converged", "it converges")
        before = cluster.status("0", answers=True)
        forged = encode(wire.HEARTBEAT, 5, before["incarnation"], 1, 9, 0.0, wire.NOTHING)
        # No key; an unknown key; the key of a member that is no neighbour.
        for pair in (None, KeyPair.generate(), cluster.keys.nodes["2"]):
            dealer, events = cluster.client("0", pair, routing_id=b"1")
            with suppress(zmq.Again):  # it has been turned away already
                dealer.send(forged, zmq.NOBLOCK)
                dealer.send(msgpack.packb({"stop": True, "answers": True}), zmq.NOBLOCK)
            seen = []
            while zmq.EVENT_DISCONNECTED not in seen:
                assert events.poll(30_000)
                seen.append(recv_monitor_message(events)["event"])
            assert zmq.EVENT_HANDSHAKE_SUCCEEDED not in seen
            assert not dealer.poll(0)
            dealer.close(0)
        # A neighbour is admitted, but is not the operator, whatever it calls itself.
        refused = cluster.status("0")["rejected"]
        assert refused >= 2
        dealer, _ = cluster.client("0", cluster.keys.nodes["1"], routing_id=b"operator")
        dealer.send(msgpack.packb({"stop": True, "answers": True}))
        wait_until(lambda: cluster.status("0")["rejected"] > refused, "the request is refused")
        assert not dealer.poll(0)
        after = cluster.status("0", answers=True)
        assert (after["epoch"], after["answer_set"]["answers"]) == (
            1,
            before["answer_set"]["answers"],
        )
        cluster.processes["0"].send_signal(signal.SIGTERM)
        assert cluster.processes["0"].wait(30) == 0
    finished = [json.loads(line) for line in (tmp_path / "0.log").read_text().splitlines()]
    (own,) = (event["resistances"] for event in finished if event["event"] == "finished")
    assert own == {"1": pytest.approx(1, rel=1e-6)}


def test_a_wakeup_is_not_counted_before_it_is_due():
    with Cluster("ring:3", rate=1e-5) as cluster:
        assert cluster.result(timeout=0.1).wakeups == 0


def test_a_waiting_node_sleeps():
    """Counted in trips through the kernel, not in seconds. Spinning would make thousands."""
    with Cluster("ring:3", rate=2, tol=1e-12) as cluster:
        node = psutil.Process(cluster.status()[0]["pid"])
        reads, cpu = node.io_counters().read_count, sum(node.cpu_times()[:2])
        assert cluster.result(timeout=2).status == "timeout"
        assert node.io_counters().read_count - reads < 1000
        assert sum(node.cpu_times()[:2]) - cpu < 1
