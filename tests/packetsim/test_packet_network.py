"""Orders, failures, marks and captures, as packets meet them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from packet_cases import MSS, diamond, star, trial_of
from scapy.layers.inet import IP, TCP
from scapy.utils import rdpcap

from manypath import Ecmp, HopDriver, Scheme, Style
from manypath.drivers.base import Driver
from manypath.packetsim.engine import run
from manypath.packetsim.simulation import Simulation
from manypath.schemes.registry import load_scheme
from manypath.topology.load import load_topology
from manypath.topology.model import Cable, Topology
from manypath.trial import Failure, Window
from manypath.workload.model import FlowSet

GOODPUT = MSS / 1514
UPPER, LOWER = (8, 0, 2, 11), (8, 4, 6, 11)


def rates_bps(trial):
    window = Window.of(trial, run(trial))
    return 8 * window.flow_bytes / window.length_s


class NoTables(Driver):
    def place(self, tracked):
        raise AssertionError("no flow is reported")

    def follow(self, src, dst, key, pin):
        return None


def test_another_p4_program_gives_other_results():
    class Sieve(Scheme):
        style = Style(Path(__file__).parent / "programs" / "sieve.p4", NoTables)

    counters = run(trial_of(star(2), FlowSet.of(0, 0, 1, 1000 * MSS), Sieve)).counters
    # 1,010 long frames enter the switch for 1,000 to leave it.
    assert counters["program_drops"] == counters["drops"] == counters["retransmissions"] == 10
    assert counters["data_packets"] == 1000


@pytest.mark.parametrize("delay_s", [0.0, 0.002, 0.005])
def test_an_order_takes_the_control_delay(delay_s):
    class Switching(Ecmp):
        def on_flow_start(self, flow):
            self.network.put_on_route(flow, UPPER)
            self.network.call_later(0.01, lambda: self.network.put_on_route(flow, LOWER))

    trial = trial_of(diamond(), FlowSet.of(0, 0, 1), Switching, 0.02, control_delay_s=delay_s)
    with Simulation(trial) as simulation:
        simulation.run_until(0.009)
        before = simulation.world.read_links()["sent_bytes"][4]
        outcome = simulation.play(lambda _: None)
    lower_s = 8 * (outcome.link_bytes[-1, 4] - before) / 1e9
    assert lower_s == pytest.approx(0.01 - delay_s, abs=5e-5)
    assert tuple(outcome.routes[0]) == LOWER


def test_a_flow_with_priority_takes_the_link():
    class Favouring(Ecmp):
        def on_flow_start(self, flow):
            self.network.put_on_route(flow, self.network.route_of(flow), priority=flow.src == "h2")

    flows = FlowSet.of([0, 0.005], [1, 2], 0)
    plain, favoured = rates_bps(trial_of(star(3), flows, Favouring, 0.03, warmup_s=0.01))
    assert favoured == pytest.approx(1e9 * GOODPUT, rel=0.01) and plain < 0.01e9


@pytest.mark.parametrize("link_bps", [1e7, 1e11])
def test_a_meter_holds_a_flow_to_its_reservation_at_any_rate(link_bps):
    class Reserving(Ecmp):
        def on_flow_start(self, flow):
            self.network.put_on_route(flow, self.network.route_of(flow), rate_bps=0.3 * link_bps)

    duration_s = 4e8 / link_bps
    trial = trial_of(star(2, link_bps, 2e-6), FlowSet.of(0, 0, 1), Reserving, duration_s)
    # The meter drops from a tenth above the rate, and Reno's sawtooth leaves some of it unused.
    assert 0.85 < rates_bps(trial)[0] / (0.3 * link_bps * GOODPUT) < 1.11


def test_ended_flows_leave_the_tables_in_time_on_a_fast_network():
    flows = FlowSet.of(np.arange(20_000) * 1e-6, 0, 1, 100)
    outcome = run(trial_of(star(2, 100e9, 1e-6), flows, "random"))
    assert outcome.warnings == [] and "flows_refused" not in outcome.counters
    assert outcome.counters["events"] == 2 * len(flows)


def test_a_late_retransmission_is_no_new_flow():
    # The FIN passes the rack, but the link beyond is down until long after the entries have gone.
    failure = Failure((2,), 45e-6, 0.1)
    outcome = run(trial_of(star(2), FlowSet.of(0, 0, 1, 100), "random", failures=(failure,)))
    assert outcome.finish_s[0] > 0.2
    assert outcome.counters["events"] == 2 + 2  # the flow, and the link


def test_dctcp_keeps_the_queue_at_its_threshold_and_the_link_full():
    flows = FlowSet.of(0, [1, 2], 0)
    trial = trial_of(star(3), flows, duration_s=0.2, congestion_control="dctcp", ecn_threshold=20)
    outcome = run(trial)
    queue = [packets for time_s, packets in outcome.series["busiest_queue_mean_packets"][10:]]
    assert np.mean(queue) == pytest.approx(19.4, rel=0.15)  # ns-3.37's
    assert outcome.counters["drops"] == 0 and outcome.counters["ecn_marks"] > 0
    assert 8 * outcome.measured_bytes / 0.2 == pytest.approx(1e9 * GOODPUT, rel=0.01)


@pytest.mark.parametrize("scheme", ["tpm", "pflbs", "pflbs:shim=host"])
def test_marks_reach_ip_under_a_tag_or_an_address(scheme):
    topology = diamond(middle_bps=2e8)
    trial = trial_of(topology, FlowSet.of(0, 0, 1), scheme, 0.2, ecn_threshold=20)
    counters = run(trial).counters
    assert counters["ecn_marks"] > 0 and counters["drops"] == 0


@pytest.mark.parametrize(("control", "kept"), [("reno", 0.5), ("cubic", 0.7)])
def test_a_window_swings_between_its_peak_and_its_share_of_it(control, kept):
    # With next to no delay, the queue is the window.
    topology = diamond(1e-6, 1e-6, middle_bps=1e8)
    settings = {"buffer_packets": 100, "congestion_control": control, "samples": 800}
    outcome = run(trial_of(topology, FlowSet.of(0, 0, 1), duration_s=8, **settings))
    queue = np.array(outcome.series["busiest_queue_mean_packets"][400:])[:, 1]
    assert queue.max() == pytest.approx(100, abs=2)
    assert queue.min() == pytest.approx(100 * kept, abs=4)


def test_mptcp_adds_its_paths_up():
    topology = diamond(middle_bps=2e8)
    single, multiple = (
        rates_bps(trial_of(topology, FlowSet.of(0, 0, 1), scheme, 1.0, warmup_s=0.3))[0]
        for scheme in ("ecmp", "mptcp")
    )
    assert single == pytest.approx(2e8 * GOODPUT, rel=0.02)
    assert multiple == pytest.approx(4e8 * 1424 / 1514, rel=0.05)


def test_mptcp_resends_on_other_subflows_what_a_dead_path_held():
    topology = diamond(middle_bps=2e8)
    trial = trial_of(topology, FlowSet.of(0, 0, 1, 10**7), "mptcp", 2.0, min_rto_s=0.01)
    with Simulation(trial) as simulation:
        simulation.run_until(0.05)
        simulation.world.set_loss(topology.links[0], 1)  # The scheme is not told.
        outcome = simulation.play(lambda _: None)
    assert outcome.counters["link_drops"] > 0 and outcome.counters["timeouts"] > 0
    assert outcome.finish_s[0] == pytest.approx(8e7 / (2e8 * 1424 / 1514) - 0.05, rel=0.1)


def test_under_random_loss_coupled_subflows_carry_about_what_one_flow_does():
    """Reno's rate is sqrt(3 / 2p) segments in a round trip (Mathis et al.)."""
    topology, loss = diamond(2e-3, 2e-3), 0.001

    def segments_per_round_trip(scheme):
        with Simulation(trial_of(topology, FlowSet.of(0, 0, 1), scheme, 20.0)) as simulation:
            simulation.world.set_loss(topology.links[11], loss)
            return simulation.play(lambda _: None).counters["data_packets"] / 20 * 8.1e-3

    one = np.sqrt(1.5 / loss)
    assert segments_per_round_trip("ecmp") == pytest.approx(one, rel=0.2)
    assert segments_per_round_trip("mptcp:subflows=3") == pytest.approx(3 * one, rel=0.2)
    # The increase follows the largest window, which at any moment is above the mean.
    assert one < segments_per_round_trip("mptcp:subflows=3:coupled=true") < 1.5 * one


