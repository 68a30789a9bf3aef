"""`ohmesh run` as a user meets it."""

import csv
import json
import os
import pty
import resource
import signal
import subprocess
import sys
from contextlib import suppress

import networkx as nx
import numpy as np
import pytest
from ohmesh.__main__ import main
from ohmesh.launcher import resistances
from ohmesh.launcher.cluster.eta import seconds_left
from ohmesh.launcher.cluster.keeping.result_files import load_result
from ohmesh.launcher.commands.cli import COMMANDS
from ohmesh.launcher.jobs.summary import summary
from ohmesh.topologies import load
from truth import OHMESH, as_networkx, networkx_resistances, ohmesh, relative_error


def test_json_and_the_run_folder(tmp_path):
    (tmp_path / "g.csv").write_text("source,target,weight\na,b,4\nc,d,1\n")
    done = ohmesh("run", tmp_path / "g.csv", "--json", "--out", tmp_path / "run", "--trace")
    printed = json.loads(done.stdout)
    assert "conductance" in done.stderr
    assert printed == json.loads((tmp_path / "run/result.json").read_text())
    assert (printed["format"], printed["status"], printed["backend"]) == (1, "converged", "process")
    assert printed["components"] == [["a", "b"], ["c", "d"]]
    assert printed["edges"][0]["resistance"] == pytest.approx(0.25)
    table = list(csv.reader((tmp_path / "run/resistance.csv").open()))
    assert table[0] == ["", "a", "b", "c", "d"]
    assert table[1][3] == "inf"
    assert np.load(tmp_path / "run/pinv.npy")[0, 0] == pytest.approx(1 / 16)
    events = [json.loads(line) for line in (tmp_path / "run/events.jsonl").open()]
    assert {"epoch", "checkpoint", "finished"} <= {event["event"] for event in events}
    assert (tmp_path / "run/wakeups.csv").read_text().startswith("epoch,tick,node,due,fired\n")
    assert len(list((tmp_path / "run/logs").glob("node-*.log"))) == 4
    assert json.loads(ohmesh("result", tmp_path / "run", "--json").stdout) == printed


def test_an_earlier_run_is_kept_unless_forced(tmp_path, capsys):
    common = ["--backend", "sim", "--out", str(tmp_path)]
    assert main(["run", "ring:4", "--trace", *common]) == 0
    before = (tmp_path / "result.json").read_bytes()
    assert main(["run", "ring:5", *common]) == 2
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "result.json").read_bytes() == before
    assert main(["run", "ring:5", "--force", *common]) == 0
    assert len(load_result(tmp_path).nodes) == 5
    assert not (tmp_path / "wakeups.csv").exists()


def test_force_spares_the_user_s_own_files(tmp_path, capsys):
    own = {"edges.csv": "source,target\na,b\n", "values.csv": "node,x\na,1\nb,2\n"}
    for name, text in own.items():
        (tmp_path / name).write_text(text)
    common = ["--backend", "sim", "--out", str(tmp_path), "--force"]
    assert main(["run", str(tmp_path / "edges.csv"), *common]) == 2
    assert "write over its input" in capsys.readouterr().err
    assert main(["run", "ring:3", *common]) == 2
    assert "edges.csv, which ohmesh did not write" in capsys.readouterr().err
    assert (tmp_path / "edges.csv").read_text() == own["edges.csv"]
    (tmp_path / "edges.csv").unlink()
    assert main(["run", "ring:3", *common]) == 0
    assert (tmp_path / "values.csv").read_text() == own["values.csv"]


def test_a_tilde_is_the_home_folder_for_what_is_written_too(tmp_path, monkeypatch, capsys):
    home, here = tmp_path / "home", tmp_path / "here"
    for folder in (home, here):
        folder.mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(here)
    resistances("path:2", backend="sim", out="~/first")
    assert main(["run", "path:3", "--backend=sim", "--out=~/run", "--graphml=~/g.graphml"]) == 0
    assert main(["report", "~/run", "--compare=~/first"]) == 0
    assert main(["deploy", "path:2", "--target=compose", "--out=~/up"]) == 0
    assert sorted(os.listdir(home)) == ["first", "g.graphml", "run", "up"] and not os.listdir(here)

    assert main(["run", "~/run/edges.csv", "--out", str(home / "run"), "--force"]) == 2
    assert main(["run", "path:2", "--algorithm=~no-such-user/a.py"]) == 2
    assert "write over its input" in capsys.readouterr().err
    (here / "~").mkdir()
    (home / "first").rename(here / "~/first")
    assert len(load_result("~/first").nodes) == 2


def test_a_long_table_shows_its_top_and_pairs_go_by_label(tmp_path, capsys):
    export = str(tmp_path / "g.graphml")
    flags = ["--pair", "Valjean", "Javert", "--graphml", export, "--tol", "1e-2"]
    assert main(["run", "lesmis", "--backend", "sim", "--rate", "max", *flags]) == 0
    out = capsys.readouterr().out
    assert "top 20 of 254 edges" in out
    assert "Kirchhoff index" in out
    (row,) = (line for line in out.split("Kirchhoff")[1].splitlines() if "Javert" in line)
    graph = nx.les_miserables_graph()
    true = nx.resistance_distance(graph, "Valjean", "Javert", weight="weight", invert_weight=False)
    resistance, commute = map(float, row.split()[-2:])
    assert resistance == pytest.approx(true, rel=1e-2)
    assert commute == pytest.approx(2 * graph.size("weight") * true, rel=1e-2)
    exported = nx.read_graphml(export)
    assert exported.nodes["0"]["label"] == "Napoleon"
    assert exported.edges["0", "1"]["resistance"] == pytest.approx(1, rel=1e-2)


