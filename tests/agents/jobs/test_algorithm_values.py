"""Numbers and turns that float64 or `np.array` would silently change."""

import numpy as np
import ohmesh
import pandas as pd
import pytest
from ohmesh.agents.jobs.algorithm.codec import InvalidValue
from ohmesh.agents.jobs.algorithm.widening import as_numbers

BACKENDS = ["sim", pytest.param("process", marks=pytest.mark.system)]
MASKED = np.ma.masked_equal([20.0, -999.0], -999.0)


class Metres(np.ndarray):
    unit = "m"


@pytest.mark.parametrize(
    ("value", "said"),
    [
        (MASKED, "filled"),
        ([(MASKED, MASKED)], "filled"),
        ([1.0, np.ma.masked], "filled"),
        (np.ones(2).view(Metres), "unit would be lost"),
        ([2**53 + 1, 0.5], r"2\*\*53"),
        ([2**63 + 1, -1], r"2\*\*53"),
        (np.uint64(2**63), "int64 cannot hold"),
        (pd.Series([1.0, 2.0], [1, 0]), "to_numpy"),
        ([pd.Series({"heat": 1.0})], "to_numpy"),
        (pd.DataFrame({"heat": [1.0]}), "to_numpy"),
    ],
)
def test_a_value_that_would_lose_its_meaning_is_refused(value, said):
    with pytest.raises(InvalidValue, match=said):
        as_numbers(value)


def test_a_value_that_loses_nothing_is_taken():
    for value in (np.ma.array([1.0, 2.0]), [np.float32(1), 2], np.array([1, 2], np.longdouble)):
        assert as_numbers(value).tolist() == [1, 2]
    assert as_numbers([2**60, np.inf]).tolist() == [2**60, np.inf]


def test_an_object_with_no_labels_to_lose_is_taken():
    for value in pd.Series([1.0, 2.0]), pd.Index([1, 2]):
        assert as_numbers(value).tolist() == [1, 2]


@pytest.mark.parametrize(("library", "kind"), [("xarray", "DataArray"), ("polars", "DataFrame")])
def test_the_labelled_objects_of_other_libraries_are_refused(library, kind):
    value = getattr(pytest.importorskip(library), kind)(np.eye(2))
    with pytest.raises(InvalidValue, match="to_numpy"):
        as_numbers(value)
    assert as_numbers(value[0, 0]) == 1


@pytest.mark.parametrize(
    ("call", "backend"),
    [
        ("await node.sum(x)", "sim"),
        pytest.param("await node.sum(x)", "process", marks=pytest.mark.system),
        ("await node.max(x)", "sim"),
        ("await node.swap(x)", "sim"),
        ("await node.swap(x, exact=True)", "sim"),
        ("node.send(node.neighbours[0], x)", "sim"),
        ("await node.settled(0, x=x)", "sim"),
        ("node.meetings(1, rates=x)", "sim"),
    ],
)
def test_no_call_drops_the_labels_of_a_series(call, backend, tmp_path):
    (file := tmp_path / "labels.py").write_text(
        "import pandas\nasync def main(node):\n"
        f"    x = pandas.Series([1.0, 2.0], node.neighbours[::-1])\n    {call}\n"
    )
    result = ohmesh.run("ring:3", file, backend=backend)
    assert result.status == "failed" and "line 4" in result.reason and "to_numpy" in result.reason


def test_a_masked_array_is_blamed_on_its_line():
    async def main(node):
        await node.sum(np.ma.masked_equal([20.0, -999.0 if node.id == "0" else 22.0], -999.0))

    result = ohmesh.run("path:2", main, backend="sim")
    assert result.status == "failed" and "filled" in result.reason and "node '0'" in result.reason


@pytest.mark.parametrize("backend", BACKENDS)
def test_sums_of_integers_are_exact(backend):
    async def main(node, rows):
        own = [row[int(node.id)] for row in rows]
        sums = [str(await node.sum(x)) for x in own]
        await node.settled(0, sums=sums, array=await node.sum(own[:3]))

    big = 2**53
    rows = [[big, 1, -big], [-big, big, 1], [1, 2, 3], [big, 1, 0], [-big, -big, -1]]
    result = ohmesh.run("path:3", main, {"rows": rows}, backend=backend)
    for own in result.outputs.values():
        assert own == {"sums": [str(sum(row)) for row in rows], "array": [1, 1, 6]}


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_swap_rounds_no_integer_among_floats(backend):
    async def main(node, own):
        await node.settled(0, got=await node.swap(own[int(node.id)]))

    def run(*own):
        return ohmesh.run("path:3", main, {"own": own}, backend=backend)

    assert "another neighbour's floats would round" in run(2**53 + 1, 0.5, 0.5).reason
    assert run(2**60, 0.5, 0.5).outputs[1]["got"] == [2**60, 0.5]
    assert run(2**53 + 1, 0.5, 1).outputs[1]["got"] == [2**53 + 1, 1]


@pytest.mark.parametrize(
    "given",
    [
        np.array([2**63 + 1, 2**53 + 1], np.uint64),
        np.array([2**63 + 1, *range(100_000)], np.uint64),
        np.array([2**53 + 1, 0.5], object),
        np.array([2**63 + 1, -1], object),
        np.array([1e300, 2.0]),
    ],
)
def test_a_parameter_keeps_its_large_integers(given):
    async def main(node, x):
        await node.settled(0, got=repr(x[:2].tolist()), kind=x.dtype.kind)

    got = ohmesh.run("path:2", main, {"x": given}, backend="sim").outputs[0]
    assert got == {"got": repr(given[:2].tolist()), "kind": given.dtype.kind}


def test_an_array_s_sum_that_float64_cannot_hold_is_refused():
    async def main(node):
        await node.sum([2**53 if node.id == "0" else 1])

    assert "rounds integers" in ohmesh.run("path:2", main, backend="sim").reason


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("rate", "span"), [("auto", 1e18), (1000, 1e308)])
def test_turns_go_on_after_a_break_from_an_endless_span(rate, span, backend):
    async def main(node, span):
        told = heard = 0
        for phase in range(3):
            k = 0
            async for who in node.wakeups(span):
                if who == node.id:
                    for other in node.neighbours:
                        node.send(other, k)
                        told += 1
                else:
                    heard += await node.receive(who) == k
                    assert await node.receive(who) is None
                k += 1
                if k == 30:
                    break
            if phase:
                await node.settled(
                    2 - phase, sent=await node.sum(told), heard=await node.sum(heard)
                )

    result = ohmesh.run("ring:3", main, {"span": span}, backend=backend, rate=rate, timeout=30)
    assert (result.status, result.outputs[0]) == ("converged", {"sent": 180, "heard": 180})
