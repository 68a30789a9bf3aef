"""Momentum against a serial transcription, the spectrum, bad tuning and classic gossip."""

import csv
import json
from statistics import median

import networkx as nx
import numpy as np
import pytest
from ohmesh.__main__ import main
from ohmesh.agents.jobs.gossip import momentum, momentum_tuning
from ohmesh.agents.jobs.gossip.job import MIXINGS
from ohmesh.agents.jobs.gossip.momentum_tuning import Bounds
from ohmesh.launcher import Cluster, InputError, gossip, load_result
from ohmesh.launcher.cluster.planning import make_plan
from ohmesh.launcher.reproduce.serial_gossip import pair_chances, wakeups_to_agree
from ohmesh.topologies import load
from truth import ohmesh

SIM = {"backend": "sim", "rate": "max", "method": "cg"}


def fast(graph, values=None, **options):
    return gossip(graph, values, **{"momentum": True, "mixing": "classic"} | SIM | options)


def sent(result):
    phases = result.messages, result.resistance_phase["messages"]
    return sum(phase["method"] + phase["overhead"] for phase in phases)


def assert_certified(result, inputs):
    inputs = np.array(inputs, dtype=float).reshape(len(inputs), -1)
    offsets = np.array(list(result.values.values())) - inputs[0]
    errors = np.abs(offsets - (inputs - inputs[0]).mean(axis=0))
    assert (errors <= result.error_bound * np.ptp(inputs, axis=0)).all()


@pytest.fixture
def stretches(monkeypatch):
    """For each stretch between checkpoints, as node 0 began it: the tick, η, β and any survey."""
    seen, surveys, resume, survey = [], [], momentum.Momentum.resume, momentum.survey

    async def noted_survey(tree, rates, probe):
        found = await survey(tree, rates, probe)
        surveys.extend([found] * (tree.index == 0))
        return found

    async def noted_resume(self, *given):
        await resume(self, *given)
        if self._tree.index == 0:
            found = surveys.pop() if surveys else None
            seen.append((self._tick, self._tuning.eta, self._tuning.beta, found))

    monkeypatch.setattr(momentum, "survey", noted_survey)
    monkeypatch.setattr(momentum.Momentum, "resume", noted_resume)
    return seen


@pytest.mark.parametrize("mixing", MIXINGS)
def test_the_trace_replays_serially_and_the_surveys_bound_the_spectrum(mixing, stretches, tmp_path):
    graph = load(nx.lollipop_graph(5, 6))
    start = np.arange(11.0) ** 2
    result = fast(graph, start, mixing=mixing, tol=1e-4, trace=True, out=tmp_path)
    rows = list(csv.DictReader((tmp_path / "wakeups.csv").open()))
    assert result.messages["method"] == result.reals_sent == 2 * result.wakeups == 2 * len(rows)
    events = map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines())
    end = max(e["tick"] for e in events if e["event"] == "checkpoint" and e["phase"] == "gossip")

    x, z, now, eta, beta = start.copy(), start.copy(), 0.0, 0.0, 0.0
    exchanges = [(float(r["tick"]), "exchange", int(r["node"]), int(r["peer"])) for r in rows]
    retunings = [(tick, "retune", eta, beta) for tick, eta, beta, _ in stretches]
    for tick, what, a, b in sorted([*exchanges, *retunings, (end, "retune", 0, 0)]):
        mixed = (1 - np.exp(-2 * eta * (tick - now))) / 2  # x' = η(z − x) and z' = η(x − z)
        x, z, now = x + mixed * (z - x), z + mixed * (x - z), tick
        if what == "retune":
            eta, beta = a, b
        else:
            d = (x[b] - x[a]) * np.array([1, -1])
            x[[a, b]] += d / 2
            z[[a, b]] += beta * d
    assert [value for (value,) in result.values.values()] == pytest.approx(x, abs=1e-10, rel=0)
    assert_certified(result, start)

    chances = pair_chances(graph, mixing)
    rates = len(start) * (chances + chances.T)
    laplacian = np.diag(rates.sum(axis=1)) - rates
    pinv = np.linalg.pinv(laplacian)
    resistances = np.add.outer(pinv.diagonal(), pinv.diagonal()) - 2 * pinv
    true = 1 / np.linalg.eigvalsh(laplacian)[1], resistances[rates > 0].max() / 2
    found = np.max([found for *_, found in stretches if found], axis=0) / true
    assert (found > 0.5).all() and (found < 1 + 1e-5).all()
    assert stretches[-1][2] > 2


def test_processes_and_the_simulator_give_the_same_bits(tmp_path):
    table = tmp_path / "values.csv"
    table.write_text("node,a,b\n" + "".join(f"{k},{k * k},{1e6 + k % 3}\n" for k in range(8)))
    done = ohmesh("gossip", "path:8", "--momentum", "--values", table, "--json")
    real, simulated = json.loads(done.stdout), gossip("path:8", table, momentum=True, backend="sim")
    for field in "values", "wakeups", "error_bound", "momentum":
        assert real[field] == getattr(simulated, field)
    assert real["wakeups"] < gossip("path:8", table, backend="sim").wakeups / 2


def test_survivors_reach_the_mean_of_their_own_inputs():
    values = [1000, *range(1, 12)]
    result = fast("ring:12", values, rate=100, faults=["0.3 kill 0"])
    assert {row["epoch"] for row in result.history} == {1, 2}
    assert result.status == "converged" and result.lost_nodes == ["0"]
    assert_certified(result, values[1:])


