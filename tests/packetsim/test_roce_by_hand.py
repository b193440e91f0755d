"""RoCE on a star of 100 Gb/s links, where every time can be worked out."""

import numpy as np
import pytest
from packet_cases import captured, star, trial_of, until_closed, with_losses
from scapy.contrib.roce import AETH, BTH, CNPPadding
from scapy.layers.inet import UDP

from manypath.degradation import Degradation
from manypath.packetsim.engine import run
from manypath.packetsim.transports.interface import Stated
from manypath.packetsim.transports.table import over
from manypath.topology.queues import Depth, Marking
from manypath.workload.model import FlowSet

PAYLOAD, LINK, BYTE = 4096, 1e-6, 0.08e-9
FRAME, ACK = 4154 * BYTE, 62 * BYTE
ONE_WAY, WAY_BACK = 2 * (LINK + FRAME), 2 * (LINK + ACK)


def on_star(flows, transport="roce", hosts=2, stated=None, **more):
    return over(trial_of(star(hosts, 100e9, LINK), flows, **more), transport, stated)


def exactly(time_s):
    return pytest.approx(time_s, abs=2e-11)


def packets(count):
    return FlowSet.of(0, 0, 1, count * PAYLOAD)


def losing(number):
    """The first sending of that packet, counted from 0, on the sender's link."""
    return 0, LINK + (number + 0.5) * FRAME, LINK + (number + 1.5) * FRAME


@pytest.mark.parametrize(
    "options", ["", ":selective", ":any-order", ":qps=4", ":window=true", ":ack=16384"]
)
@pytest.mark.parametrize("count", [4, 500])
def test_one_flow_runs_at_the_link_s_rate(options, count):
    outcome = run(on_star(packets(count), f"roce{options}"))
    assert outcome.finish_s[0] == exactly(ONE_WAY + (count - 1) * FRAME)
    assert (outcome.counters["data_packets"], outcome.counters["retransmissions"]) == (count, 0)


def test_scapy_decodes_the_frames(tmp_path):
    run(on_star(until_closed(FlowSet.of(0, 0, 1, 2 * PAYLOAD + 5)), pcap_dir=tmp_path))
    sent, answers = captured(tmp_path, "h0-s")[:4], captured(tmp_path, "h1-s")[:3]
    assert [each.sprintf("%BTH.opcode%") for each in sent] == [
        f"RC_SEND_{name}" for name in ("FIRST", "MIDDLE", "LAST", "ONLY_WITH_IMMEDIATE")
    ]
    assert [(e.wirelen, e[BTH].psn, e[BTH].padcount) for e in sent] == [
        (4154, 0, 0),
        (4154, 1, 0),
        (66, 2, 3),
        (62, 3, 0),
    ]
    assert {(each[UDP].sport, each[UDP].dport, each[BTH].dqpn) for each in sent} == {
        (49_152, 4791, 49_152)
    }
    assert [(e.wirelen, e[BTH].psn, e[AETH].syndrome) for e in answers] == [
        (62, n, 0x1F) for n in range(3)
    ]


def test_go_back_n_rewinds_to_the_lost_packet():
    """Packet 11 draws the NAK, which is back 14.05 frames after 11 began, as 25 is being sent.

    26 is then waiting in the NIC. So 10 to 26 are sent again, and 11 to 26 had been discarded.
    """
    outcome = with_losses(on_star(packets(100), "roce:nak_cuts=false"), losing(10))
    assert outcome.finish_s[0] == exactly(ONE_WAY + (99 + 17) * FRAME)
    counted = [outcome.counters[n] for n in ("naks", "retransmissions", "duplicates", "timeouts")]
    assert counted == [1, 17, 0, 0]


def test_selective_recovery_resends_only_that_packet():
    """Its window is 16 packets, so 26 waits for the ACK of the second 10, which follows 25."""
    outcome = with_losses(on_star(packets(100), "roce:selective:nak_cuts=false"), losing(10))
    assert outcome.finish_s[0] == exactly(26 * FRAME + ONE_WAY + WAY_BACK + 73 * FRAME + ONE_WAY)
    assert (outcome.counters["retransmissions"], outcome.counters["timeouts"]) == (1, 0)


@pytest.mark.parametrize(
    ("transport", "lost", "timeout_s"),
    [
        ("roce", 19, 4e-3),
        ("roce:selective:pfc=false", 19, 100e-6),
        ("roce:any-order:pfc=false", 5, 320e-6),
    ],
)
def test_what_draws_no_nak_waits_for_the_timeout_from_the_last_ack(transport, lost, timeout_s):
    outcome = with_losses(on_star(packets(20), transport), losing(lost))
    last_ack_s = (lost - 1) * FRAME + ONE_WAY + WAY_BACK
    assert outcome.finish_s[0] == exactly(last_ack_s + timeout_s + ONE_WAY)
    assert (outcome.counters["retransmissions"], outcome.counters["timeouts"]) == (1, 1)


