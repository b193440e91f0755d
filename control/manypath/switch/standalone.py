"""One switch on real interfaces, taking the flags of BMv2's simple_switch_grpc."""

import argparse
import asyncio
import contextlib
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from manypath.switch.dataplane import DataPlane
from manypath.switch.errors import ProgramError, SwitchError
from manypath.switch.interfaces import is_running, open_packet_socket
from manypath.switch.native import (
    DROP_PORT,
    PORT_COUNT,
    PRIORITY_COUNT,
    NativePipeline,
    NativeSwitch,
    load_program,
)
from manypath.switch.p4runtime.server import Server

PORT_POLL_S = 0.2  # BMv2's

IGNORED_FLAGS = ("--log-console", "--log-flush", "--debugger", "--disable-swap")
IGNORED_OPTIONS = (
    "--thrift-port", "--nanolog", "--log-file", "--log-level", "-L", "--log-file-max-size",
    "--log-file-max-files", "--notifications-addr", "--debugger-addr", "--dump-packet-data",
    "--max-mc-groups", "--max-l1-entries", "--max-l2-entries",
)  # fmt: skip


def main(argv: list[str]) -> int:
    try:
        options = _parse(argv)
    except SystemExit as stop:
        return 2 if stop.code else 0
    try:
        asyncio.run(_serve(options))
    except SwitchError as error:
        print(f"manypath switch: {error}", file=sys.stderr)
        return 2
    return 0


def _between(low: int, high: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not from {low} to {high}")
        return int(text)

    return number


def _attachment(text: str) -> tuple[int, str]:
    port, _, name = text.partition("@")
    if not (port.isdecimal() and name):
        raise argparse.ArgumentTypeError(f"{text!r} is not PORT@INTERFACE")
    return _between(0, PORT_COUNT - 1)(port), name


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="manypath switch", description=__doc__)
    add, port = parser.add_argument, _between(0, PORT_COUNT - 1)
    add(
        "program",
        nargs="?",
        type=Path,
        help="BMv2 JSON to forward with until a controller sets one",
    )
    add("--no-p4", action="store_true", help="start with no program")
    add("-i", "--interface", action="append", default=[], type=_attachment, metavar="PORT@NAME")
    add("--device-id", type=_between(0, 2**64 - 1), default=0)
    add("--pcap", nargs="?", const=Path(), type=Path, metavar="DIR", help="capture every port")
    add("--grpc-server-addr", default="127.0.0.1:9559", help="default: %(default)s")
    add("--cpu-port", type=port, default=0, help="the port of packet-in and packet-out")
    add("--drop-port", type=port, default=DROP_PORT)
    add("--priority-queues", type=_between(1, PRIORITY_COUNT), default=1)
    for flag in IGNORED_FLAGS:
        add(flag, action="store_true", help=argparse.SUPPRESS)
    for flag in IGNORED_OPTIONS:
        add(flag, help=argparse.SUPPRESS)
    options = parser.parse_args([word for word in argv if word != "--"])
    if options.program is None and not options.no_p4:
        parser.error("give a JSON file, or --no-p4")
    ports = [number for number, _ in options.interface] + [options.cpu_port or -1]
    if len(set(ports)) < len(ports):
        parser.error("a port is given twice, or is also the CPU port")
    return options


def _load(switch: NativeSwitch, path: Path) -> None:
    try:
        switch.install(NativePipeline(switch, load_program(path.read_bytes())))
    except OSError as error:
        raise SwitchError(f"cannot read {path}: {error.strerror}") from error
    except ProgramError as error:
        raise SwitchError(f"{path}: {error}") from error


async def _serve(options: argparse.Namespace) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    switch = NativeSwitch(options.cpu_port, options.drop_port, options.priority_queues)
    if not options.no_p4:
        _load(switch, options.program)
    plane = DataPlane()
    packet_out = plane.add_switch(switch)
    for port, name in options.interface:
        outbound, inbound = plane.add_link(), plane.add_link()
        plane.start_at_port(outbound, switch, port)
        plane.end_at_port(inbound, switch, port)
        plane.add_interface(open_packet_socket(name), outbound, inbound)
        if options.pcap:
            plane.capture(outbound, sent=plane.open_capture(options.pcap / f"{name}_out.pcap"))
            plane.capture(inbound, received=plane.open_capture(options.pcap / f"{name}_in.pcap"))

    server = Server(switch, options.device_id, packet_out)
    await server.start(options.grpc_server_addr)
    try:
        plane.start()
        print(f"P4Runtime server listening on {options.grpc_server_addr}", file=sys.stderr)
        while not stopping.is_set():
            for port, name in options.interface:
                switch.set_port(port, is_running(name))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), PORT_POLL_S)
    finally:
        plane.stop()
        await server.stop()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
