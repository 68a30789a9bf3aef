"""Starting and removing containers when things go wrong, against a real Docker engine."""

import json
import subprocess
from contextlib import ExitStack

import pytest
from chaos import chaos_run
from deployments import docker, holdings, inspect, name_of, stand_in
from drill_containers import drill
from ohmesh import Cluster
from ohmesh.launcher.cluster.planning import make_plan
from ohmesh.launcher.cluster.starting import launch
from ohmesh.topologies import load
from truth import as_networkx, assert_certified, ohmesh

pytestmark = pytest.mark.timeout(900)  # the first one builds the image


def test_the_drill_at_a_small_size(image, tmp_path):
    drill(6, tmp_path)


def test_chaos_on_containers(image, tmp_path):
    assert len(chaos_run(0, tmp_path, "docker").faults) >= 6


def test_the_relay_sees_a_pull(engine):
    subprocess.run(["docker", "pull", "127.0.0.1:1/nothing"], capture_output=True)
    assert "images/create" in engine.pop()


def test_a_deployment_whose_image_is_missing_pulls_none(each_compose, tmp_path):
    deploy = ("deploy", "path:2", "--target=compose", "--image=ohmesh-never-built")
    advice = "ohmesh image --tag ohmesh-never-built"
    assert advice in ohmesh(*deploy, "--out", tmp_path).stderr
    try:
        up = [*each_compose, "up", "-d"]
        done = subprocess.run(up, cwd=tmp_path, capture_output=True, text=True)
    finally:
        ohmesh("down", tmp_path)
    assert done.returncode
    assert advice in done.stdout + done.stderr


def test_an_image_of_another_release_is_named(altered, monkeypatch, tmp_path):
    older = altered("LABEL ohmesh.version=0.0.1")
    monkeypatch.setenv("OHMESH_IMAGE", older)
    said = ohmesh("run", "ring:3", "--backend=docker", expect=1).stderr
    assert "ohmesh 0.0.1" in said and f"`ohmesh image --tag {older}`" in said
    assert (
        "ohmesh 0.0.1" in ohmesh("deploy", "ring:3", "--target=compose", "--out", tmp_path).stderr
    )


def test_nodes_that_cannot_start_say_why_and_leave_only_their_logs(altered, monkeypatch, tmp_path):
    monkeypatch.setenv("OHMESH_IMAGE", altered('CMD ["agent", "--config", "/nowhere"]'))
    before = holdings()
    said = ohmesh("run", "path:2", "--backend=docker", "--out", tmp_path, expect=1).stderr
    assert "did not start" in said and "cannot read /nowhere" in said
    assert "cannot read /nowhere" in (tmp_path / "logs/node-1.log").read_text()
    assert holdings() == before


def test_an_interrupted_start_leaves_nothing(image, each_compose):
    def interrupt(total, reached):
        if any(reached.values()):
            raise KeyboardInterrupt

    before = holdings()
    with pytest.raises(KeyboardInterrupt):
        launch(make_plan("ring:6", {}), "docker", None, False, on_start=interrupt)
    assert holdings() == before


def test_a_stranger_on_the_network_is_named_and_left_alone(image, tmp_path):
    before = holdings()
    with ExitStack() as stack:
        ohmesh("up", "path:2", "--backend=docker", "--out", tmp_path)
        stack.callback(ohmesh, "down", tmp_path)
        name = name_of(tmp_path)
        sleeper = ("--entrypoint=python3", image, "-c", "import signal; signal.pause()")
        docker("run", "--detach", f"--name={name}-guest", f"--network={name}", *sleeper)
        stack.callback(docker, "rm", "--force", f"{name}-guest")
        said = ohmesh("down", tmp_path, expect=1).stderr
        assert f"docker network disconnect {name} {name}-guest" in said
        assert inspect(f"{name}-guest")[0]["State"]["Running"]
    assert '"event": "epoch"' in (tmp_path / "logs/node-0.log").read_text()
    assert holdings() == before


def test_an_engine_that_says_it_is_a_snap_under_selinux(image, each_compose, monkeypatch, tmp_path):
    """This engine is neither, so only what ohmesh does about them is tested."""
    said = r"vm\t/var/snap/docker/common/var-lib-docker\t[name=selinux]\n"
    script = f'[ "$1" = info ] && exec printf "{said}"; PATH=${{PATH#*:}} exec docker "$@"'
    monkeypatch.setenv("PATH", stand_in(tmp_path, docker=script)["PATH"])
    (home := tmp_path / "home").mkdir()
    monkeypatch.setattr("pathlib.Path.home", lambda: home)
    with Cluster("path:2", backend="docker") as cluster:
        cluster.restart("0")
        assert_certified(cluster.result(timeout=100), as_networkx(load("path:2")))
        (files,) = home.iterdir()
        assert files.stat().st_mode & 0o077 == 0
        (container,) = inspect(cluster.status()[0]["container"])
        (mount,) = container["Mounts"]
        assert mount["Source"] == str(files / "nodes/node-0.json")
        assert set(mount["Mode"].split(",")) == {"ro", "Z"}
        assert "no-new-privileges" not in json.dumps(container["HostConfig"])
    assert not list(home.iterdir())
