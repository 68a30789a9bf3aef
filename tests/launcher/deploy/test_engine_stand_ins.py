"""What ohmesh asks of Docker and makes of its answers. Scripts stand in for the commands."""

import io
import json
import os
import shutil
import socket
import subprocess
import sys
import tarfile
from contextlib import suppress
from types import SimpleNamespace

import pytest
import yaml
from deployments import stand_in
from ohmesh import Cluster, ClusterError, __version__, load_result, resistances
from ohmesh.launcher.backends import listing
from ohmesh.launcher.backends.docker import containers, engine, quirks, removal
from ohmesh.launcher.backends.docker.port_probe import PortProbe
from ohmesh.launcher.backends.sim.backend import SimRuntime
from ohmesh.launcher.cluster import progress, starting
from ohmesh.launcher.cluster.planning import make_plan
from truth import ROOT, ohmesh, wait_until

pytestmark = pytest.mark.system

ID = "sha256:" + "ab" * 32
RUN = ("run", "ring:3", "--backend", "docker")
MISSING = 'echo "Error: No such image" >&2; exit 1'


def holding(labels, otherwise=":"):
    """A `docker` that has every image, with these labels."""
    answer = f"{ID} {json.dumps({'Labels': labels})}"
    return f"if [ \"$1\" = image ]; then echo '{answer}'; else {otherwise}; fi"


def current(otherwise=":"):
    return holding({"ohmesh.version": __version__}, otherwise)


@pytest.fixture(autouse=True)
def the_default_image(monkeypatch):
    monkeypatch.delenv("OHMESH_IMAGE", raising=False)


@pytest.mark.parametrize("installed", ["editable", "as a wheel"])
def test_the_image_is_built_from_the_installed_package(installed, tmp_path):
    script = f'[ "$1" != build ] || {{ echo "$*"; cat >"{tmp_path}/context"; }}'
    environment = stand_in(tmp_path, docker=script)
    folders, top = ("agents", "inputs", "launcher", "topologies"), tmp_path / "site/ohmesh"
    expected = {
        path.relative_to(ROOT).as_posix(): path.read_bytes()
        for folder in ("package", *folders)
        for path in [ROOT / "Dockerfile", *(ROOT / folder).rglob("*")]
        if path.is_file() and "__pycache__" not in path.parts
    }
    if installed == "as a wheel":
        shutil.copytree(ROOT / "package", top)
        for folder in folders:
            shutil.copytree(ROOT / folder, top / folder)
        expected["agents/only-here"] = b""
        (top / "agents/only-here").touch()
        environment["PYTHONPATH"] = str(top.parent)
    done = ohmesh("image", "--base=my/python:3", "--tag=mine:1", env=environment, cwd=tmp_path)
    assert "--tag=mine:1 --build-arg=BASE_IMAGE=my/python:3" in done.stderr
    assert "OHMESH_IMAGE=mine:1" in done.stdout
    with tarfile.open(tmp_path / "context") as archive:
        assert {entry.name: archive.extractfile(entry).read() for entry in archive} == expected


@pytest.mark.parametrize(
    ("flag", "status", "message"),
    [
        ("--tag=Mine", 2, "lower case"),
        (f"--tag={ID}", 2, "cannot be called"),
        ("--tag=a b", 2, "no image name"),
        ("--base=--pull", 2, "no image name"),
        ("--base=nothing", 1, "could not build on nothing"),
    ],
)
def test_a_build_that_cannot_work(flag, status, message, tmp_path):
    environment = stand_in(tmp_path, docker='[ "$1" != build ]')
    assert message in ohmesh("image", flag, env=environment, expect=status).stderr


@pytest.mark.parametrize(
    ("script", "message"),
    [(MISSING, "no image ohmesh"), (holding(None), "another release")],
)
def test_an_image_that_will_not_do_is_named_with_the_command(script, message, tmp_path):
    environment, out = stand_in(tmp_path, docker=script), tmp_path / "out"
    refusal = ohmesh(*RUN, "--out", out, env=environment, expect=1).stderr
    assert not out.exists()
    notice = ohmesh("deploy", "ring:3", "--target=compose", "--out", out, env=environment).stderr
    for said in (refusal, notice):
        assert message in said and "`ohmesh image`" in said
    assert (out / "docker-compose.yml").exists()


