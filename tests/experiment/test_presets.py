"""`--preset` and `show presets`."""

import tomllib
from pathlib import Path

import pytest

import manypath
from manypath.experiment.settings.presets import preset_for, shipped_presets

ONE_FLOW = "run --scheme ecmp --flows one.csv --no-report --no-optimum --jobs 1 --out out"


@pytest.fixture(autouse=True)
def one_flow(command):
    Path("one.csv").write_text("start,src,dst,bytes\n0,h0,h15,1e5\n")


def stored():
    return tomllib.loads(Path("out/experiment.toml").read_text())["case"][0]


@pytest.mark.parametrize("preset", shipped_presets(), ids=lambda preset: preset.name)
def test_each_preset_has_a_source_and_runs_as_its_flags_do_with_no_warning(preset, command):
    assert preset.source and preset.name in command("show presets").out
    given = {"scheme": "ecmp", "flows": "one.csv", "report": False, "jobs": 1}
    (named,), (spelled,) = (
        manypath.run(**given, **more).runs for more in ({"preset": preset.name}, preset.settings)
    )
    assert named.summary["fct_mean_s"] == spelled.summary["fct_mean_s"]
    assert not named.summary["warnings"]


def test_a_flag_overrides_the_preset_and_the_results_keep_the_values(command):
    assert command(f"{ONE_FLOW} --preset dctcp-10g --buffer 99").status == 0
    assert (stored()["buffer"], stored()["ecn_threshold"]) == (99, 65)


def test_a_preset_may_be_a_file_and_a_bad_one_is_named(command):
    Path("mine.toml").write_text('format = 1\nengine = "packet"\nbuffer = 77\n')
    assert command(f"{ONE_FLOW} --preset mine.toml").status == 0
    assert stored()["buffer"] == 77
    Path("bad.toml").write_text("format = 1\nbufer = 77\n")
    assert "bad.toml" in command(f"{ONE_FLOW}2 --preset bad.toml").err
    assert "dctcp-100g" in command(f"{ONE_FLOW}2 --preset dctcp-100").err


def test_the_nearest_rate_picks_the_preset():
    assert [preset_for(rate) for rate in (2e9, 25e9, 800e9)] == [
        "dctcp-1g",
        "dctcp-10g",
        "dctcp-400g",
    ]
