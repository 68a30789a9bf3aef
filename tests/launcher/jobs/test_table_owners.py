"""Whose row it is, and which entry is which, however the table arrives."""

import io

import numpy as np
import pandas as pd
import pytest
from ohmesh.launcher import InputError, gossip
from ohmesh.launcher.cluster.planning import make_plan
from ohmesh.launcher.jobs.tables.arrays import deal_arrays
from ohmesh.launcher.jobs.tables.columns import TableOptions
from ohmesh.launcher.jobs.tables.data_rows import deal_rows
from ohmesh.launcher.jobs.tables.node_values import deal_values
from ohmesh.topologies import load

PAIR = load("path:2")
BUS = "bus,a,y\n1,1,2\n1,2,4\n0,4,8"


def frame(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_entries_are_matched_by_label(form):
    values = {0: form({"t": 1, "h": 10}), 1: form({"h": 20, "t": 3})}
    assert deal_values(PAIR, values, TableOptions())[:2] == (
        ["t", "h"],
        {"0": [1, 10], "1": [3, 20]},
    )
    with pytest.raises(InputError, match="only some nodes"):
        deal_values(PAIR, {0: form({"t": 1}), 1: form({"h": 2})}, TableOptions())


def test_series_are_paired_by_label():
    t, h = pd.Series([5, 7], index=[1, 0]), pd.Series([1, 2])
    for columns in {"t": t, "h": h}, {"node": pd.Series([0, 1]), "t": t, "h": h}:
        assert deal_values(PAIR, columns, TableOptions())[:2] == (
            ["t", "h"],
            {"0": [7, 1], "1": [5, 2]},
        )
    with pytest.raises(InputError, match="'node' could follow either"):
        deal_values(PAIR, {"node": [0, 1], "t": t, "h": h}, TableOptions())
    with pytest.raises(InputError, match="different labels"):
        deal_values(PAIR, {"t": t[:1], "h": h[:1]}, TableOptions(), all_nodes=False)


@pytest.mark.parametrize("form", [io.StringIO, frame])
def test_a_first_column_of_nodes_in_values(form):
    columns, starts, _ = deal_values(PAIR, form("sensor,t\n1,1.5\n0,2.5"), TableOptions())
    assert (columns, starts) == (["t"], {"1": [1.5], "0": [2.5]})


@pytest.mark.parametrize("form", [io.StringIO, frame, lambda text: frame(text).set_index("bus")])
def test_a_bus_owns_rows_of_data(form):
    dealt = deal_rows(PAIR, form(BUS), "y", False, TableOptions())
    assert dealt.features == ["a"] and dealt.inputs["1"]["targets"] == [2, 4]


def test_a_bus_may_be_a_feature():
    assert deal_rows(PAIR, frame(BUS), "y", False, TableOptions(features=["bus"])).features == [
        "bus"
    ]
    with pytest.raises(InputError, match=r"no node '7'.*--node-column"):
        deal_rows(PAIR, frame(BUS + "\n7,1,1"), "y", False, TableOptions())


def owned(graph, data, **options):
    """Each node's targets."""
    dealt = deal_rows(load(graph), data, "y", False, TableOptions(**options))
    return [own["targets"] for own in dealt.inputs.values()]


def uneven(name, cells="000011"):
    return pd.DataFrame({"x": 0.5, name: [int(cell) for cell in cells], "y": range(6)})


@pytest.mark.parametrize(
    "name",
    ["client_id", "Client ID", "clientId", "SITE", "agent", "worker_no", "partition", "GEN_BUS"],
)
def test_a_column_named_for_an_owner_keeps_an_uneven_split(name):
    data = uneven(name)
    for form in data, data.set_index(name), io.StringIO(data.to_csv()), data.to_records(False):
        assert owned("path:2", form) == [[0, 1, 2, 3], [4, 5]]
    X = data.set_index(name)[["x"]]
    plan = make_plan("path:2", {"data": X, "target": np.arange(6)})
    assert plan.inputs["1"]["targets"] == [4, 5]
    dealt = deal_arrays(PAIR, {"X": X.assign(z=1), "y": [0] * 6}, TableOptions(), [])
    assert dealt["1"]["y"] == [0, 0]


@pytest.mark.parametrize(
    ("graph", "name", "cells"),
    [
        ("path:2", "hospital", "000011"),
        ("path:2", "ward_id", "000011"),
        ("path:3", "ward", "000012"),
    ],
)
def test_a_column_that_may_own_the_rows_is_settled_each_way(graph, name, cells):
    data = uneven(name, cells)
    with pytest.raises(InputError, match=r"--node-column.*--ignore.*--features"):
        owned(graph, data)
    assert owned(graph, data, node_column=name)[0] == [0, 1, 2, 3]
    in_turn = owned(graph, data[["x", "y"]])
    assert owned(graph, data, ignore=name) == owned(graph, data, features=["x", name]) == in_turn


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (uneven("client", "111122"), "no node '2'"),
        (uneven("school", "555577"), "'school' could hold nodes"),
        (uneven("ward")[["ward", "x", "y"]], "'ward' could hold nodes"),
        (uneven("client").assign(site=[0, 1] * 3), "'client', 'site' could say"),
        (uneven("k").set_index("k").rename_axis(None), "'index' could hold nodes"),
    ],
)
def test_rows_that_may_have_owners_are_not_dealt_out(data, words):
    with pytest.raises(InputError, match=words):
        owned("path:2", data)


