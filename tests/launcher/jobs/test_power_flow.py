"""A case's DC power flow, and its outages, against a dense solve."""

import csv
import json
from math import radians

import numpy as np
import ohmesh
import pytest
from ohmesh import InputError
from power_grids import (
    SIM,
    as_text,
    assert_agrees,
    branch,
    bus,
    case,
    dense_flow,
    generator,
    harmless_rows,
    outage_errors,
    random_case,
    without,
)
from truth import ohmesh as command

BUSES = [bus(1, 3, angle=30), bus(2), bus(3, load=90)]
LINES = [branch(1, 2, 0.1, 90), branch(2, 3, 0.1), branch(1, 3, 0.1, 50, 1, 12)]
SHIFTER = case(BUSES, [generator(1)], LINES)
DOUBLE = case(BUSES, [generator(1)], [*LINES, branch(3, 1, 0.2, 50, shift=5)])


def mw(result):
    return [own["mw"] for own in result.branches]


def flow(result, u, v):
    (edge,) = (e for e in result.edges if (e["u"], e["v"]) == (str(u), str(v)))
    return edge["flows"]


def test_the_command_gives_each_circuit_and_angle(tmp_path):
    (path := tmp_path / "shifter.m").write_text(as_text(SHIFTER))
    printed = command("solve", path, "--out", tmp_path / "run").stdout
    assert "Overloaded: 1 circuit." in printed and "-9.8132" in printed
    result = ohmesh.load_result(tmp_path / "run")
    assert mw(result) == pytest.approx([99.81317, 99.81317, -9.81317])
    assert [own["loading"] for own in result.branches] == pytest.approx([1.109035, None, 0.1962634])
    assert (result.angles[1], result.angles["3"]) == (30, pytest.approx(18.562254))
    rows = list(csv.DictReader((tmp_path / "run" / "branches.csv").read_text().splitlines()))
    assert [(r["row"], r["u"], r["v"], float(r["mw"])) for r in rows] == [
        (str(b["row"]), b["u"], b["v"], b["mw"]) for b in result.branches
    ]
    assert mw(ohmesh.solve(path, **SIM)) == mw(result)  # the same bits as on processes


@pytest.mark.parametrize("seed", range(12))
def test_random_grids_agree_within_the_bound(seed):
    grid = random_case(seed)
    assert_agrees(ohmesh.solve(grid, **SIM), *dense_flow(grid))


@pytest.mark.parametrize("method", ["cg", "drk-normalized"])
@pytest.mark.parametrize("slacks", [1, 3])
def test_the_bound_holds_far_from_convergence(method, slacks):
    kinds = [3 if k < slacks else 1 for k in range(8)]
    buses = [bus(3 * k % 8, kind, load=10 * k, angle=k) for k, kind in enumerate(kinds)]
    lines = [branch(k, (k + 1) % 8, 0.1 + k / 50, shift=7 * (k == 4)) for k in range(8)]
    grid = case(buses, [generator(number) for number, *_ in buses[:slacks]], lines)
    result = ohmesh.solve(grid, method=method, tol=0.05, **SIM)
    assert result.status == "converged"
    assert np.abs(mw(result) - dense_flow(grid)[0]).max() <= result.mw_bound + 1e-9 < 15


def test_power_circulates_round_a_shifter_with_no_load():
    grid = case([bus(1, 3), bus(2), bus(3)], [generator(1)], LINES)
    assert mw(ohmesh.solve(grid, **SIM))[2] == pytest.approx(-radians(12) * 100 / 0.3)


def test_an_island_with_no_slack_bus_is_null():
    buses = [*BUSES, bus(4, load=5), bus(5, 3), bus(6, 4, load=1)]  # 5's generator is off
    lines = [*LINES, branch(4, 5, 0.1, 10), branch(3, 4, 0.1, 10, status=0), branch(1, 6, 0.1)]
    result = ohmesh.solve(case(buses, [generator(1), generator(5, 9, 0)], lines), **SIM)
    assert result.status == "converged" and "no slack bus in 2 islands" in result.notices[-1]
    assert mw(result)[2:] == [pytest.approx(-9.81317), None, 0, 0]
    assert [own["loading"] for own in result.branches[3:5]] == [None, 0]
    assert [result.angles[k] for k in (4, 5, 6)] == [None] * 3


def test_the_first_voltage_bus_stands_in_for_a_missing_slack_bus():
    grid = case([bus(1, 3), bus(2, 2, angle=7), bus(3, load=90)], [generator(2)], LINES[:2])
    result = ohmesh.solve(grid, **SIM)
    assert (mw(result), result.angles[2]) == (pytest.approx([0, 90], abs=1e-9), 7)


@pytest.mark.parametrize("seed", [1, 4])
def test_each_circuit_can_be_taken_out(seed):
    grid = random_case(seed)
    grid["branch"][:, 10] = 1
    rows = harmless_rows(grid)[:8]
    assert len(list(outage_errors(grid, rows, dense_flow, **SIM))) == len(rows) > 3


