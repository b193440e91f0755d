"""Every tracked file must reach the VM and the image, and none may be ignored by git."""

import re
import shutil
import subprocess
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
LOCAL = [".venv/bin/python", "results/run/summary.json", "vagrant/.vagrant/key"]


def git_files(*flags):
    command = ["git", "-c", "safe.directory=*", "ls-files", "-z", *flags]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, check=True)
    return set(done.stdout.split("\0")) - {""}


@pytest.fixture(scope="module")
def tracked():
    if not (shutil.which("git") and (CHECKOUT / ".git").exists()):
        pytest.skip("needs a git checkout")
    return git_files()


def left_behind_by_rsync(names, excludes, folder):
    for name in names:
        (folder / "from" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "from" / name).touch()
    flags = [f"--exclude={pattern}" for pattern in [".vagrant/", *excludes]]  # Vagrant's own
    subprocess.run(["rsync", "--archive", *flags, "from/", "to"], cwd=folder, check=True)
    return {name for name in names if not (folder / "to" / name).exists()}


@pytest.mark.skipif(not shutil.which("rsync"), reason="needs rsync")
def test_the_vm_gets_every_tracked_file_and_nothing_local(tracked, tmp_path):
    [listed] = re.findall(
        r"rsync__exclude: \[(.*)\]", (CHECKOUT / "vagrant/Vagrantfile").read_text()
    )
    excludes = re.findall(r'"(.*?)"', listed)
    assert left_behind_by_rsync([*tracked, *LOCAL], excludes, tmp_path / "now") == set(LOCAL)
    lost = left_behind_by_rsync(tracked, ["results/"], tmp_path / "unanchored")
    assert "control/manypath/experiment/results/compare.py" in lost


def docker_ignores(pattern, path):
    """Docker's patterns start at the root, and one that fits a folder takes all that it holds."""
    if not pattern or not path:
        return not pattern
    if pattern[0] == "**":
        return any(docker_ignores(pattern[1:], path[depth:]) for depth in range(len(path)))
    return fnmatchcase(path[0], pattern[0]) and docker_ignores(pattern[1:], path[1:])


def left_out_of_the_image(names, patterns):
    parts = [pattern.strip("/").split("/") for pattern in patterns]
    return {name for name in names if any(docker_ignores(each, name.split("/")) for each in parts)}


def test_the_image_gets_every_tracked_file_and_nothing_local(tracked):
    patterns = (CHECKOUT / ".dockerignore").read_text().split()
    assert left_out_of_the_image([*tracked, *LOCAL], patterns) == set(LOCAL)
    lost = left_out_of_the_image(tracked, ["**/results"])
    assert "control/manypath/experiment/results/compare.py" in lost


def test_git_ignores_no_tracked_file(tracked):
    assert git_files("--cached", "--ignored", "--exclude-from=.gitignore") == set()
    assert git_files("--cached", "--ignored", "--exclude=results/") & tracked
