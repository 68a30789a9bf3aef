"""What `ohmesh deploy` writes and refuses. No engine is needed."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml
from deployments import ODD_IDS, call, configs, odd_ring, unit_command, write_table
from ohmesh import __version__
from ohmesh.launcher.backends import image_names
from ohmesh.launcher.backends.docker import images
from ohmesh.launcher.backends.host_table import read_places
from ohmesh.launcher.deploy import demo
from ohmesh.topologies import InputError, load
from truth import ROOT, ohmesh


def on_loopback(tmp_path, nodes):
    rows = [(node, f"127.0.0.{1 + k % 2}") for k, node in enumerate(nodes)]
    return ["--hosts", write_table(tmp_path / "hosts.csv", [("node", "address"), *rows])]


def test_the_committed_compose_file_is_its_generators():
    remake = "python -m ohmesh.launcher.deploy.demo > docker-compose.yml"
    assert (ROOT / "docker-compose.yml").read_text() == demo.compose_file(), remake


def test_the_dockerfile_is_in_step():
    dockerfile = (ROOT / "Dockerfile").read_text()
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    of_a_node = {need for need in needs if need.startswith(("msgpack", "numpy", "pyzmq"))}
    assert set(re.findall(r'"(\w+>=[\d.]+)"', dockerfile)) == of_a_node
    assert f"USER {demo.AGENT_UID}:" in dockerfile
    (base,) = re.findall(r"ARG BASE_IMAGE=(python:\S+)", dockerfile)
    assert base == image_names.DEFAULT_BASE
    assert f":-{base}}}" in demo.compose_file()
    assert f"ARG VERSION={__version__}\nLABEL {images.VERSION_LABEL}=" in dockerfile
    assert (ROOT / "Dockerfile").samefile(images.DOCKERFILE)


@pytest.mark.parametrize("target", ["compose", "swarm", "hosts"])
def test_each_node_gets_its_own_key_and_values_and_no_more(target, tmp_path):
    source, graph = odd_ring(tmp_path)
    values = write_table(tmp_path / "v.csv", [("node", "x"), *((v, len(v)) for v in graph)])
    more = on_loopback(tmp_path, graph) if target == "hosts" else []
    out = tmp_path / "out"
    ohmesh("deploy", source, "--values", values, "--target", target, *more, "--out", out, umask=0)
    texts = {path: path.read_text() for path in out.rglob("*") if path.is_file()}
    assert configs(out).keys() == set(graph)
    for node, path in configs(out).items():
        config = json.loads(texts[path])
        assert [p for p, text in texts.items() if config["secret_key"] in text] == [path]
        weights = {other["id"]: other["weight"] for other in config["neighbours"]}
        assert weights == {other: edge["weight"] for other, edge in graph[node].items()}
        assert config["inputs"] == {"values": [len(node)]}
        assert re.fullmatch(r"[a-z0-9-]+\.json", path.name)
        assert path.parent.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("target", "file"), [("compose", "docker-compose.yml"), ("swarm", "stack.yml")]
)
def test_ids_stay_text_and_nothing_is_published(target, file, tmp_path):
    source, _ = odd_ring(tmp_path)
    out = tmp_path / "out"
    ohmesh("deploy", source, "--target", target, "--out", out, umask=0o077)
    text = (out / file).read_text()
    assert "$" not in text.replace("$$", "")
    document = yaml.safe_load(text)
    for node, (name, service) in zip(ODD_IDS, document["services"].items(), strict=True):
        assert re.fullmatch(r"[a-z][a-z0-9-]{0,45}", name)
        assert "ohmesh.node=" + node.replace("$", "$$") in service["labels"]
        (secret,) = service["secrets"]
        path = out / document["secrets"][secret["source"]]["file"]
        assert path == configs(out)[node]
        assert bool(path.stat().st_mode & 0o004) == (target == "compose")
        assert service.get("ports") == (["127.0.0.1::7400"] if target == "compose" else None)


def test_optimize_is_deployed_with_another_name_for_its_target(tmp_path):
    rows = write_table(tmp_path / "rows.csv", [("node", "x", "y"), (0, 1, 123.5), (1, 2, 456.5)])
    data = ("--data", rows, "--target-column", "y")
    ohmesh("deploy", "path:2", *data, "--target", "compose", "--out", tmp_path)
    text = configs(tmp_path)["1"].read_text()
    assert json.loads(text)["settings"]["job"] == "optimize"
    assert "456.5" in text
    assert "123.5" not in text


@pytest.mark.system
def test_a_stack_has_placement_and_room_for_every_node(tmp_path):
    pins = write_table(tmp_path / "pins.csv", [("Node", "Host"), (1, "Rack-1.example"), (2, "")])
    ohmesh("deploy", "ring:300", "--target=swarm", "--hosts", pins, "--out", tmp_path)
    document = yaml.safe_load((tmp_path / "stack.yml").read_text())
    places = {k: s["deploy"]["placement"]["constraints"] for k, s in document["services"].items()}
    assert places["node-1"] == ["node.hostname == Rack-1.example"]
    assert places["node-2"] == places["node-0"] == ["node.platform.os == linux"]
    assert document["networks"]["default"]["ipam"]["config"][0]["subnet"].endswith(".0.0/15")


def test_many_containers_are_checked_seldom_and_wait_for_each_other(tmp_path):
    ohmesh("deploy", "ring:100", "--target=compose", "--out", tmp_path)
    services = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())["services"]
    assert {service["healthcheck"]["interval"] for service in services.values()} == {"200s"}
    assert json.loads(configs(tmp_path)["0"].read_text())["grace_s"] == 300
    assert "COMPOSE_PARALLEL_LIMIT=164\n" in (tmp_path / ".env").read_text()


@pytest.mark.system
def test_a_config_too_large_for_a_credential_is_copied(tmp_path):
    rows = [(0, k / 7, k / 13) for k in range(30_000)]
    data = write_table(tmp_path / "rows.csv", [("node", "x", "y"), *rows, (1, 1, 1)])
    flags = ("--data", data, "--target-column=y", *on_loopback(tmp_path, "01"), "--out", tmp_path)
    assert (
        "LoadCredential takes 1 MB" in ohmesh("deploy", "path:2", "--target=hosts", *flags).stderr
    )
    large, small = (configs(tmp_path)[node] for node in "01")
    assert small.stat().st_size < 1_000_000 < large.stat().st_size
    for config in (large, small):
        with open(unit_command(config, tmp_path / "run")[-1]) as given:
            assert given.read() == config.read_text()
    unit = large.with_suffix(".service")
    assert "RuntimeDirectoryMode=0700" in unit.read_text()
    if shutil.which("systemd-analyze"):
        assert_systemd_accepts([unit])


def assert_systemd_accepts(units):
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert done.returncode == 0
    assert "ohmesh" not in done.stderr


def test_systemd_accepts_the_units(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    source, graph = odd_ring(tmp_path)
    ohmesh("deploy", source, "--target=hosts", *on_loopback(tmp_path, graph), "--out", tmp_path)
    assert sorted(os.listdir(tmp_path / "hosts")) == ["127.0.0.1", "127.0.0.2"]
    units = list(tmp_path.glob("hosts/*/*.service"))
    assert len(units) == 6
    assert_systemd_accepts(units)


def places(tmp_path, text):
    (tmp_path / "hosts.csv").write_text(text)
    return read_places(load("path:3"), str(tmp_path / "hosts.csv"), {})


@pytest.mark.parametrize(
    ("text", "addresses", "listen"),
    [
        (
            "node,address\n0,A.example\n1,a.example:7400\n2,192.0.2.7\n",
            ["a.example:7401", "a.example:7400", "192.0.2.7:7400"],
            ["0.0.0.0:7401", "0.0.0.0:7400", "192.0.2.7:7400"],
        ),
        (
            "Address;Node;Port\n2001:DB8:0::1;0;\n[2001:db8::1]:80;1;80\n[2001:db8::2];2;81.0\n",
            ["[2001:db8::1]:7400", "[2001:db8::1]:80", "[2001:db8::2]:81"],
            ["[2001:db8::1]:7400", "[2001:db8::1]:80", "[2001:db8::2]:81"],
        ),
        (
            "node,address,listen\n0,localhost,\n1,127.0.0.2,0.0.0.0\n2,127.0.0.3:9,127.0.0.4:8\n",
            ["localhost:7400", "127.0.0.2:7400", "127.0.0.3:9"],
            ["127.0.0.1:7400", "0.0.0.0:7400", "127.0.0.4:8"],
        ),
        (
            "node address\n0 192.0.2.1\n1 192.0.2.1\n2 b.example:99\n",
            ["192.0.2.1:7400", "192.0.2.1:7401", "b.example:99"],
            ["192.0.2.1:7400", "192.0.2.1:7401", "0.0.0.0:99"],
        ),
    ],
)
def test_the_table_of_hosts(text, addresses, listen, tmp_path):
    found = places(tmp_path, text).values()
    assert [place.address for place in found] == addresses
    assert [place.listen for place in found] == listen


@pytest.mark.parametrize(
    ("last_row", "message"),
    [
        ("", "no row for the nodes '2'"),
        ("3,c", "line 4: the graph has no node '3'"),
        ("1,c", "also on line 3"),
        ("2,", "is no address"),
        ("2,..", "is no address"),
        ("2,../x", "is no address"),
        ("2,tcp://c:80", "is no address"),
        ("2,192.0.2.300", "is no address"),
        ("2,c:70000", "from 1 to 65535"),
        ("2,0.0.0.0", "own address"),
        ("2,127.0.0.1", "loopback"),
        ("2,A:80", "node '0' has a:80 too"),
    ],
)
def test_a_wrong_table_is_refused(last_row, message, tmp_path):
    with pytest.raises(InputError, match=re.escape(message)):
        places(tmp_path, f"node,address\n0,a:80\n1,b\n{last_row}\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ring:3", "--target=hosts"], "needs --hosts"),
        (["ring:3", "--target=compose", "--data=rows.csv"], "--target-column"),
        (["ring:3", "--target=compose", "--hosts=x.csv"], "leave out --hosts"),
        (["ring:3", "--target=swarm", "--image=${X}"], "no image name"),
        (["ring:1001", "--target=compose"], "swarm or hosts"),
        (["star:5000", "--target=swarm"], "a Swarm secret holds"),
    ],
)
@pytest.mark.system
def test_bad_options_write_nothing(arguments, message, tmp_path):
    assert message in ohmesh("deploy", *arguments, "--out", tmp_path / "out", expect=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.system
def test_only_force_replaces_and_only_what_deploy_wrote(tmp_path):
    no_docker = {"env": os.environ | {"PATH": ""}}
    (tmp_path / "docker-compose.yml").write_text("mine")
    done = ohmesh("deploy", "ring:5", "--target=compose", "--out", tmp_path, expect=2)
    assert "not ohmesh's" in done.stderr
    assert os.listdir(tmp_path) == ["docker-compose.yml"]
    (tmp_path / "docker-compose.yml").unlink()
    ohmesh("deploy", "ring:5", "--target=compose", "--out", tmp_path, **no_docker)
    done = ohmesh("deploy", "ring:5", "--target=compose", "--out", tmp_path, expect=2, **no_docker)
    assert "--force" in done.stderr
    (tmp_path / "nodes" / "notes.txt").write_text("mine")
    ohmesh("deploy", "ring:3", "--target=swarm", "--out", tmp_path, "--force", **no_docker)
    assert sorted(os.listdir(tmp_path)) == [".cluster", "nodes", "stack.yml"]
    assert configs(tmp_path).keys() == {"0", "1", "2"}
    assert (tmp_path / "nodes" / "notes.txt").read_text() == "mine"


def test_force_keeps_a_users_own_env_file(tmp_path):
    (tmp_path / ".env").write_text("TOKEN=mine\n")
    done = ohmesh("deploy", "ring:3", "--target=compose", "--out", tmp_path, "--force", expect=2)
    assert "not ohmesh's" in done.stderr
    assert os.listdir(tmp_path) == [".env"]


@pytest.mark.parametrize(
    ("target", "name"),
    [
        ("compose", "docker-compose.yml"),
        ("compose", "nodes/notes.txt"),
        ("swarm", "stack.yml"),
        ("kubernetes", "kubernetes.yml"),
    ],
)
def test_force_touches_nothing_of_the_users(tmp_path, target, name):
    (own := tmp_path / name).parent.mkdir(exist_ok=True)
    own.write_text("mine")
    deploy = ("deploy", "ring:3", "--target", target, "--out", tmp_path, "--force")
    assert "not ohmesh's" in ohmesh(*deploy, expect=2, env=os.environ | {"PATH": ""}).stderr
    assert own.read_text() == "mine" and len(os.listdir(tmp_path)) == 1


def test_force_keeps_a_users_file_among_those_of_an_earlier_deployment(tmp_path):
    options = ("--target=swarm", "--out", tmp_path, "--force")
    ohmesh("deploy", "ring:3", *options, env=os.environ | {"PATH": ""})
    (own := tmp_path / "nodes/node-3.json").write_text("mine")
    done = ohmesh("deploy", "ring:4", *options, expect=2, env=os.environ | {"PATH": ""})
    assert "nodes/node-3.json that is not ohmesh's" in done.stderr and own.read_text() == "mine"


def test_a_missing_engine_says_what_to_do(tmp_path):
    run = ("run", "ring:3", "--backend", "docker")
    assert "install Docker" in ohmesh(*run, env=os.environ | {"PATH": ""}, expect=1).stderr
    if shutil.which("docker"):
        nowhere = os.environ | {"DOCKER_HOST": "unix:///nonexistent/ohmesh.sock"}
        nowhere.pop("DOCKER_CONTEXT", None)
        assert "Start it" in ohmesh(*run, env=nowhere, expect=1).stderr


def test_what_runs_in_the_image_imports_only_a_nodes_dependencies():
    modules = ("commands.manage", "deploy.demo", "backends.relay")
    code = "import sys, ohmesh.agents.sockets.driver, " + ", ".join(
        f"ohmesh.launcher.{m}" for m in modules
    )
    code += "; ohmesh.launcher.deploy.demo._plan(); print(*sys.modules)"
    others = {"scipy", "networkx", "matplotlib", "psutil", "yaml", "charset_normalizer"}
    assert not others.intersection(call(sys.executable, "-c", code).split())
