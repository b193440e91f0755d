"""The hosts' end of PFLBS's signalling: probes and notices, as real packets from each host."""

import itertools
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from manypath.drivers import address_format as wire
from manypath.drivers.addressing import Addressing
from manypath.errors import ManypathError
from manypath.schemes.interface import ProbeReplies
from manypath.schemes.wire import mac_address
from manypath.topology.model import Topology


def ports_of(topology: Topology, route: Sequence[int], most: int = wire.MAX_PORTS) -> list[int]:
    """The ports on the wire: one for each switch along a route."""
    if len(route) - 1 > most:
        raise ManypathError(
            f"a path from {topology.links[route[0]].src} crosses {len(route) - 1} switches, "
            f"and this kind of port address holds {most}"
        )
    return [topology.links[link].src_port for link in route[1:]]


@dataclass
class ProbeRound:
    """Probes that were sent together."""

    ids: range
    replies: ProbeReplies
    handler: Callable[[ProbeReplies], None]
    sent_bytes: int = 0
    over: bool = False


class Probes:
    """Every host's agent. `send` puts a frame in a host's queue."""

    def __init__(
        self,
        layout: Addressing,
        send: Callable[[str, bytes], None],
        on_notice: Callable[[str, bytes], None],
    ) -> None:
        self._topology = layout.topology
        self._mac = {host: mac_address(ip) for host, ip in layout.ip.items()}
        self._send_frame = send
        self._on_notice = on_notice
        self._awaited: dict[int, ProbeRound] = {}
        self._next_id = 0

    def probe(
        self, routes: list[list[int]], stamps: int, handler: Callable[[ProbeReplies], None]
    ) -> ProbeRound:
        """Send probes. `handler` runs when the last is back, or at `end`."""
        if stamps > wire.MAX_STAMPS:
            raise ManypathError(f"a probe holds {wire.MAX_STAMPS} stamps, not {stamps}")
        if self._next_id + len(routes) >= 2**32:
            self._next_id = 0
        ids = range(self._next_id, self._next_id + len(routes))
        self._next_id = ids.stop
        shape = (len(routes), stamps)
        replies = ProbeReplies(np.zeros(shape[0], dtype=np.bool_), np.zeros(shape), np.zeros(shape))
        sent = ProbeRound(ids, replies, handler)
        self._awaited.update(zip(ids, itertools.repeat(sent)))
        for number, route in zip(ids, routes, strict=True):
            header = wire.PROBE_HEADER.pack(number, stamps, 0)
            sent.sent_bytes += self._send(route, wire.PROBE, header, b"")
        return sent

    def end(self, sent: ProbeRound) -> None:
        """Stop waiting for these probes, and pass on what came back."""
        if not sent.over:
            sent.over = True
            for number in sent.ids:
                del self._awaited[number]
            sent.handler(sent.replies)

    def notify(self, route: Sequence[int], message: bytes) -> None:
        """Send a notice along a path."""
        self._send(route, wire.NOTICE, b"", struct.pack("!H", len(message)) + message)

    def hear(self, host: str, frame: bytes) -> None:
        """Handle a frame that has reached a host."""
        # Users may send their own frames on a running fabric.
        with suppress(struct.error):
            kind, rest = wire.FRAME.unpack_from(frame)[3], frame[wire.FRAME.size :]
            if kind == wire.PROBE:
                self._hear_probe(rest)
            elif kind == wire.NOTICE:
                self._on_notice(host, rest[2 : 2 + struct.unpack_from("!H", rest)[0]])

    def _hear_probe(self, body: bytes) -> None:
        number, _, stamped = wire.PROBE_HEADER.unpack_from(body)
        sent = self._awaited.get(number)
        if sent is None or stamped != sent.replies.utilisation.shape[1]:
            return
        row = number - sent.ids.start
        for column in range(stamped):
            at = wire.PROBE_HEADER.size + column * wire.STAMP.size
            utilisation, queue_bytes = wire.STAMP.unpack_from(body, at)
            sent.replies.utilisation[row, column] = utilisation / wire.FULL_UTILISATION
            sent.replies.queue_bytes[row, column] = queue_bytes
        sent.replies.returned[row] = True
        if sent.replies.returned.all():
            self.end(sent)

    def _send(self, route: Sequence[int], kind: int, middle: bytes, payload: bytes) -> int:
        src, dst = self._topology.links[route[0]].src, self._topology.links[route[-1]].dst
        ports = ports_of(self._topology, route)
        frame = wire.frame_start(self._mac[src], self._mac[dst], kind, ports, middle) + payload
        self._send_frame(src, frame)
        return len(frame)
