import pytest
from ohmesh.inputs.tables.table import read_table
from ohmesh.inputs.tables.text_files import read_text
from ohmesh.topologies import InputError


@pytest.fixture
def table(tmp_path):
    def table(text, **options):
        (tmp_path / "values.csv").write_text(text, "utf-8")
        return read_table(tmp_path / "values.csv", **options)

    return table


def test_text_is_decoded_and_its_newlines_normalised(tmp_path):
    (tmp_path / "faults").write_bytes("1 kill é\r\n2 heal\r".encode("utf-16"))
    assert read_text(tmp_path / "faults") == "1 kill é\n2 heal\n"


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot read it"):
        read_text(tmp_path)


@pytest.mark.parametrize("required", [(), ("node",)])
def test_rows_keep_their_lines_under_a_title(table, required):
    values = table("Readings;;\n\n;Node;Heat\n;007;1,5\n;;\n;b;-2\n", required=required)
    assert values.header == ("Node", "Heat")
    node, heat = values.column("node"), values.column("HEAT")
    read = [(row.line, row.cells[node], values.number(row, heat)) for row in values.rows]
    assert read == [(4, "007", 1.5), (6, "b", -2)]
    assert values.find("cold") is None


@pytest.mark.parametrize(
    "text", ["-1234.5", "-1234,5", "−1.234,5", "-1,234.5", "-1 234,5", "-1'234.5", "-1,2345E+3"]
)
def test_spellings_of_a_number(table, text):
    values = table(f"node;x\na;{text}")
    assert values.number(values.rows[0], 1) == -1234.5


@pytest.mark.parametrize("text", ["warm", "", "inf", "1e999", "1,234", "1.2.3", "5%"])
def test_a_bad_number_is_named_with_its_place(table, text):
    values = table(f"node;x\na;1\nb;{text}")
    with pytest.raises(InputError, match=rf"values\.csv: line 3, column 'x': '{text}'"):
        values.number(values.rows[1], 1)


def test_a_missing_column_is_named_beside_those_that_are_there(table):
    with pytest.raises(InputError, match="no column 'node'; the header has 'id', 'x'"):
        table("id,x\na,1", required=["node"])
