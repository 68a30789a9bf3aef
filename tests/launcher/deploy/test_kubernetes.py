"""Against two real kubelets, with only the guide's Role, at the restricted Pod Security level."""

import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager

import kubernetes_rig
import psutil
import pytest
from chaos import chaos_run
from deployments import call, certifies, docker, eventually, name_of, odd_ring, status
from endings import check_that_main_runs_once
from ohmesh import Cluster, load_result
from ohmesh.topologies import load
from same_bits import JOBS, assert_same_bits
from stored_deployments import STORED_GRAPH, certifies_before_and_after_a_cut, restore
from truth import OHMESH, as_networkx, assert_certified, ohmesh, wait_until, without
from watchers import serving

pytestmark = pytest.mark.timeout(900)  # the first one builds the image and starts the cluster
ON_PODS = ("--backend", "kubernetes")
ENDLESS = ("run", "path:3", "--rate", "0.01", *ON_PODS)


@pytest.fixture(scope="module")
def kubernetes(built_image):
    older = f"{built_image}-older"
    edit = "cd /opt/ohmesh/lib/*/*/ohmesh && echo '__version__ = \"0.0.1\"' >>__init__.py"
    recipe = f"FROM {built_image}\nUSER root\nRUN {edit}\nUSER 10001\n"
    call("docker", "build", "--tag", older, "-", input=recipe)
    try:
        with kubernetes_rig.kubernetes(built_image, older) as cluster:
            yield cluster
    finally:
        docker("rmi", older)


@pytest.fixture
def namespace(kubernetes, image, monkeypatch):
    """The user's current one. The test must leave nothing in it."""
    kubernetes.await_ready()
    name, variables = kubernetes.new_namespace()
    for variable, value in variables.items():
        monkeypatch.setenv(variable, value)
    yield name
    try:
        eventually(lambda: not kubernetes.holdings(name), "the namespace is empty", 30)
    finally:
        kubernetes.admin("delete", "namespace", name, "--wait=false")


@contextmanager
def brought_down(folder):
    try:
        yield folder
    finally:
        ohmesh("down", folder)


def pods():
    return json.loads(call("kubectl", "get", "pods", "--output=json"))["items"]


def relay_host():
    (relay,) = (pod for pod in pods() if "ohmesh.relay" in pod["metadata"]["labels"])
    return relay["spec"]["nodeName"]


def assert_confined(folder, ids):
    """Each node's pod can read its own config, and no other secret."""
    listing = "find /etc/ohmesh /run/secrets /var/run/secrets -type f -exec cat {} + 2>/dev/null; :"
    for node in ids:
        seen = call("kubectl", "exec", status(folder)[node]["pod"], "--", "sh", "-c", listing)
        assert json.loads(seen)["id"] == node
    for pod in pods():
        (container,) = pod["spec"]["containers"]
        assert container["resources"]["requests"].keys() == {"cpu", "memory"}
        assert len(pod["spec"].get("volumes", ())) == ("ohmesh.node" in pod["metadata"]["labels"])


@pytest.mark.smoke
def test_twenty_pods_certify_after_each_fault(kubernetes, namespace, tmp_path):
    graph = as_networkx(load("small-world:20,40"))
    ohmesh("up", "small-world:20,40", *ON_PODS, "--out", tmp_path)
    with brought_down(tmp_path) as live:
        assert certifies(live, graph).backend == "kubernetes"
        assert {row["host"] for row in status(live).values()} == {"k1", "k2"}
        assert_confined(live, ["0"])
        everything = kubernetes.holdings(namespace)
        label = f"--selector=ohmesh.deployment={name_of(live)}"
        kinds = ("get", "all,secrets,endpointslices", "--namespace", namespace, "--output=name")
        assert set(kubernetes.admin(*kinds, label).split()) == set(everything)

        ohmesh("kill", live, 3)
        certifies(live, without(graph, ["3"]))
        ohmesh("pause", live, 4)
        certifies(live, without(graph, ["3", "4"]))
        states = {node: row["state"] for node, row in status(live).items()}
        assert states == dict.fromkeys(graph, "running") | {"3": "dead", "4": "paused"}
        ohmesh("restart", live, 3)
        certifies(live, without(graph, ["4"]))
        ohmesh("resume", live, 4)
        certifies(live, graph)
        edge = next(iter(graph.edges))
        ohmesh("cut", live, *edge)
        certifies(live, graph := without(graph, edges=[edge]))
        far = next(node for node in graph if node not in ("0", *edge, *graph["0"]))
        ohmesh("link", live, 0, far, 2)
        graph.add_edge("0", far, weight=2)
        certifies(live, graph)

        with serving("watch", live, "--no-browser") as watcher:
            watcher.awaits("verdict", "ertified")
            watcher.act("kill", 7)
            assert status(live)["7"]["state"] == "dead"
            watcher.stop()
        call("kubectl", "delete", "pod", status(live)["9"]["pod"])
        assert certifies(live, without(graph, ["7", "9"]), expect=4).lost_nodes == ["7", "9"]
    log = map(json.loads, (tmp_path / "logs/node-3.log").read_text().splitlines())
    epochs = [line["epoch"] for line in log if line["event"] == "finished"]
    assert epochs[0] == 1 < epochs[-1], "both of its lives"
    assert len(list(tmp_path.glob("logs/node-*.log"))) == 19