@pytest.mark.parametrize(
    ("graph", "data"),
    [
        ("path:2", uneven("label")),
        ("path:2", uneven("smoker")),
        ("path:3", uneven("class", "000012")),
        ("path:3", uneven("home_owner")),
        ("ring:6", uneven("rooms", "223345")),
        ("ring:6", uneven("a").set_axis([5, 3, 1, 0, 2, 4])),
        ("path:2", uneven("a").assign(sensor=0.25, user=True)),
    ],
)
def test_plain_features_are_dealt_out(graph, data):
    for form in data, io.StringIO(data.to_csv()):
        assert owned(graph, form)[1][0] == 1


def test_with_both_tables_a_name_is_for_each_that_has_it():
    async def main(node):
        pass

    values = frame("id,ward,t\n7,1,5\n8,0,6")
    options = {"algorithm": main, "values": values, "node_column": "ward", "ignore": "id"}
    for data in uneven("ward"), uneven("node"):
        inputs = make_plan("path:2", options | {"data": data.to_dict("list")}).inputs
        assert inputs["1"] == {"values": [5], "data": {"x": [0.5, 0.5], "y": [4, 5]}}
    with pytest.raises(InputError, match="no column 'room'"):
        make_plan("path:2", options | {"values": [1, 2], "data": values, "node_column": "room"})


@pytest.mark.parametrize("options", [{}, {"values": [1, 2]}])
def test_a_node_column_needs_a_table(options):
    with pytest.raises(InputError, match="--node-column"):
        make_plan("path:2", options | {"node_column": "bus"})


@pytest.mark.parametrize(
    ("text", "target", "options"),
    [
        ('1.5  0.25  2.5\t"car a"\n3.5  0.75  4.5\t"car b"', "3", {"ignore": ["4"]}),
        ("a b y\n1 1.5 0.25 2.5\n2 3.5 0.75 4.5", "y", {}),
    ],
)
def test_layouts_of_uci_and_r(text, target, options):
    dealt = deal_rows(PAIR, io.StringIO(text), target, False, TableOptions(**options))
    assert dealt.inputs["1"] == {"rows": [[3.5, 0.75]], "targets": [4.5]}


def test_a_job_takes_open_files():
    result = gossip(io.StringIO("a b"), io.BytesIO(b"node,t\na,1\nb,3"), backend="sim", rate="max")
    assert result.values["a"] == pytest.approx([2], abs=1e-5)


def test_prices_with_a_unit_are_not_taken_for_classes():
    with pytest.raises(InputError, match="write digits alone"):
        deal_rows(PAIR, io.StringIO("a,y\n1,$5\n2,$7\n4,$8"), "y", False, TableOptions())


def test_x_and_y_are_paired_only_where_it_is_plain():
    def paired(left, right):
        X, y = pd.DataFrame({"a": [0.5, 1.5, 2.5]}, left), pd.Series([5, 6, 7], right)
        return make_plan("path:2", {"data": X, "target": y}).inputs["0"]["targets"]

    days = pd.date_range("2030-01-01", periods=3)
    assert paired([1, 2, 0], [2.0, 0.0, 1.0]) == [7, 6]
    assert paired(None, days) == paired([2, 0, 1], [2, 0, 1]) == [5, 7]
    for other in days.astype(str), days.tz_localize("UTC"), [7, 8, 9]:
        with pytest.raises(InputError, match="different labels"):
            paired(days, other[::-1])
    for indexes in (None, [2, 0, 1]), ([2.0, 0.0, 1.0], None):
        with pytest.raises(InputError, match=r"to_numpy\(\).*y.loc\[X.index\]"):
            paired(*indexes)
    data = {"X": pd.DataFrame(np.eye(2)), "y": pd.Series([5, 6], [1, 0])}
    with pytest.raises(InputError, match="pandas' default"):
        deal_arrays(PAIR, data, TableOptions(), [])


@pytest.mark.parametrize(
    ("name", "cells"),
    [("lymph_node", "010011"), ("owner", "010011"), ("bus", "012301"), ("nodes", "012340")],
)
def test_a_feature_with_an_owner_s_name_is_not_taken_for_the_nodes(name, cells):
    data = uneven(name, cells)
    with pytest.raises(InputError, match=f"'{name}' could hold nodes or a feature"):
        owned("ring:8", data)
    assert owned("ring:8", data, features=["x", name])[5] == [5]
    for plain in uneven("client_id", cells), uneven("device", "012340"):
        assert owned("ring:8", plain)[5] == []


def test_an_unknown_name_is_a_doubt_only_if_it_is_laid_out_as_owners():
    inner = uneven("bedrooms", "001122").assign(z=0.25)
    for data in uneven("Pclass", "021120"), uneven("pixel_1_0", "001122"), inner:
        assert owned("ring:3", data)[0] == [0, 3]
    with pytest.raises(InputError, match="'fold' could hold nodes"):
        owned("ring:3", uneven("fold", "012012"))


@pytest.mark.parametrize("form", [io.StringIO, frame])
def test_an_old_index_of_pandas_is_no_feature_or_value(form):
    text = "Unnamed: 0,node,y\n0,1,2.5\n1,0,3.5"
    assert deal_values(PAIR, form(text), TableOptions())[0] == ["y"]
    text = text.replace("node", "a")
    for options in TableOptions(), TableOptions(ignore="Unnamed: 0"):
        assert deal_rows(PAIR, form(text), "y", False, options).features == ["a"]
    with pytest.raises(InputError, match="could be an id"):
        owned("path:2", form("Unnamed: 0.1,Unnamed: 0,a,y\n0,0,1,2.5\n1,1,0,3.5"))
