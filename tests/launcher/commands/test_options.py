"""The tables of options give the flags, the keywords and the names in messages."""

import inspect
import json
from argparse import ArgumentParser
from dataclasses import dataclass
from typing import Annotated

import ohmesh
import pytest
from ohmesh.__main__ import main
from ohmesh.inputs.options import Option, in_keywords, options_in, pick
from ohmesh.launcher.api import RunOptions
from ohmesh.launcher.commands.cli import COMMANDS
from ohmesh.launcher.jobs.option_table import in_python_words
from ohmesh.launcher.jobs.registry import JOBS
from ohmesh.launcher.options import COMMON_OPTIONS, add_flags, given_flags
from ohmesh.topologies import load
from ohmesh.topologies.loading import ReadingOptions
from truth import ROOT


def defaults_of(function):
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


def help_of(command, capsys):
    with pytest.raises(SystemExit):
        main([*command, "--help"])
    return " ".join(capsys.readouterr().out.split())


def test_one_field_gives_the_flag_the_keyword_and_the_wording():
    @dataclass
    class Table:
        GROUP = "tests"
        top_speed: Annotated[str, Option("how fast", choices=("slow", "fast"))] = "slow"

    options, parser = options_in(Table), ArgumentParser()
    add_flags(parser, options)
    assert "tests:\n  --top-speed {slow,fast}" in parser.format_help()
    for words, expected in (([], "slow"), (["--top-speed", "fast"], "fast")):
        assert pick(Table, given_flags(parser.parse_args(words), options)) == Table(expected)
    assert (
        in_keywords("try --top-speed fast, or --tol", options) == 'try top_speed="fast", or --tol'
    )


@pytest.mark.parametrize(
    ("words", "fix"),
    [
        ("run ring:3 --metod=cg", "Did you mean --method?"),
        ("solve ring:3 --pair 0 1 --sketch 8", "--sketch is for 'run', "),
        ("drill mine.py ring:3", "such as --algorithm"),
        ("down here there", "`ohmesh down --help`"),
    ],
)
def test_an_unknown_argument_gets_the_likeliest_fix(words, fix, capsys):
    assert main(words.split()) == 2
    assert fix in capsys.readouterr().err


@pytest.mark.parametrize("first", ["0", "2"])
def test_the_last_of_a_repeated_flag_counts_and_says_if_it_overrides(first, capsys):
    words = f"solve path:3 --backend sim --pair 0 1 --json --seed {first} --seed 2"
    assert main(words.split()) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["seed"] == 2
    assert ("--seed is given more than once" in err) == (first != "2")


def test_the_typed_keywords_are_those_of_the_table():
    common = {option.python_name for option in COMMON_OPTIONS}
    assert RunOptions.__annotations__.keys() == common | {"method"}


def test_load_takes_the_reading_options_with_their_defaults():
    defaults = defaults_of(load)
    del defaults["source"], defaults["seed"], defaults["_fuse"]
    assert defaults == vars(ReadingOptions())


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_each_function_names_the_options_of_its_job(job):
    named = defaults_of(getattr(ohmesh, job.name, None) or getattr(ohmesh, job.command))
    del named["graph"], named["options"]
    table = vars(job.options_type())
    assert named.keys() | {"method"} == {option.python_name for option in job.options}
    for name, default in named.items():
        assert default in (table[name], None, inspect.Parameter.empty), name
    assert not table.keys() & {option.keyword for option in COMMON_OPTIONS}


@pytest.mark.parametrize(
    ("said", "reworded"),
    [
        ("give --rate max.", 'give rate="max".'),
        ("--mixing laplacian or --mixing classic", 'mixing="laplacian" or mixing="classic"'),
        ("--method computes it", "`method` computes it"),
        ("add --out DIR (--force)", "add `out` (force=True)"),
        ("--force 2 times", "force=True 2 times"),
        ("--set K=a does not fit", "`parameters` K=a does not fit"),
        ("--force:\n    exec ohmesh run a --resume", "force=True:\n    exec ohmesh run a --resume"),
        ("--set or --fault", "`parameters` or `faults`"),
        ("such as --encoding cp1252", 'such as encoding="cp1252"'),
        ("resistance-tol must be", "`resistance_tol` must be"),
        ("--json --tol --force-rm", "--json `tol` --force-rm"),
    ],
)
def test_flags_are_reworded_for_python(said, reworded):
    assert in_python_words(said) == reworded


def test_a_notebook_names_a_job_s_own_options_by_keyword():
    assert "No `values`" in ohmesh.gossip("path:2", backend="sim")._repr_html_()


def test_run_s_help_gives_each_default_method_and_every_rate(capsys):
    text = help_of(["run"], capsys)
    assert "(default: accelerated, or tree-cg with --sketch)" in text
    assert "with --algorithm the default is tree-cg" in text
    assert "--rate R|max|auto" in text
    assert main(["run", "path:2", "--backend", "sim", "--rate", "auto"]) == 0


def test_help_uses_the_usual_words(capsys):
    for command in [[], *([name] for name, (module, _) in COMMANDS.items() if module)]:
        text = help_of(command, capsys)
        assert "usage:" in text and "injur" not in text and "glance" not in text


def test_deploy_asks_for_a_target_column_only_to_fit_a_model(tmp_path, capsys):
    (tmp_path / "hosts.csv").write_text("node,address\n0,127.0.0.1:7001\n1,127.0.0.1:7002\n")
    (tmp_path / "rows.csv").write_text("node,x,y\n0,1,2\n1,3,4\n")
    command = ["deploy", "path:2", "--target", "hosts", "--out", str(tmp_path / "out")]
    command += ["--hosts", str(tmp_path / "hosts.csv"), "--data", str(tmp_path / "rows.csv")]
    assert main(command) == 2
    assert "--data needs --target-column COLUMN, the column to predict" in capsys.readouterr().err
    assert main([*command, "--algorithm", str(ROOT / "examples/push_sum.py")]) == 0
    files = (json.loads(path.read_text()) for path in (tmp_path / "out").rglob("*.json"))
    shares = {file["id"]: file["inputs"]["data"] for file in files if "inputs" in file}
    assert shares == {"0": {"x": [1], "y": [2]}, "1": {"x": [3], "y": [4]}}
