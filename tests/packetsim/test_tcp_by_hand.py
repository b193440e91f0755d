"""Cases whose times can be worked out on paper: two 1 Gb/s links of 1 ms, with a switch between."""

import numpy as np
import pytest
from packet_cases import MSS, diamond, star, trial_of

from manypath import Ecmp
from manypath.packetsim.alone import idle_completion_s
from manypath.packetsim.engine import run
from manypath.packetsim.simulation import Simulation
from manypath.workload.model import FlowSet

DELAY = 1e-3
DATA, SYN, ACK, SACK = (size * 8e-9 for size in (1514, 74, 66, 78))
LINE = star(2, delay_s=DELAY)


def across(sending_s):
    return 2 * (sending_s + DELAY)


FIRST_DATA = 2 * across(SYN) + ACK
"""The first segment follows the handshake's last ACK out of the host."""
FIRST_ACK = FIRST_DATA + across(DATA) + across(ACK)


def arrival(segment):
    """For the first 30, from 1. Each of the first ten ACKs frees two, which keeps the link busy."""
    if segment <= 10:
        return FIRST_DATA + (segment - 1) * DATA + across(DATA)
    return FIRST_ACK + (segment - 11) * DATA + across(DATA)


def run_losing(segments, lost_from_s, lost_until_s, **more):
    """One flow, of which all that reaches the receiver between two moments is lost."""
    with Simulation(trial_of(LINE, FlowSet.of(0, 0, 1, segments * MSS), duration_s=5, **more)) as s:
        for moment_s, chance in ((lost_from_s - DATA / 2, 1), (lost_until_s + DATA / 2, 0)):
            s.run_until(moment_s)
            s.world.set_loss(LINE.links[3], chance)
        outcome = s.play(lambda _: None)
    counts = [outcome.counters[name] for name in ("retransmissions", "tail_probes", "timeouts")]
    return outcome.finish_s[0], counts


@pytest.mark.parametrize("control", ["reno", "cubic", "dctcp"])
@pytest.mark.parametrize("segments", [1, 10, 11, 30])
def test_one_flow_with_its_slow_start(segments, control):
    trial = trial_of(LINE, FlowSet.of(0, 0, 1, segments * MSS), congestion_control=control)
    outcome = run(trial)
    assert outcome.finish_s[0] == pytest.approx(arrival(segments), abs=1e-10)
    assert outcome.counters["data_packets"] == segments
    assert outcome.routes.tolist() == [[0, 3]]


@pytest.mark.parametrize(("scheme", "payload"), [("ecmp", MSS), ("mptcp", MSS - 20)])
@pytest.mark.parametrize("segments", [4, 14, 40])
def test_a_receive_window_passes_once_in_each_round_trip(segments, scheme, payload):
    def finish_s(windows):
        flows = FlowSet.of(0, 0, 1, windows * segments * payload)
        trial = trial_of(LINE, flows, scheme, 5, receive_window_bytes=segments * payload)
        return run(trial).finish_s[0]

    # An ACK waits for its second segment, which takes longer where subflows share them out.
    round_trip_s = across(DATA) + DATA + across(ACK)
    rounds = (finish_s(300) - finish_s(100)) / round_trip_s
    assert rounds == pytest.approx(200, rel=0.001 if scheme == "ecmp" else 0.01)


@pytest.mark.parametrize("subflows", [2, 8])
def test_subflows_with_their_own_windows_each_pass_one_in_a_round_trip(subflows):
    scheme, window_bytes = f"mptcp:{subflows}:own_windows=true", 14 * (MSS - 20)

    def finish_s(windows):
        flows = FlowSet.of(0, 0, 1, windows * subflows * window_bytes)
        return run(trial_of(LINE, flows, scheme, 5, receive_window_bytes=window_bytes)).finish_s[0]

    rounds = (finish_s(300) - finish_s(100)) / (across(DATA) + DATA + across(ACK))
    assert rounds == pytest.approx(200, rel=0.001)


def test_the_window_doubles_in_each_round_trip():
    def round_trips(segments):
        return run(trial_of(LINE, FlowSet.of(0, 0, 1, segments * MSS))).finish_s[0] // (4 * DELAY)

    assert [round_trips(segments) for segments in (30, 31, 70, 71, 150, 151)] == [2, 3, 3, 4, 4, 5]


