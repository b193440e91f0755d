"""A whole fabric in one process: `python -m manypath.switch.network`.

It reads a description and then requests from standard input, one JSON object to a line, answers
each with one line, and exits when its input closes.

A failure is `{"error": "..."}`. The description is answered with `{"ready": true}`:

    {"priority_queues": 2, "pcap": null,
     "switches": [{"name": "a", "device_id": 1, "grpc": "127.0.0.1:9559", "cpu_port": 510},
                  {"name": "b", "device_id": 2, "grpc": "127.0.0.1:9560"}],
     "ports": [{"switch": "a", "port": 1, "peer": ["b", 1], "rate_bps": 1e7, "delay_s": 5e-5},
               {"switch": "a", "port": 0, "tap": "h0-eth0", "offload": true}]}

With `pcap`, DIR/SWITCH-PORT.pcap holds what each port sent and received. Each of `ports` is one
outgoing direction:
- `peer` or `tap`: another switch's port, or a TAP device to create, whose frames only wait
  `delay_s`.
- `rate_bps` counts a frame without preamble or FCS, as `tc` does. 0 is unshaped.
- `queue_bytes`, for each priority. The highest goes first, and a full queue drops the newcomer.
- `mark_packets`: an IPv4 packet that finds this many gets ECN's mark. Or `marking`, whose chance
  rises from 0 at `from` to `chance`, and is 1 from `to` on, with `packets` or `bytes` as its
  `unit`.
- `offload`: the host hands over large TCP/IPv4 frames, and gets segments joined. The pipeline and
  the links still see single packets with true checksums.

A request has an `op`, and names a `switch` and a `port` where it needs them:
- `port`, with `up`. A direction that is down drops what it holds too, and `watch_port` sees it.
- `degrade`, with `rate_bps` and `loss`. With `from_tap`, the loss is of what the host sends.
- `stop` and `start`. A switch comes back with no program.
- `stats`. `sent_bytes`, `dropped_packets`, `queued_bytes` and, from a TAP, `received_bytes` are in
  the order of `ports`. `packets` counts arrivals, and `late_packets` those handled over 5 ms late.
  `cpu_s` is of the thread that moves packets. `lost_messages` are the digests and packet-ins
  dropped behind a slow controller, and `failed_captures` the files that could not be written.

Each step is stamped with the moment at which it was due, so a late wake-up delays packets but costs
no capacity. The thread wakes at most every 100 us.
"""

import asyncio
import contextlib
import gc
import itertools
import json
import signal
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from manypath.switch.compiler.document import Json, integer, named, within
from manypath.switch.dataplane import DataPlane, Link
from manypath.switch.errors import ProgramError, SwitchError
from manypath.switch.interfaces import open_tap
from manypath.switch.native import DROP_PORT, PRIORITY_COUNT, NativeSwitch
from manypath.switch.p4runtime.server import Server

# Time has to pass at each hop, or a forwarding loop over ideal links would stop the clock.
MIN_HOP_S = 1e-6


@dataclass
class Switch:
    native: NativeSwitch
    device_id: int
    address: str
    packet_out: Callable[[bytes], None]
    server: Server | None = None


@dataclass
class Port:
    outbound: Link
    from_tap: Link | None
    up: bool = True


