"""`ohmesh reproduce`: its serial models against independent truths, and the command itself."""

import csv
import json
from collections import Counter
from fractions import Fraction
from itertools import islice
from statistics import median

import networkx as nx
import numpy as np
import pytest
from matplotlib.image import imread
from ohmesh.__main__ import main
from ohmesh.launcher import ClusterError, gossip, resistances
from ohmesh.launcher.reproduce import cluster_runs, serial_gossip, serial_kaczmarz
from ohmesh.launcher.reproduce.catalogue import EXPERIMENTS
from ohmesh.launcher.reproduce.payoff import jobs_to_pay_off
from ohmesh.launcher.reproduce.precision import precise_path
from ohmesh.topologies import load
from plain_kaczmarz import kaczmarz
from scipy import stats
from truth import as_networkx, laplacian, ohmesh


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def summary(folder, name):
    return json.loads((folder / f"{name}.json").read_text())["summary"]


def sides(graph):
    """The two sides of the paper's inequality, by singular values."""
    lap = laplacian(as_networkx(graph))
    unit_rows = lap / np.linalg.norm(lap, axis=1)[:, None]
    return [(np.linalg.svd(a)[1][-2] / np.linalg.norm(a)) ** 2 for a in (unit_rows, lap)]


@pytest.mark.parametrize("method", ["drk", "drk-normalized", "cyclic"])
def test_vectorised_paths_are_those_of_the_plain_reference(method):
    graph = load("karate")
    lap, n = laplacian(as_networkx(graph)), len(graph.nodes)
    assert np.array_equal(serial_kaczmarz.laplacian(graph), lap)
    pinv = np.linalg.pinv(lap, hermitian=True, rcond=1e-10)
    order = serial_kaczmarz.wake_order(lap, method, paths=3, steps=200, seed=1)
    errors, last = serial_kaczmarz.sample_paths(lap, order, every=20)
    for rows, found, x in zip(order, errors, last, strict=True):
        iterates = [0, *kaczmarz(lap, np.eye(n) - 1 / n, rows)]
        true = [np.linalg.norm(each - pinv) / np.linalg.norm(pinv) for each in iterates[::20]]
        assert found == pytest.approx(true, rel=1e-9)
        assert x == pytest.approx(iterates[-1], abs=1e-13)


def test_serial_nodes_wake_with_the_papers_probabilities():
    graph = as_networkx(load("small-world:10,18"))
    d = np.array([degree for _, degree in graph.degree])
    laws = {"drk": d * (d + 1) / (2 * 18 + (d**2).sum()), "drk-normalized": np.full(10, 0.1)}
    for method, law in laws.items():
        order = serial_kaczmarz.wake_order(laplacian(graph), method, 10, 2000, seed=0)
        assert stats.chisquare(np.bincount(order.ravel()), order.size * law).pvalue > 0.001


def test_many_digits_agree_with_exact_arithmetic_far_below_float64():
    lap = laplacian(nx.wheel_graph(5))
    order = serial_kaczmarz.wake_order(lap, "drk", 1, 600, seed=0)[0]
    a = lap.astype(int).astype(object)
    b, x = np.eye(5, dtype=object) - Fraction(1, 5), np.zeros((5, 5), dtype=object)
    # The wheel's nonzero eigenvalues are 3 and 5, so L⁺ is the polynomial that inverts those.
    pinv = (8 * b - a) / 15
    assert (a @ pinv == b).all()
    for i in order:
        x = x - np.multiply.outer(a[i], (a[i] @ x - b[i]) / (a[i] @ a[i]))
    exact = float(((x - pinv) ** 2).sum() / (pinv**2).sum()) ** 0.5
    assert 0 < exact < 1e-25
    errors, last = precise_path(lap, order, every=300)
    assert errors[-1] == pytest.approx(exact, rel=1e-9, abs=0)
    assert np.array_equal(last, pinv.astype(float))


