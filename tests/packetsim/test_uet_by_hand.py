"""The sprayed transport on a star of 100 Gb/s links, where every time can be worked out."""

import numpy as np
import pytest
from packet_cases import captured, star, trial_of, until_closed, with_losses
from scapy.layers.inet import IP, UDP

from manypath.packets import Uet
from manypath.packetsim.engine import run
from manypath.packetsim.transports.interface import Stated
from manypath.packetsim.transports.table import over
from manypath.topology.queues import Depth
from manypath.workload.model import FlowSet

PAYLOAD, LINK, FRAME, SHORT = 4096, 1e-6, 332.8e-9, 5.12e-9
ONE_WAY, WAY_BACK = 2 * (LINK + FRAME), 2 * (LINK + SHORT)
# The round trip holds 14.05 frames, so a queue has 15.
TIMEOUT = 15e-6 + 6 * 15 * FRAME


def on_star(flows, hosts=2, transport="uet", buffer=None, **more):
    trial = trial_of(star(hosts, 100e9, LINK), flows, **more)
    return over(trial, transport, Stated(buffer=buffer and Depth(buffer)))


def exactly(time_s):
    return pytest.approx(time_s, abs=1e-11)


def test_the_settings_follow_from_the_network():
    found = run(on_star(FlowSet.of(0, 0, 1, 1))).transport
    assert found["round_trip_s"] == exactly(ONE_WAY + WAY_BACK)
    assert (found["window_bytes"], found["buffer_bytes"]) == (87_672, 15 * 4160)
    assert found["marking_bytes"] == [3 * 4160, 12 * 4160]
    assert found["timeout_s"] == exactly(TIMEOUT)
    lossy = run(on_star(FlowSet.of(0, 0, 1, 1), transport="uet:trim=false")).transport
    assert lossy["buffer_bytes"] == 75 * 4160


@pytest.mark.parametrize("transport", ["uet", "uet:cc=fixed"])
@pytest.mark.parametrize("packets", [1, 25, 500])
def test_one_flow_needs_no_handshake_and_runs_at_the_link_s_rate(transport, packets):
    trial = on_star(FlowSet.of(0, 0, 1, packets * PAYLOAD), transport=transport)
    outcome = run(trial)
    assert outcome.finish_s[0] == exactly(ONE_WAY + (packets - 1) * FRAME)
    assert outcome.counters["data_packets"] == packets
    alone_s = outcome.idle_completion(trial, outcome.routes, trial.flows.size_bytes)
    assert alone_s[0] == exactly(outcome.finish_s[0])


@pytest.mark.parametrize("size", [0, 100])
def test_a_short_packet_has_64_bytes_of_headers(size):
    outcome = run(on_star(FlowSet.of(0, 0, 1, size)))
    assert outcome.finish_s[0] == exactly(2 * (LINK + (64 + size) * 0.08e-9))


def of_kind(packets, kind):
    return [each for each in packets if each.sprintf("%Uet.kind%") == kind]


def test_the_first_every_fourth_and_the_last_packet_are_acknowledged(tmp_path):
    run(on_star(until_closed(FlowSet.of(0, 0, 1, 11 * PAYLOAD)), pcap_dir=tmp_path))
    acks = of_kind(captured(tmp_path, "h1-s"), "ack")
    assert [(each.number, each.expected) for each in acks] == [(0, 1), (4, 5), (8, 9), (10, 11)]
    assert acks[-1].received_bytes == 11 * 4160
    sent = captured(tmp_path, "h0-s")
    assert [each.wirelen for each in sent[:12]] == [4160] * 11 + [64]
    assert (sent[0][UDP].dport, sent[0][UDP].len, sent[0][IP].len) == (4793, 4126, 4146)
    [close] = of_kind(sent, "close")
    assert float(close.time) == pytest.approx(ONE_WAY + 10 * FRAME + WAY_BACK, abs=1e-9)


def test_one_trim(tmp_path):
    """Three packets meet. One is sent, one waits, and one is trimmed and goes before that."""
    flows = FlowSet.of(0, [0, 1, 2], 3, PAYLOAD)
    outcome = run(on_star(flows, 4, buffer=1, pcap_dir=tmp_path))
    resent_s = ONE_WAY + SHORT + WAY_BACK + ONE_WAY
    assert sorted(outcome.finish_s) == exactly([ONE_WAY, ONE_WAY + SHORT + FRAME, resent_s])
    counted = [outcome.counters[n] for n in ("trims", "retransmissions", "drops", "timeouts")]
    assert counted == [1, 1, 0, 0]
    trimmed = captured(tmp_path, "s-h3")[1]
    assert (trimmed.wirelen, trimmed[IP].len, trimmed[UDP].len) == (64, 50, 4126)
    mended = trimmed[IP].copy()
    del mended.chksum
    assert IP(bytes(mended)).chksum == trimmed[IP].chksum
    [nack] = of_kind(captured(tmp_path, "h3-s"), "nack")
    assert nack[Uet].flags == "last_hop" and nack[UDP].sport == trimmed[UDP].sport


