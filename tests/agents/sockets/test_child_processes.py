"""The processes that an algorithm starts neither stop its node nor outlive it."""

import json
import os
import signal
import subprocess
from contextlib import suppress

import psutil
import pytest
from truth import OHMESH, ohmesh, wait_until

pytestmark = pytest.mark.system

BUSY = """
import multiprocessing, os, signal, sys, time
async def main(node, real):
    code = 7
    if node.id == "0":
        for method in ["fork"] * 5 + ["spawn", "forkserver"] * real:
            with multiprocessing.get_context(method).Pool(2) as pool:
                assert pool.map(abs, [-1.0, -2.0]) == [1.0, 2.0]
        child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(60,))
        child.start(); child.terminate(); child.join()
        assert child.exitcode == -signal.SIGTERM
        signal.signal(signal.SIGUSR1, lambda *_: None)
        signal.raise_signal(signal.SIGUSR1)
        if not (pid := os.fork()):
            sys.exit(7)
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    await node.settled(0, n=await node.sum(1), code=code)
"""

PARENT = """
import multiprocessing, os, pathlib, socket, subprocess, time
async def main(node, file, stay):
    if node.id == "0" and not node.memory:
        ours, theirs = socket.socketpair()
        if not (forked := os.fork()):
            theirs.send(b"x")
            time.sleep(100)
            os._exit(0)
        assert ours.recv(1) == b"x"
        node.memory["kept"] = plain, alone = [
            subprocess.Popen(["sleep", "100"], start_new_session=new, close_fds=False)
            for new in (False, True)
        ]
        worker = multiprocessing.get_context("fork").Process(target=time.sleep, args=(100,))
        worker.start()
        pids = [os.getpid(), os.getppid(), forked, plain.pid, worker.pid, alone.pid]
        pathlib.Path(file + ".part").write_text(str(pids))
        os.rename(file + ".part", file)
    while stay:
        time.sleep(0.05)
        await node.swap(1.0)
    await node.settled(0)
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("backend", ["process", "sim"])
def test_children_and_signals_do_not_stop_a_node(backend, tmp_path):
    (tmp_path / "busy.py").write_text(BUSY)
    flags = ("--backend", backend, "--set", f"real={int(backend == 'process')}", "--json")
    done = ohmesh("run", "path:3", "--algorithm", tmp_path / "busy.py", *flags, timeout=60)
    assert json.loads(done.stdout)["outputs"] == {v: {"n": 3, "code": 7} for v in "012"}


@pytest.mark.parametrize("end", ["down", "kill", "node", "launcher", "server", "sim"])
def test_children_end_with_their_node(end, tmp_path):
    file, out = tmp_path / "pids", tmp_path / "out"
    (tmp_path / "parent.py").write_text(PARENT)
    lasting = end in ("down", "kill", "node")
    command = [OHMESH, "up" if lasting else "run", "path:2", "--out", out]
    command += ["--algorithm", tmp_path / "parent.py", "--set", f"file={file}"]
    command += ["--set", f"stay={int(not lasting)}", *["--backend", "sim"] * (end == "sim")]
    children = []
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as launcher:
        try:
            wait_until(file.exists, "the children are started")
            node, server, *children = map(psutil.Process, json.loads(file.read_text()))
            assert all(map(is_alive, children))
            for child in children[:3:2]:  # forked, so only the node's own code can have closed them
                wait_until(lambda: not child.net_connections("tcp"), "it has no link", 5)  # noqa: B023
            assert end == "sim" or node.net_connections("tcp")
            assert not children[1].net_connections("tcp")
            if lasting:
                assert launcher.wait() == 0
            if end in ("down", "kill"):
                ohmesh(end, out, *["0"] * (end == "kill"))
                assert not any(map(is_alive, children))
            elif end == "sim":
                launcher.terminate()
            else:
                victim = {"node": node, "launcher": launcher, "server": server}[end]
                os.kill(victim.pid, signal.SIGKILL)
            # Without the server, nobody is left who knows of a child in another session.
            known = children[:-1] if end == "server" else children
            wait_until(lambda: not any(map(is_alive, known)), "the children have ended", 20)
        finally:
            launcher.kill()
            for child in filter(is_alive, children):
                child.kill()
            if lasting:
                ohmesh("down", out)