class Network:
    def __init__(self, description: Json) -> None:
        self._plane = DataPlane()
        self._switches: dict[str, Switch] = {}
        self._ports: dict[tuple[str, int], Port] = {}
        self._captures: dict[tuple[str, int], int] = {}
        with within("the network"):
            self._pcap = Path(description["pcap"]) if description.get("pcap") else None
            queues = description.get("priority_queues", 1)
            queues = integer(queues, 1, PRIORITY_COUNT, "priority_queues")
            for item in description["switches"]:
                with within("switch", item["name"]):
                    self._add_switch(item, queues)
            for item in description["ports"]:
                with within(f"port {item['port']} of", item["switch"]):
                    self._add_port(item)

    async def start(self) -> None:
        self._plane.start()
        for name in self._switches:
            await self._start_switch(name)

    async def stop(self) -> None:
        self._plane.stop()
        await asyncio.gather(*(s.server.stop() for s in self._switches.values() if s.server))

    async def answer(self, request: Json) -> dict[str, Any]:
        with within("the request"):
            match request["op"]:
                case "stats":
                    return self._stats()
                case "port":
                    key = request["switch"], request["port"]
                    named(self._ports, key, "port").up = bool(request["up"])
                    self._apply_port(*key)
                case "degrade":
                    self._degrade(request)
                case "stop":
                    await self._stop_switch(request["switch"])
                case "start":
                    await self._start_switch(request["switch"])
                case other:
                    raise ProgramError(f"there is no op {other!r}")
        return {}

    def _add_switch(self, item: Json, priority_queues: int) -> None:
        name = item["name"]
        if name in self._switches or "/" in name:
            raise ProgramError("its name is taken, or holds a slash")
        cpu_port = integer(item.get("cpu_port", 0), 0, DROP_PORT - 1, "cpu_port")
        native = NativeSwitch(cpu_port, priority_queues=priority_queues)
        device_id = integer(item["device_id"], 0, 2**64 - 1, "device_id")
        packet_out = self._plane.add_switch(native)
        self._switches[name] = Switch(native, device_id, str(item["grpc"]), packet_out)

    def _locate(self, name: Json, port: Json) -> NativeSwitch:
        native = named(self._switches, name, "switch").native
        if integer(port, 0, DROP_PORT - 1, "a port") == native.cpu_port != 0:
            raise ProgramError(f"{port} is the CPU port")
        return native

    def _add_port(self, item: Json) -> None:
        plane, key = self._plane, (item["switch"], item["port"])
        native = self._locate(*key)
        if key in self._ports or ("peer" in item) == ("tap" in item):
            raise ProgramError('a port is listed once, with either a "peer" or a "tap"')
        rate_bps = _rate(item)
        delay_s = _quantity(item, "delay_s", 3600)
        queue_bytes = int(_quantity(item, "queue_bytes", 1e15))
        from_tap = None
        if "peer" in item:
            peer, peer_port = item["peer"]
            outbound = plane.add_link(rate_bps, max(delay_s, MIN_HOP_S), queue_bytes)
            plane.end_at_port(outbound, self._locate(peer, peer_port), peer_port)
            plane.capture(
                outbound, sent=self._capture(*key), received=self._capture(peer, peer_port)
            )
        else:
            outbound = plane.add_link(rate_bps, delay_s, queue_bytes)
            from_tap = plane.add_link(delay_s=delay_s)
            plane.end_at_port(from_tap, native, item["port"])
            plane.add_interface(
                open_tap(item["tap"], bool(item.get("offload"))), outbound, from_tap
            )
            plane.capture(outbound, sent=self._capture(*key))
            plane.capture(from_tap, received=self._capture(*key))
        plane.mark_from(outbound, int(_quantity(item, "mark_packets", 1e9)))
        if marking := item.get("marking"):
            low, high = (int(_quantity(marking, end, 2e9)) for end in ("from", "to"))
            counts_bytes = named({"packets": False, "bytes": True}, marking["unit"], "unit")
            plane.mark_between(
                outbound, low, high, _quantity(marking, "chance", 1), counts_bytes=counts_bytes
            )
        plane.start_at_port(outbound, native, item["port"])
        self._ports[key] = Port(outbound, from_tap)

    def _degrade(self, request: Json) -> None:
        port = named(self._ports, (request["switch"], request["port"]), "port")
        link = port.from_tap if request.get("from_tap") else port.outbound
        if link is None:
            raise ProgramError("that port has no tap")
        rate_bps = 0 if link is port.from_tap else _rate(request)
        self._plane.degrade(link, rate_bps, _quantity(request, "loss", 1))

    def _capture(self, name: str, port: int) -> int | None:
        if self._pcap and (name, port) not in self._captures:
            self._captures[name, port] = self._plane.open_capture(
                self._pcap / f"{name}-{port}.pcap"
            )
        return self._captures.get((name, port))

    def _apply_port(self, name: str, number: int) -> None:
        switch, port = self._switches[name], self._ports[name, number]
        switch.native.set_port(number, port.up)
        self._plane.set_link(port.outbound, port.up and switch.server is not None)

    def _apply_ports(self, name: str) -> None:
        for owner, number in self._ports:
            if owner == name:
                self._apply_port(name, number)

    async def _start_switch(self, name: str) -> None:
        switch = named(self._switches, name, "switch")
        if switch.server is None:
            switch.native.install(None)
            server = Server(switch.native, switch.device_id, switch.packet_out)
            await server.start(switch.address)
            switch.server = server
            self._apply_ports(name)

    async def _stop_switch(self, name: str) -> None:
        switch = named(self._switches, name, "switch")
        if switch.server is not None:
            await switch.server.stop()
            switch.server = None
            switch.native.install(None)
            self._apply_ports(name)

    def _stats(self) -> dict[str, Any]:
        stats, ports = self._plane.stats(), self._ports.values()
        outbound = [stats.links[port.outbound.index] for port in ports]
        return {
            "sent_bytes": [link.sent_bytes for link in outbound],
            "dropped_packets": [link.dropped_packets for link in outbound],
            "queued_bytes": [link.queued_bytes for link in outbound],
            "received_bytes": [
                stats.links[port.from_tap.index].sent_bytes if port.from_tap else 0
                for port in ports
            ],
            "cpu_s": stats.cpu_s,
            "packets": stats.packets,
            "late_packets": stats.late_packets,
            "failed_captures": stats.failed_captures,
            "lost_messages": sum(
                switch.native.lost_messages()
                + (switch.server.notifier.lost_messages if switch.server else 0)
                for switch in self._switches.values()
            ),
        }


