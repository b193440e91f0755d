"""Scenarios on TAP and veth devices. Each runs in a network namespace of its own, made by `run`."""

import contextlib
import ctypes
import itertools
import json
import os
import random
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import finsy as fy
import pytest
from finsy import P4TableAction as Action
from switch_support import (
    CPU_PORT,
    HERE,
    PATIENCE_S,
    Client,
    Program,
    action_set,
    entry,
    process,
    until,
    why_no_namespaces,
)

RELAY = Program("relay")
TEST_TYPE = 0x88B6
TEST_FRAME = struct.Struct(">12xHBBHIII")  # type, priority, number, time (two parts), depth, wait
CLONE_NEWNET = 0x40000000


def run(scenario, environment=None):
    if reason := why_no_namespaces():
        pytest.skip(reason)
    code = f"import switch_scenarios as s; s.isolate(); s.{scenario.__name__}()"
    command = ["unshare", "-rn", sys.executable, "-c", code]
    subprocess.run(command, cwd=HERE, env=environment, check=True, timeout=3 * PATIENCE_S)


def isolate():
    """Bring up loopback, and keep IPv6's own chatter off the links."""
    ip("link set lo up")
    with contextlib.suppress(OSError):
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")


def ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def route(client, routes):
    client.load(RELAY)
    for port, choices in routes.items():
        members = [((1, out), Action("forward", port=out)) for out in choices]
        client.write(RELAY.update(+entry("routes", {"port": port}, action_set(*members))))


def wire(name, protocol=TEST_TYPE):
    ip(f"link set {name} up")
    raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    raw.bind((name, protocol))
    raw.settimeout(PATIENCE_S)
    return raw


def frame(number, priority=0, size=1000):
    return TEST_FRAME.pack(TEST_TYPE, priority, number, 0, 0, 0, 0).ljust(size, b"\0")


def captured(path):
    data, at = path.read_bytes(), 24
    while at < len(data):
        size = struct.unpack_from("<I", data, at + 8)[0]
        at += 16 + size
        yield data[at - size : at]


class Line:
    """The TAP `left`, the switches a and b joined by two cables, and the TAP `right`."""

    def __init__(self, child, middle, offload, pcap):
        self.child = child
        ports = [
            {"switch": "a", "port": 0, "tap": "left", "offload": offload},
            {"switch": "a", "port": 1, "peer": ["b", 1], **middle},
            {"switch": "b", "port": 0, "tap": "right", "offload": offload},
            {"switch": "b", "port": 1, "peer": ["a", 1], **middle},
            {"switch": "a", "port": 2, "peer": ["b", 2]},
        ]
        self.addresses = {"a": "127.0.0.1:9559", "b": "127.0.0.1:9560"}
        switches = [
            {"name": name, "device_id": 1, "grpc": address, "cpu_port": CPU_PORT}
            for name, address in self.addresses.items()
        ]
        assert self.ask(switches=switches, ports=ports, priority_queues=2, pcap=pcap) == {
            "ready": True
        }
        self.route("a", {0: [1], 1: [0]})
        self.route("b", {0: [1], 1: [0], 2: [0]})

    def ask(self, **request):
        print(json.dumps(request), file=self.child.stdin, flush=True)
        return json.loads(self.child.stdout.readline())

    def stat(self, name):
        return self.ask(op="stats")[name]

    def route(self, name, routes):
        with Client(self.addresses[name]) as client:
            route(client, routes)

    @contextlib.contextmanager
    def paused(self):
        self.child.send_signal(signal.SIGSTOP)
        os.waitpid(self.child.pid, os.WUNTRACED)
        yield
        self.child.send_signal(signal.SIGCONT)


