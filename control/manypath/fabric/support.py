"""What each engine needs from this machine, and whether it is there."""

import functools
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from manypath.fabric.switches import bmv2_build

if TYPE_CHECKING:  # A sandbox imports this module first, and starts sooner without numpy.
    from manypath.schemes.interface import Needs

LIVE_ENGINES = ("bmv2", "embedded")
"""In the order in which `auto` tries them."""
ENGINES = (*LIVE_ENGINES, "packet", "sim")

BMV2_SWITCH = "simple_switch_grpc"
IPPROTO_MPTCP = 262

_PACKAGES = {
    "unshare": "util-linux",
    "mount": "mount",
    "ip": "iproute2",
    "tc": "iproute2",
    "ethtool": "ethtool",
    "mnexec": "mininet",
    "stdbuf": "coreutils",
}
_DEFAULT_LINK_RATES = {"bmv2": 800e3, "embedded": 10e6, "packet": 1e9, "sim": 1e9}
_CORES_FOR_BMV2 = 4
_MPTCP_SWITCH = Path("/proc/sys/net/mptcp/enabled")


def default_link_rate(engine: str) -> float:
    """A rate that the engine holds on every link of a k=4 fat-tree."""
    if engine == "bmv2" and (os.cpu_count() or 1) < _CORES_FOR_BMV2:
        return _DEFAULT_LINK_RATES[engine] / 2
    return _DEFAULT_LINK_RATES[engine]


def search_path() -> str:
    """PATH with the folders of root's tools, which a user's own often lacks."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


def bmv2_program() -> str:
    """The path of the BMv2 that a fabric would run, or its bare name if there is none."""
    return shutil.which(BMV2_SWITCH, path=search_path()) or BMV2_SWITCH


def missing(engine: str) -> list[str]:
    """What stands in the way of an engine, each with its remedy. Empty if it can run."""
    if engine == "sim":
        return []
    if engine == "packet":
        return _missing_compiler()
    if sys.platform != "linux":
        return ["Linux (use --engine packet or sim, the Dockerfile, or the VM in vagrant/)"]
    lacks = [
        f"the command {tool} (install the package {package})"
        for tool, package in _PACKAGES.items()
        if not _installed(tool)
    ]
    if engine == "bmv2" and not _installed(BMV2_SWITCH):
        lacks.append(f"{BMV2_SWITCH} (install p4lang-bmv2, or use the VM in vagrant/)")
    elif engine == "bmv2" and (answer := bmv2_build.why_broken(bmv2_program())):
        lacks.append(f"a {BMV2_SWITCH} that starts (`{bmv2_program()} --help` says: {answer})")
    if engine == "bmv2" and not _has_raw_sockets():
        lacks.append("raw sockets (give a container --cap-add NET_RAW)")
    if engine == "embedded":
        lacks += _missing_compiler()
    if engine == "embedded" and not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        lacks.append("access to /dev/net/tun (load the module tun, or pass the device in)")
    if _installed("unshare") and _installed("mount") and not _can_isolate():
        lacks.append(
            "the right to make namespaces (use sudo, or allow user namespaces; "
            "docs/install.md has the flags for a container)"
        )
    return lacks


def missing_for(needs: "Needs") -> list[str]:
    """What stands in the way of one scheme on a live engine."""
    if needs.unlimited_core:
        return ["links without a limit, which only --engine sim and packet have"]
    if needs.subflows > 1 and not _has_mptcp():
        return ["MPTCP in the kernel (Linux 5.15 or later, built with CONFIG_MPTCP)"]
    return []


def isolation_command() -> list[str]:
    """Runs a command as process 1 of new network, mount and process namespaces.

    When that process ends, the kernel ends every other and removes every interface.
    """
    as_root = [] if os.geteuid() == 0 else ["--user", "--map-root-user"]
    return ["unshare", *as_root, "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]


def _missing_compiler() -> list[str]:
    compiler = (os.environ.get("CC") or "cc").split()[0]
    return [] if _installed(compiler) else ["a C compiler (install the package gcc)"]


def _installed(tool: str) -> bool:
    return shutil.which(tool, path=search_path()) is not None


@functools.cache
def _can_isolate() -> bool:
    command = [*isolation_command(), "mount", "-t", "sysfs", "sysfs", "/sys"]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def _has_raw_sockets() -> bool:
    """Any other user gets them in a namespace of its own, but root has only what it was given."""
    try:
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW).close()
    except PermissionError:
        return os.geteuid() != 0
    return True


def _has_mptcp() -> bool:
    try:
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, IPPROTO_MPTCP).close()
    except OSError:
        # Switched off here, it can still be switched on in the hosts' own namespaces.
        return _MPTCP_SWITCH.exists()
    return True
