"""Programs written against an earlier release keep working, import lines and all."""

import graphlib
import importlib
import pickle
import re
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import grimp
import pytest

from manypath.moved import MOVED

PACKAGE = Path(importlib.import_module("manypath").__file__).parent


@pytest.mark.parametrize("release", ["first", "second"])
def test_every_module_imports_with_its_names(release):
    """A line has a module of that release, then the public names that were new in it."""
    listed = Path(__file__).with_name(f"{release}_release_names.txt")
    rows = [line.split() for line in listed.read_text().splitlines()]
    assert len(rows) > 190
    for path, *names in rows:
        module = importlib.import_module(path)
        for name in names:
            attrgetter(name)(module)


@pytest.mark.parametrize(
    "program",
    [
        "import manypath.algorithms.fptas; manypath.algorithms.fptas.max_concurrent_flow",
        "from manypath import units; assert units.parse_rate('1kbps') == 1000",
        "from manypath.schemes.lessor import *; Lessor",
        "from manypath.fabric.drivers import base; base.Driver.start, base.Pin",
        "from manypath.experiment import results, settings; results.Run, settings.Settings",
    ],
)
def test_each_form_of_import_works_as_a_programs_first(program):
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_moved_module_still_runs_as_a_command(tmp_path):
    (tmp_path / "broken.p4").write_text("not P4")
    command = [sys.executable, "-m", "manypath.p4build", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode in (1, 2) and f"compiling {tmp_path / 'broken.p4'}" in done.stderr


def test_old_and_new_paths_share_their_objects():
    from manypath.schemes.tpm.scheme import Tpm
    from manypath.text import units

    assert pickle.loads(b"cmanypath.schemes.tpm\nTpm\n.") is Tpm
    assert importlib.import_module("manypath.units") is units


def test_the_project_uses_no_old_path():
    def exists(path):
        place = PACKAGE.joinpath(*path.split("."))
        return place.with_suffix(".py").is_file() or (place / "__init__.py").is_file()

    for file in PACKAGE.rglob("*.py"):
        lines = re.findall(r"from manypath\.?([\w.]*) import ([\w, ]+)", file.read_text())
        for path, names in lines:
            for name in (each.split()[0] for each in names.split(",")):
                child = f"{path}.{name}".strip(".")
                assert exists(path) and (exists(child) or child not in MOVED), (file, child)


def test_no_folder_has_over_16_modules():
    for package in PACKAGE.rglob("__init__.py"):
        assert len(list(package.parent.glob("[a-z]*.py"))) <= 16, package.parent


def test_no_imports_go_round_in_a_circle():
    graph = grimp.build_graph("manypath", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    graphlib.TopologicalSorter(imports).prepare()
    assert len(imports) > 300
