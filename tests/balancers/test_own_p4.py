"""A user's own P4 program as a scheme: compiling it, storing it, and running it from outside."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import manypath
from manypath import InputError
from manypath.drivers import p4build
from manypath.schemes.registry import load_scheme

ROOT = Path(__file__).parents[2]
BALANCERS = ROOT / "control/manypath/balancers"
QUICK = {"engine": "packet", "topo": "leafspine", "link_rate": "1Gbps", "duration": "5ms"}
needs_p4c = pytest.mark.skipif(not shutil.which(p4build.COMPILER), reason="p4c is not installed")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The tutorial's files, outside the checkout."""
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copytree(ROOT / "examples/two_choices", "mine"))


@pytest.fixture
def no_p4c(monkeypatch):
    monkeypatch.setattr(p4build, "COMPILER", "p4c-that-is-not-there")


def run(scheme, out="out", **settings):
    return manypath.run(scheme=str(scheme), out=out, report=False, jobs=1, **QUICK | settings)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_committed_output_is_that_of_the_sources():
    sources = [*BALANCERS.glob("*/*.p4"), *ROOT.glob("examples/*/*.p4")]
    assert len(sources) == 5
    assert [source for source in sources if p4build.is_stale(source)] == [], "run `make p4`"
    assert not any(str(ROOT) in p4build.outputs(source)[0].read_text() for source in sources)


@pytest.mark.parametrize("name", ["conga", "hula", "drill"])
def test_a_built_in_balancer_is_what_a_user_could_write(name, tmp_path, no_p4c):
    copy = shutil.copytree(BALANCERS / name, tmp_path / "elsewhere") / "scheme.py"
    assert load_scheme(str(copy)).style.source.parent == copy.parent
    ours, theirs = run(f"{name},{copy}", tmp_path / "out").runs
    assert theirs.summary["throughput_bps"] == ours.summary["throughput_bps"] > 0


def test_the_results_keep_the_program_and_run_again_without_the_original(folder, no_p4c):
    [first] = run(folder / "two_choices.py").runs
    shutil.rmtree(folder)
    [again] = manypath.run("out/experiment.toml", out="again", report=False).runs
    assert again.summary["throughput_bps"] == first.summary["throughput_bps"] > 0


def test_without_p4c_a_changed_program_is_refused(folder, no_p4c):
    edit(folder / "two_choices.p4", "other_wait < wait", "other_wait > wait")
    with pytest.raises(InputError, match=r"two_choices\.p4 is stale.*not installed"):
        run(folder / "two_choices.py")
    shutil.rmtree(folder / "compiled")
    with pytest.raises(InputError, match="is not yet compiled"):
        run(folder / "two_choices.py")


def test_without_p4c_other_shared_stages_are_only_a_warning(folder, no_p4c, monkeypatch):
    stages = Path(shutil.copytree(ROOT / "p4src/include", "stages")).resolve()
    edit(stages / "dice.p4", "Random numbers", "Numbers")
    monkeypatch.setattr(p4build, "_STAGES", stages)
    [ran] = run(folder / "two_choices.py").runs
    assert any("other versions of Manypath's shared stages" in w for w in ran.summary["warnings"])


@needs_p4c
@pytest.mark.slow
def test_a_changed_program_is_compiled_and_is_no_longer_the_same_experiment(folder):
    [before] = run(folder / "two_choices.py").runs
    edit(folder / "two_choices.p4", "hop_at(meta, place[7:0])", "hop_at(meta, 0)")
    with pytest.raises(InputError, match="cannot resume"):
        run(folder / "two_choices.py", resume=True)
    [after] = run(folder / "two_choices.py", "after").runs
    assert after.summary["throughput_bps"] < 0.5 * before.summary["throughput_bps"]


@needs_p4c
def test_a_compile_error_is_p4c_s_own(folder):
    compiled = p4build.outputs(folder / "two_choices.p4")[0].read_bytes()
    edit(folder / "two_choices.p4", "gap = gap_us;", "gap = gap_ms;")
    with pytest.raises(
        InputError, match=r"(?s)two_choices\.p4\(12\).*gap_ms: declaration not found"
    ):
        run(folder / "two_choices.py")
    assert p4build.outputs(folder / "two_choices.p4")[0].read_bytes() == compiled


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"two_choices.p4"', '"other.p4"', r"other\.p4: no such P4 program"),
        ("from manypath", "import test_two_choices\nfrom manypath", "`from .test_two_choices"),
    ],
)
def test_mistakes_in_the_scheme_are_found_before_the_run(folder, old, new, cause):
    edit(folder / "two_choices.py", old, new)
    with pytest.raises(InputError, match=cause):
        run(folder / "two_choices.py")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"settings"', '"setings"', "setings"),
        ("gap_us=", "gap=", "gap"),
        (
            "    def on_start",
            "    def on_flow_start(self, flow): ...\n    def on_start",
            "not report",
        ),
    ],
)
def test_mistakes_in_the_driver_fail_the_run_with_their_cause(folder, old, new, cause):
    edit(folder / "two_choices.py", old, new)
    [failed] = run(folder / "two_choices.py").failed
    assert cause in failed.error


def test_sim_points_to_packet(folder):
    with pytest.raises(InputError, match=r"two_choices\.p4.*use --engine packet"):
        run(folder / "two_choices.py", engine="sim")


def test_the_tutorial_s_scheme_runs_against_an_installed_wheel(folder, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    [wheel] = tmp_path.glob("manypath-*.whl")
    install = [
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-compile",
        "--target",
        "site",
    ]
    subprocess.run([sys.executable, *install, wheel], check=True, capture_output=True)
    # With -S, the checkout's own editable install is out of sight, and only its libraries are not.
    libraries = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in QUICK.items()]
    flags += ["--scheme=mine/two_choices.py,conga", "--json", "--no-report", "--jobs=1"]
    done = subprocess.run(
        [sys.executable, "-S", "-m", "manypath", "run", *flags],
        env=os.environ | {"PYTHONPATH": libraries},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "compiling" not in done.stderr
    assert [run["throughput_bps"] > 5e9 for run in json.loads(done.stdout)["runs"]] == [True] * 2