def _quantity(item: Json, key: str, most: float) -> float:
    value = item.get(key, 0)
    if type(value) not in (int, float) or not 0 <= value <= most:
        raise ProgramError(f"{key} must be a number from 0 to {most:g}, not {value!r}")
    return float(value)


def _rate(item: Json) -> float:
    if 0 < (rate_bps := _quantity(item, "rate_bps", 1e15)) < 1:
        raise ProgramError("rate_bps must be 0 or at least 1")
    return rate_bps


def _parse(line: bytes) -> Json:
    with within("the line"):
        return json.loads(line)


def _reply(message: dict[str, Any]) -> None:
    print(json.dumps(message), flush=True)


def _read_lines() -> "asyncio.Queue[bytes]":
    """Standard input, ending with an empty line. A thread reads it, so any file will do."""
    lines: asyncio.Queue[bytes] = asyncio.Queue()
    loop = asyncio.get_running_loop()

    def read() -> None:
        # After a bad description, the loop closes before the input does.
        with open(0, "rb", closefd=False) as stream, contextlib.suppress(RuntimeError):
            for line in itertools.chain(stream, [b""]):
                loop.call_soon_threadsafe(lines.put_nowait, line)

    threading.Thread(target=read, daemon=True).start()
    return lines


async def _serve() -> int:
    lines, network = _read_lines(), None
    if not (description := await lines.get()):
        return 0  # The parent left before it had said anything.
    try:
        network = Network(_parse(description))
        await network.start()
        gc.freeze()  # full collections need not walk what start-up made
        _reply({"ready": True})
        while line := await lines.get():
            try:
                _reply(await network.answer(_parse(line)))
            except SwitchError as error:
                _reply({"error": str(error)})
    except SwitchError as error:
        _reply({"error": str(error)})
        return 2
    except BrokenPipeError:
        return 1
    finally:
        if network:
            await network.stop()
    return 0


if __name__ == "__main__":
    # Ctrl-C reaches the whole process group; the parent ends this process by closing its input.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.exit(asyncio.run(_serve()))