def test_without_trimming_the_same_packet_waits_for_the_timeout():
    outcome = run(on_star(FlowSet.of(0, [0, 1, 2], 3, PAYLOAD), 4, "uet:trim=false", buffer=1))
    assert sorted(outcome.finish_s) == exactly([ONE_WAY, ONE_WAY + FRAME, TIMEOUT + ONE_WAY])
    assert [outcome.counters[name] for name in ("trims", "drops", "timeouts")] == [0, 1, 1]


def test_one_lost_tail():
    """The last of six was to ask for an ACK. The first five have theirs, so only it is resent."""
    trial = on_star(FlowSet.of(0, 0, 1, 6 * PAYLOAD))
    outcome = with_losses(trial, (0, LINK + 5.5 * FRAME, LINK + 6.5 * FRAME))
    assert outcome.finish_s[0] == exactly(5 * FRAME + TIMEOUT + ONE_WAY)
    counted = [outcome.counters[n] for n in ("drops", "timeouts", "retransmissions", "duplicates")]
    assert counted == [1, 1, 1, 0]


def test_a_packet_lost_in_the_middle_is_the_only_one_resent():
    trial = on_star(FlowSet.of(0, 0, 1, 100 * PAYLOAD))
    outcome = with_losses(trial, (0, LINK + 2.5 * FRAME, LINK + 3.5 * FRAME))
    assert outcome.finish_s[0] == exactly(2 * FRAME + TIMEOUT + ONE_WAY)
    assert (outcome.counters["retransmissions"], outcome.counters["duplicates"]) == (1, 0)


def test_one_lost_ack_in_the_middle_is_made_up_for_by_the_next():
    """The window holds 21 frames. Packet 22 waits for the ACK of packet 8, by 0.05 of a frame."""
    trial = on_star(FlowSet.of(0, 0, 1, 100 * PAYLOAD))
    second_ack_s = ONE_WAY + 4 * FRAME + LINK + SHORT
    outcome = with_losses(trial, (2, second_ack_s - FRAME, second_ack_s + FRAME))
    assert outcome.finish_s[0] == exactly(8 * FRAME + ONE_WAY + WAY_BACK + 77 * FRAME + ONE_WAY)
    assert (outcome.counters["drops"], outcome.counters["retransmissions"]) == (1, 0)


def test_a_lost_last_ack_is_made_up_for_by_a_duplicate(tmp_path):
    trial = on_star(until_closed(FlowSet.of(0, 0, 1, PAYLOAD)), pcap_dir=tmp_path)
    outcome = with_losses(trial, (2, 0, 10e-6))
    assert outcome.finish_s[0] == exactly(ONE_WAY)
    assert (outcome.counters["timeouts"], outcome.counters["duplicates"]) == (1, 1)
    [close] = of_kind(captured(tmp_path, "h0-s"), "close")
    assert float(close.time) == pytest.approx(TIMEOUT + ONE_WAY + WAY_BACK, abs=1e-9)


def test_two_flows_of_one_host_take_turns():
    outcome = run(on_star(FlowSet.of(0, 0, [1, 2], 100 * PAYLOAD), 3))
    assert outcome.finish_s.max() == exactly(ONE_WAY + 199 * FRAME)
    assert np.ptp(outcome.finish_s) < 4.5 * FRAME


def test_nscc_fills_the_link_in_an_incast_and_spares_the_trims_of_a_fixed_window():
    flows = FlowSet.of(0, np.arange(1, 9), 0, 500 * PAYLOAD)
    nscc, fixed = (run(on_star(flows, 9, name)) for name in ("uet", "uet:cc=fixed"))
    assert nscc.finish_s.max() == pytest.approx(4000 * FRAME, rel=0.02)
    assert nscc.finish_s.min() > 0.8 * nscc.finish_s.max()
    assert 0 < 20 * nscc.counters["trims"] < fixed.counters["trims"]
    assert nscc.counters["ecn_marks"] > 0 == nscc.counters["timeouts"]
