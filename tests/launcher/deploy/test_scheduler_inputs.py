"""What Kubernetes and Slurm are given, and how their replies are read. No engine runs here."""

import json
import os
from datetime import UTC, datetime
from types import SimpleNamespace

import networkx as nx
import pytest
import yaml
from deployments import ODD_IDS, odd_ring, stand_in
from ohmesh import InputError, resistances
from ohmesh.agents.sockets.config import NodeConfig
from ohmesh.launcher.backends import outages
from ohmesh.launcher.backends.kubernetes import pods
from ohmesh.launcher.backends.slurm import allocation
from ohmesh.launcher.backends.slurm.partition import partition
from ohmesh.launcher.model.errors import ClusterError
from ohmesh.topologies import load
from truth import ohmesh


def test_manifests_keep_ids_as_text_and_keys_private(tmp_path):
    file, graph = odd_ring(tmp_path)
    ohmesh("deploy", file, "--target", "kubernetes", "--namespace", "123", "--out", tmp_path / "d")
    path = tmp_path / "d/kubernetes.yml"
    assert path.stat().st_mode & 0o077 == 0
    assert 'ohmesh.node: "1e3"' in path.read_text()  # which Kubernetes would read as 1000
    objects = list(yaml.safe_load_all(path.read_text()))
    assert {each["metadata"]["namespace"] for each in objects} == {"123"}
    assert len({each["metadata"]["labels"]["ohmesh.deployment"] for each in objects}) == 1
    secrets = {
        each["metadata"]["name"]: NodeConfig.from_json(each["stringData"]["node.json"])
        for each in objects
        if each["kind"] == "Secret"
    }
    templates = [each["spec"]["template"] for each in objects if each["kind"] == "Deployment"]
    assert sorted(t["metadata"]["annotations"]["ohmesh.node"] for t in templates) == sorted(ODD_IDS)
    for template in templates:
        (volume,) = template["spec"]["volumes"]
        config = secrets[volume["secret"]["secretName"]]
        assert config.id == template["metadata"]["annotations"]["ohmesh.node"]
        assert {other.id for other in config.neighbours} == set(graph[config.id])


@pytest.mark.parametrize(
    "command",
    [
        ("deploy", "path:2", "--target", "kubernetes", "--target-column", "y"),
        ("optimize", "path:2", "--backend", "kubernetes", "--target", "y"),
    ],
)
def test_a_config_over_a_mebibyte_is_refused_before_anything_is_made(tmp_path, command):
    rows = "".join(f"{k % 2},{k / 7},{k / 3}\n" for k in range(50_000))
    (tmp_path / "rows.csv").write_text("node,x,y\n" + rows)
    said = ohmesh(*command, "--data", tmp_path / "rows.csv", "--out", tmp_path / "d", expect=2)
    assert "holds 1 MiB: give that node fewer rows" in said.stderr
    assert not (tmp_path / "d").exists()


def test_a_context_or_a_namespace_is_never_ignored(tmp_path):
    with pytest.raises(InputError, match='`namespace` is only for backend="kubernetes"'):
        resistances("path:2", namespace="lab")
    with pytest.raises(InputError, match="small letters"):
        resistances("path:2", backend="kubernetes", namespace="--all-namespaces")
    deploy = ("deploy", "path:2", "--target", "swarm", "--context", "c", "--out", tmp_path)
    assert "only for --target kubernetes" in ohmesh(*deploy, expect=2).stderr


def test_a_missing_kubectl_and_a_cluster_out_of_reach_are_named(tmp_path, monkeypatch):
    run = ("run", "path:2", "--backend", "kubernetes")
    assert "no `kubectl` command" in ohmesh(*run, env={"PATH": str(tmp_path)}, expect=1).stderr
    view = json.dumps({"contexts": [{"name": "far", "context": {}}]})
    script = f"""[ "$1" = config ] && echo '{view}' && exit
        echo 'Unable to connect to the server: no route to host' >&2; exit 1"""
    monkeypatch.setenv("PATH", stand_in(tmp_path, kubectl=script)["PATH"])
    monkeypatch.setattr(outages, "BRIEF_S", 0.1)
    with pytest.raises(
        ClusterError, match=r"cannot reach the cl.*--context=far --namespace=default"
    ):
        resistances("path:2", backend="kubernetes")


@pytest.mark.parametrize("reason", ["FailedScheduling", "TriggeredScaleUp"])
def test_a_pod_waits_for_a_machine_only_if_one_is_coming(monkeypatch, reason):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now, time=lambda: 0.0)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(pods, "time", clock)
    made = datetime.now(UTC).isoformat()
    full = {"type": "PodScheduled", "reason": "Unschedulable", "message": "Insufficient cpu."}
    running = {"containerStatuses": [{"name": "ohmesh", "state": {"running": {"startedAt": made}}}]}

    def get(kind, _):
        pod = {"metadata": {"name": "p", "uid": "u", "labels": {}, "creationTimestamp": made}}
        pod |= {"spec": {"containers": []}}
        pod["status"] = running if clock.now > 100 else {"conditions": [full]}
        return [pod if kind == "pods" else {"reason": reason}]

    def wait():
        return pods.await_running(SimpleNamespace(get=get), "d", ["p"], lambda *_: True)

    if reason == "TriggeredScaleUp":
        assert wait()[0].state == "running"
    else:
        with pytest.raises(ClusterError, match=r"cannot be scheduled \(Insufficient cpu\)"):
            wait()
        assert clock.now < 20


def test_outside_an_allocation_a_batch_script_is_shown(tmp_path):
    outside = {name: value for name, value in os.environ.items() if not name.startswith("SLURM")}
    run = ("run", "path:2", "--backend", "slurm", "--out", tmp_path / "run")
    said = ohmesh(*run, env=outside, expect=2).stderr
    assert "#SBATCH" in said and "--no-kill" in said and "exec ohmesh run" in said
    assert not (tmp_path / "run").exists()


def test_the_allocations_processors_are_read_as_slurm_writes_them(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "72(x2),36")
    assert allocation.cores() == [72, 72, 36]


@pytest.mark.parametrize(
    ("name", "shares", "sizes", "most_cut"),
    [
        ("ring:30", [4, 4, 4], [10, 10, 10], 3),
        ("barbell:10", [1, 1], [10, 10], 1),
        ("grid:20,20", [1, 1, 1, 1], [100] * 4, 80),  # of 760; the best is 40, and chance 570
        ("path:10", [8, 2], [8, 2], 1),
        ("path:2", [4, 4, 4], [1, 1, 0], 1),
    ],
)
def test_neighbours_tend_to_share_a_machine(name, shares, sizes, most_cut):
    graph = load(name)
    parts = partition(graph, shares)
    assert list(map(len, parts)) == sizes
    assert sorted(node for part in parts for node in part) == sorted(graph.nodes)
    home = {node: k for k, part in enumerate(parts) for node in part}
    assert sum(home[u] != home[v] for u, v, _ in graph.edges) <= most_cut


def test_a_partition_does_not_rest_on_the_order_of_the_nodes_or_on_one_component():
    cliques = nx.disjoint_union_all([nx.complete_graph(5)] * 3)
    shuffled = nx.Graph()
    shuffled.add_nodes_from(sorted(cliques, key=lambda node: node % 5))
    shuffled.add_edges_from(cliques.edges)
    parts = partition(load(shuffled), [1, 1, 1])
    assert [len({int(node) // 5 for node in part}) for part in parts] == [1, 1, 1]