def test_a_dead_switch_comes_back_with_its_entries():
    failure = Failure((0, 2), 0.002, 0.004, switch="s")
    trial = trial_of(star(2), FlowSet.of(0, 0, 1, 10**6), min_rto_s=0.005, failures=(failure,))
    outcome = run(trial)
    intact = run(replace(trial, failures=()))
    assert outcome.counters["entries_written"] == 2 * intact.counters["entries_written"]
    assert outcome.counters["link_drops"] > 0
    assert 0.002 < outcome.finish_s[0] - intact.finish_s[0] < 0.002 + trial.min_rto_s


def test_timed_flows_and_closed_loops():
    flows = FlowSet.of([0, 0.001, 0.5], 0, 1, [-1, 1000, 1000], [0.01, np.inf, np.inf], [-1, 0, 1])
    outcome = run(trial_of(star(2), flows, duration_s=0.1))
    assert outcome.finish_s[0] == 0.01 and outcome.start_s[1] == 0.011
    assert outcome.delivered_bytes[0] == pytest.approx(0.01 * 1e9 / 8 * GOODPUT, rel=0.02)
    assert outcome.delivered_bytes[1] == 1000 and np.isnan(outcome.start_s[2])


def test_a_scheme_that_fails_keeps_the_results_so_far():
    class Failing(Ecmp):
        def on_start(self):
            super().on_start()
            self.network.call_later(0.01, lambda: 1 / 0)

    outcome = run(trial_of(star(2), FlowSet.of(0, 0, 1), Failing))
    assert "ZeroDivisionError" in outcome.error and outcome.measured_s == 0.01
    assert outcome.measured_bytes == pytest.approx(0.01 * 1e9 / 8 * GOODPUT, rel=0.02)


