"""Files as other programs save them: joined streams, escapes, formulas and NaN."""

import bz2
import gzip
import io
import lzma
import random
import zipfile
from pathlib import Path

import numpy as np
import ohmesh
import pytest
from graph_samples import conductances, resistance, tarred, unzipped, workbook, zipped
from ohmesh.inputs import limits
from ohmesh.inputs.tables.table import read_table
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load
from scipy import sparse

SAVED = Path(__file__).parents[1] / "saved"
COMPRESS = {"gzip": gzip.compress, "bz2": bz2.compress, "xz": lambda d: lzma.compress(d, preset=0)}
PATH = {"a b": 2, "b c": 3}
SHEET, BOOK, STRINGS = "xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/sharedStrings.xml"


def changed(name, changes):
    """A saved workbook, with each (part, old, new) replaced."""
    parts = unzipped((SAVED / name).read_bytes())
    for part, old, new in changes:
        assert old.encode() in parts[part]
        parts[part] = parts[part].replace(old.encode(), new.encode())
    return zipped(parts)


def test_the_stream_after_padding_is_read():
    assert len(load(SAVED / "padded.txt.xz").edges) == 2


def test_a_damaged_second_stream_is_refused():
    with pytest.raises(InputError, match="bz2 data is damaged"):
        load(SAVED / "second-stream-damaged.txt.bz2")


@pytest.mark.parametrize("kind", COMPRESS)
def test_every_stream_is_read_whatever_the_padding(read, kind):
    first, empty, second = map(COMPRESS[kind], (b"a b 2\nb", b"", b" c 3\n"))
    for padding in b"", bytes(4), bytes(10_000):
        assert conductances(read(padding.join([first, empty, second, b""]))) == PATH


@pytest.mark.parametrize("kind", COMPRESS)
def test_long_streams_are_read_whole_up_to_the_limit(read, kind, monkeypatch):
    noise = b"# " + random.Random(0).randbytes(9_000).hex().encode() + b"x" * 200_000 + b"\n"
    data = COMPRESS[kind](noise + b"a b 2\n") + COMPRESS[kind](noise + b"b c 3\n")
    assert conductances(read(data)) == PATH
    monkeypatch.setattr(limits, "MAX_BYTES", 300_000)
    with pytest.raises(InputError, match="more than the limit"):
        read(data)


@pytest.mark.system
@pytest.mark.parametrize("kind", COMPRESS)
def test_no_cut_or_changed_byte_in_a_later_stream_loses_an_edge(read, kind):
    first, second = map(COMPRESS[kind], (b"a b 2\n", b"b c 3\n"))
    for tail in [b"b c 3\n", *(second[:k] for k in range(1, len(second)))]:
        with pytest.raises(InputError, match="damaged or cut off"):
            read(first + tail)
    for k in range(len(second)):
        try:
            graph = read(first + second[:k] + bytes([second[k] ^ 0x55]) + second[k + 1 :])
        except InputError as error:
            assert "damaged" in str(error)
        else:  # a byte such as gzip's time stamp
            assert conductances(graph) == PATH


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_joined_archives_are_refused(read, pack):
    first, second = pack({"a.txt": b"a b 2"}), pack({"b.txt": b"b c 3"})
    for tail in second, second[:40]:
        with pytest.raises(InputError, match="several joined"):
            read(first + tail)
    assert conductances(read(first + bytes(512))) == {"a b": 2}


def test_a_tar_s_damaged_second_header_is_refused(read):
    with pytest.raises(InputError, match="damaged"):
        read(tarred({"a.txt": b"a b 2", "b.txt": b"b c 3"}).replace(b"b.txt", b"c.txt"))


def test_two_members_of_one_name_are_refused(read):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("g.txt", "a b 2")
        archive.writestr("h.txt", "b c 3")
    with pytest.raises(InputError, match="two different files named"):
        read(file.getvalue().replace(b"h.txt", b"g.txt"))


def test_a_matrix_beside_a_readme_is_read():
    matrix = np.load(io.BytesIO(unzipped((SAVED / "matrix-and-readme.zip").read_bytes())["g.npy"]))
    assert conductances(load(SAVED / "matrix-and-readme.zip")) == {"1 2": abs(matrix[0, 1])}