@pytest.mark.parametrize(
    ("target", "image", "script", "written", "notice"),
    [
        ("compose", "ohmesh", current(), "ohmesh", None),
        ("compose", "ohmesh", None, "ohmesh", "`ohmesh image`"),
        ("compose", "example.org/ohmesh:1", MISSING, "example.org/ohmesh:1", None),
        ("swarm", "ohmesh", current(), ID, "docker save ohmesh"),
        ("swarm", "ohmesh", None, "ohmesh", "public registry"),
        ("swarm", "example.org/ohmesh:1", None, "example.org/ohmesh:1", None),
    ],
)
def test_only_an_image_of_a_registry_may_be_pulled(
    target, image, script, written, notice, tmp_path
):
    environment = stand_in(tmp_path, docker=script) if script else os.environ | {"PATH": ""}
    flags = (f"--target={target}", f"--image={image}", "--out", tmp_path / "out")
    said = ohmesh("deploy", "path:2", *flags, env=environment).stderr
    assert notice in said if notice else "Notice" not in said
    (file,) = (tmp_path / "out").glob("*.yml")
    for service in yaml.safe_load(file.read_text())["services"].values():
        assert service["image"] == written
        local = target == "compose" and image == "ohmesh"
        assert service.get("pull_policy") == ("never" if local else None)


@pytest.mark.parametrize("spelling", ["docker compose", "docker-compose"])
def test_either_compose_command_is_used(spelling, tmp_path):
    refuse = f'echo "{spelling} was asked for $*" >&2; exit 1'
    plugin = f'[ "$2" = version ] || {{ {refuse}; }}' if spelling == "docker compose" else "exit 1"
    scripts = {"docker": current(f'[ "$1" != compose ] || {plugin}'), "docker-compose": refuse}
    done = ohmesh(*RUN, env=stand_in(tmp_path, **scripts), expect=1)
    word = "compose " if spelling == "docker compose" else ""
    assert f"{spelling} was asked for {word}-f " in done.stderr and " up -d" in done.stderr


def test_a_failure_in_cleaning_up_comes_after_the_first_error(tmp_path):
    script = """case "$1 $2" in
        "compose -f") echo "Error: bind source path does not exist" >&2; exit 1;;
        "ps --all") echo node-0;;
        "logs node-0") echo "its last words";;
        "container ls") echo "the engine broke" >&2; exit 1;;
        esac"""
    environment = stand_in(tmp_path, docker=current(script))
    done = ohmesh(*RUN, "--out", tmp_path / "out", env=environment, expect=1)
    first, second = done.stderr.splitlines()[-2:]
    assert "bind source path" in first and "Colima" in first
    assert "the engine broke" in second and f"ohmesh down {tmp_path / 'out'}" in second
    assert (tmp_path / "out/logs/node-0.log").read_text() == "its last words\n"
    assert not [p for p in tmp_path.rglob("*.json") if "secret_key" in p.read_text()]


def test_an_endpoint_that_lost_its_container_is_no_stranger(monkeypatch):
    held = {"network": "n1\n", "endpoints": {"ep-1": {"Name": "mesh-node-3"}}}

    def call(command, timeout_s=None):
        out = said = ""
        match command[1:3]:
            case ["network", "ls"]:
                out = held["network"]
            case ["network", "inspect"]:
                out = json.dumps(held["endpoints"])
            case ["network", "disconnect"] if command[-1] == "mesh-node-3":
                held["endpoints"] = {}
            case ["network", "rm"] if held["endpoints"]:
                said = "network mesh has active endpoints"
            case ["network", "rm"]:
                held["network"] = ""
        return subprocess.CompletedProcess(command, bool(said), out, said)

    monkeypatch.setattr(engine, "call", call)
    removal.remove_project("mesh")
    assert not held["network"]


@pytest.mark.parametrize(
    ("said", "cause"),
    [
        ("ohmesh: cannot read /run/secrets/node.json: Is a directory", "Colima"),
        ("ohmesh: cannot read /run/secrets/node.json: Permission denied", "SELinux"),
        ("exec /opt/ohmesh/bin/ohmesh: operation not permitted", "no-new-privileges"),
    ],
)
def test_a_known_complaint_gets_its_cause(said, cause):
    assert cause in quirks.likely_cause(said)


