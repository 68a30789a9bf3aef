"""Real nodes and a real relay on the loopback, behind a stand-in kubectl whose server goes away."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from deployments import configs, free_ports, processes, stand_in, unit_command, write_table
from ohmesh import load_result
from ohmesh.topologies import load
from truth import OHMESH, as_networkx, assert_certified, ohmesh, wait_until

KUBECTL = """\
cd {folder}
while case $1 in --*) shift;; *) false;; esac; do :; done
[ $1 = config ] && exec echo '{{"contexts": [{{"name": "c", "context": {{}}}}]}}'
if said=$(cat away 2>/dev/null); then
    echo >>failures
    [ -n "$said" ] || exec sleep 600
    echo "$said" >&2; exit 1
fi
case "$1 $2" in
    "get services") echo '{{"items": [{{"metadata": {{"uid": "u"}}}}]}}';;
    "get pods") echo >>listings; cat pods.json;;
    exec*) echo $$ >relay; shift 6; exec {python} "$@";;
    *) echo "$*" >>changes;;
esac"""
BAD_GATEWAY = 'Error from server (InternalError): an error on the server ("") has prevented it'
HANGS = ""


class Cluster:
    """Three nodes that were deployed to hosts, in a folder that says they are pods."""

    def __init__(self, tmp_path, start):
        self.path, self.folder = tmp_path, tmp_path / "out"
        rows = [(k, f"127.0.0.1:{port}") for k, port in enumerate(free_ports(3))]
        hosts = write_table(tmp_path / "hosts.csv", [("node", "address"), *rows])
        options = ("--hosts", hosts, "--link-timeout", 1, "--out", self.folder)
        ohmesh("deploy", "ring:3", "--target=hosts", *options)
        self._amend("cluster", backend="kubernetes")
        self._amend("deployment", target="kubernetes", image="ohmesh")
        labels = [{"ohmesh.node": f"node-{k}"} for k in range(3)] + [{}]
        (tmp_path / "pods.json").write_text(json.dumps({"items": list(map(running, labels))}))
        script = KUBECTL.format(folder=tmp_path, python=sys.executable)
        self.environment = stand_in(tmp_path, kubectl=script)
        commands = [
            unit_command(path, tmp_path) for _, path in sorted(configs(self.folder).items())
        ]
        for command in commands[:2]:
            start(*command)
        self.start_last_node = lambda: start(*commands[2])

    def _amend(self, record, **fields):
        path = self.folder / f".cluster/{record}.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | fields))

    def count(self, what):
        return len((self.path / what).read_text()) if (self.path / what).exists() else 0

    def awaiting_result(self, *flags):
        """The command, once it is waiting for the last node."""
        command = [OHMESH, "result", self.folder, *flags]
        result = subprocess.Popen(command, env=self.environment, stderr=subprocess.PIPE, text=True)
        wait_until(lambda: self.count("relay") and self.count("listings") > 8, "it is waiting")
        return result

    def go_away(self, said, with_relay=True):
        (self.path / "soon").write_text(said)
        (self.path / "soon").rename(self.path / "away")
        with suppress(ProcessLookupError):
            if with_relay:
                os.kill(int((self.path / "relay").read_text()), signal.SIGKILL)


def running(labels):
    now = datetime.now(UTC).isoformat()
    name = labels.get("ohmesh.node", "relay")
    return {
        "metadata": {"name": name, "uid": name, "labels": labels, "creationTimestamp": now},
        "spec": {"nodeName": "k1", "containers": []},
        "status": {"containerStatuses": [{"name": "ohmesh", "state": {"running": {}}}]},
    }


@pytest.fixture
def cluster(tmp_path):
    with processes(tmp_path / "log") as start:
        yield Cluster(tmp_path, start)


@pytest.mark.parametrize("failures", [1, pytest.param(6, marks=pytest.mark.system)])
def test_the_answer_after_an_outage_is_for_the_whole_graph(cluster, failures):
    """Six failures take twice as long as the operator's patience with a node."""
    with cluster.awaiting_result() as result:
        cluster.go_away(BAD_GATEWAY)
        cluster.start_last_node()
        wait_until(lambda: cluster.count("failures") >= failures, "the outage has lasted")
        (cluster.path / "away").unlink()
        said = result.communicate()[1]
    assert result.returncode == 0, said
    assert_certified(load_result(cluster.folder), as_networkx(load("ring:3")))
    assert not cluster.count("changes"), "no pod was deleted or made"


@pytest.mark.parametrize(
    ("said", "with_relay"),
    [
        (BAD_GATEWAY, True),
        pytest.param(BAD_GATEWAY, False, marks=pytest.mark.system),
        pytest.param(HANGS, True, marks=pytest.mark.system),
    ],
)
def test_ctrl_c_ends_the_wait_in_an_outage(cluster, said, with_relay):
    with cluster.awaiting_result() as result:
        cluster.go_away(said, with_relay)
        wait_until(lambda: cluster.count("failures"), "the outage has begun")
        result.send_signal(signal.SIGINT)
        printed = result.communicate()[1]
    assert result.returncode == 130, printed
    saved = load_result(cluster.folder)
    assert saved.status == "interrupted" and saved.lost_nodes == ["2"], "which never started"
    assert "kubectl" in saved.notices[-1]


@pytest.mark.system
def test_the_timeout_ends_the_wait_in_an_outage(cluster):
    with cluster.awaiting_result("--timeout", "10") as result:
        cluster.go_away(BAD_GATEWAY)
        result.communicate()
    assert load_result(cluster.folder).status == "timeout"
