import json

import pytest

from manypath.cli.main import main
from manypath.errors import InputError
from manypath.schemes.registry import BUILT_IN, load_scheme


def show(capsys, *words):
    with pytest.raises(SystemExit) as ended:
        main(["show", "schemes", *words])
    return ended.value.code or 0, *capsys.readouterr()


def test_every_scheme_is_listed_with_its_engines_needs_and_defaults(capsys):
    found = {each["name"]: each for each in json.loads(show(capsys, "--json")[1])["schemes"]}
    assert list(found) == list(BUILT_IN)
    assert found["spray"]["engines"] == ["bmv2", "embedded", "packet", "sim"]
    assert found["letflow"]["engines"] == found["hula"]["engines"] == ["bmv2", "embedded", "packet"]
    assert found["nonblocking"]["engines"] == ["packet", "sim"]
    assert found["mptcp"]["needs"] == ["changed hosts (MPTCP)"]
    assert {o["name"]: o["default"] for o in found["mptcp"]["options"]}["subflows"] == 8
    assert all(name in show(capsys)[1] for name in ("conga", "subflows=8", "per=flowlet"))


def test_one_scheme_is_shown_with_what_its_options_mean(capsys):
    status, out, _ = show(capsys, "drill")
    assert status == 0
    assert all(text in " ".join(out.split()) for text in ("samples=2 The paper's d", "not sim"))
    status, _, err = show(capsys, "congo")
    assert (status, "Did you mean 'conga'?" in err) == (2, True)


def test_per_and_gap_come_after_a_scheme_s_own_options(tmp_path):
    assert load_scheme("sdte:2s:per=packet").options.period == 2
    assert load_scheme("letflow:200us").gap_s == pytest.approx(200e-6)
    path = tmp_path / "mine.py"
    head = "from manypath import Ecmp\nclass Mine(Ecmp):\n  class Options(Ecmp.Options):\n    "
    path.write_text(head + "paths: int = 1")
    choice = load_scheme(f"{path}:4:per=flowlet")
    assert (choice.options.paths, choice.per) == (4, "flowlet")
    path.write_text(head + "gap: int = 1")
    choice = load_scheme(f"{path}:gap=4")
    assert (choice.options.gap, choice.per, choice.gap_s) == (4, "flow", None)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("spray:gap=1ms", "without per=flowlet"),
        ("ecmp:per=byte", "flowlet"),
        ("tpm:per=flow", "per"),
    ],
)
def test_what_has_no_meaning_is_refused(spec, cause):
    with pytest.raises(InputError, match=cause):
        load_scheme(spec)


def test_the_list_opens_with_a_table_that_fits_a_screen(capsys):
    screen = show(capsys)[1].splitlines()[:24]
    assert set(BUILT_IN) <= set(" ".join(screen).split())
    assert any("show schemes NAME" in line for line in screen)
