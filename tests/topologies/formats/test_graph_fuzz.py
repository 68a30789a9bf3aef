"""A damaged file is refused or gives a valid graph. It never crashes a parser."""

import io
import json
import random
import re

import numpy as np
import pytest
from graph_samples import BINARY, PACKINGS, TEXT, WRITERS, sample, unzipped, workbook, zipped
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load

PIECES = [
    *(bytes([byte]) for byte in b"[]{}<>\"'\\&#%*:,;= \n-.e019\x00\xff"),
    *b"nan -1 1e999 null true [] {} graph node edge id source weight *Matrix *Arcslist".split(),
    *(b"9" * 5000, "²".encode(), b"&#0;", b"&#xD800;", b"\\ud800", b"", b"", b""),
]
OPTIONS = [{}, {}, {}, {"repeats": "max"}, {"weight_is": "resistance", "missing_weight": 1}]
ROUNDS = [150, pytest.param(1500, marks=pytest.mark.slow)]


def damaged(data, rng):
    """Whole words are moved about as well as bytes, so that more files get past the syntax."""
    parts = re.findall(rb"\w+|\W", data) if rng.random() < 0.7 else data.splitlines(keepends=True)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(parts) + 1)
        new = rng.choice(PIECES if rng.random() < 0.6 or not parts else parts)
        parts[at : at + rng.choice([0, 1, 1, 1, 4])] = [new]
    return b"".join(parts)


def accepted(path, data, rng):
    path.write_bytes(data)
    try:
        graph = load(path, **rng.choice(OPTIONS))
    except InputError as error:
        assert len(str(error).encode()) < 2000
        return False
    assert load(graph) is graph  # which validates it
    json.dumps([graph.nodes, graph.labels, graph.notices], ensure_ascii=False).encode()
    return True


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", ROUNDS)
@pytest.mark.parametrize("suffix", [*TEXT, "npy", "npz", "csr.npz"])
def test_damaged_bytes(tmp_path, suffix, rounds):
    rng, clean = random.Random(f"{suffix} {rounds}"), WRITERS[suffix](sample())
    path = tmp_path / f"g.{suffix}"
    assert accepted(path, clean, random.Random(1))
    assert sum(accepted(path, damaged(clean, rng), rng) for _ in range(rounds)) < rounds


BRANCHES = b"1 2 0 0.5 0 0 0 0 0 0 1;\n2 3 0 0.25 0 0 0 0 0.9 0 1"
LISTS = {
    "g.m": b"mpc.bus = [1 3; 2 1; 3 1];\nmpc.branch = [ %% lines\n%s];\n" % BRANCHES,
    "g.py": b'ppc["branch"] = array([\n[%s]\n])' % BRANCHES.replace(b";\n", b"],\n["),
    "g.graph": b"% ring\n4 3 011\n7 2 5 3 1\n7 1 5 3 2\n7 1 1 2 2\n7\n",
    "sizes.txt": b"4 3\n0 1 2\n1 2 3\n2 3 4\n",
    "arrows.txt": b"a -> b 2\nb -- c: 3\nNew York -> a, 4\n",
    "status.csv": "fbus,tbus,weight,status,parallel\né,b,2,1,2\nb,c,3,no,1\n".encode("cp1252"),
    "r.csv": b'"V1" "V2" "V3"\n"1" "a" "b" 2\n"2" "b" "c" 3\n',
    **{f"g.{kind}": pack("g.txt", b"a b 2\nb c 3\n") for kind, pack in PACKINGS.items()},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", ROUNDS)
@pytest.mark.parametrize("name", LISTS)
def test_damaged_grids_lists_and_archives(tmp_path, name, rounds):
    rng, path = random.Random(f"{name} {rounds}"), tmp_path / name
    assert accepted(path, LISTS[name], random.Random(1))
    assert sum(accepted(path, damaged(LISTS[name], rng), rng) for _ in range(rounds)) < rounds


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [60, ROUNDS[1]])
def test_a_workbook_with_damaged_parts(tmp_path, rounds):
    rng = random.Random(rounds)
    clean = unzipped(workbook(links=[["from", "to", "weight"], ["a", 1, 2.5], [1, 2, 3]]))
    names = [*clean, *["xl/worksheets/sheet1.xml"] * 6]
    books = (
        zipped(clean | {name: damaged(clean[name], rng)}) for name in rng.choices(names, k=rounds)
    )
    assert 0 < sum(accepted(tmp_path / "g.xlsx", data, rng) for data in books) < rounds


@pytest.mark.parametrize("rounds", ROUNDS)
def test_json_of_any_shape(tmp_path, rounds):
    rng = random.Random(rounds)
    odd = [None, True, 0, 1, -1, 2.5, "", "a", [], [[]], [0, 1], {}, {"id": {}}, {"data": 1}]

    def changed(value):
        if rng.random() < 0.04:
            return rng.choice(odd)
        if isinstance(value, dict):
            return {key: changed(item) for key, item in value.items() if rng.random() < 0.97}
        return list(map(changed, value)) if isinstance(value, list) else value

    clean = json.loads(TEXT["json"](sample()))
    files = (json.dumps(changed(clean)).encode() for _ in range(rounds))
    assert 0 < sum(accepted(tmp_path / "g.json", data, rng) for data in files) < rounds


@pytest.mark.parametrize("rounds", ROUNDS)
@pytest.mark.parametrize("suffix", [name for name in BINARY if name.endswith(".npz")])
def test_sparse_matrices_with_any_arrays(tmp_path, suffix, rounds):
    """The archive's checksums stop damaged bytes, so these are damaged before they are saved."""
    rng, clean = random.Random(rounds), dict(np.load(io.BytesIO(BINARY[suffix](sample()))))
    changes = [
        lambda a: a[..., None],
        lambda a: a.ravel()[:-1],
        lambda a: a.ravel()[:0],
        lambda a: a.ravel()[::-1],
        lambda a: np.array(rng.choice([0, "csr", "dia", "coo", "bsr", b"\xff"])),
        lambda a: np.array([rng.choice([-1, 0, 1, 3, 4, 2**31, 2**62]) for _ in a.flat]).reshape(
            a.shape
        ),
        lambda a: a.astype(rng.choice(["u8", "f2", "?", "U3", ">i2"]))
        if a.dtype.kind in "if"
        else a,
    ]
    count = 0
    for _ in range(rounds):
        arrays = dict(clean)
        for name in rng.sample(sorted(arrays), rng.randint(0, 2)):
            with np.errstate(all="ignore"):
                arrays[name] = rng.choice(changes)(arrays[name])
        np.savez(file := io.BytesIO(), **arrays)
        count += accepted(tmp_path / "g.npz", file.getvalue(), rng)
    assert 0 < count < rounds
