"""Exact messages arrive as they were, and their decoder survives any bytes."""

import enum
import struct
import tracemalloc
from collections import OrderedDict, namedtuple
from random import Random

import numpy as np
import ohmesh
import pytest
from ohmesh.agents.jobs.algorithm.codec import MOST_DEPTH, MOST_ITEMS, InvalidValue, pack, unpack

NUMERIC = [*np.typecodes["AllInteger"], *np.typecodes["AllFloat"], "?", ">f4", ">i2"]
SAMPLES = [
    *(np.arange(6).reshape(2, 3).astype(code) for code in NUMERIC),
    np.array([np.nan, -0.0, np.inf], np.float16),
    np.arange(24, dtype=np.int8).reshape(2, 3, 4).T[::2],
    np.empty((0, 3), np.float32),
    np.array(7, np.uint8),
    *(np.array([["a", "bé"]], "U5"), np.empty((0, 2), str), np.array("a"), np.str_("a")),
    np.array([None, 2**70, (1, 2), "a"], object),
    *(np.float32(0.1), np.bool_(True), np.uint64(2**64 - 1), np.complex64(1j)),
    *(None, True, False, 0, -1, 255, -(2**200), 0.1, float("nan"), 2 - 3j),
    *("", "é\udc80", b"", b"\x00\xff", bytearray(b"ab")),
    *([], (), {}, [1, (2, [3.0])], {(1, "a"): None, 2: {"w": np.ones(2, np.float32)}}),
    OrderedDict(b=1, a=2),
]


def described(x):
    """Equal for two values only if their types, their order and their numbers are."""
    if isinstance(x, np.ndarray | np.generic):
        return isinstance(x, np.ndarray), x.dtype.str, x.shape, repr(x.tolist())
    if isinstance(x, dict | list | tuple):
        return type(x), [*map(described, x.items() if isinstance(x, dict) else x)]
    return type(x), repr(x)


@pytest.mark.parametrize("x", [*SAMPLES, SAMPLES], ids=lambda x: type(x).__name__)
def test_a_value_comes_back_as_it_was(x):
    assert described(unpack(pack(x).data)) == described(x)


def test_large_arrays_are_writable_aligned_and_not_copied():
    sent = ["odd", np.arange(600_000, dtype=np.float32), b"x", np.arange(9000.0)]
    data = memoryview(np.array(pack(sent).data))  # as frames put it together
    _, first, _, second = unpack(data)
    assert np.array_equal(first, sent[1]) and np.array_equal(second, sent[3])
    assert all(a.flags.writeable and a.flags.aligned for a in (first, second))
    assert np.shares_memory(first, np.asarray(data)) and not np.shares_memory(first, sent[1])


def nested(depth):
    return [nested(depth - 1)] if depth else 0


def itself():
    loop = []
    loop.append(loop)
    return loop


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: {1, 2}, "a set"),
        (lambda: [object()], "cannot arrive as it is"),
        (lambda: namedtuple("P", "x")(1), r"tuple\(x\)"),
        (lambda: enum.IntEnum("E", "a").a, r"x\.value"),
        (lambda: np.ma.masked_array([1], [True]), "MaskedArray"),
        (lambda: np.array([b"a"]), "numeric types"),
        (lambda: np.array([object()]), "cannot arrive as it is"),
        (lambda: np.timedelta64(1, "s"), "numeric types"),
        (lambda: nested(MOST_DEPTH + 1), "nested over"),
        (itself, "hold themselves"),
        (lambda: [0] * (MOST_ITEMS + 1), "items"),
        (lambda: np.broadcast_to(np.float32(0), 2**28 + 1), "1 GiB"),
        (lambda: [np.broadcast_to(0.0, 2**26)] * 3, "1 GiB"),
    ],
)
def test_what_cannot_arrive_as_it_is_is_refused(make, said):
    with pytest.raises(InvalidValue, match=said):
        pack(make())


