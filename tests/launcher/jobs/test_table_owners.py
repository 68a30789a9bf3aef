"""Whose row it is, and which entry is which, however the table arrives."""

import io

import pandas as pd
import pytest
from ohmesh.launcher import InputError, gossip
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


def test_shuffled_series_are_not_paired_by_position():
    columns = {"node": pd.Series([0, 1]), "t": pd.Series([5, 7], index=[1, 0])}
    with pytest.raises(InputError, match="different orders"):
        deal_values(PAIR, columns, TableOptions())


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
    dealt = deal_rows(PAIR, frame(BUS + "\n7,1,1"), "y", False, TableOptions())
    assert dealt.features == ["bus", "a"] and "not all its cells are nodes" in dealt.notices[0]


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