@pytest.mark.parametrize("job", JOBS)
def test_a_seed_gives_the_simulators_bits(namespace, job):
    assert_same_bits(job, "kubernetes")


def test_the_end_is_no_fault(namespace, tmp_path):
    check_that_main_runs_once("kubernetes", tmp_path)


def test_chaos(namespace, tmp_path):
    chaos_run(0, tmp_path, "kubernetes")


def test_a_cluster_stays_where_it_was_told_to_be(kubernetes, namespace, tmp_path):
    """Its ids are awkward, too."""
    file, graph = odd_ring(tmp_path)
    call("kubectl", "config", "set-context", "--current", "--namespace=elsewhere")
    with Cluster(file, backend="kubernetes", context="test", namespace=namespace) as cluster:
        call("kubectl", "config", "unset", "current-context")
        cluster.kill("1e3")
        assert_certified(cluster.result(), without(graph, ["1e3"]))


def test_a_deployment_heals(namespace, tmp_path):
    graph = as_networkx(load("small-world:20,40"))
    ohmesh("deploy", "small-world:20,40", "--target", "kubernetes", "--out", tmp_path)
    assert "kubectl apply -f" in ohmesh("result", tmp_path, expect=1).stderr
    call("kubectl", "apply", "--warnings-as-errors", "-f", tmp_path / "kubernetes.yml")
    with brought_down(tmp_path) as folder:
        assert certifies(folder, graph).backend == "kubernetes"
        assert_confined(folder, ["0"])
        before = status(folder)["3"]["pod"]
        call("kubectl", "delete", "pod", before)
        certifies(folder, graph)
        assert status(folder)["3"]["pod"] != before
        assert "kubectl delete pod" in ohmesh("kill", folder, 3, expect=2).stderr
        ohmesh("unlink", folder, *(edge := next(iter(graph.edges))))
        call("kubectl", "scale", "deployment", f"{name_of(folder)}-node-5", "--replicas=0")
        call("kubectl", "config", "set-context", "--current", "--namespace=elsewhere")
        certifies(folder, without(graph, ["5"], [edge]), expect=4)


def test_the_stored_deployment(namespace, image, tmp_path):
    folder = restore("release-0.3/kubernetes", tmp_path, image)
    call("kubectl", "apply", "-f", folder / "kubernetes.yml")
    with brought_down(folder):
        certifies_before_and_after_a_cut(folder)
        call("kubectl", "delete", "-f", folder / "kubernetes.yml")
        assert "is down" in ohmesh("result", folder).stderr
        call("kubectl", "apply", "-f", folder / "kubernetes.yml")
        assert not certifies(folder, STORED_GRAPH).faults


