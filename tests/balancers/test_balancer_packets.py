"""Each mechanism, seen in the packets that leave one switch on a live engine."""

import time
from collections import Counter

import pytest
from balancer_bench import datagram, ether, frame, port_by_flow, ports_taken, switch_of
from scapy.layers.l2 import Ether

from manypath.packets import CongaTag, HulaProbe

FLOWS = range(1, 25)


@pytest.mark.parametrize("gap", ["60s", "50ms"])
def test_a_gap_starts_a_flowlet_and_a_shorter_pause_does_not(engine, gap):
    with switch_of(engine, f"letflow:{gap}", "e0") as switch:
        first = port_by_flow(switch, FLOWS)
        time.sleep(0.1)
        second = port_by_flow(switch, FLOWS)
    assert set(first.values()) == {1, 2}
    moved = sum(first[flow] != second[flow] for flow in FLOWS)
    assert moved == 0 if gap == "60s" else 6 <= moved <= 18


def test_one_flow_s_packets_are_sprayed_by_the_weights(engine):
    with switch_of(engine, "wcmp:per=packet", "left", "uneven.toml", None) as switch:
        taken = Counter(ports_taken(switch, [frame()] * 280))
    # To `middle`, the links of 10 and 4 Mb/s.
    assert taken.keys() == {2, 3}
    assert taken[2] == pytest.approx(200, abs=25)


# With a time constant of 268 s, a link of 1,490 b/s is full at 50,000 bytes, in eight steps.
CONGA = "conga:gap=60s:tau=268s"


def tagged(src, dst, ip_bytes=100, **tag):
    return ether() / CongaTag(**tag) / datagram(src, dst, ip_bytes=ip_bytes)


def tags_of(left):
    return [Ether(data)[CongaTag] for _, data in left]


def test_conga_s_metric_rises_along_the_path(engine):
    with switch_of(engine, CONGA, "e0", rate_bps=1490) as leaf:
        left = leaf.send(0, [frame(ip_bytes=1282)] * 12, 12)
    assert len({port for port, _ in left}) == 1
    # Frames of 1,300 bytes pass 6,250 with the fifth, and 12,500 with the tenth.
    assert [tag.metric for tag in tags_of(left)] == [0] * 4 + [1] * 5 + [2] * 3
    with switch_of(engine, CONGA, "c0", rate_bps=1490) as spine:
        # The spine's link to e1 already carries e2's traffic, and its link to e2 nothing.
        spine.send(2, [tagged(2, 1, 1282)] * 26, 26)
        [raised] = tags_of(spine.send(0, [left[-1][1]], 1))
        [kept] = tags_of(spine.send(0, [tagged(0, 2, metric=2)], 1))
    assert (raised.metric, kept.metric) == (5, 2)


def test_conga_feeds_each_uplink_s_metric_back_in_turn(engine):
    with switch_of(engine, CONGA, "e1") as leaf:
        arriving = [tagged(0, 1, uplink=0, metric=6), tagged(0, 1, uplink=1, metric=3)]
        delivered = leaf.send(1, arriving, 2)
        back = tags_of(leaf.send(0, [frame(1, 0)] * 4, 4))
        [elsewhere] = tags_of(leaf.send(0, [frame(1, 2)], 1))
    untagged = frame(0, 1)
    untagged.ttl = 63
    assert delivered == [(0, bytes(untagged))] * 2
    assert [(tag.feedback_uplink, tag.feedback_metric) for tag in back] == [(1, 3), (0, 6)] * 2
    assert elsewhere.feedback_metric == 0


def test_conga_s_new_flowlets_follow_the_feedback_and_old_ones_stay(engine):
    with switch_of(engine, CONGA, "e0") as leaf:
        before = port_by_flow(leaf, FLOWS)
        leaf.send(1, [tagged(1, 0, feedback_uplink=0, feedback_metric=4)], 1)
        assert port_by_flow(leaf, FLOWS) == before
        assert set(before.values()) == {1, 2}
        assert set(port_by_flow(leaf, range(100, 124)).values()) == {2}
        assert set(port_by_flow(leaf, range(100, 124), dst=2).values()) == {1, 2}
        leaf.send(1, [tagged(1, 0, feedback_uplink=1, feedback_metric=5)], 1)
        assert set(port_by_flow(leaf, range(200, 224)).values()) == {1}


