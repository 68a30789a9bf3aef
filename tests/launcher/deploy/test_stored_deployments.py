"""Deployments as format 1 wrote them still run."""

import pytest
from deployments import call, configs, docker, processes, unit_command
from stored_deployments import certifies_before_and_after_a_cut, restore
from truth import ohmesh

pytestmark = pytest.mark.timeout(900)  # the first one builds the image


@pytest.mark.system
def test_hosts(tmp_path):
    folder = restore("format-1/hosts", tmp_path)
    with processes(tmp_path / "log") as start:
        agents = [start(*unit_command(path, tmp_path)) for path in configs(folder).values()]
        certifies_before_and_after_a_cut(folder)
        ohmesh("down", folder)
        assert [agent.wait(30) for agent in agents] == [0] * 3


@pytest.fixture
def older_image(altered):
    """It does not say which release it is from."""
    return altered('LABEL ohmesh.version=""')


def test_compose(older_image, each_compose, tmp_path):
    folder = restore("format-1/compose", tmp_path, older_image)
    try:
        call(*each_compose, "up", "-d", cwd=folder)
        certifies_before_and_after_a_cut(folder)
    finally:
        ohmesh("down", folder)


def test_swarm(older_image, swarm, tmp_path):
    by_id = docker("inspect", "--format={{.Id}}", older_image)  # so that Swarm asks no registry
    folder = restore("format-1/swarm", tmp_path, by_id)
    try:
        docker("stack", "deploy", "--resolve-image=never", "-c", folder / "stack.yml", "stored")
        certifies_before_and_after_a_cut(folder)
    finally:
        ohmesh("down", folder)
