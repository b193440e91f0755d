"""The help, and what the shell is offered."""

import re
import shlex

import pytest

from manypath.cli.help import HEADINGS
from manypath.cli.main import main
from manypath.experiment.planning.plan import make_plan


def printed(capsys, *words):
    with pytest.raises(SystemExit) as ended:
        main(words)
    assert not ended.value.code
    return capsys.readouterr().out


def test_every_flag_of_run_is_in_a_group(capsys):
    text = printed(capsys, "run", "--help")
    assert re.findall(r"^(\S.*):$", text, re.MULTILINE) == ["Arguments", *HEADINGS, "Options"]
    assert re.findall(r"--[\w-]+", text.partition("\nOptions:")[2]) == ["--help"]
    assert max(map(len, text.splitlines())) <= 80


def test_its_three_examples_can_be_planned(capsys, monkeypatch):
    def plan_only(experiment, *_, **__):
        assert make_plan(experiment).points
        raise SystemExit

    monkeypatch.setattr("manypath.cli.run.run_experiment", plan_only)
    text = printed(capsys, "run", "--help").replace("\\\n", "")
    examples = re.findall(r"^ +manypath (run .*)", text, re.MULTILINE)
    assert len(examples) == 3
    for example in examples:
        printed(capsys, *shlex.split(example))


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("run --scheme ecmp,t", ["ecmp,tpm"]),
        ("trace h0 h1 --scheme le", ["lessor", "letflow"]),
        ("run --preset uet", ["uet-100g", "uet-400g"]),
        ("up --topo fat", ["fat.toml", "fattree"]),
        ("run --transp", ["--transport"]),
        ("tr", ["trace"]),
    ],
)
def test_completion(line, offered, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fat.toml").touch()
    monkeypatch.setenv("_MANYPATH_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"manypath {line}")
    monkeypatch.setenv("COMP_CWORD", str(len(line.split())))
    assert printed(capsys).split() == offered
