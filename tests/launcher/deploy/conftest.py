import os
import secrets
import shutil
import subprocess
from functools import cache

import pytest
from deployments import REQUIRED, call, docker, unavailable
from engines import relay
from truth import ROOT, ohmesh

BASE_IMAGE = os.environ.get("OHMESH_BASE_IMAGE", "python:3.11-slim")


def succeeds(*command):
    return shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode


@cache
def version_of(*command):
    """Of a Compose; empty if it is not here."""
    if not shutil.which(command[0]):
        return ""
    done = subprocess.run([*command, "version", "--short"], capture_output=True, text=True)
    return "" if done.returncode else done.stdout


@pytest.fixture(scope="session")
def engine():
    """From here on, every client reaches Docker through a relay. Gives the pulls it refused."""
    if not succeeds("docker", "version"):
        unavailable("no Docker engine answers")
    host = docker("context", "inspect", "--format={{.Endpoints.docker.Host}}")
    if not host.startswith("unix://"):
        unavailable("the Docker engine is on another machine")
    with relay(host.removeprefix("unix://")) as (own, pulls), pytest.MonkeyPatch.context() as patch:
        patch.setenv("DOCKER_HOST", own)
        patch.delenv("DOCKER_CONTEXT", raising=False)
        patch.setenv("COMPOSE_HTTP_TIMEOUT", "300")
        yield pulls


@pytest.fixture(autouse=True)
def nothing_is_pulled(request):
    pulls = request.getfixturevalue("engine") if "engine" in request.fixturenames else []
    yield
    tried = pulls.copy()
    pulls.clear()
    assert not tried


@pytest.fixture(scope="session")
def compose(engine):
    """The newest Compose that is here."""
    for command in (["docker", "compose"], ["docker-compose"]):
        if version_of(*command):
            return command
    unavailable("Docker Compose is not installed")


@pytest.fixture(params=["v2", "v1"])
def each_compose(request, engine, monkeypatch, tmp_path_factory):
    """For tests in which Compose matters. ohmesh finds the same one as the test is given."""
    command = ["docker", "compose"] if request.param == "v2" else ["docker-compose"]
    if not version_of(*command):
        unavailable(f"`{' '.join(command)}` is not installed")
    if request.param == "v1":
        if not version_of(*command).startswith("1."):
            unavailable("`docker-compose` is not Compose 1")
        config = tmp_path_factory.mktemp("docker")
        (config / "cli-plugins").mkdir()
        (config / "cli-plugins/docker-compose").symlink_to(shutil.which("false"))
        monkeypatch.setenv("DOCKER_CONFIG", str(config))
        assert not succeeds("docker", "compose", "version")
    return command


@pytest.fixture(scope="session")
def clone(tmp_path_factory):
    """What a fresh clone has for a build."""
    copy = tmp_path_factory.mktemp("clone")
    for folder in ("agents", "inputs", "launcher", "package", "topologies"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("Dockerfile", ".dockerignore", "docker-compose.yml"):
        shutil.copy(ROOT / name, copy, follow_symlinks=False)
    return copy


@pytest.fixture(scope="session")
def built_image(compose):
    if not succeeds("docker", "image", "inspect", BASE_IMAGE):
        unavailable(f"Docker has no base image {BASE_IMAGE}: pull it, or see .ci/base-image")
    tag = f"ohmesh-test-{secrets.token_hex(4)}"
    try:
        ohmesh("image", "--base", BASE_IMAGE, "--tag", tag)
        yield tag
    finally:
        succeeds("docker", "rmi", tag)


@pytest.fixture
def image(built_image, monkeypatch):
    monkeypatch.setenv("OHMESH_IMAGE", built_image)
    return built_image


@pytest.fixture
def altered(built_image):
    """Gives a function that makes an image from ours and one more line of a Dockerfile."""
    tag = f"{built_image}-altered"

    def alter(line):
        call("docker", "build", "--tag", tag, "-", input=f"FROM {built_image}\n{line}\n")
        return tag

    yield alter
    succeeds("docker", "rmi", tag)


@pytest.fixture
def swarm(image):
    if not REQUIRED:
        pytest.skip("this makes the engine a swarm for a while: set OHMESH_REQUIRE_DEPLOY_TESTS=1")
    if docker("info", "--format={{.Swarm.LocalNodeState}}") != "inactive":
        unavailable("this engine is in a swarm already, which the test must not touch")
    had_bridge = "docker_gwbridge" in docker("network", "ls", "--format={{.Name}}").split()
    where = ("--advertise-addr", "--listen-addr", "--data-path-addr")
    docker("swarm", "init", *(f"{option}=127.0.0.1" for option in where))
    try:
        yield docker("node", "ls", "--format={{.Hostname}}")
    finally:
        docker("swarm", "leave", "--force")
        if not had_bridge:
            subprocess.run(["docker", "network", "rm", "docker_gwbridge"], capture_output=True)