def test_a_capture_holds_sound_headers_of_the_chosen_cable(tmp_path):
    topology = load_topology("fattree:4", 1e9, 1e-6)
    cable = topology.uplink["h5"].id & ~1
    flows = FlowSet.of(0, 0, 5, 3 * MSS)
    outcome = run(trial_of(topology, flows, pcap_dir=tmp_path, captured=(cable,)))
    [down], [up] = tmp_path.glob("e2-h5-*.pcap"), tmp_path.glob("h5-e2-*.pcap")
    assert len(list(tmp_path.iterdir())) == 2
    packets = rdpcap(str(down))[:5]
    assert [(str(p[TCP].flags), p[TCP].seq, p.wirelen) for p in packets] == [
        ("SEC", 0, 74), ("A", 1, 66), ("A", 1, 1514), ("A", 1449, 1514), ("A", 2897, 1514),
    ]  # fmt: skip
    assert float(packets[-1].time) == pytest.approx(outcome.finish_s[0] - 13.112e-6, abs=2e-9)
    for packet in [*packets, *rdpcap(str(up))]:
        whole = IP(bytes(packet[IP]).ljust(packet[IP].len, b"\0"))
        del whole.chksum, whole[TCP].chksum
        assert bytes(whole).startswith(bytes(packet[IP]))
        assert "Timestamp" in dict(packet[TCP].options)


@pytest.mark.parametrize("share", [0.3, 0.7])
def test_probes_read_a_links_load_at_100_gbps(share):
    """v1model's microsecond is then eight frames, which blurs the stamps but must not hide them."""
    cables = [Cable("a", "s", share * 1e11), Cable("s", "t", 1e11), Cable("t", "b", 1e11)]
    topology = Topology("line", "abc", "st", [*cables, Cable("c", "s", 1e11)])
    stamps = []

    class Probing(Scheme):
        style = Style.PORT_ADDRESS

        def on_start(self):
            for path in ("astb", "btsa"):
                self.network.set_addresses(path[0], {path[-1]: topology.route_through(path)}.get)
            walk = np.array([topology.route_through("cstsc")])
            self.every(20.37e-6, lambda: self.network.probe(walk, 1, 1e-5, stamps.append))

    run(trial_of(topology, FlowSet.of(0, 0, 1), Probing, 2e-3))
    assert np.mean([each.utilisation for each in stamps[5:]]) == pytest.approx(share, abs=0.04)
    assert max(each.queue_bytes.max() for each in stamps) <= 9 * 1514


@pytest.mark.parametrize(
    ("senders", "in_ns3_ms"), [(8, (4.3, 4.3)), (32, (18, 30)), (64, (34, 41))]
)
def test_an_incast_ends_when_it_does_in_ns3(senders, in_ns3_ms):
    flows = FlowSet.of(0, np.arange(1, senders + 1), 0, 64_000)
    settings = {"buffer_packets": 100, "min_rto_s": 0.01}
    last_ms = [
        1e3 * run(trial_of(star(senders + 1), flows, seed=seed, **settings)).finish_s.max()
        for seed in range(1, 21)
    ]
    early_ms, late_ms = np.percentile(last_ms, [10, 90])
    assert 0.85 * in_ns3_ms[0] < early_ms and late_ms < 1.15 * in_ns3_ms[1]


def test_only_a_driver_that_places_flows_tracks_them():
    class Placing(HopDriver):
        def place(self, tracked):
            pass

    def driver(named):
        scheme = type("Own", (Ecmp,), {"style": Style(load_scheme("drill").style.source, named)})
        with Simulation(trial_of(star(2), FlowSet.of(0, 0, 1, 1), scheme)) as simulation:
            return simulation.driver

    assert not isinstance(driver(HopDriver), Driver) and driver(HopDriver).flow_bytes() == {}
    assert isinstance(driver(Placing), Driver) and driver(Placing).tracked == {}
