"""Widens the send buffers of another process's packet sockets.

A frame in a `tc` queue still counts against the socket that sent it. With the kernel's default,
BMv2's one sending thread blocks once about 90 frames wait on any port, which caps that queue and
stalls all the other ports. The default belongs to the whole machine, so it is left alone.
Without root a buffer can grow only to net.core.wmem_max, so the sockets are also made to drop
what they cannot hold.
"""

import ctypes
import os
import socket
from contextlib import suppress
from pathlib import Path

_PIDFD_GETFD = 438
_SO_SNDBUFFORCE = 32
_ROOMY_BYTES = 1 << 28
# What the kernel charges for a full frame, and at most for a bare ACK.
_CHARGE_BYTES = 2304
_ACK_BYTES, _ACK_CHARGE_BYTES = 66, 960
_PRIORITIES = 2


def widen(pid: int) -> int:
    """Return how many full frames each socket can now have waiting. Raises OSError if refused."""
    libc = ctypes.CDLL(None, use_errno=True)
    process = os.pidfd_open(pid)
    sizes = []
    try:
        for path in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(FileNotFoundError):
                if not path.readlink().name.startswith("socket:"):
                    continue
                if (copy := libc.syscall(_PIDFD_GETFD, process, int(path.name), 0)) >= 0:
                    sizes += _widen_if_packet_socket(copy)
    finally:
        os.close(process)
    if not sizes:
        raise OSError("no packet socket could be reached")
    return min(sizes) // _CHARGE_BYTES


def shortfall(frames: int | None, buffer_bytes: int) -> str | None:
    """A warning if a port's queues can outgrow its socket. `frames` is None if `widen` failed."""
    needed_bytes = _PRIORITIES * buffer_bytes // _ACK_BYTES * _ACK_CHARGE_BYTES
    if frames is None:
        return (
            "BMv2's sockets could not be reached, so a port with about 90 frames waiting stalls "
            "its switch: use Linux 5.6 or later, and give a container SYS_PTRACE"
        )
    if frames >= needed_bytes // _CHARGE_BYTES:
        return None
    # The kernel doubles what it is asked for.
    return (
        f"BMv2's sockets hold {frames} full frames, or fewer with ACKs among them, so a port may "
        "drop packets before its --buffer is full: run as root, or run "
        f"`sudo sysctl -w net.core.wmem_max={needed_bytes // 2}`"
    )


def _widen_if_packet_socket(descriptor: int) -> list[int]:
    try:
        theirs = socket.socket(fileno=descriptor)
    except OSError:  # The number was reused for something else meanwhile.
        os.close(descriptor)
        return []
    with theirs:
        if theirs.family != socket.AF_PACKET:
            return []
        # The flag is shared with BMv2's own descriptor. It waits for input with select().
        os.set_blocking(descriptor, False)
        try:
            theirs.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _ROOMY_BYTES)
        except PermissionError:  # In a user namespace, net.core.wmem_max is the limit.
            theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _ROOMY_BYTES)
        return [theirs.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)]
