import shutil

import pytest

from manypath.drivers import p4build
from manypath.errors import InputError
from manypath.resources import resource_dir
from manypath.schemes.interface import Style


def test_the_committed_output_is_that_of_the_sources():
    folder = resource_dir("p4src")
    assert {source.stem for source in folder.glob("*.p4")} >= {style.value for style in Style}
    assert p4build.stale(folder) == [], "run `make p4`"


@pytest.mark.parametrize(
    ("changed", "stale"),
    [
        ("include/arp.p4", ["port_address", "weighted_group"]),
        ("compiled/vlan_tree.json", ["vlan_tree"]),
    ],
)
def test_a_change_makes_the_programs_that_it_touches_stale(tmp_path, changed, stale):
    folder = shutil.copytree(resource_dir("p4src"), tmp_path / "p4src")
    with (folder / changed).open("a") as file:
        file.write("\n")
    assert p4build.stale(folder) == stale
    with pytest.raises(InputError, match="make p4"):
        p4build.compiled_program(folder, stale[0])