def test_a_single_loss_is_resent_at_the_third_sack():
    finish_s, counts = run_losing(10, arrival(3), arrival(3))
    assert counts == [1, 0, 0]
    assert finish_s == pytest.approx(arrival(6) + across(SACK) + across(DATA), abs=1e-10)


def test_a_loss_with_too_few_sacks_waits_a_quarter_of_a_round_trip():
    finish_s, counts = run_losing(13, arrival(12), arrival(12))
    assert counts == [1, 0, 0]
    resent_s = arrival(12) + across(SACK) + 2 * across(SYN) / 4
    assert finish_s == pytest.approx(resent_s + across(DATA), abs=1e-10)


def test_a_lost_tail_is_found_by_a_probe():
    finish_s, counts = run_losing(13, arrival(12), arrival(13))
    assert counts == [2, 1, 0]
    round_trip_s = across(DATA) + across(ACK)
    probe_s = arrival(11) + across(ACK) + 2 * round_trip_s + 0.002
    # Queueing in the first window adds up to ten frames to the smoothed round trip.
    assert finish_s == pytest.approx(probe_s + round_trip_s + across(DATA), abs=2 * 10 * DATA)


@pytest.mark.parametrize("min_rto_s", [0.2, 0.05])
def test_timeouts_back_off_when_the_probe_is_lost_too(min_rto_s):
    probe_s = arrival(11) + across(ACK) + 2 * 4 * DELAY + 0.002
    timeout_s = 4 * DELAY + min_rto_s
    finish_s, counts = run_losing(13, arrival(12), probe_s + 1.5 * timeout_s, min_rto_s=min_rto_s)
    assert counts == [4, 1, 2]
    # From a window of one, the second segment needs a round trip of its own.
    assert finish_s == pytest.approx(probe_s + 3 * timeout_s + 6 * DELAY, abs=0.001)


def test_a_lost_syn_is_sent_again_after_a_second():
    finish_s, counts = run_losing(1, across(SYN), across(SYN))
    assert counts == [0, 0, 1]
    assert finish_s == pytest.approx(1 + arrival(1), abs=1e-10)


class Swaying(Ecmp):
    """Moves a flow between the diamond's two paths, again and again."""

    def on_flow_start(self, flow):
        routes = [(8, 0, 2, 11), (8, 4, 6, 11)]
        self.every(2e-3, lambda: (routes.reverse(), self.network.put_on_route(flow, routes[0])))


@pytest.mark.parametrize(("lower_delay_s", "fooled_at_first"), [(250e-6, False), (400e-6, True)])
def test_no_false_retransmission_once_rack_has_seen_reordering(lower_delay_s, fooled_at_first):
    """RACK waits a quarter of the round trip, and more only after DSACKs have shown the need."""
    topology = diamond(200e-6, lower_delay_s)
    with Simulation(trial_of(topology, FlowSet.of(0, 0, 1), Swaying)) as simulation:
        simulation.run_until(0.1)
        early = simulation.world.totals()
        simulation.run_until(0.4)
        late = simulation.world.totals()
    assert (early["retransmissions"] > 0) == fooled_at_first and late["queue_drops"] == 0
    assert late["reordered"] > early["reordered"] + 500
    assert late["retransmissions"] == early["retransmissions"]
    assert late["data_packets"] - early["data_packets"] > 0.9 * 0.3 / DATA


def test_no_time_is_lost_to_rounding_at_400_gbps():
    flows = FlowSet.of(0, 0, 1, np.array([10_000, 110_000]) * MSS)
    first, second = (
        run(trial_of(star(2, 400e9, 1e-7), FlowSet.of(0, 0, 1, size))).finish_s[0]
        for size in flows.size_bytes
    )
    assert second - first == pytest.approx(100_000 * 1514 * 8 / 400e9, rel=1e-9)


def test_the_time_alone_is_what_each_flow_takes_alone():
    sizes = np.array([1, 700, MSS, MSS + 1, 14_481, 50_000, 123_456, 5_000_000, 40_000_000])
    for topology, route in ((LINE, [0, 3]), (diamond(middle_bps=4e9), [8, 0, -1, 2, 11])):
        trials = [trial_of(topology, FlowSet.of(0, 0, 1, size)) for size in sizes]
        alone_s = idle_completion_s(trials[0], np.tile(route, (len(sizes), 1)), sizes)
        assert alone_s == pytest.approx([run(trial).finish_s[0] for trial in trials], rel=0.005)
