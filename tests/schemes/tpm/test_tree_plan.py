import json

import pytest

from manypath.cli.main import main
from manypath.errors import InputError
from manypath.schemes.tpm.tree_plan import plan_document, read_plan
from manypath.topology.load import load_topology


def plan_trees(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(["plan", "trees", *map(str, words)])
    return (stop.value.code or 0, *capsys.readouterr())


def test_the_command_draws_and_measures(capsys):
    status, out, err = plan_trees(capsys, "--draw", 1)
    assert status == 0
    assert "Generation 0" in err
    for text in ("VLAN 1: 12 links", "a2: e2 e3", "3 more", "32 of 32", "mean 3.71, from 2 to 4"):
        assert text in out


def test_a_saved_plan_loads_with_its_parallel_links(capsys, tmp_path):
    spec, path = "leafspine:leaves=2:spines=1:parallel=2", tmp_path / "plan.json"
    _, out, _ = plan_trees(capsys, "--topo", spec, "--out", path, "--json")
    assert json.loads(out) == json.loads(path.read_text())
    assert read_plan(path, load_topology(spec)) == {1: {16, 18}, 2: {20, 22}}
    assert read_plan(path, load_topology(f"{spec}:hosts=1")) == {1: {4, 6}, 2: {8, 10}}
    with pytest.raises(InputError, match="another topology"):
        read_plan(path, load_topology("leafspine:leaves=2:spines=1:parallel=3"))


def test_links_that_are_down_are_left_out(capsys):
    _, out, _ = plan_trees(capsys, "--topo", "twopath", "--down", "e0-c0", "--json")
    assert json.loads(out)["trees"] == [{"vlan": 1, "links": [["e0", "c1"], ["e1", "c1"]]}]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--search", "max_trees=4095"], "4094"),
        (["--search", "populaton=3"], "population"),
        (["--down", "e0-a0", "--down", "e0-a1"], "no tree can join"),
        (["--out", "no/such/plan.json"], "folder that exists"),
    ],
)
def test_bad_flags_are_refused(capsys, words, message):
    status, _, err = plan_trees(capsys, *words)
    assert status == 2
    assert message in err


TREE = [["e0", "c0"], ["e1", "c0"]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "format 2"),
        ({"trees": []}, "trees"),
        ({"trees": [{"vlan": 4095, "links": TREE}]}, "vlan"),
        ({"trees": [{"vlan": 7, "links": TREE}] * 2}, "VLAN 7 is given twice"),
        ({"trees": [{"vlan": 1, "links": TREE[:1]}]}, "does not join rack"),
        ({"trees": [{"vlan": 1, "links": [*TREE, ["e0", "c1"], ["c1", "e1"]]}]}, "closes a loop"),
        ({"trees": [{"vlan": 1, "links": [["e0", "e1"]]}]}, "no link e0-e1"),
        ({"trees": [{"vlan": 1, "links": [["h0", "e0"]]}]}, "no link h0-e0"),
        ({"trees": [{"vlan": 1, "links": [["e0", "c0", 1]]}]}, "no link e0-c0 number 1"),
    ],
)
def test_a_damaged_plan_is_refused(tmp_path, change, message):
    topology, path = load_topology("twopath"), tmp_path / "plan.json"
    path.write_text(json.dumps(plan_document(topology, {}) | change))
    with pytest.raises(InputError, match=message):
        read_plan(path, topology)