@pytest.mark.parametrize(
    "data",
    [
        b"x" + (b"l" + struct.pack("<I", 1)) * 100_000,
        b"xl" + struct.pack("<I", 2**32 - 1),
        b"xl" + struct.pack("<I", MOST_ITEMS + 1) + b"N" * (MOST_ITEMS + 1),
        b"xb" + struct.pack("<I", 2**32 - 1),
        b"xa<f8 " + struct.pack("<B3I", 3, *[2**32 - 1] * 3),
        b"xa|O8 " + struct.pack("<BI", 1, 1) + bytes(8),
        b"xd" + struct.pack("<I", 2) + b"l" + bytes(4) + b"N",
        b"xNN",
    ],
    ids=["deep", "long", "many", "bytes", "shape", "objects", "key", "surplus"],
)
def test_a_claim_of_size_or_depth_is_refused_before_it_takes_memory(data):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"."):
            unpack(data)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_fuzzed_bytes_are_refused_or_come_out_as_plain_values():
    random, accepted = Random(0), 0
    messages = [pack(x).data for x in (*SAMPLES, SAMPLES[-12:], nested(MOST_DEPTH))]
    for _ in range(30_000):
        data = bytearray(random.choice(messages))
        for _ in range(random.randint(1, 3)):
            at = random.randrange(1, len(data) + 1)
            nasty = [b"", b"\xff" * 4, b"\x00", random.choice(messages)[1:], random.randbytes(1)]
            data[at : at + random.choice([0, 1, 1, 4])] = random.choice(nasty)
        try:
            value = unpack(bytes(data))
        except ValueError:
            continue
        accepted += 1
        pack(value)  # which takes nothing but plain values
    assert 1000 < accepted < 15_000


async def exchange(node):
    model = {"w": np.full((10, 100), int(node.id), np.float32), "by": node.id, "loss": np.nan}
    theirs = await node.swap(model, exact=True)
    assert [each["by"] for each in theirs] == node.neighbours and type(theirs) is list
    assert all(each["w"].dtype == np.float32 and np.isnan(each["loss"]) for each in theirs)
    sizes = [node.bytes_sent / len(node.neighbours)]
    for x, exact in (np.ones(1000, np.int8), True), (np.ones(1000, np.int8), False), (True, False):
        before = node.bytes_sent
        for other in node.neighbours:
            node.send(other, x, exact=exact)
        sizes.append((node.bytes_sent - before) / len(node.neighbours))
        kinds = {(await node.receive(other)).dtype.name for other in node.neighbours}
        assert kinds == {"bool" if x is True else "int8" if exact else "int64"}
    await node.settled(0, sizes=sizes, total=node.bytes_sent)


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_nodes_keep_types_and_count_bytes(backend):
    result = ohmesh.run("ring:3", exchange, backend=backend)
    assert result.status == "converged", result.reason
    model, small, widened, truth = result.outputs[0]["sizes"]
    assert 4000 < model < 4100 and 1000 < small < 1020 and (widened, truth) == (8000, 1)
    assert result.by_node[0]["bytes_sent"] == result.outputs[0]["total"]
    assert result.bytes_sent == result.history[-1]["bytes_sent"] == 3 * result.outputs[0]["total"]
    assert not result.timing_dependent


@pytest.mark.parametrize("job", ["resistances", "gossip"])
@pytest.mark.parametrize("method", ["accelerated", "drk", "tree-cg"])
def test_a_built_in_job_sends_eight_bytes_for_each_real(job, method):
    result = getattr(ohmesh, job)("ring:4", method=method, backend="sim", rate="max")
    first = getattr(result, "resistance_phase", {"bytes_sent": 0})["bytes_sent"]
    assert result.bytes_sent == 8 * result.reals_sent > 0
    assert result.history[-1]["bytes_sent"] == result.bytes_sent + first


def test_a_plain_swap_names_what_an_exact_one_sent():
    async def main(node):
        await (node.swap(1.0) if node.id == "0" else node.swap("text", exact=True))

    assert "'1' sent a str" in ohmesh.run("path:2", main, backend="sim").reason
