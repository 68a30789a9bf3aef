"""Archives, standard input and workbooks."""

import datetime
import gzip
import io
import zipfile

import pytest
from graph_samples import PACKINGS, conductances, unzipped, workbook, zipped
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load

LINKS = [["From", "To", "Weight"], [1, "b", 1.234], ["b", 3.0, "0,5"]]
EXPECTED = {"1 b": 1.234, "3 b": 0.5}


@pytest.mark.parametrize("kind", PACKINGS)
def test_a_packed_file_is_read_and_keeps_its_suffix(read, kind):
    pack = PACKINGS[kind]
    assert conductances(read(pack("g.txt", b"a b 2"), f"g.txt.{kind}")) == {"a b": 2}
    assert conductances(read(pack("g.xlsx", workbook(links=LINKS)))) == EXPECTED
    with pytest.raises(InputError, match="SIF"):
        read(pack("g.sif", b"a b 2"), f"g.sif.{kind}")
    with pytest.raises(InputError, match="cut off"):
        whole = pack("g.txt", b"a b 2\n" * 999)
        read(whole[: len(whole) // 3])


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"a b 2"))))
    assert conductances(load("-")) == {"a b": 2}
    with pytest.raises(InputError, match="standard input: the file is empty"):
        load("-")


def test_a_workbook_s_numbers_are_exact_and_its_sheet_is_found(read):
    notes = [["Survey of links", datetime.date(2024, 1, 31)]] * 9
    graph = read(workbook(notes=notes, links=[["Links"], [], *([None, *row] for row in LINKS)]))
    assert conductances(graph) == EXPECTED
    assert "'links' was read, not 'notes'" in " ".join(graph.notices)


def test_a_workbook_may_hold_a_matrix_or_a_list(read):
    assert conductances(read(workbook(m=[[None, "a", "b"], ["a", 0, 2], ["b", 2]]))) == {"a b": 2}
    assert conductances(read(workbook(m=[[0, 5], [5, 0]]), format="matrix")) == {"1 2": 5}
    assert conductances(read(workbook(m=[[1, 2, 0.5], [2, 3, 4]]))) == {"1 2": 0.5, "2 3": 4}


def edited(old, new):
    parts, name = unzipped(workbook(links=LINKS)), "xl/worksheets/sheet1.xml"
    assert old in parts[name]
    return zipped(parts | {name: parts[name].replace(old, new)})


def test_a_formula_s_saved_value_is_read_and_a_claimed_size_is_not_believed(read):
    assert conductances(read(edited(b"<v>1.234", b"<f>1+0.234</f><v>1.234"))) == EXPECTED
    assert conductances(read(edited(b'"A1:C3"', b'"A1:B2"'))) == EXPECTED


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: workbook(a=[*LINKS, ["c", "b", "=1+1"]]), "cell 'C4' has no saved value"),
        (lambda: workbook(a=[*LINKS, ["c", "b", datetime.date(2024, 5, 2)]]), "line 4.*2024-05"),
        (lambda: workbook(a=[]), "empty"),
        (lambda: edited(b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'), "entities"),
        (lambda: zipped({"a.txt": b"a b", "b.txt": b"b c"}), "2 files, 'a.txt', 'b.txt'"),
        (lambda: zipped({"a.txt": b"a b"}, zipfile.ZIP_BZIP2), "unpack it first"),
        (lambda: zipped({f"{k}": b"" for k in range(1001)}), "limit of 1,000"),
        (lambda: zipped({"mimetype": b"application/vnd.oasis"}), "OpenDocument"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a b")))), "3 times"),
    ],
)
def test_a_bad_workbook_or_archive_is_refused(read, make, words):
    with pytest.raises(InputError, match=words):
        read(make())
