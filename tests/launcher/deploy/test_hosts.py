"""`ohmesh agent` processes that nobody launches or watches, on the loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from deployments import certifies, configs, free_ports, processes, status, unit_command, write_table
from endings import LINGER_S, counting, counts
from ohmesh.__main__ import main
from ohmesh.agents.sockets import health
from ohmesh.launcher.backends.control_client import ControlClient
from ohmesh.launcher.backends.hosts import backend
from ohmesh.launcher.backends.socket_channel import SocketChannel
from ohmesh.launcher.cluster.keeping.result_files import load_result
from ohmesh.launcher.cluster.operating.operator import Operator
from ohmesh.launcher.model.errors import ClusterError
from ohmesh.launcher.model.run_folder import RunFolder
from ohmesh.topologies import load
from truth import as_networkx, ohmesh, wait_until, without

# An agent whose name server is a folder: a name is a file, and without one the look-up hangs.
# A look-up takes LOOK_UP_S seconds.
WITH_NAME_SERVER = """
import os, pathlib, socket, sys, threading, time
from ohmesh.__main__ import main

def look_up(host, port, **options):
    time.sleep(float(os.environ.get("LOOK_UP_S", 0)))
    entry = pathlib.Path(sys.argv[1], host)
    if not entry.exists():
        threading.Event().wait()
    if not (found := entry.read_text().split()):
        raise socket.gaierror(socket.EAI_NONAME, "unknown")
    return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (ip, port)) for ip in found]