def test_dcqcn_s_rate_after_one_notification_and_through_its_recovery(tmp_path):
    """A NAK stands for the notification. A second one, after a raise, lowers the target."""
    trial = on_star(FlowSet.of(0, 0, 1), duration_s=2.2e-3, pcap_dir=tmp_path, captured=(0,))
    with_losses(trial, losing(10), (0, 700e-6, 700e-6 + FRAME / 0.87))
    times_s = np.array([float(each.time) for each in captured(tmp_path, "h0-s")])

    def rate_at(from_s):
        within = times_s[(times_s > from_s) & (times_s < from_s + 50e-6)]
        return FRAME * (len(within) - 1) / np.ptp(within)

    # Alpha starts at 1, and has fallen four times when the rate is cut 4 us later.
    cut_s = 11 * FRAME + ONE_WAY + WAY_BACK + 4e-6
    first = 1 - (255 / 256) ** 4 / 2
    assert np.diff(times_s[times_s < cut_s]).max() < 1.01 * FRAME
    expected = [first, (first + 1) / 2, (first + 3) / 4]
    assert [rate_at(cut_s + n * 300e-6 + 5e-6) for n in range(3)] == pytest.approx(
        expected, rel=1e-4
    )

    # The second cut comes some 700 periods later, of which one had a notification.
    target = expected[-1]
    alpha = (255 / 256) ** 700 + 1 / 256
    rate = rate_at(720e-6)
    assert rate == pytest.approx(target * (1 - alpha / 2), rel=1e-3)
    for n, step_bps in enumerate([0, 40e6, 100e6, 100e6], start=1):
        target += step_bps / 100e9
        rate = (rate + target) / 2
        assert rate_at(720e-6 + n * 300e-6) == pytest.approx(rate, abs=5e-5)


def test_a_mark_draws_a_notification_and_the_gap_thins_them(tmp_path):
    flows, marks = FlowSet.of(0, [0, 1], 2, 20 * PAYLOAD), Stated(marking=Marking.parse(1))
    counters = run(on_star(flows, "roce", 3, marks, pcap_dir=tmp_path)).counters
    assert counters["notifications"] == counters["ecn_marks"] > 30
    first = next(each for each in captured(tmp_path, "h2-s") if CNPPadding in each)
    assert (first.wirelen, first[BTH].opcode, first[BTH].becn) == (74, 0x81, 1)
    assert run(on_star(flows, "roce:cnp_gap=50us", 3, marks)).counters["notifications"] == 2


def stalled(transport, **more):
    """The receiver's link sends one frame in 33 ms. The port may hold 10 frames and its reserve."""
    slow = (Degradation((2,), 0.0, rate_bps=1e6),)
    trial = on_star(
        FlowSet.of(0, 0, 1),
        transport,
        2,
        Stated(buffer=Depth(10)),
        duration_s=1e-3,
        degradations=slow,
        **more,
    )
    return run(trial)


def test_the_bytes_that_arrive_after_a_pause(tmp_path):
    """Frame 0 goes on, and 1 to 10 fit. Frame 11 has arrived at 12 frames and 1 us.

    Its pause is back 1.0048 us later, at 18.03 frames: 18 has begun. That is 8 in the headroom.
    """
    outcome = stalled("roce:cc=none", pcap_dir=tmp_path)
    assert len(captured(tmp_path, "h0-s")) == 19
    [pause] = captured(tmp_path, "s-h0")
    assert float(pause.time) == pytest.approx(12 * FRAME + LINK, abs=1e-9)
    assert (pause.dst, pause.type, bytes(pause)[14:22].hex()) == (
        "01:80:c2:00:00:01",
        0x8808,
        "01010003ffff0000",
    )
    assert (outcome.counters["pauses"], outcome.counters["drops"], outcome.warnings) == (1, 0, [])
    assert outcome.paused.for_s[-1] == exactly([1e-3 - 12 * FRAME - 2 * LINK - 60 * BYTE])


def test_a_lossless_run_that_drops_says_where_and_what_it_needed():
    assert stalled(f"roce:cc=none:headroom={8 * 4154}").counters["drops"] == 0
    outcome = stalled("roce:cc=none:headroom=10kB")
    assert outcome.warnings == [
        "the lossless network dropped 6 packets, at s's port from h0. That port has 10,000 bytes "
        f"of headroom, and needed {8 * 4154:,}: set roce:headroom"
    ]


def test_queue_pairs_have_ports_of_their_own_and_equal_shares(tmp_path):
    run(on_star(until_closed(packets(12)), "roce:qps=4", pcap_dir=tmp_path))
    sent = [(each[UDP].sport, each[BTH].psn) for each in captured(tmp_path, "h0-s")[:12]]
    assert sent == [(49_152 + pair, number) for number in range(3) for pair in range(4)]
