"""Nodes and relays of another release are refused by name, and `down` still ends the nodes."""

import json
import sys

import pytest
from deployments import configs, free_ports, processes, write_table
from local_clusters import alive, command, record, up
from ohmesh.agents.protocol.links.parameters import REVISION
from ohmesh.agents.sockets.dialer import KeyPair
from ohmesh.launcher.backends.base import OtherRelease
from ohmesh.launcher.backends.relay import ENTRY_POINT, Relay
from ohmesh.launcher.model.errors import ClusterError
from truth import ROOT, ohmesh, wait_until

AGENT_WITHOUT_A_REVISION = """
import sys, msgpack
from ohmesh.__main__ import main
from ohmesh.agents.protocol.reports import Report
Report.pack = lambda report: msgpack.packb({"serial": report.serial, "counts": {}})
sys.exit(main(["agent", "--config", sys.argv[1]]))
"""


@pytest.fixture
def upgrade(monkeypatch):
    """Gives a function after which the commands in this process have the next revision."""

    def raise_revision():
        readers = ("launcher.cluster.operating.monitor", "launcher.backends.base")
        for module in ("agents.protocol.reports", *readers):
            monkeypatch.setattr(f"ohmesh.{module}.REVISION", REVISION + 1)

    return raise_revision


def files(folder):
    return {p: p.read_bytes() for p in folder.rglob("*") if p.suffix in (".json", ".csv")}


def test_each_command_refuses_and_changes_nothing(upgrade, tmp_path, capsys):
    with up(tmp_path, "path:3", "--algorithm", ROOT / "examples/kaczmarz.py") as started:
        # Rows as release 0.3 keeps them, which only the last `down` may take over.
        history = record(tmp_path, "history")
        next(iter(history["lives"].values()))["rows"] = [[0.0, 1, 0, {"loss": 0.5}]]
        (tmp_path / ".cluster/history.json").write_text(json.dumps(history))
        upgrade()
        before = files(tmp_path)
        faults = ("kill 1", "pause 1", "restart 1", "cut 0 1", "heal", "link 0 2", "slow 1 1")
        for line in ("status", "result", "watch --no-browser", *faults, "down"):
            name, *words = line.split()
            capsys.readouterr()
            assert command(name, tmp_path, *words) == 1, line
            said = capsys.readouterr().err
            assert f"' runs another release of ohmesh (protocol revision {REVISION})" in said
            assert f"has protocol revision {REVISION + 1}." in said and "down --force" in said
        assert files(tmp_path) == before and alive(started) == started

        assert command("down", tmp_path, "--force") == 0
        assert "only what its commands fetched is saved" in capsys.readouterr().err
        assert (tmp_path / "records.csv").read_text().splitlines()[1].endswith(",0.5")
        assert not alive(started)


def test_down_ends_a_built_in_job_and_says_what_is_not_saved(upgrade, tmp_path, capsys):
    with up(tmp_path) as started:
        upgrade()
        assert command("down", tmp_path) == 0 and not alive(started)
        assert "the nodes run another release" in capsys.readouterr().err


def test_down_needs_no_force_once_the_result_is_saved(upgrade, tmp_path):
    with up(tmp_path) as started:
        assert command("result", tmp_path) == 0
        saved = (tmp_path / "result.json").read_bytes()
        upgrade()
        assert command("down", tmp_path) == 0
        assert not alive(started) and (tmp_path / "result.json").read_bytes() == saved


def test_one_host_that_was_not_upgraded_is_named_and_stopped(tmp_path):
    rows = [(k, f"127.0.0.1:{port}") for k, port in enumerate(free_ports(2))]
    hosts, folder = (
        write_table(tmp_path / "hosts.csv", [("node", "address"), *rows]),
        tmp_path / "d",
    )
    ohmesh("deploy", "path:2", "--target=hosts", "--hosts", hosts, "--out", folder)
    with processes(log := tmp_path / "log") as start:
        own = configs(folder)
        agents = [
            start("ohmesh", "agent", "--config", own["0"]),
            start(sys.executable, "-c", AGENT_WITHOUT_A_REVISION, own["1"]),
        ]
        wait_until(lambda: log.read_text().count('"finished"') >= 2, "both have finished")
        said = ohmesh("result", folder, expect=1).stderr
        assert "node '1' runs another release of ohmesh (0.3 or earlier)" in said
        assert "may still run" not in ohmesh("down", folder, "--force").stderr
        assert [agent.wait(30) for agent in agents] == [0, 0]


@pytest.mark.parametrize(
    ("image", "release"),
    [
        ("relay.REVISION += 1", f"protocol revision {REVISION + 1}"),
        ("relay.REVISION = 'ready'", "0.3 or earlier"),
        ("del sys.modules[relay.__name__]; backends.__path__ = []", "0.3 or earlier"),
    ],
)
def test_a_relay_of_another_release_is_refused(image, release):
    imports = "import sys, ohmesh.launcher.backends as backends, ohmesh.launcher.backends.relay"
    code = f"{imports}; relay = backends.relay; {image}; {ENTRY_POINT[1]}"
    keys = {"secret_key": KeyPair.generate().secret, "contacts": {}}
    with pytest.raises(OtherRelease, match=rf"image runs another release of ohmesh \({release}\)"):
        Relay([sys.executable, "-c", code], keys, 60, ClusterError)
