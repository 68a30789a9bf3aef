import os
import secrets
import shutil
import subprocess

import pytest
from deployments import REQUIRED, docker, unavailable
from truth import ROOT

BASE_IMAGE = os.environ.get("OHMESH_BASE_IMAGE", "python:3.11-slim")


def succeeds(*command):
    return shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode


@pytest.fixture(scope="session")
def compose():
    if not succeeds("docker", "version"):
        unavailable("no Docker engine answers")
    for command in (["docker", "compose"], ["docker-compose"]):
        if succeeds(*command, "version"):
            return command
    unavailable("Docker Compose is not installed")


@pytest.fixture(scope="session")
def clone(tmp_path_factory):
    """What a fresh clone has for a build."""
    copy = tmp_path_factory.mktemp("clone")
    for folder in ("agents", "launcher", "package", "topologies"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in (
        "pyproject.toml",
        "README.md",
        "Dockerfile",
        ".dockerignore",
        "docker-compose.yml",
    ):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="session")
def built_image(compose, clone):
    if not succeeds("docker", "image", "inspect", BASE_IMAGE):
        unavailable(f"Docker has no base image {BASE_IMAGE}: pull it, or see .ci/base-image")
    tag = f"ohmesh-test-{secrets.token_hex(4)}"
    build = ("build", "--force-rm", "--build-arg", f"BASE_IMAGE={BASE_IMAGE}", clone)
    try:
        docker(*build, "--target", "build", "--tag", f"{tag}:stage")  # so that it can be removed
        docker(*build, "--tag", tag)
        yield tag
    finally:
        succeeds("docker", "rmi", tag, f"{tag}:stage")


@pytest.fixture
def image(built_image, monkeypatch):
    monkeypatch.setenv("OHMESH_IMAGE", built_image)
    monkeypatch.setenv("COMPOSE_HTTP_TIMEOUT", "300")
    return built_image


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