def test_the_documented_counterexample_breaks_the_conjecture():
    graph = load("small-world:10,18", seed=1764)
    left, right = sides(graph)
    assert left < 0.999 * right
    gaps = serial_kaczmarz.gaps(serial_kaczmarz.laplacian(graph))
    assert [gaps["drk-normalized"], gaps["drk"]] == pytest.approx([left, right])


@pytest.mark.parametrize("mixing", ["resistance", "classic", "uniform-edge", "metropolis"])
def test_serial_gossip_picks_pairs_as_the_nodes_do(mixing):
    graph = load("small-world:8,12")
    chances = serial_gossip.pair_chances(graph, mixing)
    run = cluster_runs.recorded(gossip, graph, "sim", mixing=mixing, method="cg", tol=1e-12)
    traced = [(int(row["node"]), int(row["peer"])) for row in run.wakeups]
    for pairs in (traced, list(islice(serial_gossip.random_pairs(chances, 0), 20_000))):
        counts = Counter(pairs)
        seen = [counts[i, j] for i, j in np.argwhere(chances).tolist()]
        assert stats.chisquare(seen, len(pairs) * chances[chances > 0]).pvalue > 0.001


def test_resistance_gossip_uses_a_barbells_bridge_once_in_n_less_1_wakeups():
    # Foster's theorem: the edges' resistances sum to n − 1, and the bridge's is 1.
    chances = serial_gossip.pair_chances(load("barbell:20"), "resistance")
    assert chances[19, 20] + chances[20, 19] == pytest.approx(1 / 39)


@pytest.mark.system
def test_serial_gossip_needs_as_many_wakeups_as_the_nodes():
    graph, seeds = load("barbell:4"), range(12)
    for mixing in ("classic", "resistance"):
        options = {"mixing": mixing, "method": "cg", "backend": "sim", "rate": "max"}
        nodes = [gossip(graph, seed=seed, **options).wakeups for seed in seeds]
        serial = serial_gossip.wakeups_to_agree(graph, mixing, seeds)
        assert median(nodes) == pytest.approx(median(serial), rel=0.12)


def serial_gain(spec):
    classic, resistance = (
        median(serial_gossip.wakeups_to_agree(load(spec), mixing, range(20)))
        for mixing in ("classic", "resistance")
    )
    return classic / resistance


def test_resistance_weights_gain_on_a_barbell_and_not_on_a_grid():
    assert serial_gain("barbell:20") >= 4.5
    assert 0.9 < serial_gain("grid:6,6") < 1.1


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_the_nodes_themselves_gain_on_a_barbell_over_twenty_seeds():
    options = {"method": "cg", "backend": "sim", "rate": "max"}
    classic, resistance = (
        median(gossip("barbell:20", mixing=m, seed=seed, **options).wakeups for seed in range(20))
        for m in ("classic", "resistance")
    )
    print(f"classic {classic}, resistance {resistance}")
    assert classic >= 4.5 * resistance
    assert classic / resistance == pytest.approx(serial_gain("barbell:20"), rel=0.1)
    assert serial_gain("barbell:40") > 1.5 * classic / resistance


def test_jobs_to_pay_off():
    assert jobs_to_pay_off(1000, classic=300, resistance=50) == 2
    assert jobs_to_pay_off(1001, classic=300, resistance=50) == 3
    assert jobs_to_pay_off(1, classic=305, resistance=300) is None
    assert jobs_to_pay_off(1, classic=300, resistance=400) is None


def test_a_run_that_was_disturbed_or_did_not_converge_is_not_plotted():
    graph = load("ring:5")
    with pytest.raises(ClusterError, match="Stalled"):
        cluster_runs.finished(resistances, graph, "sim", tol=1e-18)
    with pytest.raises(ClusterError, match="lost nodes"):
        cluster_runs.finished(resistances, graph, "sim", faults=["0 kill 2"])


