import json

import pytest

from manypath.cli.main import main


def show(capsys, *words):
    with pytest.raises(SystemExit) as ended:
        main(["show", "options", *words])
    return ended.value.code or 0, *capsys.readouterr()


@pytest.mark.parametrize(
    ("flag", "name", "option", "default"),
    [
        ("topo", "fattree", "k", 4),
        ("pattern", "staggered", "pod", 0.3),
        ("arrivals", "closed", "threads", 1),
        ("collective", "training", "layers", 32),
        ("transport", "roce", "recovery", "go-back-n"),
    ],
)
def test_each_flag_s_names_are_listed_with_their_options(capsys, flag, name, option, default):
    found = {each["name"]: each for each in json.loads(show(capsys, flag, "--json")[1])[flag]}
    assert all(each["summary"] for each in found.values())
    assert {o["name"]: o["default"] for o in found[name]["options"]}[option] == default
    status, out, _ = show(capsys, flag, name)
    assert (status, out.split()[0], f"{option}={default}" in out) == (0, name, True)


@pytest.mark.parametrize(("words", "meant"), [(["topos"], "topo"), (["topo", "fatree"], "fattree")])
def test_a_wrong_name_gets_the_nearest(capsys, words, meant):
    status, _, err = show(capsys, *words)
    assert (status, f"Did you mean '{meant}'?" in err) == (2, True)
