"""macOS and Windows, as far as taking Linux's facilities away can stand in for them."""

import json
import signal
import subprocess
import sys

import pytest
from local_clusters import alive, begin, everyone, pretending, record
from ohmesh.launcher.backends.local import pids
from ohmesh.launcher.cluster.keeping.result_files import load_result
from ohmesh.topologies import load
from truth import as_networkx, assert_certified, ohmesh, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it is Linux that pretends")

MANY_CONNECTIONS = """
import os, resource, socket
from ohmesh.agents.protocol.settings import ConfigError
from ohmesh.agents.sockets.file_limit import raise_descriptor_limit
from ohmesh.agents.sockets.dialer import KeyPair
from ohmesh.launcher.backends.control_client import ControlClient
resource.setrlimit(resource.RLIMIT_NOFILE, (256, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
silent, keys = socket.create_server(("127.0.0.1", 0), backlog=512), KeyPair.generate()
contact = {"address": f"127.0.0.1:{silent.getsockname()[1]}", "public_key": keys.public}
remote = ControlClient(keys.secret, dict.fromkeys(range(200), contact))
for node in range(200):
    remote.ask(node, {})
while len(os.listdir("/proc/self/fd")) < 3 * 200:
    remote.replies(0.01)
remote.close()
try:
    raise_descriptor_limit(20_000)
except ConfigError as error:
    print(error)
"""
COMMANDS = """
import contextlib, io, json, shlex, sys
from ohmesh.__main__ import main
from ohmesh.launcher.commands.cli import COMMANDS
ended = {}
for line in [*sys.argv[1:], "--help", *(f"{name} --help" for name in COMMANDS)]:
    with contextlib.redirect_stderr(io.StringIO()) as said:
        try:
            ended[line] = main(shlex.split(line)), said.getvalue()
        except SystemExit as exit:
            ended[line] = exit.code, said.getvalue()
print(json.dumps(ended), file=sys.stderr)
"""


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, **options)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done


@pytest.mark.system
def test_a_lasting_cluster_on_macos(tmp_path):
    long = tmp_path / ("é" * 40)  # too long for a socket's path
    long.mkdir()
    live, mac = tmp_path / "live", pretending("darwin", TMPDIR=str(long))
    later = pretending("darwin", clock_step=2)
    try:
        ohmesh("up", "path:3", "--out", live, env=mac)
        ohmesh("restart", live, 1, env=later)
        ohmesh("result", live, env=later)
        started = everyone(live)
    finally:
        ohmesh("down", live, env=later)
    assert_certified(load_result(live), as_networkx(load("path:3")))
    assert len(started) == 3 + 2 and not alive(started)


def test_a_paused_node_ends_with_its_killed_server_on_macos(tmp_path):
    mac, started = pretending("darwin"), []
    with begin("run", "path:2", "--fault", "100 heal", "--out", tmp_path, env=mac) as run:
        try:
            wait_until((tmp_path / ".cluster/processes.json").exists, "the server starts")
            nodes = wait_until(lambda: record(tmp_path, "processes")["nodes"], "the nodes start")
            started = everyone(tmp_path)
            pids.send([pids.identify(nodes["0"][0])], signal.SIGSTOP, "paused")
            server = pids.identify(record(tmp_path, "processes")["server"][0])
            pids.send([pids.identify(run.pid)], signal.SIGSTOP, "paused")
            pids.send([server], signal.SIGKILL, "dead")
            run.kill()
            wait_until(lambda: not alive(started), "all have ended")
        finally:
            run.kill()
            pids.send(started, signal.SIGKILL, "dead")
    assert len(started) == 2 + 1


def test_two_hundred_connections_fit_on_macos():
    done = python("-c", MANY_CONNECTIONS, env=pretending("darwin"), timeout=60)
    assert b"kern.maxfilesperproc" in done.stdout


def test_windows(tmp_path):
    (tmp_path / "lines.txt").write_bytes("Zürich 東京\r\n東京 Łódź\r\n".encode())
    (tmp_path / "hosts.csv").write_bytes(b"node,address\r\n0,127.0.0.1\r\n1,127.0.0.1\r\n")
    working = [
        "run lines.txt --backend sim --out out --fault '0.1 restart 東京' --trace --graphml g.xml",
        "run lines.txt --backend sim --out out --force",
        *("result out", "report out", "inspect lines.txt", "gossip path:2 --backend sim"),
        "deploy lines.txt --target compose --out made",
        "deploy lines.txt --target swarm --out stack",
        "deploy path:2 --target hosts --hosts hosts.csv --out field",
    ]
    refused = ["run path:2 --out no", "up path:2 --out no", "run path:2 --backend docker"]
    windows = pretending("win32", PYTHONIOENCODING="cp1252", PATH="")
    done = python(
        *("-X", "warn_default_encoding", "-c", COMMANDS, *working, *refused, "agent --config x"),
        cwd=tmp_path,
        env=windows,
    )
    ended = json.loads(done.stderr.splitlines()[-1])
    assert not [said for _, said in ended.values() if "EncodingWarning" in said]
    status, said = ended.pop("agent --config x")
    assert status == 2 and said.count("\n") == 1 and "WSL" in said
    for status, said in map(ended.pop, refused):
        (error,) = [line for line in said.splitlines() if line.startswith("ohmesh:")]
        assert status == 2 and "WSL" in error and "--backend sim" in error
    assert {line: said for line, (status, said) in ended.items() if status} == {}
    assert load_result(tmp_path / "out").between("Zürich", "Łódź") == pytest.approx(2)
    assert "東京" in (tmp_path / "out/report.html").read_text("utf-8")
    assert not (tmp_path / "no").exists()
