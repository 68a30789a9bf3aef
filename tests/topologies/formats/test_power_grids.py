"""MATPOWER and PYPOWER cases, and the service columns of edge tables."""

from importlib.resources import files

import numpy as np
import pytest
from graph_samples import conductances
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load

BUSES = [[1, 3], [2, 1], [3, 1]]
BRANCHES = [
    [1, 2, 0.1, 0.5, 0, 0, 0, 0, 0, 0, 1],
    [3, 2, 0.2, 0.25, 0, 0, 0, 0, 0.5, 0, 1],
    [1, 3, 0.3, -4, 0, 0, 0, 0, 0, 0, 0],
]
GRID = {"1 2": 2, "2 3": 8}
X = {"weight": "x", "weight_is": "resistance"}


def table(rows, between=" ", after=";\n"):
    return "".join(between.join(map(str, row)) + after for row in rows)


def case(buses=BUSES, branches=BRANCHES):
    return f"function mpc = c\nmpc.bus = [\n{table(buses)}];\nmpc.branch = [\n{table(branches)}];\n"


def changed(row, column, value):
    rows = [list(branch) for branch in BRANCHES]
    rows[row][column] = value
    return case(branches=rows)


@pytest.mark.parametrize(
    "text",
    [
        case(),
        case().replace("mpc", "net"),
        case().replace("mpc.", ""),
        case().replace(";\n", "\n"),
        case().replace("0.5 0 0", "0.5 ... more\n0 0"),
        case().replace("[\n", "[ % it's [not] a row; 1 2\n%9 9 0 1 0 0 0 0 0 0 1;\n"),
        case() + "%{\nmpc.branch = [1 3 0 1 0 0 0 0 0 0 1];\n%}\nmpc.gen = [1 2];",
        f"mpc.bus=[{table(BUSES, ',', ';')}]; mpc.branch=[{table(BRANCHES, ', ', ';')}]",
        f'def c():\n ppc["bus"] = array({BUSES})\n # fbus\n ppc["branch"] = np.array({BRANCHES})',
    ],
)
def test_a_case_gives_one_over_x_times_ratio(read, text):
    graph = read(text, "case.m")
    assert conductances(graph) == GRID
    assert len(graph.notices) == 1 and "1 of 3 edges as out of service" in graph.notices[0]


@pytest.mark.parametrize("form", [list, np.array, lambda rows: np.array(rows, complex)])
def test_a_case_dict_is_read_alike(form):
    assert (
        conductances(load({"version": "2", "bus": form(BUSES), "branch": form(BRANCHES)})) == GRID
    )


def test_other_weights_of_a_case(read):
    assert conductances(read(case(), weight="r")) == {"1 2": 10, "2 3": 5}
    assert conductances(read(case(), weight="x")) == {"1 2": 2, "2 3": 4}
    assert conductances(read(changed(0, 3, -1), unweighted=True)) == {"1 2": 1, "2 3": 1}


def test_an_isolated_bus_keeps_no_branch_and_names_are_labels(read):
    graph = read(case([[1, 3], [2, 1], [3, 4]]) + "mpc.bus_name = {'A  1'; 'O''Hare'; '5%'};")
    assert conductances(graph) == {"1 2": 2}
    assert graph.labels == {"1": "A 1", "2": "O'Hare", "3": "5%"}


@pytest.mark.parametrize(
    "text",
    [
        case() + "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / 16;",
        case() + "mpc.branch(:, [3 ...\n 4]) = 1;",
        case() + "for k = 1:2, mpc.branch(k, 11) = 0; end",
        case() + "mpc.branch = [mpc.branch; extra];",
        case() + "mpc = scale_lines(mpc);",
        case().removesuffix(";\n") + " / 100;",
        f'ppc["branch"] = array({BRANCHES})\nppc["branch"][:, 3] /= 16',
    ],
)
def test_code_is_refused_unless_the_tables_are_to_be_read_as_written(read, text):
    with pytest.raises(InputError, match=r"savecase.*--format matpower"):
        read(text, "case.m")
    graph = read(text, "case.m", format="matpower")
    assert conductances(graph) == GRID and "was not run" in graph.notices[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (changed(1, 3, -0.2), r"line 9 \('3' – '2'\).*negative.*series capacitor.*--unweighted"),
        (changed(0, 3, 0), "line 8.*short circuit"),
        (changed(0, 3, "1/3"), "line 8.*'1/3' is not a number"),
        (changed(0, 3, "1 / 3"), "line 8 has a formula"),
        (changed(0, 1, 7), "no node has the id '7'"),
        (changed(1, 4, ""), "line 9.*10 numbers, not 11"),
        (case()[:-9], "not closed"),
        (case() + case(), "given again"),
        ("function mpc = c\nmpc = loadcase('case9');", "savecase"),
    ],
)
def test_a_bad_case_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text, "case.m")


def test_the_example_has_the_published_susceptances():
    graph = load(files("ohmesh.topologies") / "examples" / "ieee14.m")
    assert (len(graph.nodes), len(graph.edges), graph.notices) == (14, 20, ())
    assert graph.neighbours["8"] == {"7": pytest.approx(1 / 0.17615)}
    assert graph.neighbours["5"]["6"] == pytest.approx(1 / (0.25202 * 0.932))


@pytest.mark.parametrize(
    ("column", "on", "off"),
    [
        ("BR_STATUS", "1", "0"),
        ("in_service", "True", "False"),
        ("Status", "Closed", "Open"),
        ("In Service", "yes", "no"),
        ("active", "1.0", "0.0"),
        ("out_of_service", "0", "1"),
        ("num_parallel", "1", "0"),
    ],
)
def test_a_branch_out_of_service_is_left_out_and_its_buses_stay(read, column, on, off):
    graph = read(f"from,to,x,{column}\nc,b,0,{off}\na,b,0.5,{on}", **X)
    assert (graph.nodes, conductances(graph)) == (("c", "b", "a"), {"a b": 2})
    assert column in graph.notices[0] and "line 2" in graph.notices[0]


@pytest.mark.parametrize(
    ("text", "options", "expected", "notice"),
    [
        ("from_bus,to_bus,x,parallel\na,b,0.5,3", X, 6, "multiplied"),
        ("from,to,circuits\na,b,2", {}, 2, "All weights"),
        ("from,to,circuits\na,b,2", {"weight": "circuits"}, 2, "read as a conductance"),
        ("from,to,x,circuit\na,b,0.5,2", X, 2, ""),
        ("bus0,bus1,x,num_parallel\na,b,0.5,3", X, 2, "not scaled"),
        ("fbus,tbus,x,ratio\na,b,0.5,0.9", X, 2, "'ratio' was not applied"),
        ("from,to,status\na,b,open", {}, 1, ""),
    ],
)
def test_circuits_and_what_only_looks_like_them(read, text, options, expected, notice):
    graph = read(text, **options)
    assert conductances(graph) == {"a b": expected}
    assert notice in " ".join(graph.notices) if notice else not graph.notices


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("from,to,status\na,b,0\nb,c,2", "line 3.*'2' mean that it is in service"),
        ("from,to,status\na,b,open\nb,c,closed", "line 2.*Write 1 or 0"),
        ("from,to,status\na,b,0", "every edge is out of service"),
        ("from,to,parallel\na,b,2\nb,c,", "line 3.*no number of circuits"),
    ],
)
def test_an_unclear_status_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)
