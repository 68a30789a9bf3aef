"""Checking stored JSON against its type: the messages, and the work for a large file."""

from typing import Literal, TypedDict

import pytest
from ohmesh.launcher.model import schema
from ohmesh.launcher.model.schema import Count, checked


class Row(TypedDict):
    count: Count
    size: float | None
    state: Literal["up", "down"]


class Table(TypedDict):
    rows: dict[str, list[Row]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"state": "up"}, ".count is missing"),
        ({"count": -1}, ".count cannot be -1"),
        ({"count": 1, "size": float("nan")}, ".size cannot be NaN"),
        ({"count": 1, "state": ["up"]}, '.state cannot be ["up"]'),
        (7, " cannot be 7"),
    ],
)
def test_the_field_that_does_not_fit_is_named(row, message):
    with pytest.raises(ValueError) as raised:
        checked({"rows": {"a": [{"count": 0, "state": "up"}, row]}}, Table)
    assert str(raised.value) == "rows['a'][1]" + message


def test_a_type_is_read_once_and_not_for_each_value(monkeypatch):
    read, get_origin = [], schema.get_origin
    monkeypatch.setattr(schema, "get_origin", lambda hint: read.append(hint) or get_origin(hint))
    table = checked({"rows": {"a": [{"count": k, "state": "up"} for k in range(1000)]}}, Table)
    assert table["rows"]["a"][-1] == {"count": 999, "state": "up", "size": None}
    assert len(read) < 20
