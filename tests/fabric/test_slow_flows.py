"""Telling a flow that the machine held up from one that the network did, worked by hand."""

import itertools
import socket

import numpy as np
import pytest

from manypath.degradation import Degradation, Health
from manypath.fabric.measuring import flow_gauge
from manypath.fabric.measuring.flow_gauge import Reading, Stretch
from manypath.fabric.measuring.slow_flows import SlowFlows, round_trip_s, round_trips
from manypath.topology.load import load_topology

RATE_BPS = 1e9
FULL = int(RATE_BPS / 8 * 0.25)
"""The bytes that fill a link for one period."""


def network(delay_s=50e-6):
    topology = load_topology("leafspine:leaves=2:spines=2:hosts=2", RATE_BPS, delay_s)

    def route(*nodes):
        return tuple(topology.links_between(a, b)[0].id for a, b in itertools.pairwise(nodes))

    return topology, route("h0", "e0", "c0", "e1", "h2"), route("h2", "e1", "c1", "e0", "h0")


def warns(
    share,
    *,
    delay_s=50e-6,
    window=10**6,
    lost=0,
    silent_s=0,
    full=None,
    multipath=False,
    others=0,
    metered=False,
    degraded=None,
):
    """One flow takes a share of its path for 2 s. `others` fill another path meanwhile."""
    topology, there, back = network(delay_s)
    health = Health(topology, [Degradation((there[1] & ~1,), **degraded)] if degraded else [])
    watch = SlowFlows(topology, multipath=multipath, health=health)
    elsewhere = (topology.uplink["h1"].id,)
    step = np.zeros(len(topology.links))
    step[list(there)] = share * FULL
    step[{"there": there[1], "back": back[1]}.get(full, elsewhere[0])] = FULL if full else 0
    watch.note_links(0, 0 * step)
    for at in range(1, 9):
        ends = [Reading(n / 4, int(n * share * FULL), window, n * lost) for n in (at - 1, at)]
        watch.note_stretch(Stretch(0, *ends, silent_s), there, back, metered=metered)
        for other in range(others):
            watch.note_stretch(Stretch(1 + other, *ends), elsewhere, elsewhere)
        watch.note_links(at / 4, at * step)
    return bool(watch.warnings())


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"full": "elsewhere"},
        {"full": "elsewhere", "others": 20},
        {"delay_s": 1e-3},
        {"lost": 1, "window": 3000},
        {"silent_s": 0.22},
    ],
)
def test_a_slow_flow_with_no_reason_was_held_up(case):
    assert warns(0.05, **case)


@pytest.mark.parametrize(
    "reason",
    [
        {"full": "there"},
        {"full": "back"},
        {"full": "elsewhere", "multipath": True},
        {"lost": 1, "silent_s": 0.22},
        # 1 MB in each round trip of 160 ms is 5% of the link.
        {"delay_s": 20e-3},
        {"window": 3000},
        {"window": 3000, "lost": 1, "metered": True},
        {"window": 3000, "lost": 1, "delay_s": 5e-3},
    ],
)
def test_a_slow_flow_with_a_reason_was_not(reason):
    assert not warns(0.05, **reason)


@pytest.mark.parametrize("share", [0, 0.9])
def test_nor_was_one_that_is_cut_off_or_fills_its_path(share):
    assert not warns(share)


def test_a_new_flow_is_allowed_its_handshake_and_slow_start():
    topology, there, back = network(10e-3)
    stretch = Stretch(0, Reading(0), Reading(1, 7 * 14_480, 7 * 14_480))
    paths = [[topology.links[link] for link in route] for route in (there, back)]
    # The handshake, windows of 10, 20 and 40 segments, and a round trip to spare.
    assert round_trips(stretch) == 5
    assert round_trip_s(*paths) == pytest.approx(8 * 10e-3 + 4 * (1514 + 66) * 8 / RATE_BPS)


@pytest.mark.skipif(not hasattr(socket, "TCP_INFO"), reason="needs Linux")
def test_a_reading_has_the_kernels_own_figures():
    with socket.create_server(("127.0.0.1", 0)) as server, socket.socket() as sender:
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
        sender.connect(server.getsockname())
        segment = sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG)
        assert flow_gauge.read(sender, 0) == Reading(0, 1, 10 * segment, 0, False)
        with server.accept()[0] as receiver:
            sender.sendall(bytes(500))
            receiver.sendall(receiver.recv(1))
            sender.recv(1)
        assert flow_gauge.read(sender, 1).acked_bytes == 501


def test_the_gauge_adds_up_silences_and_watches_a_bounded_sample(monkeypatch):
    monkeypatch.setattr(flow_gauge, "read", lambda sender, time_s: Reading(time_s, 1, 1))
    gauge, senders = flow_gauge.FlowGauge(), dict.fromkeys(range(1000))
    for row in senders:
        gauge.note_start(row, 0)
    for time_s in (0.01, 0.02, 0.12, 0.13, 0.15):
        gauge.note_arrival(0, time_s)
    stretches = gauge.take(senders, 0.25)
    assert stretches[0].silent_s == pytest.approx(0.1 + 0.1)
    assert len(stretches) == len(gauge.take(senders, 0.5)) == 32


def test_a_degraded_link_explains_a_slow_flow_while_it_lasts():
    assert not warns(0.1, lost=5, degraded={"start_s": 0, "loss": 0.01})
    assert not warns(0.1, lost=5, degraded={"start_s": 0, "rate_bps": RATE_BPS / 10})
    assert warns(0.1, lost=5, degraded={"start_s": 0, "rate_bps": RATE_BPS / 2})
    assert warns(0.1, lost=5, degraded={"start_s": 3, "loss": 0.01})
