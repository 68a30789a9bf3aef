"""A lasting cluster after its folder, its fork server or the wall clock has changed."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from local_clusters import alive, command, everyone, pretending, record, up
from ohmesh.launcher import Cluster, ClusterError
from ohmesh.launcher.backends.local import pids
from truth import ohmesh, wait_until


def kill_server(folder):
    pids.send([record(folder, "processes")["server"]], signal.SIGKILL, "dead")


@pytest.mark.system
def test_nodes_last_as_long_as_their_folder(tmp_path, capsys):
    """All the cases at once, so that the grace is waited out only once."""
    with ExitStack() as stack:
        names = ("renamed", "carried", "deleted", "orphaned", "remade", "emptied")
        started = {name: stack.enter_context(up(tmp_path / name, "path:2")) for name in names}
        server_sockets = [Path(record(tmp_path / name, "processes")["door"]) for name in names[2:]]
        memory = "/dev/shm" if os.path.isdir("/dev/shm") else None  # another file system
        far = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=memory))) / "far"

        (tmp_path / "renamed").rename(tmp_path / "near")
        shutil.copytree(tmp_path / "near", tmp_path / "copy")
        for words in (["down"], ["restart", 1], ["cut", 0, 1]):
            assert command(words[0], tmp_path / "copy", *words[1:]) == 2
            assert "is a copy" in capsys.readouterr().err
        assert command("run", "path:2", "--backend=sim", "--out", tmp_path / "copy", "--force") == 0
        shutil.rmtree(tmp_path / "copy")

        shutil.copytree(tmp_path / "carried", far)
        shutil.rmtree(tmp_path / "carried")
        assert command("status", far) == 0

        assert command("pause", tmp_path / "deleted", 0) == 0
        shutil.copytree(tmp_path / "deleted", tmp_path / "backup", copy_function=os.link)
        kill_server(tmp_path / "orphaned")
        assert command("restart", tmp_path / "orphaned", 1) == 0
        started["orphaned"] += everyone(tmp_path / "orphaned")
        server_sockets.append(Path(record(tmp_path / "orphaned", "processes")["door"]))
        assert command("pause", tmp_path / "orphaned", 0, 1) == 0
        kill_server(tmp_path / "orphaned")
        for name in ("deleted", "orphaned", "remade"):
            shutil.rmtree(tmp_path / name)
        for path in (tmp_path / "emptied/.cluster").iterdir():
            path.unlink()
        shutil.rmtree(tmp_path / "emptied/logs")  # nothing says any more whose they are
        for name in ("remade", "emptied"):
            stack.enter_context(up(tmp_path / name, "path:2"))

        doomed = [process for name in names[2:] for process in started[name]]
        wait_until(lambda: not alive(doomed), "the nodes without a folder have ended")
        assert not any(path.parent.exists() for path in server_sockets)
        for folder in (tmp_path / "near", far, tmp_path / "remade", tmp_path / "emptied"):
            survivors = everyone(folder)
            assert len(survivors) == 2 + 2
            assert command("restart", folder, 1) == command("result", folder) == 0
            assert command("down", folder) == 0
            assert not alive(survivors)


def test_a_program_is_told_that_its_folder_is_gone(tmp_path):
    with Cluster("path:2", out=tmp_path / "live") as cluster:
        started = everyone(tmp_path / "live")
        shutil.rmtree(tmp_path / "live")
        with pytest.raises(ClusterError, match="was deleted"):
            cluster.result()
    assert not alive(started) and not (tmp_path / "live").exists()


def test_a_dead_node_keeps_its_port(tmp_path):
    with up(tmp_path):
        port = int(record(tmp_path, "operator")["contacts"]["1"]["address"].split(":")[1])
        assert command("kill", tmp_path, 1) == 0
        with socket.socket() as rival, pytest.raises(OSError, match="in use"):
            rival.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            rival.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            rival.bind(("127.0.0.1", port))
        with socket.create_connection(("127.0.0.1", port), timeout=60) as caller:
            assert caller.recv(1) == b""  # turned away, not left in the queue
        shutil.rmtree(Path(record(tmp_path, "processes")["door"]).parent)  # as /tmp is cleaned
        assert command("restart", tmp_path, 1) == command("result", tmp_path) == 0
        assert json.loads((tmp_path / "result.json").read_text())["components"] == [list("012")]


def as_version_0_1_wrote_it(folder):
    known, booted = record(folder, "processes"), psutil.boot_time()

    def identity(pid, *_):
        return [pid, psutil.Process(pid).create_time() - booted, booted]

    nodes = {node: identity(*entry) for node, entry in known["nodes"].items()}
    old = {"format": 1, "server": identity(*known["server"]), "door": known["door"], "nodes": nodes}
    (folder / ".cluster/processes.json").write_text(json.dumps(old))


@pytest.mark.skipif(sys.platform != "linux", reason="version 0.1 ran only there")
@pytest.mark.parametrize(("step_s", "old"), [(-86_400, False), (700, True)])
def test_nodes_are_found_after_the_clock_is_set(step_s, old, tmp_path):
    with up(tmp_path) as started:
        if old:
            as_version_0_1_wrote_it(tmp_path)
        assert command("pause", tmp_path, 0) == 0
        later = pretending(clock_step=step_s)
        ohmesh("kill", tmp_path, 1, env=later)
        assert len(alive(started)) == len(started) - 1
        pause, kill = (fault[0] for fault in record(tmp_path, "state")["faults"])
        assert pause < kill
        ohmesh("down", tmp_path, env=later)
        assert not alive(started)


@pytest.mark.skipif(sys.platform != "linux", reason="only there are stamps counted from boot")
def test_a_process_of_another_boot_is_not_ours():
    pid, stamp, _ = identity = pids.identify(os.getpid())
    assert pids.find(identity)
    assert not pids.find([pid, stamp, "another boot"])
    assert not pids.find([pid, stamp, psutil.boot_time()])  # as 0.1 wrote it, but no node


def test_a_signal_that_has_no_effect_is_an_error(monkeypatch):
    monkeypatch.setattr(pids, "SETTLE_S", 0.01)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as stubborn:
        identity = pids.identify(stubborn.pid)
        with pytest.raises(ClusterError, match=f"process {stubborn.pid} is not dead"):
            pids.send([identity], signal.SIGCONT, "dead")
