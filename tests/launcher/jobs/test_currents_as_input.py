"""The values of `solve`: lists of units, hours across buses, and vectors in files."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from ohmesh.launcher import InputError
from ohmesh.launcher.jobs.tables.columns import TableOptions
from ohmesh.launcher.jobs.tables.node_values import deal_values
from ohmesh.topologies import load
from scipy import sparse
from scipy.io import mmwrite

GRID = load([(1, 2), (2, 3), (3, 4), (4, 5), (5, 1)])
RING = load("ring:3")


def currents(values, graph=GRID, all_nodes=False, **options):
    return deal_values(graph, values, TableOptions(**options), all_nodes)[1]


@pytest.fixture(params=["file", "frame"])
def table(request):
    return io.StringIO if request.param == "file" else lambda text: pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("name", ["bus", "BUS_I", "bus_id", "Bus ID", "node"])
def test_a_bus_is_preferred_to_the_unit_s_id(table, name):
    text = f"id,{name},pg\n1,3,10\n2,5,6"
    assert currents(table(text), features="pg") == {"3": [10], "5": [6]}
    with pytest.raises(InputError, match=r"'id' could hold values.*--ignore"):
        currents(table(text))


@pytest.mark.parametrize("name", ["gen_bus", "GEN_BUS", "genbus", "site", "at"])
def test_rival_columns_are_settled_each_way(table, name):
    text = f"id,{name},pg\n1,3,10\n2,5,6"
    with pytest.raises(InputError, match=f"'id', '{name}' could say.*--node-column"):
        currents(table(text), features="pg")
    assert currents(table(text), features="pg", node_column=name) == {"3": [10], "5": [6]}
    assert currents(table(text), features="pg", node_column="id") == {"1": [10], "2": [6]}


@pytest.mark.parametrize(
    "text",
    [
        "bus,MW\n2,10\n2,5\n4,-15",
        "gen_bus,MW\n2,15\n4,-15",
        "id,MW\n2,15\n4,-15",
        "id,bus,MW\n2,2,15\n4,4,-15",
        "name,bus,MW,in_service\na,2,15,True\nb,3,25,False\nc,4,-15,True",
        "GEN_BUS,MW,GEN_STATUS\n2,15,1\n9,,0\n4,-15,1",
        "bus,MW,out_of_service\n2,15,no\n2,1,yes\n4,-15,no",
        "bus,MW,status\n2,15,new\n4,-15,old",
    ],
)
def test_working_units_add_up_at_their_bus(table, text):
    assert currents(table(text)) == {"2": [15], "4": [-15]}


def test_a_series_adds_up_only_for_solve():
    series = pd.Series([10, 5, -15], index=pd.Index([2, 2, 4], name="at"))
    assert currents(series) == currents(series, node_column="at") == {"2": [15], "4": [-15]}
    with pytest.raises(InputError, match="repeats the node '2'"):
        currents(series, all_nodes=True)


def test_a_status_counts_unless_a_flag_names_it(table):
    text = "bus,p,active\n3,10,1\n4,25,0"
    assert currents(table(text), features="p") == {"3": [10]}
    assert currents(table(text), ignore="active") == {"3": [10], "4": [25]}
    assert currents(table(text), features="active") == {"3": [1], "4": [0]}
    assert currents(table("bus,p,active\n3,10,0")) == {}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,gen_bus,pg\n1,3,10\n2,9,6", "no node '9'"),
        ("id,pg\n1,10\n9,6", "no node '9'"),
        ("unit_id,pg\n1,10\n2,6", "--node-column"),
        ("bus0,bus1,p\n1,2,7\n2,3,7", "'bus0', 'bus1' could say"),
        ("bus,p,status\n1,7,on\n2,7,planned", "mean that it is in service"),
        ("hour,bus1,bus2\n0,1,-1\n1,2,-2", "'bus1' could hold nodes or values"),
        ("time,1,2\n09:00,7,-7\nTotal,7,-7", "marked 'Total'"),
        ("bus,hour,p\n1,0,7\n1,1,8", "could be cases"),
        ("bus,when,p\n1,2030-01-01,7\n1,2030-01-02,8", "could be cases"),
        ("bus,year,p\n1,2030,7\n2,2030,8", "'year' could hold values"),
    ],
)
def test_what_could_mean_two_things_is_refused(table, text, words):
    with pytest.raises(InputError, match=words):
        currents(table(text))


@pytest.mark.parametrize("index", [[0, 1], [2, 1], pd.Index(["0", "1"], name="Load")])
def test_an_index_of_units_gives_way_to_their_bus(index):
    units = pd.DataFrame({"name": None, "bus": [2, 2], "p": [1.5, 2], "active": True}, index)
    assert currents(units, RING) == {"2": [3.5]}


def test_an_index_that_only_counts_a_few_rows_is_not_taken_for_nodes():
    with pytest.raises(InputError, match="only the rows' numbers"):
        currents(pd.DataFrame({"p": [7, -7]}), RING)
    right = {"0": [7], "1": [-7]}
    assert currents(pd.DataFrame({"p": [7, -7]}), RING, node_column="index") == right
    assert currents(pd.DataFrame({"p": [7, -7]}, np.array([0, 1])), RING) == right


HOURS = np.array([[30, 0, -30], [60, 0, -60], [1, 2, 0]])
ACROSS = {"0": [30, 60, 1], "1": [0, 0, 2], "2": [-30, -60, 0]}


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(3, name="snapshot"),
        pd.Index([1, 2, 3], name="Hour"),
        pd.date_range("2030-01-01", periods=3, freq="h"),
        pd.Index(["peak", "night", "noon"]),
    ],
)
def test_hours_down_the_side_are_cases(index, count):
    hours = pd.DataFrame(HOURS, index, ["0", "1", "2"])[:count]
    for form in hours, hours.reset_index(), io.StringIO(hours.to_csv()):
        assert currents(form, RING) == {node: own[:count] for node, own in ACROSS.items()}


@pytest.mark.parametrize(
    "text", ["hour,3,5\n1,4,-4\n2,8,-8", ",3,5\n2030-01-01,4,-4\n2030-01-02,8,-8"]
)
def test_a_header_may_name_only_some_buses(table, text):
    assert currents(table(text)) == {"3": [4, 8], "5": [-4, -8]}


@pytest.mark.parametrize("all_nodes", [False, True])
def test_a_table_that_reads_both_ways_is_settled_each_way(all_nodes):
    square = pd.DataFrame(HOURS)
    for form in (lambda: square), (lambda: io.StringIO(square.to_csv())):
        with pytest.raises(InputError, match=r"--node-column 'header'.*--node-column 'index'"):
            currents(form(), RING, all_nodes)
        assert currents(form(), RING, all_nodes, node_column="header") == ACROSS
        assert currents(form(), RING, all_nodes, node_column="index")["0"] == [30, 0, -30]
    assert currents(square.rename_axis(columns="Bus"), RING, all_nodes) == ACROSS
    assert currents(square.rename_axis("bus"), RING, all_nodes)["0"] == [30, 0, -30]
    assert currents(pd.DataFrame(HOURS[:, :2]), RING, all_nodes)["0"] == [30, 0]


def test_a_first_line_that_may_number_the_columns():
    with pytest.raises(InputError, match="could number the columns"):
        currents(io.StringIO("0,1\n0,2.5\n2,-2.5"), RING)
    assert currents(io.StringIO("0,1\n1,2.5\n2,3.5"), RING, True)["0"] == [1]


def test_numbers_may_name_the_cases(table):
    assert currents(table("bus,1,2\n3,4,5\n4,1,2")) == {"3": [4, 5], "4": [1, 2]}
    assert currents(table("bus,case1,hour 2\n3,4,5")) == {"3": [4, 5]}
    assert currents(io.StringIO("Forecast\n\nhour,3,5\n1,4,-4\n2,8,-8"))["3"] == [4, 8]
    assert currents(table(",0\n0,5\n2,-5"), RING) == {"0": [5], "2": [-5]}
    cases = pd.DataFrame(HOURS, columns=pd.RangeIndex(3, name="snapshot"))
    assert currents(cases, RING)["0"] == [30, 0, -30]


B = np.array([[0, 3.5, -2, 0, 0], [1, 0, 0, 0, -1]]).T
WRITERS = {
    "dense.mtx": mmwrite,
    "sparse.mtx": lambda path, b: mmwrite(path, sparse.coo_array(b)),
    "b.npy": np.save,
    "b.npz": np.savez,
    "sparse.npz": lambda path, b: sparse.save_npz(path, sparse.csc_array(b)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_an_array_has_a_row_for_each_node_in_order(name, tmp_path):
    path = tmp_path / name
    for b, right in (B, B), (B[:, :1], B[:, :1]), (B[:, :1].T, B[:, :1]), (np.eye(5), np.eye(5)):
        WRITERS[name](path, b)
        for form in path, io.BytesIO(gzip.compress(path.read_bytes())), sparse.csr_array(b):
            assert currents(form) == dict(zip("12345", right.tolist(), strict=True))
    WRITERS[name](path, B[:4])
    with pytest.raises(InputError, match=r"each of 5 nodes.*\(4, 2\)"):
        currents(path)


MARKET = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("b.txt", MARKET + "5 1 2\n2 1 3.5", "cut off"),
        ("b.txt", MARKET + "5 1 1\n6 1 3.5", "do not fit"),
        ("b.txt", MARKET + "5 1 1\n2 1 3.5x", "line 3: '3.5x' is not a number"),
        ("b.txt", MARKET + "50000000 1000 0", "limit"),
        ("b.txt", MARKET.replace("coordinate", "array") + "5 1\n1\n2", "do not fit"),
        ("b.mtx", "5 1 1\n2 1 3.5", "lacks a first line"),
        ("b.txt", '{"1": 5,\n"2": 3}', "JSON"),
        ("b.txt", "*Vertices 5\n1 5\n2 3", "Pajek"),
        ("b.metis", "2 1\n2 1\n1 1", "METIS"),
        ("b.yaml", "node: x\n1: 5", "YAML"),
    ],
)
def test_a_file_of_another_format_is_not_read_as_a_table(name, text, words, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        currents(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        *((name, "2,a,10\n2,b,6") for name in ("season", "weekday", "contingency", "variable")),
        ("HE", "2,1,10\n2,2,6"),
        ("weather", "2,wet,10\n2,dry,6\n3,wet,1\n3,dry,2"),
        ("t", "2,0,10\n2,15,6\n3,0,1\n3,15,2"),
    ],
)
def test_the_cases_of_a_long_table_are_not_added_up(table, name, rows):
    text = f"bus,{name},p\n{rows}"
    with pytest.raises(InputError, match=f"'{name}', so they could be cases.*--ignore"):
        currents(table(text))
    assert currents(table(text), ignore=name)["2"] == [16]


def test_like_units_at_several_buses_add_up_with_a_notice(table):
    text = "bus,Fuel Type,p,q\n2,gas,10,1\n2,wind,6,2\n3,gas,10,1\n3,wind,6,2"
    _, starts, notices = deal_values(GRID, table(text), TableOptions(), False)
    assert starts == {"2": [16, 3], "3": [16, 3]}
    assert any("added up the rows" in notice for notice in notices)


@pytest.mark.parametrize("name", ["gen", "load", "unit", "name"])
def test_the_units_numbers_are_no_case(table, name):
    text = f"{name},bus,p,in_service\n1,2,10,1\n2,2,5,0\n3,4,6,1"
    with pytest.raises(InputError, match=f"'{name}' could hold values, or ids"):
        currents(table(text))
    assert currents(table(text), ignore=name) == {"2": [10], "4": [6]}
    assert currents(table("bus,gen,load\n2,1,7\n3,2,0\n4,5,1"))["4"] == [5, 1]


@pytest.mark.parametrize(
    ("name", "on", "off"),
    [
        ("available", "yes", "no"),
        ("committed", 1, 0),
        ("energized", True, False),
        ("status", "OP", "OS"),
    ],
)
def test_a_column_that_may_be_a_status_is_refused(table, name, on, off):
    text = f"bus,p,{name}\n2,10,{on}\n3,6,{off}"
    for options in {}, {"features": "p"}:
        with pytest.raises(InputError, match=r"in service.*--ignore"):
            currents(table(text), **options)
    assert currents(table(text), ignore=name) == {"2": [10], "3": [6]}
