"""What the live tests share. The functions that take a testbed run inside its sandbox."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import finsy as fy
import numpy as np

from manypath.fabric import engine as live
from manypath.fabric.by_hand.bench import Tap, exchange
from manypath.fabric.by_hand.probe_service import probe_paths
from manypath.fabric.layout import Layout, ip_text
from manypath.fabric.sandbox import netns
from manypath.fabric.sandbox.process import Sandbox
from manypath.fabric.switches.embedded import EmbeddedSwitches
from manypath.fabric.testbed import Testbed
from manypath.schemes.registry import load_scheme
from manypath.topology.load import load_topology
from manypath.trial import Trial
from manypath.workload.model import FlowSet

MANYPATH = [sys.executable, "-m", "manypath"]
SMALL = "leafspine:leaves=2:spines=2:hosts=2"
"""Hosts h0 and h1 share a rack, as do h2 and h3, and two paths join the racks."""


def trial(scheme, flows, topo=SMALL, rate_bps=2e6, **settings):
    return Trial(load_topology(topo, rate_bps), flows, load_scheme(scheme), **settings)


def play(engine, scheme, flows, **settings):
    outcome = live.run(trial(scheme, flows, **settings), engine)
    assert outcome.error is None
    return outcome


def stride(hosts=16, step=4):
    return FlowSet.of(0, np.arange(hosts), (np.arange(hosts) + step) % hosts)


def throughput_bps(outcome):
    return 8 * outcome.measured_bytes / outcome.measured_s


def wait_until(condition, within_s=30):
    deadline = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def descendants(pid):
    children = []
    for task in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            children += map(int, task.read_text().split())
    return [each for child in children for each in (child, *descendants(child))]


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def isolated_environment(folder):
    """So that a test's fabrics and the user's own do not see each other."""
    return os.environ | {"TMPDIR": str(folder)}


def start(machine, *words, **options):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    environment = isolated_environment(machine)
    # A job in the background inherits a deaf ear for Ctrl-C, which one at a terminal has not.
    options.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    return subprocess.Popen(
        [*MANYPATH, *words], cwd=machine, env=environment, text=True, **pipes | options
    )


def finish(process, typed="", status=0):
    try:
        out, errors = process.communicate(typed, timeout=120)
    finally:
        process.kill()
    assert process.returncode == status, errors
    assert "Traceback" not in out + errors, errors
    return out, errors


def wait_for_fabric(machine):
    return wait_until(lambda: list(machine.glob("manypath-*/*.socket")), 60)


@contextmanager
def prompt(machine, engine, scheme, *flags):
    process = start(machine, "up", "--engine", engine, "--topo", SMALL, "--scheme", scheme, *flags)
    try:
        wait_for_fabric(machine)
        yield process
    finally:
        process.kill()


@contextmanager
def fabric(engine, scheme, topo=SMALL, rate_bps=2e6, **settings):
    with Sandbox() as sandbox:
        sandbox.hold(_bring_up, engine, scheme, topo, rate_bps, settings)
        yield sandbox.apply


def _bring_up(engine, scheme, topo, rate_bps, settings):
    choice = load_scheme(scheme)
    testbed = Testbed(Layout(load_topology(topo, rate_bps), choice.needs, **settings), engine)
    testbed.start(choice).start_clock(time.monotonic())
    return testbed


def address(testbed, host):
    return ip_text(testbed.layout.ip[host])


def pings(testbed, src, dst, *flags):
    with testbed.hosts.namespace[src].entered():
        command = ["ping", "-c", "1", "-W", "2", *flags, address(testbed, dst)]
        return subprocess.run(command, capture_output=True, check=False).returncode == 0


def host_socket(testbed, host, kind=socket.SOCK_DGRAM):
    with testbed.hosts.namespace[host].entered():
        opened = socket.socket(type=kind)
    opened.settimeout(20)
    opened.bind((address(testbed, host), 0))
    return opened


def carry(testbed, kind, src, dst, payload):
    """What arrives of one UDP datagram or one TCP stream."""
    with host_socket(testbed, src, kind) as sender, host_socket(testbed, dst, kind) as server:
        if kind == socket.SOCK_DGRAM:
            sender.sendto(payload, server.getsockname())
            return server.recv(65536)
        server.listen()
        sender.connect(server.getsockname())
        threading.Thread(target=sender.sendall, args=[payload]).start()
        with server.accept()[0].makefile("rb") as stream:
            return stream.read(len(payload))


def inject(testbed, src, frames, expect=None):
    """Send raw frames from a host, and return each (host, frame) that any host hears."""
    layout, taps = testbed.layout, []
    hosts = layout.topology.hosts
    for host in hosts:
        with testbed.hosts.namespace[host].entered():
            taps.append(Tap(layout.interface(layout.topology.uplink[host])))
    heard = exchange(taps, hosts.index(src), frames, expect)
    return [(hosts[index], frame) for index, frame in heard]


def entries(testbed, switch, table=""):
    found = testbed.network.controller.read({switch: [fy.P4TableEntry(table)]})[switch]
    return sorted((entry.table_id, sorted(entry.match.items())) for entry in found)


def entries_written(testbed):
    return sum(c.updates_sent for c in testbed.network.controller.connections.values())


def fail(testbed, links=(), switches=()):
    topology = testbed.layout.topology
    cables = {cable for name in links for cable in topology.cables_named(name)}
    cables |= {link.id & ~1 for switch in switches for link in topology.links_from[switch]}
    testbed.fail(cables, switches)
    settle(testbed)


def settle(testbed):
    written = threading.Event()
    testbed.network.post(testbed.network.after_writing, lambda _: written.set())
    assert written.wait(30)
    testbed.check()


@contextmanager
def udp_load(testbed, src, dst, rate_bps, frame_bytes=1400):
    """A paced stream, for at most half a minute. Yields the numbers sent and received so far."""
    stop, counts = threading.Event(), {"sent": 0, "received": 0}
    sender, receiver = host_socket(testbed, src), host_socket(testbed, dst)
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
    receiver.setblocking(False)

    def receive():
        with suppress(BlockingIOError):
            while receiver.recv(2048):
                counts["received"] += 1

    def send():
        began = time.monotonic()
        while not stop.is_set() and (now := time.monotonic() - began) < 30:
            if (early := counts["sent"] * frame_bytes * 8 / rate_bps - now) > 0:
                time.sleep(early)
            sender.sendto(bytes(frame_bytes - 42), receiver.getsockname())
            counts["sent"] += 1
            receive()

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield counts
    finally:
        stop.set()
        thread.join()
        time.sleep(0.3)
        receive()


def real_queue_bytes(testbed, link):
    switches = testbed.switches
    if isinstance(switches, EmbeddedSwitches):
        return switches._ask(op="stats")["queued_bytes"][switches._links.index(link)]
    shown = netns.run("tc", "-s", "-j", "qdisc", "show", "dev", testbed.layout.interface(link))
    return json.loads(shown)[0]["backlog"]


def stamps_under_load(testbed, shares, settle_s):
    """Load h0's and h1's shared uplink. Returns its stamps, its true load and its true queue."""
    topology = testbed.layout.topology
    link = topology.links[testbed.network.addresses["h0"]["h2"][1]]
    route = testbed.network.addresses["h0"]["h2"]
    other = (topology.uplink["h1"].id, *route[1:-1], topology.uplink["h3"].reverse)
    testbed.network.ask(lambda: testbed.network.set_addresses("h1", {"h3": other}.get))
    settle(testbed)
    stamps, queues = [], []
    with (
        udp_load(testbed, "h0", "h2", shares[0] * link.rate_bps),
        udp_load(testbed, "h1", "h3", shares[1] * link.rate_bps),
    ):
        time.sleep(settle_s)
        began, before = time.monotonic(), testbed.switches.link_bytes()[link.id]
        for _ in range(3):
            queues.append(real_queue_bytes(testbed, link))
            for path in probe_paths(testbed.network, "h0", "h2"):
                stamps += [hop for hop in path["hops"] or [] if hop["to"] == link.dst]
            time.sleep(0.15)
        crossed = testbed.switches.link_bytes()[link.id] - before
        truth = 8 * crossed / (time.monotonic() - began) / link.rate_bps
    return stamps, truth, queues
