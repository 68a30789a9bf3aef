"""Configs that were edited by hand, or come from two deployments, get a clear report."""

import json
import shutil
from contextlib import contextmanager

import pytest
from deployments import configs, free_ports, processes, status, write_table
from ohmesh.agents.jobs.registry import make_job, shared_settings
from ohmesh.agents.protocol.epochs.node import EpochNode
from ohmesh.agents.protocol.journal import Journal
from ohmesh.agents.protocol.links.interface import Owner
from ohmesh.agents.protocol.links.link import Terms
from ohmesh.agents.protocol.links.wire_links import WireLinks
from ohmesh.agents.protocol.settings import Settings
from truth import OHMESH, ohmesh, wait_until


def deploy(tmp_path, name):
    table = tmp_path / "hosts.csv"
    if not table.exists():
        rows = [(node, f"127.0.0.1:{port}") for node, port in enumerate(free_ports(3))]
        write_table(table, [("node", "address"), *rows])
    flags = ("--target=hosts", "--hosts", table, "--link-timeout", 1, "--out", tmp_path / name)
    ohmesh("deploy", "path:3", *flags)
    return tmp_path / name


def edit(path, change):
    config = json.loads(path.read_text())
    change(config)
    path.write_text(json.dumps(config))


@contextmanager
def running(folder):
    with processes(folder / "log") as start:
        agents = {v: start(OHMESH, "agent", "--config", p) for v, p in configs(folder).items()}
        wait_until(
            lambda: (folder / "log").read_text().count('"epoch": 1, "links"') >= 2, "they start"
        )
        yield start, agents


@pytest.mark.system
def test_one_end_has_another_weight_and_then_both(tmp_path):
    def reweigh(config):
        config["neighbours"][0]["weight"] = 5

    folder = deploy(tmp_path, "field")
    files = configs(folder)
    edit(files["0"], reweigh)
    with running(folder) as (start, agents):

        def restart(node):
            agents[node].kill()
            agents[node].wait()
            agents[node] = start(OHMESH, "agent", "--config", files[node])
            wait_until(lambda: len(status(folder)["1"]["links"] or ()) == 2, "it is back")

        said = ohmesh("result", folder, expect=1).stdout
        assert "'0' has the weight 5" in said and "'1' has the weight 1.0" in said
        edit(files["1"], reweigh)  # the nodes now agree, but not on the graph that we name
        restart("1")
        result = json.loads(ohmesh("result", folder, "--json", expect=1).stdout)
        assert "the deployment has 1.0" in result["reason"]
        assert [edge["resistance"] for edge in result["edges"]] == [None, None]


@pytest.mark.system
def test_a_config_from_another_deployment(tmp_path):
    folder, other = deploy(tmp_path, "field"), deploy(tmp_path, "other")
    shutil.copy(configs(other)["2"], configs(folder)["2"])
    for path in configs(folder).values():
        edit(path, lambda config: config.update(grace_s=2))
    with running(folder):
        wait_until(lambda: "expects another key" in (folder / "log").read_text(), "it calls")
        done = ohmesh("result", folder, expect=4)
    assert "'1' refused a caller that has a config from another deployment" in done.stderr
    assert "no answer from '2'" in done.stderr


def meet(ours, theirs, their_inputs=None):
    inputs = {"values": [1.0]}, their_inputs or {"values": [2.0]}
    common = {"job": "gossip", "options": {"mixing": "classic", "resistance_tol": 1}}
    nodes = []
    for k, (a, b, own, data) in enumerate(zip("ab", "ba", (ours, theirs), inputs, strict=True)):
        settings = Settings(**common | own)
        owner = Owner(a, k + 1, settings, shared_settings(settings, data), Journal(a, 0))
        nodes.append(EpochNode(WireLinks(owner, {b: Terms(0, 1)}), make_job(settings, data), 9))
        nodes[-1].links.set_reachable(0, True, 0)
    for node, other in [nodes, nodes[::-1]] * 3:
        while node.links.outbox:
            other.links.hear(*node.links.outbox.pop(0), 0)
    return [node.outcome for node in nodes]


@pytest.mark.parametrize(
    "change",
    [
        {"tol": 1e-3},
        {"seed": 1},
        {"method": "cg"},
        {"rate": 5},
        {"link_timeout_s": 9},
        {"options": {"mixing": "metropolis", "resistance_tol": 1}},
    ],
)
def test_both_ends_name_a_setting_that_differs(change):
    for outcome in meet({}, change):
        assert outcome.status == "failed"
        assert f"has the {next(iter(change))} " in outcome.reason


def test_values_of_another_width_are_named():
    assert "number of values 1" in meet({}, {}, {"values": [1, 2]})[0].reason


def test_the_same_settings_may_be_spelled_differently():
    spelled = {
        "link_timeout_s": 4,
        "trace": True,
        "options": {"resistance_tol": 1.0, "mixing": "classic"},
    }
    assert [outcome.status for outcome in meet({}, spelled)] == ["solving"] * 2


@pytest.mark.parametrize("field", ["secret_key", "operator_key"])
def test_a_key_that_is_no_key(field, tmp_path):
    path = configs(deploy(tmp_path, "field"))["0"]
    edit(path, lambda config: config.update({field: "#" * 40}))
    assert f"{field} must be a CURVE key" in ohmesh("agent", "--config", path, expect=2).stderr
