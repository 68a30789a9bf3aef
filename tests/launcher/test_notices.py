"""Python users see what the command line shows, as warnings of `ohmesh.Notice`."""

import io
import warnings

import ohmesh
import pytest

LOOPED = "a b\nb c\nc c\n"


def said(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    assert all((w.category, w.filename) == (ohmesh.Notice, __file__) for w in caught)
    return [str(w.message) for w in caught]


async def broken(node):
    raise ValueError("diverged")


def in_a_cluster(graph):
    with ohmesh.Cluster(graph, backend="sim") as cluster:
        cluster.result(), cluster.result()


@pytest.mark.parametrize(
    "read",
    [
        ohmesh.topologies.load,
        lambda graph: ohmesh.resistances(graph, backend="sim"),
        lambda graph: ohmesh.gossip(graph, [1, 2, 3], backend="sim"),
        lambda graph: ohmesh.compare(graph, [{}, {"method": "cg"}], seeds=2, rate="max"),
        lambda graph: ohmesh.drill(graph, runs=1),
        in_a_cluster,
    ],
)
def test_how_a_graph_was_read_is_said_once_at_the_caller_s_line(read):
    assert len([text for text in said(lambda: read(io.StringIO(LOOPED))) if "loop" in text]) == 1


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: ohmesh.run("path:2", broken, backend="sim"), "ValueError: diverged"),
        (lambda: ohmesh.resistances("ring:30", backend="sim", timeout=1e-9), "Timed out"),
        (lambda: ohmesh.resistances("ring:5", backend="sim", tol=1e-30), "raise `tol`"),
        (lambda: ohmesh.compare("path:2", [{"algorithm": broken}], seeds=1), "diverged"),
        (lambda: ohmesh.compare("ring:30", [{}], seeds=1, timeout=1e-9), "did not converge"),
        (lambda: ohmesh.drill("path:2", algorithm=broken), "diverged"),
    ],
)
def test_a_bad_end_is_said(action, words):
    assert any(words in text for text in said(action))


def test_a_good_run_says_nothing_and_progress_says_nothing_twice(capsys):
    assert not said(lambda: ohmesh.resistances("ring:4", backend="sim"))
    assert not said(lambda: ohmesh.resistances(io.StringIO(LOOPED), backend="sim", progress=True))
    assert capsys.readouterr().err.count("Notice: ") == 1


def test_a_notice_that_is_made_an_error_costs_no_work(tmp_path):
    with warnings.catch_warnings(action="error"), pytest.raises(ohmesh.Notice, match="diverged"):
        ohmesh.run("path:2", broken, backend="sim", out=tmp_path)
    assert ohmesh.load_result(tmp_path).status == "failed"