def test_arrays_are_found_among_other_members(read):
    matrix = np.array([[0, 2.5], [2.5, 0]])
    np.save(dense := io.BytesIO(), matrix)
    sparse.save_npz(packed := io.BytesIO(), sparse.csr_array(matrix))
    extras = {"LICENSE": b"MIT", "__MACOSX/g/._a.npy": b"\0", "g/.DS_Store": b"\0"}
    for members in (
        {"g/a.npy": dense.getvalue()},
        {"licenses.npy": dense.getvalue()},
        {"g/a.npz": packed.getvalue()},
        unzipped(packed.getvalue()),
    ):
        for ordered in extras | members, members | extras:
            assert conductances(read(zipped(ordered), "g.zip")) == {"1 2": 2.5}
    both = zipped({"edges.csv": b"a,b", "a.npy": dense.getvalue()})
    with pytest.raises(InputError, match=r"one of 'edges\.csv', 'a' with"):
        read(both)
    assert conductances(read(both, weight="a")) == {"1 2": 2.5}
    for data, words in (dense, "NumPy array"), (packed, "archive is no .xlsx"):
        with pytest.raises(InputError, match=words):
            read_table(io.BytesIO(data.getvalue()))


def test_an_escaped_return_makes_no_node():
    assert conductances(load(SAVED / "escaped-return.xlsx")) == {"a b": 1, "b c": 1, "a c": 2}


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        ("_x0009_p_x000d_", "p"),
        ("p_x0020_q", "p q"),
        ("p_x000D_\nq", "p\nq"),
        ("p_x005F_x000D_", "p_x000D_"),
        ("p_x005F_x005F_", "p_x005F_"),
        ("box005F_1", "box005F_1"),
        ("p_xD83D__xDE00_", "p\U0001f600"),
        ("p_xD83D_", "p_xD83D_"),
        ("_xFEFF_p\u200b", "p"),
        ("p_x12_X0041_", "p_x12_X0041_"),
    ],
)
def test_escapes_are_decoded_once_wherever_they_stand(stored, shown):
    data = changed(
        "escaped-return.xlsx",
        [
            (STRINGS, "<t>source</t>", f"<t>{stored}</t>"),
            (STRINGS, "<t>target</t>", f"<r><t></t></r><r><t>{stored}</t></r>"),
            (SHEET, '"A2" t="s"><v>3</v>', f'"A2" t="inlineStr"><is><t>{stored}</t></is>'),
            (SHEET, '"B2" t="s"><v>4</v>', f'"B2" t="str"><f>A2</f><v>{stored}</v>'),
        ],
    )
    table = read_table(io.BytesIO(data))
    assert (*table.header[:2], *table.rows[0].cells[:2]) == (shown,) * 4


@pytest.mark.system
@pytest.mark.parametrize("backend", ["sim", "process"])
def test_a_placeholder_is_not_averaged(backend):
    with pytest.raises(InputError, match="cell 'B4' has no saved value"):
        ohmesh.gossip("path:3", SAVED / "uncomputed.xlsx", backend=backend, rate="max")


CELL = '<c r="B4"><f>2*3</f><v>0</v></c>'
COMPUTED = [(BOOK, ' fullCalcOnLoad="1"', "")]


@pytest.mark.parametrize(
    ("cell", "changes"),
    [
        ('<c r="B4" t="str"><f>2*3</f><v></v></c>', []),
        ('<c r="B4" t="str"><f>2*3</f><v>0</v></c>', []),
        ('<c r="B4"><f t="array" ref="B4">2*3</f><v>0.0</v></c>', []),
        ('<c r="B4"><f t="shared" si="0"/><v>0</v></c>', [(BOOK, 'Load="1"', "Load='true'")]),
        (CELL, [(BOOK, 'fullCalcOnLoad="1"', 'calcCompleted="0"')]),
        (CELL, [*COMPUTED, ("docProps/app.xml", "Microsoft Excel", "Apache POI")]),
        ('<c r="B4" t="str"><f>2*3</f></c>', COMPUTED),
        ("<c>\n  <f>2*3</f>\n  <v/>\n</c>", COMPUTED),
        (
            '<x:c r="B4"><x:f>2*3</x:f></x:c>',
            [
                *COMPUTED,
                (
                    SHEET,
                    "<sheetData>",
                    '<sheetData xmlns:x="http://schemas.openxmlformats.org/spreadsheetml/2006/main">',
                ),
            ],
        ),
    ],
)
def test_each_form_of_an_uncomputed_formula_is_refused(cell, changes):
    with pytest.raises(InputError, match="cell 'B4' has no saved value, in the sheet 'Sheet1'"):
        read_table(io.BytesIO(changed("uncomputed.xlsx", [(SHEET, CELL, cell), *changes])))


