"""`ohmesh watch` without a browser: whom it serves, what it prints, and what it refuses."""

import asyncio
import json
import os
import re
import shutil
import socket
import stat
import subprocess
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import psutil
import pytest
from deployments import free_ports, write_table
from ohmesh.launcher.watch.auth import REFUSAL
from ohmesh.launcher.watch.server import LatestFrame
from truth import OHMESH, ROOT, wait_until
from watchers import command, recorded_faults, serving, watched

KILL = json.dumps({"action": "kill", "nodes": [0]})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("watched") / "ring"


@pytest.fixture(scope="module")
def watcher(folder):
    with watched(folder, "ring:3") as watcher:
        yield watcher


def test_strangers_change_nothing_and_learn_nothing(watcher, folder):
    own, port, token = watcher.own, watcher.port, f"?token={watcher.token}"
    unheard = [
        ("", {"Origin": watcher.origin}),
        ("?token=", {"Origin": watcher.origin}),
        ("?token=%ff", {"Origin": watcher.origin}),
        (token[:-1], own | {"Cookie": own["Cookie"][:-1]}),
        (token, own | {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"}),
        (token, own | {"Host": "127.0.0.1:1"}),
        (token, own | {"Origin": "http://other.example"}),
        (token, own | {"Origin": "http://127.0.0.1:1"}),
        (token, own | {"Origin": "null"}),
        (token, own | {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"}),
    ]
    asked = [("GET", "/"), ("GET", "/frame"), ("GET", "/x"), ("POST", "/action"), ("PUT", "/")]
    for query, headers in unheard:
        for method, path in [*asked, ("OPTIONS", "/action"), ("BREW", "/")]:
            body = KILL if method == "POST" else None
            status, sent, text = watcher.request(method, path + query, headers, body)
            assert (status, text) == (403, REFUSAL), (method, path, query, headers)
            assert not {"Set-Cookie", "Server", "Access-Control-Allow-Origin"} & set(sent)
    assert watcher.request("POST", "/action", {"Cookie": own["Cookie"]}, KILL)[0] == 403
    assert watcher.request("GET", "/action?action=kill&nodes=0", own)[0] == 405
    assert recorded_faults(folder) == []
    wait_until(lambda: "1 component, certified" in str(watcher.frame()), "the owner sees it whole")


def test_the_token_gives_a_cookie_and_a_page_that_cannot_be_framed(watcher):
    status, headers, text = watcher.request("GET", f"/?token={watcher.token}", {})
    assert status == 200 and "ohmesh watch" in text and watcher.token not in text
    assert {watcher.own["Cookie"], "HttpOnly", "SameSite=Lax"} <= set(
        headers["Set-Cookie"].split("; ")
    )
    assert headers["X-Frame-Options"] == "DENY"
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    sockets = psutil.Process(watcher.process.pid).net_connections()
    assert [tuple(s.laddr) for s in sockets if s.status == "LISTEN"] == [
        ("127.0.0.1", watcher.port)
    ]


def test_a_page_of_an_earlier_server_is_neither_fed_nor_obeyed(watcher, folder):
    (stamp,) = re.findall(r'data-stamp="(\w+)"', watcher.request("GET", "/", watcher.own)[2])
    assert watcher.request("GET", f"/frame?stamp={stamp}", watcher.own)[0] == 200
    assert watcher.request("GET", "/frame?stamp=earlier", watcher.own)[0] == 409
    assert watcher.request("POST", "/action?stamp=earlier", watcher.own, KILL)[0] == 409
    assert watcher.request("GET", "/frame?stamp=earlier", {})[0] == 403
    assert recorded_faults(folder) == []


def test_bad_actions_are_refused(watcher, folder):
    for body in (
        *("", "[]", '{"action": "down", "nodes": []}', '{"action": "kill", "nodes": [-1]}'),
        *('{"action": "kill", "nodes": [[]]}', '{"action": "kill", "nodes": [], "amount": 0}'),
    ):
        assert watcher.request("POST", "/action", watcher.own, body)[0] == 400, body
    assert "above 0" in watcher.act("link", 0, 1, amount="heavy")["refusal"]
    assert recorded_faults(folder) == []


def test_bad_input_gets_one_line(watcher, folder, tmp_path, capsys):
    stored = shutil.copytree(ROOT / "tests/stored/format-1/run", tmp_path / "stored")
    assert command("run", "ring:3", "--method", "cg", "--out", tmp_path / "over") == 0
    for arguments, status, cause in [
        (["watch", tmp_path], 2, "holds no cluster"),
        (["watch", folder, "--port", 70000], 2, "there is no port"),
        (["watch", folder, "--port", watcher.port], 2, "another --port"),
        (["watch", stored], 2, "simulated"),
        (["watch", tmp_path / "over"], 1, "is down"),
        (["up", "ring:3", "--out", tmp_path / "new", "--watch", "--json"], 2, "leave out --json"),
    ]:
        capsys.readouterr()
        assert command(*arguments) == status
        out, err = capsys.readouterr()
        assert not out and cause in err and err.count("\n") == 1


def test_a_caller_that_never_reads_holds_up_nobody(watcher):
    head = f"Host: 127.0.0.1:{watcher.port}\r\nCookie: {watcher.own['Cookie']}\r\n\r\n"
    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.connect(("127.0.0.1", watcher.port))
        stuck.sendall(f"GET / HTTP/1.1\r\n{head}".encode() * 300)
        first = watcher.frame()["frame"]
        wait_until(lambda: watcher.frame()["frame"] > first + 1, "more frames have come")


def test_a_slow_page_is_given_only_the_latest_of_what_changed():
    async def run():
        latest = LatestFrame()
        for k in range(1000):
            latest.post({"still": "0", "moving": str(k), "trouble": '""'})
        waiting = asyncio.create_task(latest.since(1000))
        await asyncio.sleep(0)
        latest.post({"moving": "1000"})
        return json.loads(await waiting), json.loads(await latest.since(1))

    prompt, late = asyncio.run(run())
    assert prompt == late == {"frame": 1001, "moving": 1000, "trouble": ""}


def test_up_watch_prints_one_address_and_keeps_the_token_off_command_lines(tmp_path):
    browser, told = tmp_path / "browser", tmp_path / "told"
    browser.write_text(f'#!/bin/sh\necho noise\necho "$@" > {told}.part\nmv {told}.part {told}\n')
    browser.chmod(0o700)
    arguments = ("up", "path:2", "--out", tmp_path / "live", "--watch")
    try:
        with serving(*arguments, env=os.environ | {"BROWSER": str(browser)}) as watcher:
            wait_until(told.exists, "the browser was opened")
            assert watcher.token not in told.read_text()
            redirect = Path(url2pathname(urlsplit(told.read_text().strip()).path))
            assert watcher.address in redirect.read_text()
            assert [stat.S_IMODE(p.stat().st_mode) for p in (redirect, redirect.parent)] == [
                0o600,
                0o700,
            ]
            out, err = watcher.stop()
        assert out == "" and watcher.token not in err and "ohmesh down" in err
        assert not redirect.parent.exists()
        assert command("result", tmp_path / "live") == 0  # the cluster goes on
    finally:
        command("down", tmp_path / "live")


@pytest.mark.system
def test_the_end_of_a_run_is_told_with_its_result(tmp_path):
    run = [OHMESH, "run", "path:3", "--fault", "1 pause 0", "--fault", "600 resume 0"]
    with subprocess.Popen([*run, "--out", tmp_path], stdout=subprocess.DEVNULL) as process:
        try:
            wait_until((tmp_path / ".cluster/cluster.json").exists, "it has begun")
            with serving("watch", tmp_path, "--no-browser") as watcher:
                watcher.awaits("verdict", "1 paused")
                process.terminate()
                watcher.awaits("trouble", "Its saved result is: interrupted")
        finally:
            process.terminate()


def test_what_the_back_end_cannot_do_says_why(tmp_path):
    rows = [(k, f"127.0.0.1:{port}") for k, port in enumerate(free_ports(2))]
    table = write_table(tmp_path / "hosts.csv", [("node", "address"), *rows])
    field = tmp_path / "field"
    assert command("deploy", "path:2", "--target=hosts", "--hosts", table, "--out", field) == 0
    with serving("watch", field, "--no-browser") as watcher:
        assert "systemctl kill" in watcher.act("kill", 0)["refusal"]
        shutil.rmtree(field)
        wait_until(lambda: "folder was deleted" in watcher.frame()["trouble"], "it says so")
        assert "has gone" in watcher.act("cut", 0, 1)["refusal"]