@pytest.mark.parametrize("options", [SIM, {}], ids=["sim", "process"])
def test_a_shift_goes_with_its_circuit_and_survives_a_restart(options):
    with ohmesh.Cluster(DOUBLE, job="solve", **options) as grid:
        grid.unlink(1, 3, row=3)
        assert_agrees(grid.result(), *dense_flow(without(DOUBLE, 3)))
        grid.restart(3)
        assert_agrees(grid.result(), *dense_flow(without(DOUBLE, 3)))
        grid.unlink(1, 3, row=4)
        result = grid.result()
        assert_agrees(result, *dense_flow(without(DOUBLE, 3, 4)))
        assert [own["in_service"] for own in result.branches] == [True, True, False, False]
        grid.link(3, 1)
        assert_agrees(grid.result(), *dense_flow(DOUBLE))
        grid.kill(2)
        expected = dense_flow(case(BUSES[::2], [generator(1)], DOUBLE["branch"][2:]))[0]
        assert mw(grid.result()) == pytest.approx([0, 0, *expected])
        grid.kill(1)
        assert grid.result().angles == {"3": None}


def test_a_cut_takes_the_shift_away_and_a_new_weight_scales_the_circuits():
    result = ohmesh.solve(DOUBLE, faults=["0.001 cut 1 3"], **SIM)
    assert_agrees(result, *dense_flow(without(DOUBLE, 3, 4)))
    result = ohmesh.solve(DOUBLE, faults=[f"0.001 link 1 3 {2 / 15}"], **SIM)
    weaker = without(DOUBLE)
    weaker["branch"][2:, 3] *= 2
    assert_agrees(result, *dense_flow(weaker))


def test_a_link_may_join_two_slack_buses():
    buses, units = [*BUSES, bus(4, 3, angle=25), bus(5, load=40)], [generator(1), generator(4)]
    lines = [*LINES, branch(4, 5, 0.1)]
    result = ohmesh.solve(case(buses, units, lines), faults=["1 link 3 5 0.05"], **SIM)
    flows, angles = dense_flow(case(buses, units, [*lines, branch(3, 5, 0.05)]))
    assert_agrees(result, flows[:-1], angles)
    assert f"3 to 5: {flows[-1]:.5g} MW" in result.notices[-1]


def test_a_circuit_from_a_node_to_itself_carries_its_shift_and_can_go():
    grid = case(BUSES, [generator(1)], [*LINES, branch(2, 2, 0.1, shift=5)])
    assert_agrees(ohmesh.solve(grid, **SIM), *dense_flow(grid))
    assert len(list(outage_errors(grid, [4, 3], dense_flow, **SIM))) == 2


@pytest.mark.system
def test_a_circuit_is_taken_out_from_another_command(tmp_path):
    (path := tmp_path / "double.m").write_text(as_text(DOUBLE))
    command("up", path, "--job", "solve", "--out", live := tmp_path / "live")
    try:
        assert "choose from 3, 4" in command("unlink", live, 1, 3, 2, expect=2).stderr
        command("unlink", live, 1, 3, 4)
        found = json.loads(command("result", live, "--json").stdout)
    finally:
        command("down", live)
    assert [own["mw"] for own in found["branches"]] == pytest.approx([99.81317] * 2 + [-9.81317, 0])


def test_one_circuit_goes_in_the_other_jobs_too():
    result = ohmesh.resistances(DOUBLE, faults=["1 unlink 3 1 3"], **SIM)
    assert result.between(1, 3) == pytest.approx(0.1, rel=1e-5)
    assert result.faults[0]["amount"] == 3 and result.faults[0]["certified_after"] > 0
    whole = ohmesh.resistances(DOUBLE, faults=["0.001 unlink 3 1"], **SIM)
    assert whole.between(1, 3) == pytest.approx(0.2) and "row: 3 or 4" in whole.notices[1]


@pytest.mark.parametrize(
    ("graph", "faults", "options", "words"),
    [
        ("ring:4", ["1 unlink 0 1 1"], {}, "only a power grid has rows"),
        (DOUBLE, ["1 unlink 1 3 1.5"], {}, "whole number"),
        (DOUBLE, ["1 unlink 1 3 3", "2 unlink 1 3 3"], {}, "choose from 4"),
        (DOUBLE, ["1 unlink 1 3", "2 unlink 1 3 3"], {}, "there is none"),
        (without(DOUBLE, 1), ["1 link 1 2"], {}, "row 1 out of service"),
        (DOUBLE, ["1 unlink 1 3 3"], {"repeats": "max"}, 'repeats="sum"'),
    ],
)
def test_a_row_that_is_no_circuit_is_refused(graph, faults, options, words):
    with pytest.raises(InputError, match=words):
        ohmesh.resistances(graph, faults=faults, **options, **SIM)