@pytest.mark.timeout(600)
@pytest.mark.system
def test_the_quick_run_writes_every_plot_with_its_data(tmp_path):
    done = ohmesh("reproduce", "--quick", "--out", tmp_path)
    names = [file for name, entry in EXPERIMENTS.items() for file in entry.files(name)]
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(names)
    assert all(name in done.stdout for name in names)
    for path in tmp_path.glob("*.png"):
        assert imread(path)[..., :3].std() > 0.05, f"{path.name} is blank"
        assert table(path.with_suffix(".csv"))

    curves = table(tmp_path / "convergence.csv")
    assert len({row["graph"] for row in curves if row["source"] == "processes"}) == 4
    bounded = [row for row in curves if float(row["predicted"] or 0) > 1e-13]  # above rounding
    assert len(bounded) > 1000
    assert all(float(row["rms_error"]) <= float(row["predicted"]) for row in bounded)
    wakeups = np.reshape([row["wake-ups"] for row in summary(tmp_path, "convergence")], (4, 3))
    assert (np.diff(wakeups) < 0).all()  # D-RK, then normalized, then cyclic

    for row in summary(tmp_path, "precision"):
        assert 1e-90 < row["100 digits"] < 1e-25 < row["float64"] < 1e-13

    left, right = sides(load(tmp_path / "counterexample.csv"))
    assert left < right

    (sent,) = (row for row in table(tmp_path / "traffic.csv") if row["method"] == "extra")
    assert int(sent["reals"]) == int(sent["messages"]) * 10**2
    assert summary(tmp_path, "traffic")[0]["extra/drk"] > 10

    medians = {(r["mixing"], r["source"]): r["median"] for r in summary(tmp_path, "barbell")}
    assert medians["resistance", "processes"] == medians["resistance", "simulator"]
    for row in table(tmp_path / "barbell.csv"):
        assert float(row["left_mean"]) + float(row["right_mean"]) == pytest.approx(100, abs=2)

    jobs = {row["graph"]: row["jobs"] for row in summary(tmp_path, "payoff")}
    assert jobs["barbell:10"] >= 1 and jobs["complete:8"] is None

    runs = {(row["graph"], row["gossip"]): row for row in summary(tmp_path, "momentum")}
    plain, fast = runs["ring:12", "classic"], runs["ring:12", "classic, momentum"]
    assert fast["gain"] == plain["wake-ups"] / fast["wake-ups"] > 2
    assert 2 * fast["wake-ups"] < fast["all messages"] < plain["all messages"]
    for row in runs.values():
        assert (row["for R"] > 0) == row["gossip"].startswith("resistance")
        assert row["all messages"] > 2 * row["wake-ups"] + row["for R"]

    last = {(row["method"], row["mixing"]): row for row in table(tmp_path / "optimization.csv")}
    assert len(last) == 4 and all(float(row["residual"]) <= 1e-3 for row in last.values())
    for method in ("dpga-w", "admm"):
        assert int(last[method, "resistance"]["round"]) < int(last[method, "laplacian"]["round"])


def test_the_seed_fixes_the_data_and_nothing_is_replaced_without_force(tmp_path, capsys):
    command = ["reproduce", "--quick", "--only", "conjecture", "--out", str(tmp_path)]
    data, bystander = tmp_path / "conjecture.csv", tmp_path / "barbell.png"
    bystander.write_text("mine")
    data.write_text("mine")
    assert main(command) == 2 and "--force" in capsys.readouterr().err
    assert data.read_text() == "mine"
    assert main([*command, "--force", "--seed", "3"]) == 0
    row = table(data)[0]
    assert row["seed"] == "300"
    true = sides(load(row["graph"], seed=300))
    assert [float(row["left_side"]), float(row["right_side"])] == pytest.approx(true)
    assert bystander.read_text() == "mine"


def test_bad_requests_are_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "payoff.csv").mkdir()
    for arguments, words in [
        (("--out", tmp_path / "file"), "Choose another --out"),
        (("--out", tmp_path, "--force"), "is a folder"),
        (("--out", tmp_path / "new", "--seed", -1), "--seed must be"),
        (("--out", tmp_path / "new", "--only", "figure9"), "convergence"),
    ]:
        assert words in ohmesh("reproduce", *arguments, expect=2).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "payoff.csv"]