def test_a_machine_is_lost_with_the_relay_on_it(kubernetes, namespace, tmp_path):
    """Under a running launcher, under a new command, and under a deployment, which heals."""
    graph, deployed, live = as_networkx(load("complete:6")), tmp_path / "a", tmp_path / "b"
    ohmesh("deploy", "complete:6", "--target", "kubernetes", "--out", deployed)
    with Cluster("complete:6", backend="kubernetes", out=live) as cluster:
        host = relay_host()
        call("kubectl", "apply", "-f", deployed / "kubernetes.yml")
        with brought_down(deployed):
            certifies(deployed, graph)
            assert host in {row["host"] for row in status(deployed).values()}
            lost = [row["id"] for row in cluster.status() if row["host"] == host]
            assert 0 < len(lost) < 6
            with kubernetes.kubelets[host].lost():
                result = cluster.result()
                assert_certified(result, without(graph, lost))
                assert result.lost_nodes == lost and result.unplanned_losses
                certifies(live, without(graph, lost), expect=4)
                cluster.restart(lost[0])
                assert_certified(cluster.result(), without(graph, lost[1:]))

                def has_moved():
                    rows = status(deployed).values()
                    return all(row["host"] != host and row["state"] == "running" for row in rows)

                eventually(has_moved, "the deployment's nodes have moved", 300)
                certifies(deployed, graph)
                cluster.down()
                assert not [p for p in pods() if name_of(live) in p["metadata"]["name"]]


@contextmanager
def launcher(folder):
    """A run that will not end, once its nodes are running."""
    with subprocess.Popen([OHMESH, *ENDLESS, "--out", folder], stderr=subprocess.DEVNULL) as run:
        try:
            eventually(lambda: [p["status"]["phase"] for p in pods()] == ["Running"] * 4, "it runs")
            (reaper,) = (
                child
                for child in psutil.Process(run.pid).children()
                if child.cmdline()[3:4] == ["ohmesh.launcher.backends.kubernetes.removal"]
            )
            yield run, reaper
        finally:
            run.kill()


def test_a_killed_launcher_leaves_only_its_logs(kubernetes, namespace, tmp_path):
    with launcher(tmp_path) as (run, reaper):
        run.kill()
    eventually(lambda: not reaper.is_running() or reaper.status() == "zombie", "it is cleared up")
    assert not pods() and len(list(tmp_path.glob("logs/node-*.log"))) == 3
    assert not (tmp_path / ".cluster/operator.json").exists()
    assert "is down, and saved no result" in ohmesh("result", tmp_path, expect=1).stderr


def test_a_second_ctrl_c_leaves_the_clearing_up_to_the_reaper(namespace, tmp_path):
    with subprocess.Popen([OHMESH, *ENDLESS, "--out", tmp_path], stderr=subprocess.DEVNULL) as run:
        wait_until((tmp_path / ".cluster/pods.json").exists, "the nodes' pods are being made")
        while run.poll() is None:
            run.send_signal(signal.SIGINT)
            time.sleep(0.3)
    assert not (tmp_path / "result.json").exists()  # and the namespace empties within the lease


def test_the_cluster_clears_up_when_the_lease_is_not_renewed(kubernetes, namespace, tmp_path):
    def deadline_s():
        field = "--output=jsonpath={.items[0].spec.activeDeadlineSeconds}"
        return int(call("kubectl", "get", "jobs", field))

    with launcher(tmp_path) as (run, reaper):
        run.send_signal(signal.SIGSTOP)  # Ctrl-Z does not stop the renewals
        first = deadline_s()
        eventually(lambda: deadline_s() > first, "the lease is renewed", 60)
        os.kill(reaper.pid, signal.SIGKILL)
    sooner = '--patch={"spec": {"activeDeadlineSeconds": 1}}'  # in place of a wait
    call("kubectl", "patch", "job", name_of(tmp_path), sooner)
    eventually(lambda: not kubernetes.holdings(namespace), "the namespace is empty")