@pytest.mark.parametrize("margins", [(0.1, 1), (30, 1), (1, 0.2), (1, 30), (30, 0.2), (1e3, 1e-3)])
def test_it_converges_however_wrong_the_estimates(margins, monkeypatch):
    monkeypatch.setattr(momentum_tuning, "MARGINS", Bounds(*margins))
    result = fast("ring:10", range(10), tol=1e-4, timeout=60)
    assert result.status == "converged"
    assert_certified(result, range(10))


def test_a_blow_up_is_given_up_before_it_costs_digits(monkeypatch):
    monkeypatch.setattr(momentum_tuning, "MARGINS", Bounds(1, 0.01))
    result = fast("ring:10", range(10), tol=1e-12, timeout=60)
    assert max(row["error"] for row in result.history) > 1e3
    assert result.status == "converged"
    assert_certified(result, range(10))


@pytest.mark.parametrize("scale", [1, 1e90, 1e-90])
def test_columns_of_any_scale_and_offset(scale):
    values = [[7, scale * k, 1e6 + k % 2 / 64, scale * (-1) ** k] for k in range(10)]
    result = fast("path:10", values)
    assert result.status == "converged"
    assert_certified(result, values)
    assert result.wakeups < 2000 < wakeups_to_agree(load("path:10"), "classic", range(1))[0]


def test_a_lone_node_and_a_pair():
    graph = nx.Graph([(0, 1)])
    graph.add_node(2)
    result = fast(graph, [1, 3, 9])
    assert (result.status, result.values) == ("converged", {"0": [2], "1": [2], "2": [9]})


def test_a_bridge_that_seldom_fires():
    graph = nx.barbell_graph(3, 0)
    nx.set_edge_attributes(graph, 1, "weight")
    graph.edges[2, 3]["weight"] = 30
    result = fast(graph, range(6), mixing="resistance", tol=1e-4)
    assert result.status == "converged"
    assert_certified(result, range(6))


def test_a_tolerance_beyond_float64_stalls_near_its_floor():
    result = fast("path:8", range(8), tol=1e-20, timeout=60)
    assert result.status == "stalled" and result.error_bound < 1e-13
    assert_certified(result, range(8))


def test_a_spread_of_the_least_float_stalls():
    assert fast("star:12", [5e-324, *[0] * 11], timeout=60).status == "stalled"


def test_it_costs_nothing_on_a_complete_graph():
    with_it, without = fast("complete:12"), fast("complete:12", momentum=False)
    assert (with_it.values, sent(with_it)) == (without.values, sent(without))


def test_it_saves_wakeups_and_messages_on_a_small_ring():
    with_it, without = fast("ring:16"), fast("ring:16", momentum=False)
    assert without.wakeups > 2.5 * with_it.wakeups
    assert sent(without) > 2 * sent(with_it)


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("spec", "gain"), [("barbell:20", 15), ("ring:50", 6), ("grid:10,10", 3.5)]
)
def test_the_gain_over_classic_gossip(spec, gain):
    """The serial count stops at once, not at a checkpoint, and has no overhead."""
    classic = median(wakeups_to_agree(load(spec), "classic", range(5)))
    runs = [fast(spec, mixing="resistance", seed=seed) for seed in range(5)]
    print(spec, classic, [(run.wakeups, sent(run)) for run in runs])
    assert max(run.wakeups for run in runs) * gain <= classic
    assert max(map(sent, runs)) < 2 * classic


def test_the_result_the_summary_and_the_report_say_so(tmp_path, capsys):
    command = ["gossip", "path:3", "--backend", "sim", "--out", str(tmp_path), "--momentum"]
    assert main(command) == main(["report", str(tmp_path)]) == 0
    assert "gossip with momentum" in capsys.readouterr().out
    assert "with momentum" in (tmp_path / "report.html").read_text()
    assert load_result(tmp_path).momentum is True

    fields = json.loads((tmp_path / "result.json").read_text())
    del fields["momentum"]  # as an earlier release wrote it
    (tmp_path / "result.json").write_text(json.dumps(fields))
    (tmp_path / "report.html").unlink()
    assert main(["result", str(tmp_path)]) == main(["report", str(tmp_path)]) == 0
    assert "with momentum" not in capsys.readouterr().out + (tmp_path / "report.html").read_text()
    assert load_result(tmp_path).momentum is False


def test_momentum_or_a_mixing_alone_asks_for_gossip():
    with Cluster("path:3", momentum=True, backend="sim") as cluster:
        result = cluster.result()
    assert (result.job, result.momentum, result.status) == ("gossip", True, "converged")
    settings = make_plan("path:3", {"mixing": "classic"}).settings
    assert settings.job == "gossip" and "momentum" not in settings.options


def test_other_jobs_and_other_values_are_refused(capsys):
    assert main(["run", "path:3", "--momentum"]) == 2
    assert "momentum is not an option of the resistances job" in capsys.readouterr().err
    with pytest.raises(InputError, match="momentum is not an option of the optimize job"):
        Cluster("path:3", data={"x": [1], "y": [2]}, target="y", momentum=True)
    with pytest.raises(InputError, match="momentum must be true or false"):
        gossip("path:3", momentum=0.9)