def test_conga_stays_on_a_tie_and_forgets_old_feedback(engine):
    with switch_of(engine, "conga:gap=10ms:tau=268s:fade=30ms", "e0") as leaf:
        before = port_by_flow(leaf, FLOWS)
        leaf.send(1, [tagged(1, 0, feedback_uplink=0, feedback_metric=7)], 1)
        time.sleep(0.1)
        assert port_by_flow(leaf, FLOWS) == before
        assert set(before.values()) == {1, 2}
        assert leaf.send(0, [tagged(0, 1)]) + leaf.send(1, [frame(1, 0)]) == []


def probe(rack, utilisation, number):
    return ether() / HulaProbe(rack=rack, utilisation=utilisation, round=number)


def test_hula_s_best_hop_follows_its_probes(engine):
    with switch_of(engine, "hula:period=60s:gap=60s", "e0") as leaf:

        def after(port, utilisation, flow):
            assert leaf.send(port, [probe(1, utilisation, flow)]) == []  # A leaf passes none on.
            [taken] = set(port_by_flow(leaf, range(10 * flow, 10 * flow + 8)).values())
            return taken

        assert after(1, 100, flow=1) == 1
        assert after(2, 150, flow=2) == 1  # a worse way
        assert after(1, 200, flow=3) == 1  # the best hop's own word counts, though it is worse
        assert after(2, 150, flow=4) == 2
        assert port_by_flow(leaf, [10]) == {10: 1}  # a flowlet stays
        assert after(0, 0, flow=5) == 2  # a host has no say


def test_hula_s_best_hop_expires(engine):
    with switch_of(engine, "hula:period=50ms:misses=2", "e0") as leaf:
        leaf.send(1, [probe(1, 10, 1)])
        time.sleep(0.15)
        assert set(port_by_flow(leaf, FLOWS).values()) == {1}  # for want of another
        leaf.send(2, [probe(1, 250, 2)])
        assert set(port_by_flow(leaf, FLOWS).values()) == {2}


def test_hula_passes_on_one_probe_a_round_with_the_highest_utilisation(engine):
    # The time constant is two periods, so a link of 1,490 b/s is full at 50,000 bytes.
    with switch_of(engine, "hula:period=134s", "c0", rate_bps=1490) as spine:
        assert ports_taken(spine, [frame(ip_bytes=1236)] * 20) == [1] * 20
        left = spine.send(1, [probe(1, 30, 7), probe(1, 30, 7), probe(1, 200, 8)], 4)
    heard = sorted((Ether(data).round, port, Ether(data).utilisation) for port, data in left)
    assert [each[:2] for each in heard] == [(7, 0), (7, 2), (8, 0), (8, 2)]
    assert [each[2] for each in heard] == pytest.approx([127, 127, 200, 200], abs=2)


def test_drill_avoids_a_backlog(engine):
    # At 1 kb/s, the queues outlast the test.
    with switch_of(engine, "drill", "e0", rate_bps=1000) as leaf:
        [busy] = ports_taken(leaf, [frame(ip_bytes=1486)])
        # 1,500 bytes are 34 of these. The first may draw the busy port twice, and so may the next.
        small = [frame(ip_bytes=30)]
        assert ports_taken(leaf, small * 30).count(busy) <= 2
        # Once the queues are level they stay so, which chance alone would not do.
        taken = ports_taken(leaf, small * 204)
    assert taken.count(busy) == pytest.approx(100, abs=4)


def test_adaptive_draws_among_the_ports_of_the_best_grade(engine):
    # At 1 kb/s the queues outlast the test. A switch counts waits of up to 2^27 us, or 16,777
    # bytes, and the 4th frame of 1,390 takes a queue past a quarter of that.
    topo = "leafspine:leaves=2:spines=10:hosts=1"
    with switch_of(engine, "adaptive:grade=0.25", "e0", topo, rate_bps=1000) as leaf:
        # One at a time, since BMv2's ingress runs ahead of the egress that counts them.
        taken = [ports_taken(leaf, [frame(ip_bytes=1376)])[0] for _ in range(40)]
        # They are drawn, and not taken in turn.
        assert len(set(taken[:20])) >= 5 and len(set(taken[:10]) & set(taken[10:20])) < 10
        assert Counter(taken) == dict.fromkeys(range(1, 11), 4)
        short = [frame(ip_bytes=50)]
        assert len(set(ports_taken(leaf, short * 20))) == 1
        assert len(set(port_by_flow(leaf, FLOWS, ip_bytes=50).values())) > 5