@pytest.mark.parametrize(
    ("cell", "changes", "value"),
    [
        (CELL, COMPUTED, "0"),
        ('<c r="B4" t="str"><f>""</f><v></v></c>', COMPUTED, ""),
        ('<c r="B4"><f>2*3</f><v>6</v></c>', [], "6"),
        ('<c r="B4"><v>0</v></c>', [], "0"),
    ],
)
def test_a_computed_formula_and_a_plain_zero_are_read(cell, changes, value):
    table = read_table(io.BytesIO(changed("uncomputed.xlsx", [(SHEET, CELL, cell), *changes])))
    assert table.rows[-1].cells == ("2", value)


def test_only_the_formulas_of_the_sheet_that_is_read_matter(read):
    assert conductances(load(SAVED / "hidden-formula.xlsx")) == {"a b": 1, "b c": 1, "a c": 2}
    links = [["from", "to", "weight"], ["a", "b", 2], ["b", "c", 3]]
    graph = read(workbook(sums_x0020_1=[["=1+1"]], links=links))
    assert conductances(graph) == PATH
    assert "not 'sums 1'" in graph.notices[0]
    with pytest.raises(InputError, match="'A1' has no saved value, in the sheet 'matrix'"):
        read(workbook(note=[["a", "b"]], matrix=[["=0", "=1"], ["=1", "=0"]]))


def test_a_workbook_s_text_with_a_doubtful_point_needs_the_decimal_mark(read):
    links = [["from", "to", "weight"], ["a", "b", "1.200"], ["b", "c", 15]]
    with pytest.raises(InputError, match=r"1\.2 with .*point.* and 1200 with .*comma"):
        read(workbook(links=links))
    assert conductances(read(workbook(links=links), decimal="comma")) == {"a b": 1200, "b c": 15}
    assert conductances(read(workbook(links=[*links, ["c", "d", "0.5"]])))["a b"] == 1.2
    with pytest.raises(InputError, match="1500 with"):
        read(workbook(matrix=[[0, "1.500"], ["1.500", 0]]), format="matrix")
    table = read_table(io.BytesIO(workbook(values=[["node", "load"], [0, "3.400"], [1, 1.125]])))
    assert table.number(table.rows[1], 1) == 1.125
    with pytest.raises(InputError, match="3400 with"):
        table.number(table.rows[0], 1)


def test_pajek_s_nan_is_a_missing_weight():
    graph = load(SAVED / "nan.net", missing_weight=1)
    assert resistance(graph, "1", "3") == pytest.approx(1 + 1 / 5)
    assert "1 of 2 edges had no weight" in " ".join(graph.notices)


@pytest.mark.parametrize(
    "text",
    [
        "*Vertices 3\n*Arcs\n1 2 -nan c Red\n2 3",
        '[{"source": 1, "target": 2, "weight": NaN}, {"source": 2, "target": 3, "weight": 1}]',
        "1 2 nan\n2 3 1",
        "source,target,Weight\n1,2,NaN\n2,3,1",
        "graph [ edge [ source 1 target 2 value NAN ] edge [ source 2 target 3 value 1 ] ]",
        '<graphml><key id="w" for="edge" attr.name="weight"><default>1</default></key><graph>'
        '<edge source="1" target="2"><data key="w">NaN</data></edge>'
        '<edge source="2" target="3"/></graph></graphml>',
        '<gexf><graph><edges><edge source="1" target="2" weight="NaN"/>'
        '<edge source="2" target="3"/></edges></graph></gexf>',
    ],
)
def test_nan_takes_the_missing_weight_and_never_the_format_s_default(read, text):
    assert conductances(read(text, missing_weight=7)) == {"1 2": 7, "2 3": 1}
    with pytest.raises(InputError, match=r"(?i)nan'"):
        read(text)


def test_nan_in_a_matrix_stays_refused(read):
    np.save(file := io.BytesIO(), [[0, np.nan], [np.nan, 0]])
    for content in file.getvalue(), "*Vertices 2\n*Matrix\n0 NaN\nNaN 0":
        with pytest.raises(InputError, match="finite"):
            read(content, missing_weight=1)


def test_nodes_without_an_id_are_named_as_the_cause(read):
    with pytest.raises(InputError, match=r"nodes lack 'id'.*'node_id', 'hostname'"):
        load(SAVED / "no-id.json")
    with pytest.raises(InputError, match=r"nodes lack 'id'.*'mac', 'name'"):
        read(
            (SAVED / "no-id.json")
            .read_text()
            .replace("node_id", "mac")
            .replace('"hostname": "', '"name": "host-')
        )
    with pytest.raises(InputError, match="an end of edge 1 of the list has no id"):
        read('[{"source": "a", "target": NaN}]')


def test_a_weight_of_nan_is_named():
    with pytest.raises(InputError, match=r"'NaN' is not a finite.*missing.weight"):
        load(SAVED / "nan.net")
