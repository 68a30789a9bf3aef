"""Power flows against those of PYPOWER, pandapower and PyPSA. harness/power_grids.py has more."""

import ohmesh
import pytest
from ohmesh import InputError
from ohmesh.topologies import load
from power_grids import (
    SIM,
    assert_agrees,
    harmless_rows,
    outage_errors,
    pandapower_flow,
    pypower_cases,
    pypower_flow,
    pypsa_flow,
    random_case,
    random_network,
)

pytestmark = pytest.mark.system


def test_pypowers_cases_and_random_grids():
    pytest.importorskip("pypower")
    grids = [grid for _, grid in pypower_cases()] + list(map(random_case, range(12, 30)))
    assert len(grids) > 30
    for grid in grids:
        assert_agrees(ohmesh.solve(grid, **SIM), *pypower_flow(grid))


def test_every_outage_of_the_24_bus_system():
    grid = pytest.importorskip("pypower.case24_ieee_rts").case24_ieee_rts()
    assert len(list(outage_errors(grid, harmless_rows(grid), **SIM))) == 37
    result = ohmesh.solve(grid, faults=["1 unlink 15 21 25"], **SIM)
    (line,) = (own for own in result.branches if (own["u"], own["v"]) == ("16", "17"))
    assert round(line["mw"]) == -422


@pytest.mark.parametrize("seed", range(2))
def test_pypsas_linear_power_flow(seed):
    pytest.importorskip("pypsa")
    network = random_network(seed)
    result = ohmesh.solve(network, **SIM)
    assert [own["name"] for own in result.branches][: len(network.lines)] == [*network.lines.index]
    assert_agrees(result, *pypsa_flow(network))


def test_pypsas_processes_snapshots_and_unbuilt_lines():
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots(range(2))
    network.add("Bus", list("abcde"), v_nom=380)
    kind = {"length": 80, "type": "Al/St 240/40 4-bundle 380.0", "num_parallel": [1, 2, 0]}
    network.add("Line", ["ab", "bc", "ac"], bus0=list("aba"), bus1=list("bcc"), s_nom=200, **kind)
    network.add("Line", ["cd", "de"], bus0=list("cd"), bus1=list("de"), x=[float("inf"), 1])
    network.add("Generator", "g", bus="a", control="Slack")
    network.add("Load", "l", bus="c", p_set=[90, 90])
    network.add("Load", "cut off", bus="e", p_set=1)
    network.add("Process", "p", bus0="a", bus1="b", p_set=20, rate1=0.5)
    result = ohmesh.solve(network, **SIM)
    assert [own["mw"] for own in result.branches] == pytest.approx([80, 90, 0, 0, None])
    assert result.branches[1]["loading"] == pytest.approx(0.45)
    assert any("processes" in notice for notice in result.notices)
    network.loads_t.p_set.loc[1, "l"] = 50
    with pytest.raises(InputError, match="differs between snapshots"):
        ohmesh.solve(network, **SIM)
    assert len(load(network).edges) == 3


def test_an_optimized_pypsa_network_needs_its_set_points():
    network = pytest.importorskip("pypsa").Network()
    network.add("Bus", list("ab"))
    network.add(
        "Line", "ab", bus0="a", bus1="b", x=1, s_nom=1, s_nom_extendable=True, capital_cost=1
    )
    network.add("Generator", list("ab"), bus=list("ab"), p_nom=[60, 99], marginal_cost=[1, 5])
    network.add("Load", "l", bus="b", p_set=90)
    network.optimize(log_to_console=False)
    with pytest.raises(InputError, match="fix_optimal_dispatch"):
        ohmesh.solve(network, **SIM)
    network.optimize.fix_optimal_dispatch()
    (line,) = ohmesh.solve(network, **SIM).branches
    assert (line["mw"], line["loading"]) == pytest.approx((60, 1))
    network.add("Transformer", "t", bus0="a", bus1="b", x=0.1, s_nom=9, phase_shift=[5.0])
    network.transformers.loc["t", "phase_shift"] = float("nan")
    with pytest.raises(InputError, match="phase shift from 'a' to 'b' is nan"):
        ohmesh.solve(network, **SIM)
    assert ohmesh.resistances(network, **SIM).between("a", "b") == pytest.approx(1 / 91)
    network.transformers.loc["t", "phase_shift"] = 5.0
    network.transformers_t.phase_shift["t"] = 7.0
    with pytest.raises(InputError, match="phase_shift"):
        ohmesh.solve(network, **SIM)


@pytest.mark.parametrize("name", ["example_multivoltage", "create_cigre_network_lv", "case33bw"])
def test_pandapowers_stock_nets(name):
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    result = ohmesh.solve(net, **SIM)
    assert_agrees(result, *pandapower_flow(net, result.branches))


def test_pandapower_with_two_sources_a_dc_line_and_a_fused_bus():
    pandapower = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").create_cigre_network_mv(with_der="all")
    net.switch["closed"] = True
    spur = pandapower.create_bus(net, 20)
    pandapower.create_switch(net, 3, spur, "b")
    pandapower.create_line(net, spur, 9, 2, "NA2XS2Y 1x95 RM/25 12/20 kV", parallel=2, name="new")
    pandapower.create_ext_grid(net, 11, va_degree=-33)
    pandapower.create_dcline(net, 1, 14, 2, 5, 0.1, 1, 1)
    net.ext_grid["vm_pu"] = 1.0
    with ohmesh.Cluster(net, job="solve", **SIM) as grid:
        result = grid.result()
        assert_agrees(result, *pandapower_flow(net, result.branches))
        pandapower.rundcpp(net)
        percent = [*net.res_line.loading_percent, *net.res_trafo.loading_percent]
        assert [100 * own["loading"] for own in result.branches] == pytest.approx(percent, rel=1e-4)
        (new,) = (own for own in result.branches if own["name"] == "new")
        with pytest.warns(ohmesh.Notice, match="2 circuits"):
            grid.unlink(new["u"], new["v"], new["row"])
        net.line.loc[net.line.name == "new", "in_service"] = False
        assert_agrees(grid.result(), *pandapower_flow(net, result.branches))
    assert ohmesh.compare(net, ["--method cg"], seeds=1, job="solve").trials[0]["runs"][0]["error"]
