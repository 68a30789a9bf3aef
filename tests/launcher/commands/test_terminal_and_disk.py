"""Runs whose terminal goes, whose disk is full, or that stop in the debugger."""

import json
import os
import pty
import signal
import subprocess
import time

import pytest
from truth import OHMESH, ohmesh, wait_until

pytestmark = pytest.mark.system

ENDLESS = """
import pathlib, time
async def main(node, file, stay):
    while stay:
        await node.settled(1, x=5)
        await node.settled(1, x=5)
        pathlib.Path(file).touch()
        time.sleep(0.02)
        if await node.max(float(pathlib.Path(file + ".stop").exists())):
            break
    await node.settled(0, x=6)
"""
PRINTING = """
import sys
async def main(node):
    for k in range(3000):
        print("x" * 200, file=[sys.stdout, sys.stderr][k % 2])
    await node.settled(0, x=await node.sum(1))
"""
STOPPING = """
async def main(node):
    secret = 41
    print("for the log")
    if node.id == "1":
        {call}
    await node.settled(0, x=secret)
"""


def algorithm(tmp_path, source):
    (tmp_path / "mine.py").write_text(source)
    return "--algorithm", tmp_path / "mine.py"


@pytest.mark.parametrize("command", ["run", "compare"])
def test_a_hangup_saves_what_there_is(command, tmp_path):
    file, out = tmp_path / "going", tmp_path / "out"
    flags = [*algorithm(tmp_path, ENDLESS), "--set", f"file={file}", "--out", out]
    if command == "run":
        flags += ["--set", "stay=1"]
    else:
        flags += ["--try", "--set stay=0", "--try", "--set stay=1", "--backend", "sim"]
    ours, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen([OHMESH, command, "path:2", *flags], **streams) as process:
        os.close(terminal)
        wait_until(file.exists, "it is solving")
        os.close(ours)
        time.sleep(0.5)  # in which progress is written in vain
        for _ in range(2):  # the terminal's, and the shell's
            process.send_signal(signal.SIGHUP)
            time.sleep(0.002)
        assert process.wait(60) == 130
    if command == "run":
        saved = json.loads((out / "result.json").read_text())
        assert (saved["status"], saved["outputs"]["1"]) == ("interrupted", {"x": 5})
    else:
        trials = json.loads((out / "comparison.json").read_text())["trials"]
        assert [trial["runs"][0]["status"] for trial in trials] == ["converged", "interrupted"]


def test_nohup_is_respected(tmp_path):
    file = tmp_path / "going"
    flags = [*algorithm(tmp_path, ENDLESS), "--set", f"file={file}", "--set", "stay=1", "--json"]
    with subprocess.Popen(["nohup", OHMESH, "run", "path:2", *flags], stdout=-1) as process:
        wait_until(file.exists, "it is solving")
        process.send_signal(signal.SIGHUP)
        time.sleep(0.3)
        file.with_suffix(".stop").touch()
        assert json.loads(process.communicate()[0])["outputs"]["0"] == {"x": 6}
    assert process.returncode == 0


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if subprocess.call(["mount", "-t", "tmpfs", "-o", "size=300k", "tmpfs", disk]):
        pytest.skip("mounting a small disk needs root")
    yield disk
    subprocess.check_call(["umount", "--lazy", disk])


@pytest.mark.parametrize("backend", ["process", "sim"])
def test_a_full_disk_costs_neither_the_nodes_nor_the_schedule(backend, small_disk, tmp_path):
    flags = (*algorithm(tmp_path, PRINTING), "--backend", backend, "--fault", "0.5 kill 2")
    done = ohmesh("run", "path:3", *flags, "--json", "--out", small_disk / "out", expect=1)
    result = json.loads(done.stdout)
    assert (result["status"], result["unplanned_losses"]) == ("converged", False)
    assert result["outputs"] == {"0": {"x": 2}, "1": {"x": 2}}
    assert "No space left" in done.stderr


@pytest.mark.parametrize("call", ["breakpoint()", "import pdb; pdb.set_trace()"])
def test_the_debugger_works_in_the_simulator_and_is_refused_elsewhere(call, tmp_path):
    run = ("run", "path:2", *algorithm(tmp_path, STOPPING.format(call=call)))
    flags = ("--backend", "sim", "--timeout", "1", "--out", tmp_path / "out")
    with subprocess.Popen([OHMESH, *run, *flags], stdin=-1, stdout=-1) as process:
        seen = b""
        while b"(Pdb)" not in seen:
            more = process.stdout.read1()
            assert more
            seen += more
        time.sleep(1.1 * (call == "breakpoint()"))
        seen += process.communicate(b"p secret + 1\nc\n")[0]
    assert process.returncode == 0
    assert b"Node '1'" in seen and b"(Pdb) 42\n" in seen and b"for the log" not in seen
    assert b"-> await node.settled(0, x=secret)" in seen or f"-> {call}".encode() in seen
    assert {log.read_text() for log in (tmp_path / "out/logs").iterdir()} == {"for the log\n"}
    said = ohmesh(*run, expect=1, timeout=60).stdout
    assert "mine.py" in said and "--backend sim" in said
