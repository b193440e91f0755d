"""Doing things inside a host's network namespace."""

import ctypes
import os
import resource
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from manypath.errors import ManypathError

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


class Namespace:
    """The network namespace of a process. Sockets and commands made inside it stay there."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._descriptor = os.open(f"/proc/{pid}/ns/net", os.O_RDONLY)

    def enter(self) -> None:
        """Move the calling thread in, for good."""
        _set_namespace(self._descriptor)

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Move the calling thread in, and back."""
        home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        try:
            self.enter()
            yield
        finally:
            _set_namespace(home)
            os.close(home)


def run(*command: str, text: str | None = None) -> str:
    """Run a command with no shell, and return its output."""
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    if done.returncode:
        raise ManypathError(f"`{' '.join(command)}` failed: {done.stderr.strip()}")
    return done.stdout


def batch(tool: str, lines: Iterable[str]) -> None:
    """Give many commands to one `ip` or `tc`."""
    if text := "".join(f"{line}\n" for line in lines):
        run(tool, "-batch", "-", text=text)


def set_sysctls(values: Mapping[str, object]) -> None:
    """Set `net.*` options of the current namespace, where the kernel has them."""
    for name, value in values.items():
        path = Path("/proc/sys/net", name)
        if path.exists():
            path.write_text(str(value))


def allow_open_files(count: int) -> None:
    """Set this process's limit, as far as the system allows."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(count, most), most))


def require_open_files(count: int, purpose: str) -> None:
    """Raise an error unless `allow_open_files` can reach this many."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < count:
        raise ManypathError(
            f"{purpose} needs {count} open files, and the hard limit is {most}: raise it "
            "(`ulimit -Hn`, or nofile in /etc/security/limits.conf), or use --engine sim"
        )


def share_open_files_limit(pid: int) -> None:
    """Give a process that is already running this one's limit."""
    resource.prlimit(pid, resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE))


def disable_ipv6() -> None:
    """Keep router solicitations and the like off the links."""
    set_sysctls({"ipv6/conf/all/disable_ipv6": 1, "ipv6/conf/default/disable_ipv6": 1})


def disable_offloads(interface: str) -> None:
    """A switch must see whole frames with their checksums filled in."""
    run("ethtool", "-K", interface, "tx", "off", "gso", "off", "gro", "off")


def _set_namespace(descriptor: int) -> None:
    if _libc.setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "cannot enter a network namespace")
