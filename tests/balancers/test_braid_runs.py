"""braid's paths, its packets on the live switches, and whole runs."""

from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap

import manypath
from manypath import Needs, PathOffer, Scheme, Style, load_topology
from manypath.balancers.braid.paths import PathBook
from manypath.drivers.port_address import link_entry
from manypath.packets import PortAddress, Uet
from manypath.packetsim.engine import run
from manypath.packetsim.transports.table import over
from manypath.schemes.registry import SchemeChoice, load_scheme
from manypath.testing import PacketSwitch
from manypath.trial import Failure, Trial
from manypath.workload.model import FlowSet

LEAVES = load_topology("leafspine:leaves=2:spines=4:hosts=4", 100e9, 1e-6)
UP = [LEAVES.links_between("e0", f"c{spine}")[0].id for spine in range(4)]


def test_the_offers_are_all_shortest_paths_and_detours_that_share_no_link():
    topology = load_topology("jellyfish:racks=16:switches=16:ports=9:hosts=4")
    graph = nx.Graph((link.src, link.dst) for link in topology.links)
    book, detours = PathBook(topology, 1, 0.25), 0
    for dst in topology.racks[1:]:
        offers = book.offers("e0", dst)
        nodes = [["e0", *(topology.links[link].dst for link in route)] for route, _ in offers]
        shortest = list(nx.all_shortest_paths(graph, "e0", dst))
        count, rate_bps = len(shortest), topology.links[0].rate_bps
        assert sorted(nodes[:count]) == sorted(shortest)
        assert all(nx.is_simple_path(graph, path) and path[-1] == dst for path in nodes)
        uses = Counter(link for route, _ in offers for link in route)
        for route, weight in offers[count:]:
            assert (len(route), weight) == (len(shortest[0]), rate_bps / 4)
            assert {uses[link] for link in route} == {1}
            detours += 1
    assert detours > 15


def test_a_path_keeps_its_place_and_a_resting_link_is_a_last_resort():
    book = PathBook(LEAVES, 1, 0.15)
    routes = [route for route, _ in book.offers("e0", "e1")]

    def weights(down, resting):
        book.update(LEAVES, down, resting)
        assert [route for route, _ in book.offers("e0", "e1")] == routes
        return [weight / 100e9 for _, weight in book.offers("e0", "e1")]

    assert weights(UP[:1], UP[1:2]) == [0, 0, 1, 1]
    assert weights(UP[:3], UP) == [0, 0, 0, 1]


def played(scheme, flows, transport="uet", topology=LEAVES, duration_s=1.0, **more):
    choice = load_scheme(scheme) if isinstance(scheme, str) else scheme
    return run(over(Trial(topology, flows, choice, duration_s=duration_s, **more), transport))


def test_a_real_switch_sends_a_host_s_frames_evenly_over_the_spines(engine, tmp_path):
    (tmp_path / "flow.csv").write_text("start,src,dst,bytes\n0,h0,h5,12000\n")
    settings = {"topo": LEAVES.name, "flows": tmp_path / "flow.csv", "capture": "h0-e0"}
    settings |= {"preset": "uet-100g", "mtu": 1064, "out": tmp_path / "o", "report": False}
    manypath.run(scheme="braid", **settings)
    [capture] = (tmp_path / "o").rglob("h0-e0-*.pcap")
    sent = list(rdpcap(str(capture)))[:8]
    with PacketSwitch("port_address", engine, ports=8) as switch:
        switch.write(*(link_entry(port, 1e9, 10**6) for port in range(8)))
        left = switch.send(0, sent, 8)
    assert Counter(port for port, _ in left) == {LEAVES.links[link].src_port: 2 for link in UP}
    assert {tuple(Ether(frame)[PortAddress].ports) for _, frame in left} == {(1, 1)}
    assert sorted(bytes(Ether(frame)[Uet]) for _, frame in left) == sorted(
        bytes(frame[Uet]) for frame in sent
    )


SHIFT = FlowSet.of(0.0, np.arange(4), np.arange(4, 8), 8e6)


def test_a_secretly_slow_spine_gets_its_share_and_the_flows_end_near_the_bound(tmp_path):
    settings = {"preset": "uet-100g", "topo": LEAVES.name, "degrade": "c0@0:rate=25%", "jobs": 1}
    settings |= {"sizes": "fixed:8MB", "arrivals": "once", "out": tmp_path, "report": False}
    results = manypath.run(scheme="braid,braid:lag=0:price=0", pattern="stride", **settings)
    learning, deaf = (row["job_time_s"] for row in results.rows())
    least_s = 4 * 8e6 * 8 / 325e9
    assert least_s < learning < 1.2 * least_s and deaf > 2 * least_s


