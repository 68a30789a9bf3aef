"""Bytes become text, and ohmesh's own CSV files become the cells that it wrote."""

import io
from itertools import pairwise

import ohmesh
import pytest
from graph_samples import conductances
from ohmesh.inputs.tables.table import read_table
from ohmesh.inputs.tables.text_files import decode
from ohmesh.launcher.text.formatting import csv_bytes
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load

TEXTS = ["", "a", "é", "Ã b", "Ω,→;★", "{}|<#$%>", "東京 😀", "# coding: cp1252\né b"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_unicode_is_never_misjudged(encoding):
    for text in [*TEXTS, "a b\n" * 100_000 + "é b"]:
        assert decode(text.encode(encoding)) == (text, ())


@pytest.mark.parametrize("text", ["é b", "Münster;Genève\nMálaga;5€", "a b\n" * 9999 + "Köln b"])
def test_the_windows_code_page_is_read_with_a_word_to_check(text):
    decoded = decode(text.encode("cp1252"))
    assert decoded.text == text and "cp1252" in decoded.notices[0]


@pytest.mark.parametrize("encoding", ["cp850", "mac_roman", "utf-16-le"])
def test_other_encodings_need_the_flag(encoding):
    data = "Münster Genève".encode(encoding)
    with pytest.raises(InputError, match="--encoding"):
        decode(data)
    assert decode(data, encoding) == ("Münster Genève", ())


@pytest.mark.parametrize("encoding", ["windows-1251", "utf-8"])
def test_xml_may_declare_its_code_page(encoding):
    xml = '<?xml version="1.0" encoding="windows-1251"?><graphml><graph><node id="Омск"/></graph>'
    assert load(io.BytesIO(f"{xml}</graphml>".encode(encoding))).nodes == ("Омск",)


IDS = ["@a", "=x", "+a", "-a", "-5", "'@a", "''@a", "'a", "'-5", "#ml", "# b", "%", "// c"]


def test_cells_come_back_as_they_were_written():
    rows = [("node", "=x"), *((node, "1.5") for node in IDS)]
    table = read_table(io.BytesIO(csv_bytes(rows)), required=["node"])
    assert [table.header, *(row.cells for row in table.rows)] == rows


def test_a_run_s_own_files_are_read_back(tmp_path):
    edges = [(u, v, k + 2.0) for k, (u, v) in enumerate(pairwise(IDS))]
    ohmesh.resistances(edges, backend="sim", rate="max", method="cg", out=tmp_path)
    assert conductances(load(tmp_path / "edges.csv")) == conductances(load(edges))
    assert load(tmp_path / "resistance.csv", repeats="mean").nodes == tuple(IDS)
