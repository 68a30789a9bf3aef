"""The live page through a forwarded port, and with a browser that cannot see our files."""

import platform
import socket
from pathlib import Path

import pytest
from deployments import free_ports
from ohmesh.launcher.watch import browser
from truth import ohmesh, wait_until
from watchers import command, serving


@pytest.mark.system
def test_any_loopback_port_will_do_with_the_guards_kept(tmp_path):
    (port,) = free_ports(1)
    up = ("up", "path:2", "--out", tmp_path, "--watch", "--no-browser", "--port", port)
    try:
        with serving(*up) as watcher:
            assert watcher.port == port
            page = f"/?token={watcher.token}"
            for host in ("127.0.0.1:9000", "localhost:9000", "[::1]:9000"):
                status, sent, _ = watcher.request("GET", page, {"Host": host})
                cookie = sent["Set-Cookie"].partition(";")[0]
                assert (status, cookie) == (200, f"ohmesh-9000={watcher.token}")
                own = {"Host": host, "Cookie": cookie, "Origin": f"http://{host}"}
                assert watcher.request("GET", "/frame", own)[0] == 200
                assert watcher.request("GET", "/frame", own | {"Origin": watcher.origin})[0] == 403
                assert watcher.request("GET", "/", {"Host": host})[0] == 403
            for host in ("localhost.example:9000", "127.0.0.1:9000.example", "example:9000"):
                assert watcher.request("GET", page, {"Host": host})[0] == 403
    finally:
        command("down", tmp_path)


@pytest.mark.system
def test_up_refuses_a_port_before_it_starts_anything(tmp_path):
    up = ("up", "path:2", "--out", tmp_path / "live")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "another --port" in ohmesh(*up, "--watch", "--port", port, expect=2).stderr
    assert "add --watch" in ohmesh(*up, "--no-browser", expect=2).stderr
    assert not (tmp_path / "live").exists()


def test_a_snap_is_given_a_file_that_it_can_see_and_wsl_is_told(tmp_path, monkeypatch):
    opened, notes = [], []
    (tmp_path / "snap/firefox").mkdir(parents=True)
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    monkeypatch.setattr(browser, "_open", lambda path, note: opened.append(path))
    monkeypatch.setattr(platform, "release", lambda: "6.8.0-generic")
    monkeypatch.delenv("BROWSER", raising=False)
    with browser.opened_in_browser("http://127.0.0.1:1/", notes.append):
        (path,) = wait_until(lambda: opened, "the browser is opened")
        assert path.parent.parent == tmp_path and not path.parent.name.startswith(".")
    assert not path.parent.exists() and "copy the address" in notes.pop()
    monkeypatch.setattr(platform, "release", lambda: "5.15.0-microsoft-standard-WSL2")
    with browser.opened_in_browser("http://127.0.0.1:1/", notes.append):
        assert "WSL, copy the address" in notes.pop() and len(opened) == 1