@pytest.mark.parametrize("transport", ["uet", "roce:any-order", "tcp"])
def test_a_repaired_link_rests_and_then_carries_its_share_again(transport):
    rows = np.arange(400)
    flows = FlowSet.of(rows * 1e-5, rows % 4, 4 + rows // 4 % 4, 200_000)
    failures = (Failure((UP[0],), 5e-4, 1e-3), Failure((UP[0],), 1.5e-3, 1.6e-3))
    outcome = played("braid:hold=1ms", flows, transport, failures=failures, duration_s=0.004,
                     drain_s=1.0, min_rto_s=1e-4)  # fmt: skip
    assert outcome.delivered_bytes.tolist() == [200_000] * 400

    def share(start_s, end_s):
        first, last = np.searchsorted(outcome.sample_times_s, [start_s, end_s])
        crossed = (outcome.link_bytes[last] - outcome.link_bytes[first])[UP]
        return crossed[0] / crossed.sum()

    assert share(0, 4e-4) > 0.2 and share(7e-4, 2.4e-3) == 0 and share(2.8e-3, 3.8e-3) > 0.2


def test_whole_flows_get_a_path_each_on_the_flow_simulator(tmp_path):
    settings = {"topo": LEAVES.name, "pattern": "stride", "duration": 2, "report": False}
    [row] = manypath.run(scheme="braid", engine="sim", out=tmp_path, **settings).rows()
    assert row["max_link_utilisation"] > 0.99 and row["optimum_gap"] < 0.01


def offering(offers, shim=True):
    class Offering(Scheme):
        style = Style.PORT_ADDRESS

        @classmethod
        def needs(cls, options):
            return Needs(host_shim=shim)

        def on_start(self):
            self.network.set_path_lists(
                lambda src, dst: offers if (src, dst) == ("e0", "e1") else []
            )

    return SchemeChoice("offering", Offering, Offering.Options())


GOOD = (UP[2], LEAVES.links_between("c2", "e1")[0].id)


@pytest.mark.parametrize(
    ("scheme", "said"),
    [
        (offering([PathOffer(GOOD, 1)], shim=False), "needs Style.PORT_ADDRESS and a host_shim"),
        (offering([PathOffer(GOOD, 1)] * 65), "65 paths from e0 to e1, and the most is 64"),
        (offering([PathOffer(GOOD, float("nan"))]), "a weight must be 0 or more"),
        (offering([PathOffer(GOOD[:1], 1)]), "no loop-free path from e0 to e1"),
        (offering([PathOffer((UP[1], GOOD[1]), 1)]), "no loop-free path"),
        (offering([PathOffer((*GOOD, 999), 1)]), "no loop-free path"),
    ],
)
def test_a_wrong_list_is_refused(scheme, said):
    with pytest.raises(manypath.ManypathError, match=said):
        if error := played(scheme, SHIFT).error:
            raise manypath.ManypathError(error)


def test_without_a_policy_a_host_takes_the_first_path_that_has_a_weight_and_so_do_replies():
    other = (UP[0], LEAVES.links_between("c0", "e1")[0].id)
    outcome = played(offering([PathOffer(other, 0), PathOffer(GOOD, 1)]), SHIFT)
    assert np.isfinite(outcome.finish_s).all()
    assert np.flatnonzero(outcome.link_bytes[-1][UP]).tolist() == [2]
    down = [LEAVES.links[link].reverse for link in UP]
    assert np.flatnonzero(outcome.link_bytes[-1][down]).tolist() == [2]


@pytest.mark.parametrize("scheme", ["reps", "bitmap"])
def test_ack_each_is_the_transport_s_ack_1(scheme):
    slow = LEAVES.with_cables(
        replace(c, rate_bps=25e9) if c.b == "c0" else c for c in LEAVES.cables
    )
    asked, told, plain = (
        played(*spec, topology=slow).finish_s.tolist()
        for spec in (
            (f"{scheme}:ack_each=true", SHIFT),
            (scheme, SHIFT, "uet:ack=1"),
            (scheme, SHIFT),
        )
    )
    assert asked == told != plain
