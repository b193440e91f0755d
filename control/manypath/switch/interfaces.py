"""Opens the kernel's ends of a network: TAP devices and packet sockets."""

import contextlib
import fcntl
import os
import socket
import struct
from dataclasses import dataclass

from manypath.switch.errors import SwitchError

PLAIN_TAP, OFFLOAD_TAP, PACKET_SOCKET = range(3)  # enum interface_kind

# From the kernel's if.h, if_tun.h, if_packet.h and sockios.h.
TUNSETIFF, TUNSETOFFLOAD, SIOCGIFFLAGS = 0x400454CA, 0x400454D0, 0x8913
IFF_TAP, IFF_NO_PI, IFF_VNET_HDR, IFF_TUN_EXCL, IFF_RUNNING = 0x2, 0x1000, 0x4000, 0x8000, 0x40
TUN_F_CSUM, TUN_F_TSO4 = 0x1, 0x2
SOL_PACKET, PACKET_ADD_MEMBERSHIP, PACKET_MR_PROMISC, PACKET_AUXDATA = 263, 1, 1, 8
ETH_P_ALL, SO_RCVBUFFORCE = 3, 33

RECEIVE_BUFFER_BYTES = 4 << 20


@dataclass(frozen=True)
class Interface:
    descriptor: int
    kind: int


def open_tap(name: str, offload: bool) -> Interface:
    """Create a TAP device, which lasts as long as this process."""
    if not 0 < len(name.encode()) < 16 or "%" in name or "\0" in name:
        raise SwitchError(f"{name!r} cannot name an interface: it needs 1 to 15 bytes, and no %")
    flags = IFF_TAP | IFF_NO_PI | IFF_TUN_EXCL | (IFF_VNET_HDR if offload else 0)
    try:
        descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(descriptor, TUNSETIFF, _request(name, flags))
        if offload:
            fcntl.ioctl(descriptor, TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4)
    except OSError as error:
        raise SwitchError(
            f"cannot create the TAP device {name}: {error.strerror} "
            "(it needs /dev/net/tun, CAP_NET_ADMIN and a name not in use)"
        ) from error
    return Interface(descriptor, OFFLOAD_TAP if offload else PLAIN_TAP)


def open_packet_socket(name: str) -> Interface:
    try:
        index = socket.if_nametoindex(name)
    except (OSError, ValueError) as error:
        raise SwitchError(f"there is no interface {name!r}") from error
    try:
        # Protocol 0 hears nothing until it is bound, so no other interface's frame slips in.
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0) as raw:
            raw.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
            promiscuous = struct.pack("iHH8x", index, PACKET_MR_PROMISC, 0)
            raw.setsockopt(SOL_PACKET, PACKET_ADD_MEMBERSHIP, promiscuous)
            for option in (socket.SO_RCVBUF, SO_RCVBUFFORCE):
                with contextlib.suppress(PermissionError):
                    raw.setsockopt(socket.SOL_SOCKET, option, RECEIVE_BUFFER_BYTES)
            raw.bind((name, ETH_P_ALL))
            return Interface(raw.detach(), PACKET_SOCKET)
    except OSError as error:
        raise SwitchError(f"cannot open {name}: {error.strerror} (it needs CAP_NET_RAW)") from error


def is_running(name: str) -> bool:
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as handle:
            answer = fcntl.ioctl(handle, SIOCGIFFLAGS, _request(name, 0))
    except OSError:
        return False
    return bool(struct.unpack_from("H", answer, 16)[0] & IFF_RUNNING)


def _request(name: str, flags: int) -> bytes:
    return struct.pack("16sH22x", name.encode(), flags)
