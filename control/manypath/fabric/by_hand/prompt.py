"""Mininet's prompt on a live fabric."""

import os
import shutil
import signal
import sys
import time
from pathlib import Path
from typing import Any

from mininet.cli import CLI
from mininet.log import error, output, setLogLevel

from manypath.errors import ManypathError
from manypath.fabric.by_hand import probe_service
from manypath.fabric.by_hand.faults import Faults
from manypath.fabric.layout import Layout
from manypath.fabric.sandbox.process import tell_parent
from manypath.fabric.testbed import Testbed
from manypath.fabric.web.door import Door
from manypath.schemes.registry import SchemeChoice


def interact(
    layout: Layout,
    engine: str,
    choice: SchemeChoice,
    seed: int,
    path: Path,
    door: Door | None = None,
) -> None:
    """Bring a fabric up, and take commands until the user leaves."""
    testbed = Testbed(layout, engine)
    faults = Faults(testbed)
    testbed.hosts.describe_to_mininet()
    testbed.hosts.introduce_everyone()
    if door:
        from manypath.fabric.web.server import start_with_page  # aiohttp is slow to import

        network = start_with_page(testbed, faults, choice, seed, engine, door)
    else:
        network = testbed.start(choice, seed)
    network.start_clock(time.monotonic())
    probe_service.serve(path, network)
    setLogLevel("output")
    renamed = [f"{node} is {alias}" for node, alias in layout.alias.items() if node != alias]
    for line in [*network.notes, *testbed.switches.warnings, *renamed]:
        print(line, file=sys.stderr)
    if door:
        print(f"The page: {door.address}", file=sys.stderr, flush=True)
    tell_parent("ready")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if sys.stdin.isatty():
        Prompt(testbed, faults)
    else:
        # Mininet would pass the lines that follow a command on to that command.
        silent, _ = os.pipe()
        Prompt(testbed, faults, stdin=os.fdopen(silent), script="/dev/stdin")
    testbed.finish()


class Prompt(CLI):  # type: ignore[misc]
    """`link` and `switch` act on either engine, and the scheme hears of them."""

    def __init__(self, testbed: Testbed, faults: Faults | None = None, **options: Any) -> None:
        self._testbed = testbed
        self._node_named = {alias: node for node, alias in testbed.layout.alias.items()}
        self._faults = faults or Faults(testbed)
        super().__init__(testbed.hosts.mininet, **options)

    def onecmd(self, line: str) -> Any:
        try:
            self._testbed.check()
        except ManypathError as problem:
            error(f"error: {problem}\n")
        return super().onecmd(line)

    def do_link(self, line: str) -> None:
        """Cut or mend the cables between two nodes. Usage: link node1 node2 up|down"""
        *ends, state = line.split() or [""]
        nodes = [self._node_named[end] for end in ends if end in self._node_named]
        links = self._testbed.layout.topology.links_between(*nodes) if len(nodes) == 2 else []
        if not links or state not in ("up", "down"):
            error("usage: link node1 node2 up|down, for two nodes that a link joins\n")
            return
        self._faults.set_cables({link.id & ~1 for link in links}, up=state == "up")

    def do_switch(self, line: str) -> None:
        """Kill a switch, or start it again empty. Usage: switch name start|stop"""
        name, _, verb = line.strip().partition(" ")
        switch = self._node_named.get(name, "")
        if switch not in self._testbed.layout.topology.switches or verb not in ("start", "stop"):
            error("usage: switch name start|stop\n")
            return
        self._faults.set_switch(switch, up=verb == "start")

    def do_iperf(self, line: str) -> None:
        """Time 5 s of TCP. Usage: iperf [client server]"""
        # Mininet's own waits for ever on the output of iperf 2.1.
        hosts = {host.name: host for host in self.mn.hosts}
        names = line.split() or [self.mn.hosts[0].name, self.mn.hosts[-1].name]
        if len(names) != 2 or not hosts.keys() >= set(names) or not shutil.which("iperf"):
            error("usage: iperf client server, for two hosts, with iperf installed\n")
            return
        client, server = (hosts[name] for name in names)
        listening = server.popen(["iperf", "--server"])
        try:
            listening.stdout.readline()
            measure = ["timeout", "30", "iperf", "--client", server.IP(), "--time", "5"]
            output("".join(client.pexec(measure)[:2]))
        finally:
            listening.kill()
            listening.communicate()

    def do_links(self, line: str) -> None:
        """List the links and their state."""
        layout = self._testbed.layout
        for link in layout.topology.links[::2]:
            ends = layout.interface(link), layout.interface(layout.topology.links[link.reverse])
            state = "down" if link.id in self._testbed.down_cables else "up"
            output(f"{ends[0]}<->{ends[1]} ({state})\n")
