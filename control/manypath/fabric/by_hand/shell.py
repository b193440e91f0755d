"""Opens p4runtime-shell, or BMv2's own simple_switch_CLI, on a running switch.

The former pins an old protobuf, so it gets an environment of its own, made on first use.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from manypath.errors import InputError, ManypathError
from manypath.fabric.layout import ELECTION_ID
from manypath.fabric.sandbox.running import Fabric
from manypath.switch.build import cache_directory
from manypath.text.spec import unknown

_THRIFT_CLI = "simple_switch_CLI"
REQUIREMENTS = [
    "p4runtime-shell==0.0.6",
    "ipython==7.31.1",
    "protobuf==3.20.3",
    "traitlets==5.16.1",
]


def environment() -> Path:
    """Inside this virtual environment where possible, so that removing that removes both."""
    beside = Path(sys.prefix, "p4runtime-shell")
    if beside.exists() or (sys.prefix != sys.base_prefix and os.access(sys.prefix, os.W_OK)):
        return beside
    return cache_directory() / "p4runtime-shell"


def is_installed() -> bool:
    """Whether `install` has run to its end."""
    return (environment() / "installed").exists()


def install() -> Path:
    """Make the environment unless it is there, and return its Python."""
    folder = environment()
    python = folder / "bin" / "python"
    if not is_installed():
        print(f"installing p4runtime-shell into {folder}", file=sys.stderr)
        steps = (
            [sys.executable, "-m", "venv", "--clear", str(folder)],
            [str(python), "-m", "pip", "install", *REQUIREMENTS],
        )
        for step in steps:
            done = subprocess.run(step, capture_output=True, text=True, check=False)
            if done.returncode:
                raise ManypathError(f"p4runtime-shell did not install:\n{done.stderr.strip()}")
        (folder / "installed").touch()
    return python


def command(fabric: Fabric, switch: str) -> list[str]:
    """The command that runs a session inside the fabric's network namespace."""
    enter = _enter(fabric, switch)
    address, device_id = fabric.switches[switch]
    session = Path(__file__).with_name("shell_session.py")
    return [*enter, str(install()), "-I", str(session), address, str(device_id), str(ELECTION_ID)]


def thrift_command(fabric: Fabric, switch: str) -> list[str]:
    """The same for simple_switch_CLI."""
    enter = _enter(fabric, switch)
    if switch not in fabric.thrift_ports:
        raise InputError(
            f"{fabric.title} has no Thrift server: that takes --engine bmv2, and a BMv2 built "
            "with Thrift. Leave out --thrift for p4runtime-shell"
        )
    if not shutil.which(_THRIFT_CLI):
        raise ManypathError(f"the command {_THRIFT_CLI} is missing (install p4lang-bmv2)")
    port = str(fabric.thrift_ports[switch])
    return [*enter, _THRIFT_CLI, "--thrift-ip", "127.0.0.1", "--thrift-port", port]


def _enter(fabric: Fabric, switch: str) -> list[str]:
    if switch not in fabric.switches:
        raise InputError(unknown("switch", switch, fabric.switches))
    if not shutil.which("nsenter"):
        raise ManypathError("the command nsenter is missing (install the package util-linux)")
    as_root = [] if os.geteuid() == 0 else ["--user", "--preserve-credentials"]
    return ["nsenter", "--target", str(fabric.id), "--net", *as_root]
