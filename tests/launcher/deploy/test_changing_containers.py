"""Users' algorithms, and changes of the edges, in real containers."""

import base64
import io
import re
import zipfile

import ohmesh
import pytest
from algorithms import CASES, EXAMPLES, assert_right
from deployments import call, certifies, docker, eventually, name_of
from endings import check_that_main_runs_once
from ohmesh.topologies import load
from truth import ROOT, as_networkx, without
from truth import ohmesh as command

pytestmark = pytest.mark.timeout(900)  # the first one builds the image


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (k != 3)) for k, name in enumerate(CASES)],
)
def test_the_stock_image_runs_an_example_to_the_same_bits_and_through_a_kill(name, image):
    graph, options = CASES[name]
    options = options | {"algorithm": EXAMPLES / f"{name}.py"}
    with ohmesh.Cluster(graph, backend="docker", **options) as cluster:
        assert cluster.result(200).outputs == ohmesh.run(graph, backend="sim", **options).outputs
        cluster.kill(3)
        assert_right(name, cluster.result(200), without(as_networkx(load(graph)), ["3"]))


def tiny_wheel():
    files = {
        "tiny.py": "NEW = True",
        "tiny-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: tiny\nVersion: 1",
        "tiny-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any",
        "tiny-1.dist-info/RECORD": "",
    }
    with zipfile.ZipFile(data := io.BytesIO(), "w") as wheel:
        for name, text in files.items():
            wheel.writestr(name, text)
    return base64.b64encode(data.getvalue()).decode()


def test_a_package_is_added_to_the_image_as_the_docs_say(altered, monkeypatch):
    async def main(node):
        import tiny

        await node.settled(0, new=tiny.NEW)

    page = (ROOT / "docs/algorithms.md").read_text()
    recipe = re.search(r"```dockerfile\nFROM ohmesh\n(.*?)```", page, re.S)[1]
    path = "/tmp/tiny-1-py3-none-any.whl"  # as the build may have no package index
    lines = f"USER root\nRUN echo {tiny_wheel()} | base64 -d >{path}\n" + recipe.replace(
        "scipy", path
    )
    monkeypatch.setenv("OHMESH_IMAGE", altered(lines))
    assert ohmesh.run("path:2", main, backend="docker").outputs[1] == {"new": True}


def test_changes_outlive_a_restart_that_ohmesh_had_no_part_in(image, compose, tmp_path):
    graph, folder = as_networkx(load("path:4")), tmp_path / "out"
    command("deploy", "path:4", "--target", "compose", "--delay", "0.001", "--out", folder)
    try:
        call(*compose, "up", "-d", cwd=folder)
        certifies(folder, graph)
        command("link", folder, 0, 3, 4)
        command("unlink", folder, 0, 1)
        graph.add_edge("0", "3", weight=4)
        graph.remove_edge("0", "1")
        certifies(folder, graph)
        container = f"{name_of(folder)}-node-0"

        def certificates():
            log = call("sh", "-c", 'docker logs "$0" 2>&1', container)
            return len(re.findall(r'"converged".*"resistances": \{"3": 0.2[45]', log))

        before = certificates()
        docker("restart", container)
        eventually(lambda: certificates() > before, "its neighbours have told it", 200)
        certifies(folder, graph)
    finally:
        command("down", folder)


def test_the_end_is_no_fault(image, tmp_path):
    check_that_main_runs_once("docker", tmp_path)