socket.getaddrinfo = look_up
sys.exit(main(["agent", "--config", sys.argv[2]]))
"""


def deploy(tmp_path, source, *options, host="127.0.0.1"):
    nodes = load(source).nodes
    ports = free_ports(len(nodes))
    rows = [
        (v, f"{host.format(v)}:{port}", "127.0.0.1") for v, port in zip(nodes, ports, strict=True)
    ]
    table = write_table(tmp_path / "hosts.csv", [("node", "address", "listen"), *rows])
    folder = tmp_path / "field"
    ohmesh("deploy", source, "--target=hosts", "--hosts", table, "--out", folder, *options)
    return folder


def change(path, **fields):
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def finished(log, n):
    """The nodes that have logged a certified answer for n nodes."""
    lines = log.read_text().split("\n")[:-1]
    events = [json.loads(line) for line in lines]
    return {e["node"]: e for e in events if e.get("status") == "converged" and e["n"] == n}


def has_the_whole_ring(log):
    """Four nodes may first certify a path, while their last link is still coming up.

    A node that is in the next epoch before it logs that answer logs it without the resistances.
    """
    return [len(event.get("resistances", ())) for event in finished(log, 4).values()] == [2] * 4


@pytest.mark.system
def test_nodes_start_long_apart_go_down_and_come_back(tmp_path):
    folder, log = deploy(tmp_path, "ring:4"), tmp_path / "log"
    graph, files = as_networkx(load("ring:4")), configs(folder)
    for path in files.values():
        change(path, grace_s=0.5)
    commands = {node: unit_command(path, tmp_path) for node, path in files.items()}
    with processes(log) as start:
        agents = [start(*commands[node]) for node in "31"]
        wait_until(lambda: len(finished(log, 1)) == 2, "the first two give up waiting")
        agents += [start(*commands[node]) for node in "20"]
        wait_until(lambda: has_the_whole_ring(log), "all four have the answer")
        assert finished(log, 4)["0"]["resistances"] == pytest.approx({"1": 0.75, "3": 0.75})

        assert "systemctl" in ohmesh("kill", folder, "1", expect=2).stderr
        again = ("--target=swarm", "--out", folder, "--force")
        assert "is running" in ohmesh("deploy", "ring:4", *again, expect=2).stderr
        ohmesh("cut", folder, "0", "1")
        certifies(folder, without(graph, edges=[("0", "1")]))
        assert ohmesh("down", folder).stderr == ""
        assert [agent.wait(30) for agent in agents] == [0] * 4

        log.write_text("")
        for command in commands.values():
            start(*command)
        wait_until(lambda: has_the_whole_ring(log), "they have the answer again")
        assert certifies(folder, graph).faults == []
        assert {row["state"] for row in status(folder).values()} == {"running"}


def test_down_fails_while_a_silent_node_may_still_run(tmp_path, monkeypatch):
    monkeypatch.setattr(backend, "STOP_S", 2.0)
    folder = deploy(tmp_path, "path:3")
    with processes(tmp_path / "log") as start:
        agents = {v: start(*unit_command(path, tmp_path)) for v, path in configs(folder).items()}
        wait_until(lambda: len(finished(tmp_path / "log", 3)) == 3, "they have the answer")
        agents["2"].send_signal(signal.SIGSTOP)
        for _ in range(2):
            with pytest.raises(ClusterError, match=r"1 node, which may still run: '2'\."):
                Operator(RunFolder.open(folder)).down()
            assert [agents[node].wait(30) for node in "01"] == [0, 0]
        assert not Operator(RunFolder.open(folder)).is_down()


@pytest.mark.system
def test_no_node_runs_main_again_while_the_others_stop(tmp_path, monkeypatch):
    def one_by_one(channel, nodes, wait_s, stop=SocketChannel.stop):
        stopped = set()
        for node in nodes:
            stopped |= stop(channel, [node], wait_s)
            time.sleep(LINGER_S)
        return stopped

    monkeypatch.setattr(SocketChannel, "stop", one_by_one)
    folder, log = deploy(tmp_path, "ring:3", "--algorithm", counting(tmp_path)), tmp_path / "log"
    with processes(log) as start:
        agents = [start(*unit_command(path, tmp_path)) for path in configs(folder).values()]
        wait_until(lambda: len(counts([log])) == 3, "all have counted")
        assert main(["down", str(folder)]) == 0
        assert [agent.wait(30) for agent in agents] == [0] * 3
    assert counts([log]) == [3] * 3


@pytest.mark.system
def test_down_hears_the_last_reply_of_a_node_that_has_already_gone(tmp_path, monkeypatch):
    def late(client, wait_s, replies=ControlClient.replies):
        found = replies(client, wait_s)
        with suppress(subprocess.TimeoutExpired):  # the request may not have left yet
            agents[0].wait(2)
        return found

    folder = deploy(tmp_path, "path:3")
    with processes(tmp_path / "log") as start:
        agents = [start(*unit_command(path, tmp_path)) for path in configs(folder).values()]
        wait_until(lambda: len(finished(tmp_path / "log", 3)) == 3, "they have the answer")
        monkeypatch.setattr(ControlClient, "replies", late)
        assert Operator(RunFolder.open(folder)).down(in_haste=True) == []
        assert [agent.wait(30) for agent in agents] == [0] * 3


@pytest.mark.system
def test_down_can_be_given_again_when_a_silent_node_is_back(tmp_path):
    folder = deploy(tmp_path, "path:2")
    first, second = (unit_command(path, tmp_path) for path in configs(folder).values())
    with processes(tmp_path / "log") as start:
        agents = [start(*first)]
        done = ohmesh("down", folder, expect=1)
        assert "may still run" in done.stderr and "is down" not in done.stdout
        agents.append(start(*second))
        assert "is down" in ohmesh("down", folder).stdout
        assert [agent.wait(30) for agent in agents] == [0, 0]


def test_any_job_can_be_deployed(tmp_path):
    values = write_table(tmp_path / "values.csv", [("node", "x"), (0, 1), (1, 2), (2, 9)])
    folder = deploy(tmp_path, "path:3", "--values", values)
    with processes(tmp_path / "log") as start:
        for path in configs(folder).values():
            start(*unit_command(path, tmp_path))
        wait_until(lambda: len(finished(tmp_path / "log", 3)) == 3, "they have the mean")
        ohmesh("result", folder)
    assert [x for (x,) in load_result(folder).values.values()] == pytest.approx([4] * 3, abs=1e-5)


@pytest.mark.system
def test_a_name_that_hangs_or_comes_late_stalls_no_other_link(tmp_path):
    folder, log = deploy(tmp_path, "star:4", host="n{}.invalid"), tmp_path / "log"
    files, names = configs(folder), tmp_path / "names"
    names.mkdir()
    for name, addresses in {"n0": "127.0.0.1", "n1": "127.0.0.1", "n2": ""}.items():
        (names / f"{name}.invalid").write_text(addresses)
    for path in files.values():
        change(path, grace_s=0.5)
    change(files["2"], listen=json.loads(files["2"].read_text())["listen"].replace(".1:", ".3:"))
    with processes(log) as start:
        for node in "012":
            start(sys.executable, "-c", WITH_NAME_SERVER, names, files[node])
        wait_until(lambda: finished(log, 2).keys() == {"0", "1"}, "the healthy link is used")
        (names / "n2.invalid").write_text("127.0.0.2 127.0.0.3")  # only the second one works
        wait_until(lambda: len(finished(log, 3)) == 3, "the late name is found")


def test_a_starting_node_follows_a_name_that_had_an_old_address(tmp_path):
    folder, log = deploy(tmp_path, "path:2", host="n{}.invalid"), tmp_path / "log"
    files, names = configs(folder), tmp_path / "names"
    names.mkdir()
    (names / "n0.invalid").write_text("127.0.0.1")
    os.mkfifo(name := names / "n1.invalid")  # so that writing to it waits for a look-up
    for path in files.values():
        change(path, grace_s=3600)
    with processes(log) as start:
        for path in files.values():
            start(sys.executable, "-c", WITH_NAME_SERVER, names, path)
        with name.open("w") as first_answer:
            first_answer.write("127.0.0.2")
            name.unlink()
            name.write_text("127.0.0.1")
        wait_until(lambda: len(finished(log, 2)) == 2, "the new address is found")


@pytest.mark.system
@pytest.mark.parametrize("apart_s", [0, 1])
def test_two_ends_that_dial_again_and_again_do_meet(tmp_path, apart_s):
    """Each name also has an address that leads nowhere, which one end tries first and the other
    second. And a look-up takes longer than the link timeout."""
    folder = deploy(tmp_path, "path:2", "--link-timeout", 0.5, host="n{}.invalid")
    files, names, log = configs(folder), tmp_path / "names", tmp_path / "log"
    names.mkdir()
    for node, path in files.items():
        (names / f"n{node}.invalid").write_text("127.0.0.1 127.0.0.2")
        change(path, grace_s=0.2)
    change(files["1"], listen=json.loads(files["1"].read_text())["listen"].replace(".1:", ".2:"))
    with processes(log) as start:
        for path in files.values():
            start(sys.executable, "-c", WITH_NAME_SERVER, names, path, LOOK_UP_S="1")
            time.sleep(apart_s)
        wait_until(lambda: len(finished(log, 2)) == 2, "the link comes up")


def test_the_health_check_fails_for_a_node_that_hangs(tmp_path):
    folder, path = deploy(tmp_path, "path:2"), str(tmp_path / "h")
    command = unit_command(configs(folder)["0"], tmp_path)
    with processes(tmp_path / "log") as start:
        for _ in range(2):  # the second life finds the socket of the first
            agent = start(*command, OHMESH_HEALTH_SOCKET=path)
            assert wait_until(lambda: health.ask(path), "it answers") == "starting"
            agent.send_signal(signal.SIGSTOP)
            wait_until(lambda: not health.ask(path, timeout_s=0.2), "the check fails")
            agent.send_signal(signal.SIGCONT)
            assert health.ask(path) == "starting"
            agent.terminate()
            assert agent.wait(30) == 0
    assert (tmp_path / "log").read_text() == ""