def test_a_run_outlasts_two_minutes_without_the_api_server(kubernetes, namespace, tmp_path):
    """Its fault falls due meanwhile."""
    command = [OHMESH, "run", "ring:4", *ON_PODS, "--fault", "20 kill 0", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        eventually(lambda: [p["status"]["phase"] for p in pods()] == ["Running"] * 5, "it runs")
        time.sleep(8)
        with kubernetes.api_server_away():
            time.sleep(120)
            assert run.poll() is None
        said = run.communicate()[1]
    assert run.returncode == 0 and "Trying again" in said, said
    assert_certified(load_result(tmp_path), without(as_networkx(load("ring:4")), ["0"]))


def test_ctrl_c_in_an_outage_saves_and_leaves_the_pods_to_the_reaper(
    kubernetes, namespace, tmp_path
):
    with launcher(tmp_path) as (run, reaper):
        eventually(lambda: all(row["epoch"] for row in status(tmp_path).values()), "they solve")
        time.sleep(5)
        with kubernetes.api_server_away():
            time.sleep(3)
            run.send_signal(signal.SIGINT)
            assert run.wait() == 130
    result = load_result(tmp_path)
    assert result.status == "interrupted" and not result.lost_nodes
    eventually(lambda: not reaper.is_running() or reaper.status() == "zombie", "it is cleared up")
    assert len(list(tmp_path.glob("logs/node-*.log"))) == 3
    # These are Kubernetes' own. After an outage, its collector takes a minute to come back.
    assert all(name.startswith("endpointslice") for name in kubernetes.holdings(namespace))
    eventually(lambda: not kubernetes.holdings(namespace), "the collector has removed them")


def refusal(*flags, expect=1):
    return ohmesh("run", "path:3", *ON_PODS, *flags, expect=expect).stderr


def test_a_wrong_context_and_missing_rights_are_named(kubernetes, namespace, monkeypatch):
    assert "get-contexts" in refusal("--context", "other", expect=2)
    assert "'default' of the context 'test' you have no rights" in refusal("--namespace", "default")
    no_exec = '--patch=[{"op": "remove", "path": "/rules/1"}]'
    kubernetes.admin("--namespace", namespace, "patch", "role", "ohmesh", "--type=json", no_exec)
    assert "you may not create pods/exec: " in refusal()
    built_in = ("create", "rolebinding", "edit", "--clusterrole=edit", "--user=user")
    kubernetes.admin("--namespace", namespace, "delete", "rolebinding", "ohmesh")
    kubernetes.admin("--namespace", namespace, *built_in)
    ohmesh("run", "path:2", *ON_PODS)
    monkeypatch.setenv("KUBECONFIG", os.devnull)
    assert "no current context" in refusal(expect=2)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("absent", "has no image absent"),
        ("localhost:1/absent:1", "cannot be pulled"),
        ("{image}-older", "from another release (ohmesh 0.0.1)"),
    ],
)
def test_an_image_that_will_not_do_is_named(namespace, image, monkeypatch, name, said):
    monkeypatch.setenv("OHMESH_IMAGE", name.format(image=image))
    text = refusal()
    assert said in text and "ohmesh image" in text


def test_a_quota_is_named_or_met(kubernetes, namespace, tmp_path):
    def quota(name, hard):
        kubernetes.admin("--namespace", namespace, "create", "quota", name, f"--hard={hard}")
        ready = ("wait", f"quota/{name}", "--for=jsonpath={.status.used}")
        kubernetes.admin("--namespace", namespace, *ready)

    quota("limits", "limits.cpu=10,limits.memory=10Gi")
    ohmesh("run", "path:2", *ON_PODS)
    ohmesh("deploy", "path:2", "--target", "kubernetes", "--out", tmp_path)
    call("kubectl", "apply", "-f", tmp_path / "kubernetes.yml")
    with brought_down(tmp_path):
        advice = ohmesh("result", tmp_path, expect=1).stderr
        call("sh", "-c", advice.split("`")[1])
        eventually(lambda: len(pods()) >= 2, "the pods are made")
        certifies(tmp_path, as_networkx(load("path:2")))
    quota("few", "pods=3")
    text = refusal()
    assert "exceeded quota: few" in text and "takes 4 pods" in text


def test_pods_that_cannot_be_scheduled_are_named(kubernetes, namespace):
    kubernetes.admin("cordon", "k1", "k2")
    try:
        assert "cannot be scheduled (0/2 nodes are available" in refusal()
    finally:
        kubernetes.admin("uncordon", "k1", "k2")


def test_a_config_too_large_for_a_plain_apply(namespace, tmp_path):
    rows = "".join(f"{k % 2},{k},{3 * k}\n" for k in range(20_000))
    (tmp_path / "rows.csv").write_text("node,x,y\n" + rows)
    data = ("--data", tmp_path / "rows.csv", "--target-column", "y")
    said = ohmesh("deploy", "path:2", *data, "--target", "kubernetes", "--out", tmp_path).stdout
    call("sh", "-c", said.splitlines()[1].partition("run: ")[2])
    with brought_down(tmp_path):
        result = json.loads(ohmesh("result", tmp_path, "--json").stdout)
    assert result["solution"]["0"] == pytest.approx([3])