def test_a_drill_finds_nothing_wrong():
    ohmesh.drill(DOUBLE, job="solve", runs=10).assert_passed()


def test_values_on_a_case_with_a_shifter_need_the_flag():
    with pytest.raises(InputError, match=r'shifters="apply".*shifters="ignore"'):
        ohmesh.solve(SHIFTER, {3: -90}, 1, **SIM)
    applied = ohmesh.solve(SHIFTER, {3: -90}, 1, pairs=[(1, 3)], shifters="apply", **SIM)
    assert flow(applied, 1, 3) == pytest.approx([-9.81317, 2 / 3])
    assert applied.between(1, 3) == pytest.approx(0.2 / 3) and applied.branches is None
    assert flow(ohmesh.solve(SHIFTER, {3: -90}, 1, shifters="ignore", **SIM), 1, 3) == [
        pytest.approx(60)
    ]
    assert ohmesh.solve(SHIFTER, pairs=[(1, 3)], **SIM).between(1, 3) == pytest.approx(0.2 / 3)


def test_transformers_vector_groups_are_no_shifters_unless_they_drive_a_flow():
    lines = [branch(1, 2, 0.1, shift=150), branch(2, 3, 0.1), branch(1, 3, 0.1, shift=150)]
    assert flow(ohmesh.solve(case(BUSES, [], lines), {3: -90}, 1, **SIM), 1, 3) == [
        pytest.approx(60)
    ]
    lines[2][9] = 30
    with pytest.raises(InputError, match="phase shifter"):
        ohmesh.solve(case(BUSES, [], lines), {3: -90}, 1, **SIM)


def test_a_table_of_branches_has_rows_and_owns_up_to_its_shifts(tmp_path):
    (path := tmp_path / "branch.csv").write_text(
        "fbus,tbus,x,angle\n1,2,0.1,0\n2,3,0.1,0\n1,3,0.1,12\n1,3,0.2,0\n"
    )
    options = {"weight": "x", "weight_is": "resistance", **SIM}
    for shifters in None, "apply":
        with pytest.raises(InputError, match=r'whole case.*shifters="ignore"'):
            ohmesh.solve(path, {3: -90}, 1, shifters=shifters, **options)
    result = ohmesh.solve(
        path, {3: -90}, 1, shifters="ignore", faults=["1 unlink 1 3 4"], **options
    )
    assert flow(result, 1, 3) == [pytest.approx(60)]
    with pytest.raises(InputError, match="only a table of branches"):
        ohmesh.solve(path, **options)


TEXT = as_text(SHIFTER)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (TEXT + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;", {}, "code on line 16"),
        (TEXT + "mpc.gen(1, 2) = 5;", {}, "savecase"),
        (TEXT + "mpc.branch(:, 4) = 1;", {"format": "matpower"}, "savecase"),
        (TEXT + "apply_outages;", {}, "code on line 16"),
        (TEXT + "run('changes.m');", {}, "code on line 16"),
        (as_text(case([*BUSES, bus(4, 7)], [generator(1)], LINES)), {}, "type 7"),
        (TEXT + "mpc.baseMVA = 10;", {}, "one baseMVA"),
        (TEXT.replace("= 100.0;", "= 50/3;"), {}, "one baseMVA"),
        (TEXT.replace("mpc.gen ", "mpc.gencost "), {}, "generators"),
        (TEXT + "mpc.dcline = [1 3 1 10 9];", {}, "DC line"),
        (as_text(case(BUSES, [generator(1, status=0)], LINES)), {}, "no slack bus"),
        (as_text(case(BUSES, [generator(9)], LINES)), {}, "bus 9"),
        (as_text(case([*BUSES, bus(4, load=np.nan)], [generator(1)], LINES)), {}, "line 7"),
        (as_text(case(BUSES, [generator(1)], [*LINES, branch(1, 2, -1)])), {}, "negative"),
        (TEXT, {"weight": "x"}, "another network"),
        (TEXT, {"unweighted": True}, "another network"),
        (TEXT, {"ground": 2}, "own slack buses"),
        (TEXT, {"shifters": "ignore"}, "own slack buses and shifters"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_a_case_whose_power_flow_is_in_doubt_is_refused(tmp_path, text, options, words):
    (path := tmp_path / "case.m").write_text(text)
    with pytest.raises(InputError, match=words):
        ohmesh.solve(path, **options, **SIM)


def test_code_that_a_power_flow_does_not_depend_on_is_no_obstacle(tmp_path):
    extra = "mpc.bus(:, [QD VMAX]) = 1;\nmpc.gen(:, 4) = 9;\nmpc.dcline = [1 3 0 10 9];\nend"
    (path := tmp_path / "case.m").write_text(TEXT + extra)
    assert mw(ohmesh.solve(path, **SIM))[2] == pytest.approx(-9.81317)
