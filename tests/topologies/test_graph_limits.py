"""Input past a limit is refused by a process that has little memory."""

import bz2
import gzip
import io
import lzma
import os
import re
import resource
import subprocess
import sys

import numpy as np
import pytest
from graph_samples import unzipped, workbook, zipped
from ohmesh.inputs import limits

# Of address space, with Python and its libraries. Slow cases are parsed before they are refused.
QUICK_CAP, SLOW_CAP = 384 * 2**20, 768 * 2**20
MARKET = b"%%MatrixMarket matrix "
READ = """
import sys
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load
try:
    load(sys.argv[1])
except InputError as error:
    print(error)
"""


def gigabyte_of_gzip():
    return gzip.compress(b"a b\n" * 2**20) * 256


def npy_header(n):
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (n, n)}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


def sheet(rows, shared=b""):
    """A workbook with these rows of XML, and perhaps one shared text."""
    parts = unzipped(workbook(only=[["a", "b"]]))
    name = "xl/worksheets/sheet1.xml"
    parts[name] = re.sub(rb"(?<=<sheetData>).*(?=</sheetData>)", lambda _: rows, parts[name])
    if shared:
        kind = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
        entry = b'<Override PartName="/texts.xml" ContentType="%s"/><Override' % kind
        parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(b"<Override", entry, 1)
        space = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
        parts["texts.xml"] = b'<sst xmlns="%s"><si><t>%s</t></si></sst>' % (space, shared)
    return zipped(parts)


def understated_zip():
    """Its list of contents claims 1,000 bytes."""
    data = bytearray(zipped({"g.txt": bytes(2**26)}))
    at = data.index(b"PK\x01\x02") + 24
    data[at : at + 4] = (1000).to_bytes(4, "little")
    return bytes(data)


def npz(**arrays):
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def repeated(template, count=limits.MAX_NODES + 1):
    return b"".join(template.replace(b"@", b"%d" % k) for k in range(count))


