"""Reading experiment files, and planning their runs."""

import re
from pathlib import Path

import pytest

from manypath.errors import InputError, ManypathError
from manypath.experiment.planning.plan import make_plan
from manypath.experiment.running import sweep
from manypath.experiment.settings.experiments import as_toml, load_experiment
from manypath.fabric import support
from manypath.resources import resource_dir

SWEEP = """
format = 1
engine = "sim"
topo = "fattree:{4,6}"
scheme = ["ecmp", "mptcp:subflows={2,4}"]
sizes = "websearch"
load = [0.2, 0.4]
fail = [[], ["c0@1", "a0-c1@2"]]
duration = "50ms"
repeat = 2
"""


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8", **flags):
        (tmp_path / "e.toml").write_text(text, encoding=encoding)
        return load_experiment(tmp_path / "e.toml", **flags)

    return read


def test_lists_and_braces_make_every_combination(load):
    experiment = load(SWEEP)
    assert len(experiment.cases) == 8
    assert experiment.cases[0].label == "fattree:4, load 0.2, intact"
    assert list(experiment.cases[0].schemes) == ["ecmp", "mptcp:subflows=2", "mptcp:subflows=4"]
    assert len({point.directory for point in make_plan(experiment).points}) == 8 * 3 * 2
    assert load(as_toml(experiment)) == experiment
    assert load(SWEEP.replace("\n", "\r\n"), "utf-16") == experiment


def test_flags_override_the_file_and_its_cases(load):
    text = SWEEP + '[[case]]\nname = "own"\nload = 0.9\n'
    assert {case.settings.load for case in load(text).cases} == {0.9}
    (case,) = load(text, load=["0.5"], topo="vl2", fail=["c0@3"], scheme=["spf,ecmp"]).cases
    assert (case.label, case.settings.load, list(case.schemes)) == ("own", 0.5, ["spf", "ecmp"])
    listed = load(text, flows="mine.csv").cases[0].settings
    assert (listed.sizes, listed.load) == (None, None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("format = 2", "format 2"),
        ("topo = fattree", "line 1|end of document"),
        ('shceme = "ecmp"', "Did you mean 'scheme'"),
        ("load = []", "empty"),
        ("load = true", "not true or false"),
        ('load = "0,6"', "load"),
        ("scheme = 3", "expected a list"),
        ("fail = 3", "fail"),
        ("case = 3", r"\[\[case\]\]"),
        ("[[case]]\nrepeat = 2", "above the first"),
        ('[[case]]\nname = "a"\n[[case]]\nname = "a"\nload = 1', "same name"),
        (f'topo = "{"{1,2}" * 40}"', "limit"),
        ('repeat = 100000\nscheme = "spf,ecmp"', "limit"),
    ],
)
def test_a_wrong_file_gets_its_cause(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


def test_a_file_named_like_a_scheme_is_not_taken_for_an_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("ecmp", "4", "stride"):
        Path(name).touch()
    assert make_plan(load_experiment(engine="sim")).points[0].files == {}


def test_the_default_experiment_leaves_out_what_the_machine_lacks(monkeypatch):
    monkeypatch.setattr(support, "missing", lambda engine: [])
    monkeypatch.setattr(support, "missing_for", lambda needs: ["MPTCP"] * (needs.subflows > 1))
    plan = make_plan(load_experiment(Path("default")))
    assert len(plan.points) == 11
    assert plan.warnings == ["mptcp was left out. It needs: MPTCP"]
    with pytest.raises(ManypathError, match="MPTCP"):
        make_plan(load_experiment(scheme="ecmp,mptcp"))


def test_live_points_run_alone_and_last(tmp_path, monkeypatch):
    order = []
    monkeypatch.setattr(support, "missing", lambda engine: [])
    monkeypatch.setattr(sweep, "run_here", lambda point, *_: order.append(point.settings.engine))
    monkeypatch.setattr(
        sweep, "run_in_workers", lambda points, *_: order.append({p.is_live for p in points})
    )
    sweep.run_experiment(load_experiment(engine=["embedded", "sim"]), tmp_path, jobs=4)
    assert order == [{False}, "embedded", "embedded"]


@pytest.mark.parametrize(
    "path", sorted(resource_dir("experiments").glob("*.toml")), ids=lambda p: p.stem
)
def test_every_ready_made_experiment_can_be_planned(path):
    engine = "packet" if 'engine = "packet"' in path.read_text() else "sim"
    assert make_plan(load_experiment(path, engine=engine, duration="10ms", repeat=2)).points


def test_the_manual_s_experiment_files_can_be_planned(load):
    page = (Path(__file__).parents[2] / "docs/running.md").read_text()
    texts = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert [len(make_plan(load(text, duration=0.01)).points) for text in texts] == [120, 6]