def test_names_stay_text(tmp_path, capsys):
    (tmp_path / "g.csv").write_text('source,target\n"=SUM(1,2)",-5\n-5,../x\n')
    assert main(["run", str(tmp_path / "g.csv"), "--out", str(tmp_path / "run")]) == 0
    rows = list(csv.reader((tmp_path / "run/edges.csv").open()))
    assert [row[:2] for row in rows[1:]] == [["'=SUM(1,2)", "-5"], ["-5", "../x"]]
    assert len(list((tmp_path / "run/logs").glob("node-*.log"))) == 3
    text = "\n".join(summary(resistances(nx.Graph([("\x1b[2J", "b")]), backend="sim")))
    assert "\x1b" not in text
    assert r"\x1b[2J" in text


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--method", "drk-normalised"], "did you mean drk-normalized"),
        (["--tol", "0"], "tol must be"),
        (["--tol", "nan"], "tol must be"),
        (["--rate", "fast"], "or max"),
        (["--rate", "-1"], "rate must be"),
        (["--timeout", "-1"], "timeout must be"),
        (["--trace"], "--out"),
        (["--pair", "0", "99"], "no node '99'"),
        (["--out", "/dev/null/x"], "Choose another --out"),
        (["--graphml", "/dev/null/x"], "another --graphml"),
        (["--fault", "soon kill 1"], "SECONDS ACTION"),
        (["--fault", "1 kil 1"], "did you mean kill"),
        (["--fault", "1 kill 99"], "no node '99'"),
        (["--fault", "1 cut 0 2"], "no edge"),
        (["--fault", "1 heal 0"], "two ends"),
        (["--fault", "-1 kill 0"], "0 or more"),
        (["--fault", "1 kill 0", "--fault", "2 pause 0"], "dead by then"),
        (["--fault", "1 kill 0 1 2 3"], "no node running"),
        (["--faults", "no-such-file"], "no-such-file"),
        (["--chaos", "0"], "chaos must"),
    ],
)
def test_bad_options_are_refused_in_one_line(flags, words, capsys):
    assert main(["run", "ring:4", *flags]) == 2
    assert words in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_s_help_has_an_example(command, capsys):
    with pytest.raises(SystemExit) as end:
        main([command, "--help"])
    assert end.value.code == 0
    assert f"  ohmesh {command} " in capsys.readouterr().out.split("example")[-1]


def test_a_timeout_keeps_the_best_answer(tmp_path):
    ohmesh("run", "barbell:5", "--method", "drk", "--timeout", 1, "--out", tmp_path, expect=3)
    result = load_result(tmp_path)
    assert result.status == "timeout"
    true = networkx_resistances(as_networkx(load("barbell:5")))
    assert relative_error(result.resistance, true) <= result.error_bound


@pytest.mark.system
def test_a_slow_method_is_called_out_on_a_terminal_and_ctrl_c_keeps_the_answer(tmp_path):
    (tmp_path / "g.txt").write_text("a b 1\nb c 1e-4\nc d 1\n")
    screen, terminal = pty.openpty()
    command = [OHMESH, "run", tmp_path / "g.txt", "--method", "drk", "--out", tmp_path, "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, start_new_session=True
    ) as run:
        os.close(terminal)
        shown = b""
        try:
            while b"--method accelerated" not in shown:
                shown += os.read(screen, 4096)
        finally:
            os.killpg(run.pid, signal.SIGINT)
        printed = json.loads(run.stdout.read())
        with suppress(OSError):
            while part := os.read(screen, 4096):
                shown += part
    os.close(screen)
    assert run.returncode == 130
    assert b"\r\x1b[K" in shown
    assert b"error" in shown
    assert b"Traceback" not in shown
    assert printed["status"] == load_result(tmp_path).status == "interrupted"
    assert abs(printed["edges"][1]["resistance"] / 1e4 - 1) <= printed["error_bound"]


def test_the_time_estimate_extends_a_steady_fall():
    assert seconds_left([(t, 10.0**-t) for t in range(5)], 1e-6, 4) == pytest.approx(2)
    assert seconds_left([(t, 1.0) for t in range(5)], 1e-6, 4) == np.inf


def test_the_descriptor_limit_is_raised_or_the_graph_refused():
    def limit(soft, hard):
        return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))

    ohmesh("run", "star:12", preexec_fn=limit(24, 1024))
    assert "ulimit" in ohmesh("run", "ring:100", preexec_fn=limit(256, 256), expect=2).stderr


def test_two_clusters_run_at_once_from_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "from ohmesh.launcher import Cluster, resistances\n"
        "print('once')\n"
        "with Cluster('path:3') as one:\n"
        "    other = resistances('path:4')\n"
        "    print(round(other.between(0, 3), 4), round(one.result().between(0, 2), 4))\n"
    )
    done = subprocess.run(
        [sys.executable, "-W", "error", "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("once\n3.0 2.0\n", "")
