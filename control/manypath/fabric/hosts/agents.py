"""The sockets on which hosts send and hear probes and notices."""

import ctypes
import socket
import struct
from collections.abc import Callable
from contextlib import suppress

from manypath.drivers import address_format as wire
from manypath.fabric.hosts.network import Hosts

_SO_ATTACH_FILTER = 26
# Classic BPF: load the shim's kind, and accept the frame unless it is data.
_NOT_DATA = [(0x30, 0, 0, 14), (0x15, 0, 1, wire.DATA), (0x06, 0, 0, 0), (0x06, 0, 0, 0xFFFF)]


def address_socket(hosts: Hosts, host: str) -> socket.socket:
    """A socket for port-address frames on a host's interface."""
    interface = hosts.layout.interface(hosts.layout.topology.uplink[host])
    with hosts.namespace[host].entered():
        opened = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
        opened.bind((interface, wire.ETHERTYPE))
    # The host's queue, not the socket, is the buffer.
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 22)
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    return opened


class HostSockets:
    """One in each host, for port-address frames other than data. Used from one thread."""

    def __init__(self, hosts: Hosts) -> None:
        self.sockets = {host: address_socket(hosts, host) for host in hosts.layout.topology.hosts}
        program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *i) for i in _NOT_DATA))
        for opened in self.sockets.values():
            where = struct.pack("HP", len(_NOT_DATA), ctypes.addressof(program))
            opened.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, where)

    def send(self, host: str, frame: bytes) -> None:
        """A full queue or a cut link loses the frame, like any other."""
        with suppress(OSError):
            self.sockets[host].send(frame)

    def pass_on(self, host: str, handler: Callable[[str, bytes], None]) -> None:
        """Give `handler` all that has reached a host."""
        while True:
            try:
                frame = self.sockets[host].recv(2048)
            except OSError:
                return
            handler(host, frame)
