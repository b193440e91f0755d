"""The scripts of the VM and the container, with stand-ins for what they would call."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
NEWER, OLDER = "home:/p4lang:/latest/", "home:/p4lang/"


def stand_in(path, script):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


def run(script, folder, *arguments):
    environment = {"PATH": f"{folder}/bin:{os.environ['PATH']}", "APT_FOLDER": str(folder)}
    command = ["bash", CHECKOUT / script, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


@pytest.mark.skipif(not Path("/etc/os-release").exists(), reason="needs Linux")
@pytest.mark.parametrize("step", ["curl", "apt-get", "simple_switch_grpc"])
@pytest.mark.parametrize(("broken", "used"), [("none", NEWER), (NEWER, OLDER), ("home:", None)])
def test_the_older_channel_stands_in_for_the_newer(tmp_path, step, broken, used):
    listed = tmp_path / "sources.list.d/p4lang.list"
    for tool in ("curl", "gpg", "apt-get", "simple_switch_grpc", "p4c-bm2-ss"):
        stand_in(tmp_path / "bin" / tool, "true")
    stand_in(tmp_path / "bin" / step, f'! echo "$@" | grep -qs {broken} - {listed}')
    done = run("scripts/install-p4lang.sh", tmp_path)
    assert (done.returncode == 0) == (used is not None), done.stderr
    assert used in listed.read_text() if used else not listed.exists()


@pytest.mark.parametrize(
    ("candidate", "added"), [("3.11.0~rc1-1~22.04", True), ("3.11.2-6", False)]
)
def test_a_release_candidate_of_python_is_passed_over(tmp_path, candidate, added):
    for tool in ("apt-get", "add-apt-repository", "simple_switch_grpc"):
        stand_in(tmp_path / "bin" / tool, 'echo "$@"')
    stand_in(tmp_path / "bin/apt-cache", f"echo '  Candidate: {candidate}'")
    done = run("scripts/install-system.sh", tmp_path)
    assert done.returncode == 0, done.stderr
    assert ("deadsnakes" in done.stdout) == added == ("python3.11-venv" in done.stdout)


@pytest.mark.skipif(not Path("/etc/os-release").exists(), reason="needs Linux")
@pytest.mark.parametrize(("architecture", "status"), [("amd64", 1), ("arm64", 0)])
def test_only_arm_goes_on_without_p4langs_packages(tmp_path, architecture, status):
    for tool in ("apt-get", "apt-cache", "gpg"):
        stand_in(tmp_path / "bin" / tool, "true")
    stand_in(tmp_path / "bin/simple_switch_grpc", "false")
    stand_in(tmp_path / "bin/curl", f"touch {tmp_path}/tried; false")
    stand_in(tmp_path / "bin/dpkg", f"echo {architecture}")
    assert run("scripts/install-system.sh", tmp_path).returncode == status
    assert (tmp_path / "tried").exists()


@pytest.mark.skipif(not shutil.which("dpkg"), reason="needs dpkg")
@pytest.mark.parametrize(("kernel", "renewed"), [("5.15.0-130-generic", True), ("6.1.0-28", False)])
def test_a_kernel_on_which_mptcp_needs_root_is_replaced(tmp_path, kernel, renewed):
    stand_in(tmp_path / "bin/uname", f"echo {kernel}")
    stand_in(tmp_path / "bin/apt-get", 'echo "$@"')
    assert ("hwe-22.04" in run("vagrant/kernel.sh", tmp_path).stdout) == renewed


@pytest.mark.parametrize("status", [0, 1])
def test_the_provisioner_ends_with_the_doctors_verdict(tmp_path, status):
    stand_in(tmp_path / "bin/sudo", 'if [ "$1" = tee ]; then cat; fi')
    stand_in(tmp_path / "bin/make", "true")
    stand_in(tmp_path / ".ci/run", "true")
    stand_in(tmp_path / "scripts/with-namespaces.sh", f'echo "$@"; exit {status}')
    done = run("vagrant/provision.sh", tmp_path, tmp_path)
    assert done.returncode == status
    assert done.stdout.endswith("manypath doctor --require bmv2\n")


@pytest.mark.parametrize(
    ("calls", "projects", "shells"),
    [
        ([["--to-run"], ["--to-run"]], ["."], 0),
        ([["--to-run"], [], ["--to-run"], []], [".", ".[dev]"], 1),
        ([[], ["--to-run"]], [".[dev]"], 1),
    ],
)
def test_the_set_up_installs_each_part_once_when_it_is_needed(tmp_path, calls, projects, shells):
    for name in ("scripts/setup.sh", "pyproject.toml", "constraints.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(CHECKOUT / name, tmp_path / name)
    stand_in(tmp_path / "bin/uname", "echo Darwin")  # So no system package is looked for.
    stand_in(tmp_path / "bin/python3", "true")
    (tmp_path / ".venv").mkdir()
    for tool in ("pip", "python", "manypath"):
        stand_in(tmp_path / ".venv/bin" / tool, f'echo "$@" >>{tool}.log')
    # As on a machine with no C compiler, where `sim` must still be set up.
    with (tmp_path / ".venv/bin/manypath").open("a") as script:
        script.write('! echo "$@" | grep -q "engine packet"\n')
    for arguments in calls:
        done = run(tmp_path / "scripts/setup.sh", tmp_path, *arguments)
        assert done.returncode == 0, done.stderr
    installs = (tmp_path / "pip.log").read_text().splitlines()
    assert [line.split()[-1] for line in installs] == projects
    assert (tmp_path / "manypath.log").read_text().count("--install-shell") == shells


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_checkout_on_windows_has_the_same_bytes(tmp_path):
    names = [".gitattributes", ".ci/run", "Makefile", "scripts/setup.sh", "vagrant/provision.sh"]
    names += ["p4src/vlan_tree.p4", "p4src/compiled/vlan_tree.json"]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(CHECKOUT / name, tmp_path / name)
    for words in (["init"], ["add", "."], ["checkout-index", "--all", "--prefix=windows/"]):
        git = ["git", "-c", "core.autocrlf=true", *words]
        subprocess.run(git, cwd=tmp_path, env={"PATH": os.environ["PATH"]}, check=True)
    for name in names:
        assert (tmp_path / "windows" / name).read_bytes() == (CHECKOUT / name).read_bytes()
