"""Unmodified hosts on whole fabrics."""

import random
import socket

import live_support as live
import numpy as np
import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from manypath.packets import PortAddress


@pytest.mark.also_bmv2
@pytest.mark.parametrize("scheme", ["random", "tpm", "pflbs", "pflbs:shim=host"])
def test_arp_ping_udp_tcp_and_fragments_work(engine, scheme):
    payload = random.Random(1).randbytes(60_000)
    with live.fabric(engine, scheme, rate_bps=10e6) as on:
        assert on(live.pings, "h0", "h1")
        assert on(live.pings, "h0", "h3", "-M", "do", "-s", "1472")
        assert on(live.carry, socket.SOCK_DGRAM, "h1", "h2", payload[:9000]) == payload[:9000]
        assert on(live.carry, socket.SOCK_STREAM, "h3", "h0", payload) == payload
        if scheme == "pflbs:shim=host":
            assert {table for table, _ in on(live.entries, "e0")} == {"links"}


def test_the_papers_addresses_reach_their_hosts(engine):
    # From (0,0,0) to (1,0,1), (0,1,1) and (1,1,1), less the host's own port.
    addresses = {"h5": [2, 2, 1, 0, 1], "h3": [2, 1, 1], "h7": [2, 3, 1, 1, 1]}
    ether = Ether(src="02:00:0a:00:00:01", dst="02:00:00:00:00:00")
    data = IP(src="10.0.0.1", dst="10.9.9.9") / UDP()
    with live.fabric(engine, "pflbs:policy=source", topo="fattree:4") as on:
        for host, ports in addresses.items():
            sent = bytes(ether / PortAddress(ports=ports) / data)
            assert on(live.inject, "h0", [sent], 1) == [(host, bytes(ether / data))]
        probe = PortAddress(kind="probe", id=2**32 - 1, wanted=4, ports=[2, 2, 1, 0, 2, 2, 0, 0, 0])
        [(host, frame)] = on(live.inject, "h0", [bytes(ether / probe)], 1)
        assert (host, len(Ether(frame).stamps), Ether(frame).ports) == ("h0", 4, [])


@pytest.mark.slow
def test_stamps_tell_the_true_load_and_queue(engine):
    with live.fabric(engine, "pflbs:policy=source", rate_bps=4e6, buffer_packets=100) as on:
        for share in (0.3, 0.7):
            stamps, truth, _ = on(live.stamps_under_load, [share / 2] * 2, 0.6)
            assert truth == pytest.approx(share, abs=0.05)
            assert np.mean([s["utilisation"] for s in stamps]) == pytest.approx(truth, abs=0.1)
        stamps, _, queues = on(live.stamps_under_load, [0.7, 0.7], 1.0)
        assert min(queues) > 100_000
        stamped = np.mean([s["queue_bytes"] for s in stamps])
        assert stamped == pytest.approx(np.mean(queues), rel=0.25)
        assert on(stamps_when_idle) == pytest.approx(0, abs=0.01)


def stamps_when_idle(testbed):
    live.time.sleep(0.6)
    paths = live.probe_paths(testbed.network, "h0", "h2")
    return max(hop["utilisation"] for path in paths for hop in path["hops"])


def test_only_differences_are_written(engine):
    with live.fabric(engine, "ecmp") as on:
        before = on(live.entries_written)
        on(reroute_as_before)
        assert on(live.entries_written) == before
        on(live.fail, ["e0-c0"])
        # Each rack's group towards the other loses a member, and c0 reaches e0 through e1.
        assert on(live.entries_written) == before + 3
        assert on(live.pings, "h0", "h2")


def reroute_as_before(testbed):
    testbed.network.ask(testbed.network.scheme.reroute)
    live.settle(testbed)


def loss_while_changing(testbed, change):
    with live.udp_load(testbed, "h0", "h4", 1e6, 200) as counts:
        for step in range(12):
            testbed.network.ask(lambda step=step: change(testbed.network, step))
            live.settle(testbed)
            live.time.sleep(0.1)
    return counts


def opposite_detours(network, step):
    """Shortest paths around other links each time, so that neighbours swap places on the path."""
    from manypath.topology.paths import ShortestPaths

    names = [["e0-a1", "a0-c0", "a0-c1"], ["e0-a0", "a1-c2", "a1-c3"]][step % 2]
    cables = [cable for name in names for cable in network.topology.cables_named(name)]
    down = cables + [cable + 1 for cable in cables]
    network.set_splits(ShortestPaths(network.topology, down).even_splits())


def another_tree(network, step):
    """Replace the tree that carries the traffic with a new one, under a new number."""
    names = [["e0-a0", "a0-c0", "c0-a2", "a2-e2"], ["e0-a1", "a1-c3", "c3-a3", "a3-e2"]][step % 2]
    tree = [cable for name in names for cable in network.topology.cables_named(name)]
    network.install_trees({0: tree, step + 1: tree})
    network.set_entry_trees("e0", [step + 1])


@pytest.mark.parametrize(("scheme", "change"), [("ecmp", opposite_detours), ("stp", another_tree)])
def test_changing_routes_under_load_loses_nothing(engine, scheme, change):
    with live.fabric(engine, scheme, topo="fattree:4") as on:
        assert on(live.pings, "h0", "h4")
        counts = on(loss_while_changing, change)
    assert counts["received"] == counts["sent"] > 500