@pytest.mark.parametrize(
    ("out", "seen"), [("home/club", True), ("home/.hidden/club", False), ("elsewhere", False)]
)
def test_deploy_says_if_colima_cannot_see_the_folder(out, seen, tmp_path):
    script = current(r'printf "colima\t/var/lib/docker\t[]\n"')
    environment = stand_in(tmp_path, docker=script) | {"HOME": str(tmp_path / "home")}
    done = ohmesh("deploy", "path:2", "--target=compose", "--out", tmp_path / out, env=environment)
    assert ("cannot see" not in done.stderr) == seen


def test_a_port_is_open_after_a_greeting_and_not_if_a_proxy_hangs_up():
    def probed():
        assert not probe.is_open(address)
        with suppress(BlockingIOError):
            return server.accept()[0]

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        probe, address = PortProbe(1), f"127.0.0.1:{server.getsockname()[1]}"
        wait_until(probed, "it probes").close()
        with wait_until(probed, "it probes again") as caller:
            caller.send(b"\xff")
            wait_until(lambda: probe.is_open(address), "it is open")


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    for module in (starting, progress, listing):
        monkeypatch.setattr(module, "time", clock)
    return clock


def test_start_up_may_take_any_time_while_it_makes_progress(clock):
    progress = starting._StartProgress(make_plan("ring:100", {}), 30, None)

    def after_90_s(running):
        for _ in range(3):
            clock.now += 30
            verdict = progress.keep_waiting({"created": 100, "running": running})
        return verdict

    assert all(after_90_s(running) for running in range(100))
    assert not after_90_s(98)
    clock.now += 1000  # Ctrl-Z, which is held against nobody
    assert after_90_s(99)
    assert not after_90_s(99)


def test_a_failure_to_clean_up_costs_neither_the_answer_nor_the_first_error(tmp_path, monkeypatch):
    def fail(self):
        raise ClusterError("the engine is gone")

    monkeypatch.setattr(SimRuntime, "down", fail)
    with pytest.raises(ClusterError, match="the engine is gone"):
        resistances("path:2", backend="sim", out=tmp_path)
    assert load_result(tmp_path).between(0, 1) == pytest.approx(1)
    with pytest.raises(KeyError) as first, Cluster("path:2", backend="sim"):
        raise KeyError
    assert first.value.__notes__ == ["Cleaning up failed too: the engine is gone"]


def test_start_up_is_shown_only_to_those_who_ask(capsys):
    heard = []
    plan = make_plan("ring:3", {})
    starting.launch(plan, "sim", None, False, on_start=lambda *news: heard.append(news)).down()
    assert heard[-1] == (3, {"answering": 3, "solving": 3})
    assert capsys.readouterr() == ("", "")


def test_the_line_of_a_slow_start(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    display = progress.Progress()
    for clock.now in (1, 6, 7):
        display.starting(100, {"created": 100, "running": 12})
    assert sys.stderr.getvalue() == "6 s: starting 100 nodes: 100 created, 12 running\n"


def test_listings_are_fresh_until_they_would_take_over_a_tenth_of_the_time(clock):
    def ask():
        clock.now += 0.1
        asked.append(clock.now)
        return len(asked)

    asked, cache = [], listing.Listing(ask)
    assert [cache.get() for _ in range(5)] == [1, 2, 3, 4, 5]
    while clock.now < 100.5:
        cache.get()
        clock.now += 0.01
    assert sum(moment > 50.5 for moment in asked) == 50
    before = cache.get()
    cache.forget()
    assert cache.get() == before + 1


def test_a_damaged_record_cannot_make_down_remove_a_folder_of_the_users(tmp_path):
    environment = stand_in(tmp_path, docker=current('[ "$2" != -f ]'))
    environment["HOME"], out = str(tmp_path), tmp_path / "out"
    ohmesh(*RUN, "--out", out, env=environment, expect=1)
    record = {"format": 1, "name": "bin", "at_home": True}
    (out / ".cluster/deployment.json").write_text(json.dumps(record))
    ohmesh("down", out, env=environment)
    assert (tmp_path / "bin/docker").exists()


def test_a_pause_that_the_busy_kernel_gave_up_on_is_asked_for_again(monkeypatch):
    said = ["OCI runtime pause failed: unable to freeze"] * 2 + ["", "no such container"]

    def docker(*_):
        if text := said.pop(0):
            raise ClusterError(text)

    monkeypatch.setattr(containers, "docker", docker)
    containers._freeze("node")
    with pytest.raises(ClusterError, match="no such"):
        containers._freeze("node")