QUICK = {
    "gzip": (gigabyte_of_gzip, "32 MiB"),
    "bz2": (lambda: bz2.compress(bytes(2**22)) * 256, "32 MiB"),
    "xz": (lambda: lzma.compress(bytes(2**22), preset=0) * 256, "32 MiB"),
    "zip": (lambda: zipped({"g.txt": bytes(2**25 + 1)}), "32 MiB"),
    "zip that understates": (understated_zip, "damaged"),
    "xlsx bytes": (lambda: sheet(b" " * 2**25), "32 MiB"),
    "xlsx elements": (lambda: sheet(b"<row/>" * 2**21), "2,000,000 elements"),
    "xlsx shared text": (
        lambda: sheet(b'<row><c t="s"><v>0</v></c></row>' * 2000, b"a" * 2**20),
        "32 MiB",
    ),
    "metis nodes": (lambda: b"100001 1\n2\n1" + b"\n" * 100_001, "100,000 nodes"),
    "size line": (lambda: b"99999999999 99999999999 1\n1 2\n", "100,000 nodes"),
    "lines": (lambda: b"a b\n" * 2_000_000, "1,000,000 lines"),
    "cells": (lambda: b"ab," * 10_500_000, "10,000,000 cells"),
    "npy nodes": (lambda: npy_header(10**9), "100,000 nodes"),
    "npy bytes": (lambda: npy_header(50_000), "32 MiB"),
    "npz bytes": (lambda: zipped({f"{k}.npy": bytes(2**24) for k in range(3)}), "32 MiB"),
    "npz edges": (lambda: npz(a=np.ones((5000, 5000), bool)), "1,000,000 edges"),
    "sparse nodes": (lambda: npz(format="coo", shape=(10**9,) * 2, data=[]), "100,000 nodes"),
    "mtx nodes": (lambda: MARKET + b"array real general\n999999999 999999999", "100,000 nodes"),
    "mtx edges": (lambda: MARKET + b"coordinate real general\n9 9 999999999", "1,000,000 edges"),
    "pajek nodes": (lambda: b"*Vertices 99999999999", "100,000 nodes"),
    "pajek edges": (lambda: b"*Vertices 2\n*Edgeslist\n1" + b" 2" * 2**21, "1,000,000 edges"),
    "gml depth": (lambda: b"graph [" + b" a [" * 10**6, "100 levels"),
    "gml blocks": (lambda: b"graph [" + b" a []" * 2**21, "2,000,000 elements"),
    "json depth": (lambda: b"[" * 10**6, "100 levels"),
    "json lists": (lambda: b"[" + b"[]," * 9_000_000 + b"[]]", "2,000,000 elements"),
    "xml depth": (lambda: b"<gexf>" + b"<a>" * 10**6, "100 levels"),
    "xml elements": (lambda: b"<graphml>" + b"<a/>" * 8_000_000, "2,000,000 elements"),
    "xml entities": (
        lambda: b'<!DOCTYPE g [<!ENTITY a0 "ha">'
        + b"".join(b'<!ENTITY a%d "%s">' % (k + 1, b"&a%d;" % k * 10) for k in range(12))
        + b"]><graphml>&a12;</graphml>",
        "never expanded",
    ),
}
SLOW = {
    "xlsx rows": (lambda: sheet(b'<row r="999999999"/>'), "1,048,576 rows"),
    "xlsx cells": (
        lambda: sheet(b'<row><c r="XFD1"><v>1</v></c></row>' * 1000),
        "10,000,000 cells",
    ),
    "matpower nodes": (
        lambda: b"mpc.bus = [" + repeated(b"@ 1;") + b"];\nmpc.branch = [];",
        "100,000 nodes",
    ),
    "matpower edges": (
        lambda: b"mpc.branch = [" + b"1 2 0 1 0 0 0 0 0 0 1;" * 1_100_000 + b"];",
        "1,000,000 edges",
    ),
    "metis edges": (lambda: b"2 9\n" + b"2 " * 2**21 + b"\n1", "1,000,000 edges"),
    "arrow nodes": (lambda: repeated(b"a@ -> b@\n", 999_999), "100,000 nodes"),
    "list nodes": (lambda: repeated(b"a@ b@ 1.5\n", 999_999), "100,000 nodes"),
    "table nodes": (lambda: b"from,to\n" + repeated(b"a@,b@\n", 999_999), "100,000 nodes"),
    "dictionary nodes": (lambda: repeated(b"a@ b@ {}\n", 999_999), "100,000 nodes"),
    "graphml nodes": (lambda: b"<graphml><graph>" + repeated(b'<node id="@"/>'), "100,000 nodes"),
    "gml nodes": (lambda: b"graph [" + repeated(b"node [ id @ ]"), "100,000 nodes"),
    "json nodes": (
        lambda: b'{"links":[],"nodes":[' + repeated(b'{"id":@},', 1_900_000) + b"0]}",
        "100,000 nodes",
    ),
    "json edges": (lambda: b"[" + b'{"u":1,"v":2},' * 1_900_000 + b"{}]", "1,000,000 edges"),
    "gml edges": (lambda: b"graph [" + b"edge[source 1 target 2]" * 1_400_000, "1,000,000 edges"),
    "graphml edges": (
        lambda: b"<graphml><graph>" + b'<edge source="1" target="2"/>' * 1_100_000,
        "1,000,000 edges",
    ),
    "matrix edges": (lambda: (b"1 " * 3000 + b"\n") * 3000, "1,000,000 edges"),
    "mtx array edges": (
        lambda: MARKET + b"array real general\n3000 3000\n" + (b"1 " * 3000 + b"\n") * 3000,
        "1,000,000 edges",
    ),
    "pajek matrix edges": (
        lambda: b"*Vertices 3000\n*Matrix\n" + (b"1 " * 3000 + b"\n") * 3000,
        "1,000,000 edges",
    ),
}


@pytest.mark.timeout(600)
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)]
)
@pytest.mark.system
def test_input_past_a_limit_is_refused_under_a_memory_cap(tmp_path, name):
    make, words = (QUICK | SLOW)[name]
    cap = QUICK_CAP if name in QUICK else SLOW_CAP
    (path := tmp_path / "graph").write_bytes(make())
    done = subprocess.run(
        [sys.executable, "-c", READ, path],
        capture_output=True,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap)),
    )
    path.unlink()
    assert words in done.stdout, done.stderr[-1000:]
