"""What earlier releases stored still opens. Add to tests/stored; never change what is there."""

import json
import shutil

import numpy as np
import pytest
from ohmesh import load_result
from ohmesh.__main__ import main
from ohmesh.agents.jobs.algorithm.codec import unpack
from ohmesh.agents.jobs.algorithm.job import Outputs
from ohmesh.agents.jobs.registry import make_job
from ohmesh.agents.protocol.settings import ConfigError
from ohmesh.agents.sockets.config import NodeConfig
from ohmesh.agents.sockets.dialer import KeyPair
from ohmesh.launcher.backends.sim.direct_network import DirectNetwork
from ohmesh.launcher.model.plan import Plan
from ohmesh.topologies import Graph
from truth import ROOT, advance

STORED = ROOT / "tests/stored/format-1"


def test_a_run_folder_of_format_1(tmp_path, capsys):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    assert main(["result", str(folder), "--json", "--pair", "0", "1"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed.items() >= json.loads((folder / "result.json").read_text()).items()
    assert printed["pairs"][0]["resistance"] == pytest.approx(1)
    assert main(["result", str(folder)]) == 0
    assert "Lost nodes: '2'" in capsys.readouterr().out
    assert main(["report", str(folder)]) == 0
    assert (folder / "report.html").stat().st_size


def test_a_node_config_of_format_1():
    text = (STORED / "node.json").read_text().replace("SECRET", KeyPair.generate().secret)
    config = NodeConfig.from_json(text)
    assert [(other.id, other.weight) for other in config.neighbours] == [("1", 1.0)]
    assert make_job(config.settings, config.inputs).first_phase == "resistances"
    with pytest.raises(ConfigError, match="upgrade"):
        NodeConfig.from_json(text.replace('"format": 1', '"format": 99'))


def test_a_run_of_an_algorithm_with_changed_edges(tmp_path, capsys):
    folder = shutil.copytree(STORED / "algorithm-run", tmp_path / "run")
    assert main(["result", str(folder)]) == main(["report", str(folder)]) == 0
    assert "link 0 2 0.5" in capsys.readouterr().out
    assert load_result(folder).outputs[0]["total"] == pytest.approx([12 * np.pi])
    assert load_result(folder).output_epochs == {}


def outputs_of_a_lone_node(path):
    config = NodeConfig.from_json(path.read_text().replace("SECRET", KeyPair.generate().secret))
    alone = Plan(Graph((config.id,), ()), config.settings, {config.id: config.inputs})
    network = DirectNetwork(alone)
    advance(network, 1)
    outputs = network.hosts["0"].node.outcome.answers[-1].part(Outputs).outputs
    return {name: unpack(output) for name, output in outputs.items()}


def test_a_node_config_with_a_captured_function():
    outputs = outputs_of_a_lone_node(STORED / "algorithm-node.json")
    assert outputs["total"] == pytest.approx([2 * np.pi])


def test_a_node_config_of_release_0_3_gives_the_values_that_it_gave_then():
    then = {
        "small": np.array([1, 2], np.int64),
        "pair": (1, (2.5, "a")),
        "none": np.empty((0, 2)),
        "texts": np.array(["a"]),
        "large": {"set": (np.full((30, 40), 0.5), np.ones(1200, np.int64))},
        "X": np.ones((1, 2), np.int16),
        "y": np.zeros(1),
    }
    outputs = outputs_of_a_lone_node(STORED.parent / "release-0.3/parameters-node.json")
    assert outputs == {name: repr(value) for name, value in then.items()}


def test_a_newer_run_folder_is_refused(tmp_path, capsys):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    (folder / "result.json").write_text('{"format": 99}')
    assert main(["result", str(folder)]) == 2
    assert "upgrade" in capsys.readouterr().err