@contextlib.contextmanager
def line(offload=False, pcap=None, **middle):
    command = [sys.executable, "-m", "manypath.switch.network"]
    with process(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        yield Line(child, middle, offload, pcap)
        child.stdin.close()
        assert child.wait(PATIENCE_S) == 0


def shaping():
    """A burst meets a link that takes 10 ms a frame and holds five of each priority."""
    with line(rate_bps=8e5, delay_s=0.002, queue_bytes=5000) as network:
        left, right = wire("left"), wire("right")
        with network.paused():
            for number in range(10):
                left.send(frame(number, priority=number >= 8))
        until(lambda: network.stat("sent_bytes")[1])
        with network.paused():  # a late wake-up must not show in the switches' time
            time.sleep(0.1)
        arrivals = [TEST_FRAME.unpack_from(right.recv(2000))[2:] for _ in range(8)]
        numbers, _, times_us, depths, waits_us = zip(*arrivals, strict=True)
        assert numbers == (0, 8, 9, 1, 2, 3, 4, 5)
        assert [b - a for a, b in itertools.pairwise(times_us)] == [10_000] * 7
        assert depths == (0, 0, 1, 0, 1, 2, 3, 4)
        assert waits_us == (0, 10_000, 20_000, 10_000, 20_000, 30_000, 40_000, 50_000)
        stats = network.ask(op="stats")
        assert stats["received_bytes"] == [10_000, 0, 0, 0, 0]
        assert stats["sent_bytes"] == [0, 8000, 8000, 0, 0]
        assert stats["dropped_packets"] == [0, 2, 0, 0, 0]
        assert stats["queued_bytes"] == [0] * 5
        assert stats["packets"] == 10 + 8 + 8


def delay():
    with tempfile.TemporaryDirectory() as folder, line(pcap=folder, rate_bps=8e6, delay_s=0.02):
        left, right = wire("left"), wire("right")
        left.send(frame(1))
        right.recv(2000)
        until(lambda: list(captured(Path(folder, "b-1.pcap"))))
        stamps = [
            struct.unpack_from("<2I", Path(folder, name).read_bytes(), 24)
            for name in ("a-1.pcap", "b-1.pcap")
        ]
        sent_us, received_us = (seconds * 10**6 + micros for seconds, micros in stamps)
        assert received_us - sent_us == 1000 + 20_000


def faults():
    with line(rate_bps=8, queue_bytes=5000) as network:  # the first cable never finishes a frame
        left = wire("left")
        network.route("a", {0: [1, 2]})
        for number in range(3):
            left.send(frame(number))
        until(lambda: network.stat("queued_bytes")[1] == 2000)
        assert network.ask(op="port", switch="a", port=1, up=False) == {}
        stats = network.ask(op="stats")
        assert [stats[name][1] for name in ("dropped_packets", "queued_bytes", "sent_bytes")] == [
            3,
            0,
            0,
        ]

        left.send(frame(3))  # by the other cable, to a TAP that is down
        until(lambda: network.stat("packets") == 3 + 3)
        right = wire("right")
        left.send(frame(4))
        assert right.recv(2000)[15] == 4

        with Client(network.addresses["b"]) as client:
            assert network.ask(op="stop", switch="b") == {}
            assert client.receive().code().name in ("UNAVAILABLE", "CANCELLED")
        with socket.socket() as probe:
            assert probe.connect_ex(("127.0.0.1", 9560)) != 0
        left.send(frame(5))
        until(lambda: network.stat("packets") == 9 + 2)
        assert network.ask(op="start", switch="b") == {}
        left.send(frame(6))  # it has no program yet
        until(lambda: network.stat("packets") == 11 + 2)
        network.route("b", {2: [0]})
        left.send(frame(7))
        assert right.recv(2000)[15] == 7

        ip("link delete right")
        time.sleep(0.05)
        before_s = network.stat("cpu_s")
        time.sleep(0.05)
        assert network.stat("cpu_s") == before_s, "the thread must sleep"
        assert "no switch 'c'" in network.ask(op="stop", switch="c")["error"]
        assert "'up' is missing" in network.ask(op="port", switch="a", port=1)["error"]


def forwarding_loop():
    with line() as network:
        network.route("a", {0: [1], 1: [1]})
        network.route("b", {1: [1]})
        wire("left").send(frame(0))
        until(lambda: network.stat("packets") > 50_000)
        assert network.ask(op="port", switch="a", port=1, up=False) == {}


def _transfer():
    """Sends two megabytes from left to right, and returns how many frames the receiver saw."""
    libc, home = ctypes.CDLL(None), os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    assert libc.unshare(CLONE_NEWNET) == 0
    away = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    libc.setns(home, CLONE_NEWNET)
    ip(f"link set right netns /proc/{os.getpid()}/fd/{away}")
    ip("address add 10.0.0.1/24 dev left", "link set left up")
    libc.setns(away, CLONE_NEWNET)
    ip("address add 10.0.0.2/24 dev right", "link set right up")
    socket.setdefaulttimeout(PATIENCE_S)
    listener = socket.create_server(("10.0.0.2", 5000))
    datagrams = socket.socket(type=socket.SOCK_DGRAM)
    datagrams.bind(("10.0.0.2", 5000))
    devices = Path("/proc/thread-self/net/dev").open()  # noqa: SIM115
    libc.setns(home, CLONE_NEWNET)

    data = random.Random(1).randbytes(2_000_001)
    with ThreadPoolExecutor() as pool:
        received = pool.submit(lambda: listener.accept()[0].makefile("rb").read())
        with socket.create_connection(("10.0.0.2", 5000)) as sender:
            sender.sendall(data)
        assert received.result() == data
    for size in (101, 5000):
        socket.socket(type=socket.SOCK_DGRAM).sendto(data[:size], ("10.0.0.2", 5000))
        assert datagrams.recv(9000) == data[:size]
    return next(int(row.split()[2]) for row in devices if "right:" in row)


def tcp_plain():
    with line(rate_bps=1e9, delay_s=5e-5, queue_bytes=227_100):
        assert _transfer() > 2_000_000 / 1460


def tcp_offloaded():
    from scapy.layers.inet import IP, TCP
    from scapy.layers.l2 import Ether

    with tempfile.TemporaryDirectory() as folder:
        with line(offload=True, pcap=folder):
            assert _transfer() < 2_000_000 / 1460 / 2, "segments were joined"
        frames = list(captured(Path(folder, "b-1.pcap")))
    assert len(frames) > 2_000_000 / 1460
    assert max(map(len, frames)) == 1514
    for data in [data for data in frames if len(data) == 1514 and data[23] == 6][::40]:
        packet = Ether(data)
        del packet[IP].chksum, packet[TCP].chksum
        assert bytes(packet) == data


def digests_on_the_stream():
    program = Program("replication")
    with line() as network, Client(network.addresses["a"]) as client:
        client.load(program)
        config = fy.P4DigestEntry(
            "sample_t", max_list_size=9, max_timeout_ns=10**6, ack_timeout_ns=10**12
        )
        client.write(program.update(+config))
        left = wire("left")

        def report(*values):
            for value in values:
                left.send(bytes([0x0C, 0, value - 1]).ljust(60, b"\0"))
            digest = client.receive().digest
            client.send(digest_ack={"digest_id": digest.digest_id, "list_id": 1})
            client.send(packet={"payload": b"x", "metadata": [{"metadata_id": 9}]})
            assert client.receive().error.HasField("packet_out")  # so the acknowledgement is in
            return [data.struct.members[0].bitstring[0] for data in digest.data]

        assert report(1, 1) == [1]
        assert report(1) == [1]
        assert report(1, 2) == [2]


def standalone():
    ip(*(f"link add {name} type veth peer name {name}-host" for name in ("p1", "p2", "p3")))
    ip(*(f"link set {name} up" for name in ("p1", "p2", "p3")))
    first, second, third = (wire(f"{name}-host", 3) for name in ("p1", "p2", "p3"))
    with tempfile.TemporaryDirectory() as folder:
        flags = (
            f"--device-id 1 -i 1@p1 -i 2@p2 -i 3@p3 --no-p4 --log-console -L warn --pcap {folder}"
        )
        command = [sys.executable, "-m", "manypath.switch.standalone", *flags.split()]
        with process([*command, "--", "--cpu-port", "510"]) as child:
            with Client("127.0.0.1:9559") as client:
                route(client, {1: [2, 3]})
            tagged = bytes(12) + b"\x81\x00\xa0\x07\x08\x00" + bytes(range(50))
            first.send(tagged)
            assert second.recv(2000) == tagged[:12] + tagged[16:]  # the kernel takes the tag off
            until(lambda: list(captured(Path(folder, "p2_out.pcap"))) == [tagged])
            assert list(captured(Path(folder, "p1_in.pcap"))) == [tagged]

            ip("link set p2-host down")
            until(lambda: first.send(tagged) and list(captured(Path(folder, "p3_out.pcap"))))
            assert third.recv(2000)[14:] == tagged[18:]
            assert not list(captured(Path(folder, "p2_in.pcap"))), "its own frames came back"
            child.terminate()
            assert child.wait(PATIENCE_S) == 0
