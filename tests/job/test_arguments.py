"""Mistakes that are found before Spark starts, and the config."""

import os

import pytest

from kmpp_spark.job import cli
from kmpp_spark.job.config import read_config
from tests.commands import KMPP, in_process
from tests.processes import ROOT, run

FIT = ("fit", "in.csv", "--output", "out")
CONFIG = 'k = 3\nmax-iter = 7\nfeatures = ["größe", "b"]\n[read-option]\nheader = true\n'


@pytest.fixture
def interpreted(monkeypatch, capsys, tmp_path):
    """What the arguments ask for, or the outcome if they are refused."""
    asked = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "_run", lambda *request: asked.extend(request[:3]))
    monkeypatch.setattr(cli, "result_table", lambda *_: "")
    return lambda *arguments: (asked.clear(), in_process(arguments, capsys), asked)[1:]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (FIT, "--k is missing"),
        (("fit", "--k", 2, "--output", "out"), "INPUT is missing"),
        (("predict", "in.csv", "--output", "out"), "--model is missing"),
        ((*FIT, "--k", 0), "--k must be at least 1"),
        ((*FIT, "--k", "two"), "not a valid integer"),
        ((*FIT, "--k", 2, "--init", "randon"), "Did you mean 'random'"),
        (
            (*FIT, "--k", 2, "--distance", "manhattan"),
            "--distance manhattan needs --objective k-center",
        ),
        ((*FIT, "--k", 2, "--read-option", "header"), "key=value"),
        ((*FIT, "--k", 2, "--format", "avro"), "--format must be one of"),
        ((*FIT, "--k", 2, "--config", "none.toml"), "cannot be read"),
        (("sweep", *FIT[1:], "--k", "2-9"), "such as 2..12"),
        (("sweep", *FIT[1:], "--k", "9..2"), "at least two"),
    ],
)
def test_bad_arguments_exit_2(interpreted, arguments, words):
    outcome, asked = interpreted(*arguments)
    assert (outcome.code, outcome.out, asked) == (2, "", [])
    assert words in outcome.message


def test_main_exits_only_after_a_failure(interpreted, capsys):
    cli.main([*FIT, "--k", "2"])
    cli.main(["--version"])
    assert "version" in capsys.readouterr().out
    for arguments in (FIT, ["--no-such-flag"]):
        with pytest.raises(SystemExit, match=r"^2$"):
            cli.main(arguments)


def test_a_range_of_k(interpreted):
    assert interpreted("sweep", *FIT[1:], "--k", "10..30:10, 2,3")[1][2] == [2, 3, 10, 20, 30]


def test_flags_win_over_the_config(interpreted, tmp_path):
    (tmp_path / "c.toml").write_text(
        "seed = 4\nstandardize = true\nno_local_search = true\n" + CONFIG
    )
    flags = ("--seed", 0, "--no-standardize", "--features", "c", "--read-option", "skip=1")
    job, settings, _ = interpreted(*FIT, "--config", "c.toml", *flags)[1]
    assert settings == {
        "k": 3,
        "max_iter": 7,
        "seed": 0,
        "standardize": False,
        "local_search": False,
    }
    assert (job.features, job.read_option) == (("c",), {"header": "true", "skip": "1"})


@pytest.mark.parametrize(
    "content",
    [
        CONFIG.encode("utf-8-sig"),
        CONFIG.replace("\n", "\r\n").encode("utf-16"),
        CONFIG.replace("\n", "\r").encode("cp1252"),
        CONFIG.replace("max-iter", "MAX_ITER").encode(),
    ],
    ids=["byte-order mark", "utf-16", "code page", "spelling"],
)
def test_a_config_as_people_save_it(tmp_path, content):
    (tmp_path / "c.toml").write_bytes(content)
    expected = {"k": 3, "max_iter": 7, "features": ["größe", "b"], "read_option": ["header=true"]}
    assert read_config(str(tmp_path / "c.toml"), "fit") == (expected, [])


def test_no_break_spaces_in_a_config_count_as_spaces_outside_its_strings(tmp_path):
    content = "k_=_3_#_it's_few\nfeatures_=_[\"a_b\",_'c_d']_\nwhere_=_'''\ne_f'''"
    (tmp_path / "c.toml").write_bytes(content.replace("_", "\u00a0").encode())
    expected = {"k": 3, "features": ["a\u00a0b", "c\u00a0d"], "where": "e\u00a0f"}
    assert read_config(str(tmp_path / "c.toml"), "fit") == (expected, [])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("max-itre = 3", "Did you mean 'max-iter'"),
        ("k = 2.5", "k must be a whole number"),
        ("k = true", "k must be a whole number"),
        ("k = ", "not valid TOML"),
        ("max-iter = 1\nmax_iter = 2", "twice"),
    ],
)
def test_a_bad_config_exits_2(interpreted, tmp_path, content, words):
    (tmp_path / "c.toml").write_text(content)
    outcome, _ = interpreted(*FIT, "--config", "c.toml")
    assert outcome.code == 2
    assert words in outcome.message


def test_the_example_config_serves_predict_too(interpreted):
    outcome, (job, settings, _) = interpreted(
        "predict", "--model", "m", "--config", ROOT / "conf/example.toml"
    )
    assert (job.conf, settings) == (
        {"spark.sql.shuffle.partitions": "4"},
        {"handle_invalid": "skip"},
    )
    assert "no use for k, seed" in outcome.err


def test_with_no_java_one_line_says_what_to_install(tmp_path):
    (tmp_path / "in.csv").write_text("1\n2\n")
    environment = {key: value for key, value in os.environ.items() if key != "JAVA_HOME"}
    done = run(
        *KMPP,
        *FIT,
        "--k",
        2,
        "--quiet",
        "--read-option",
        "header=false",
        cwd=tmp_path,
        env=environment | {"PATH": str(tmp_path), "PYTHONPATH": str(ROOT)},
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "Java 17" in done.stderr
    assert not (tmp_path / "out").exists()
