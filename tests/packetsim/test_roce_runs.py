"""Lossless and shared buffers, pauses that spread or lock, and RoCE under every kind of scheme."""

import re
from dataclasses import replace

import numpy as np
import pytest
from packet_cases import rough_run, star, trial_of

from manypath import Ecmp, load_topology
from manypath.packetsim import world
from manypath.packetsim.engine import run
from manypath.packetsim.ports.deadlock import Wait, deadlocked_cycle
from manypath.packetsim.transports.interface import Stated
from manypath.packetsim.transports.table import over
from manypath.topology.model import Cable, Topology
from manypath.topology.queues import Depth
from manypath.workload.jobs.flows import job_flows
from manypath.workload.model import FlowSet

WIRE = 4154 / 4096
ROUGH = [
    *((s, "roce", None) for s in ("ecmp", "letflow", "hula", "mlb", "hedera", "pflbs:shim=host")),
    *((s, "roce:selective:pfc=false", None) for s in ("ecmp", "spray", "lessor")),
    *((s, "roce:any-order:qps=3", None) for s in ("adaptive", "sdte", "tpm:priority=true")),
    ("spray", "roce:pfc=false:cc=none:ack=8kB", None),
    ("drill", "roce:any-order:pfc=false:window=true", None),
    ("pflbs", "roce:qps=4", "allreduce:200kB"),
    ("spray", "roce:selective:qps=5", "all-to-all:30kB:repeat=3"),
    ("ecmp", "roce:qps=8", "allreduce:50"),
    *(("braid", spec, None) for spec in ("roce:qps=3", "roce:any-order")),
]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(ROUGH)), ids=str)
def test_every_byte_arrives_under_loss_and_failures(seed, case):
    scheme, transport, job = case
    flows, outcome, missing = rough_run(scheme, seed, job=job, transport=transport)
    assert outcome.error is None and not any(missing)
    assert np.isfinite(outcome.finish_s).all()
    assert outcome.delivered_bytes.tolist() == flows.size_bytes.tolist()
    assert outcome.counters["retransmissions"] > 0 == outcome.counters["host_drops"]
    assert "pfc=false" in transport or not outcome.counters["queue_drops"]


def random_trial(seed):
    """Incasts on cables of any rate and delay, some of them different each way."""
    rng = np.random.default_rng(seed)
    topo = rng.choice(["fattree:4", "leafspine:hosts=3:spines=2", "jellyfish:8", "dualtor"])
    topology = load_topology(str(topo), 1e9, run_seed=seed)
    rates = [10e9, 25e9, 100e9, 400e9]
    topology = topology.with_cables(
        replace(
            c,
            rate_bps=rng.choice(rates),
            reverse_rate_bps=rng.choice([None, *rates]),
            delay_s=rng.choice([0, 2e-8, 1e-6, 5e-6]),
        )
        for c in topology.stated.cables
    )
    hosts = len(topology.hosts)
    dst = rng.choice(hosts, 3)[rng.integers(3, size=60)]
    sizes = np.rint(10 ** rng.uniform(1, 6.3, 60))
    flows = FlowSet.of(
        rng.uniform(0, 1e-4, 60), (dst + rng.integers(1, hosts, 60)) % hosts, dst, sizes
    )
    scheme = rng.choice(["ecmp", "spray", "tpm:priority=true", "lessor", "pflbs"])
    buffer = Depth.parse(rng.choice(["4MB:shared:alpha=1/256", "6MB:shared:alpha=1/64", "30kB"]))
    if topo == "dualtor":
        buffer = Depth.parse("30kB")
    transport = f"roce:any-order:cc={rng.choice(['none', 'dcqcn'])}"
    stated = Stated(int(rng.choice([1000, 4096, 9000])), replace(buffer, amount=buffer.amount * 4))
    return over(trial_of(topology, flows, str(scheme), seed=seed), transport, stated)


@pytest.mark.parametrize("seed", range(25))
def test_with_the_default_headroom_no_queue_drops_on_any_number_of_threads(seed, monkeypatch):
    monkeypatch.setattr(world, "LEAST_SHARED_EVENTS", 3)
    trial = random_trial(seed)
    one, other = run(trial), run(replace(trial, threads=2 + seed % 4))
    assert one.counters["pauses"] > 0 == one.counters["queue_drops"]
    assert np.isfinite(one.finish_s).all() or "deadlock" in one.error
    assert (one.counters, one.error) == (other.counters, other.error)
    np.testing.assert_equal((one.finish_s, one.paused), (other.finish_s, other.paused))


def leaves(spec="leafspine"):
    return load_topology(spec, 100e9, 1e-6)


@pytest.mark.parametrize("buffer", [None, "2MB:shared", "50kB"])
def test_without_congestion_control_an_incast_fills_the_receiver_s_link(buffer):
    flows = FlowSet.of(0, np.arange(1, 16), 0, 2_000_000)
    stated = Stated(buffer=buffer and Depth.parse(buffer))
    outcome = run(over(trial_of(leaves(), flows), "roce:cc=none", stated))
    assert outcome.finish_s.max() == pytest.approx(15 * 2e6 * WIRE * 0.08e-9, rel=0.005)
    assert outcome.counters["pauses"] > 0 == outcome.counters["drops"]


def test_pauses_stall_a_flow_that_has_no_part_in_the_incast_and_dcqcn_spares_it():
    """The victim shares only the spine's link, which has twice the rate that both need."""
    topology = leaves("leafspine:leaves=2:spines=1:hosts=6:fabric=4")
    flows = FlowSet.of(0, [6, 7, 8, 9, 10], [0, 0, 0, 0, 1])

    def victim_share(transport):
        outcome = run(over(trial_of(topology, flows, duration_s=0.01, warmup_s=0.005), transport))
        return (outcome.bytes_at_close - outcome.bytes_at_open)[
            -1
        ] * WIRE * 0.08e-9 / 0.005, outcome

    share, outcome = victim_share("roce:cc=none")
    assert share == pytest.approx(0.25, abs=0.03)
    depths = dict(zip(outcome.paused.links.tolist(), outcome.paused.depths.tolist(), strict=True))
    assert depths[topology.uplink["h10"].id] == 3 == outcome.counters["pause_depth"]
    assert victim_share("roce")[0] > 0.95


def ring(flows_from, **more):
    """Five switches with two hosts each. A flow to the next but one goes clockwise."""
    switches, hosts = [f"s{n}" for n in range(5)], [f"h{n}" for n in range(10)]
    cables = [Cable(host, switches[n % 5], 100e9, 1e-6) for n, host in enumerate(hosts)]
    cables += [Cable(switches[n], switches[(n + 1) % 5], 100e9, 1e-6) for n in range(5)]
    src = np.array(flows_from)
    flows = FlowSet.of(0, src, (src + 2) % 5 + 5 * (src // 5), 20_000_000)
    return trial_of(Topology("ring", hosts, switches, cables), flows, duration_s=100, **more)


def test_a_deadlock_ends_the_run_at_once_and_is_named():
    outcome = run(over(ring(range(10)), "roce:cc=none"))
    names = re.search(r"PFC deadlock by .*links (.*) is paused", outcome.error)[1].split(", ")
    assert sorted(names) == ["s0-s1", "s1-s2", "s2-s3", "s3-s4", "s4-s0"]
    assert all(a[-2:] == b[:2] for a, b in zip(names, names[1:] + names[:1], strict=True))
    assert outcome.measured_s < 1e-3


def test_what_is_named_a_deadlock_never_moves_again(monkeypatch):
    monkeypatch.setattr(
        "manypath.packetsim.ports.pauses.Pauses.check_for_deadlock", lambda self: None
    )
    trial = replace(over(ring(range(10)), "roce:cc=none"), duration_s=0.05)
    crossed = run(trial).link_bytes
    assert (crossed[1] == crossed[-1]).all()


@pytest.mark.parametrize(
    ("senders", "transport"), [(4, "roce:cc=none"), (5, "roce:selective:pfc=false")]
)
def test_an_open_chain_of_pauses_or_a_lossy_ring_is_no_deadlock(senders, transport):
    outcome = run(over(ring([*range(senders), *range(5, 5 + senders)]), transport))
    assert outcome.error is None and np.isfinite(outcome.finish_s).all()
    assert bool(outcome.counters["pauses"]) == (senders == 4)


def test_a_cycle_of_pauses_that_will_clear_is_no_deadlock():
    a, b = (0, 0), (2, 0)

    def found(stuck_bytes):
        waits = [Wait(b, a, 90_000), Wait(a, b, stuck_bytes)]
        return deadlocked_cycle(
            {a: 80_000, b: 80_000}, waits, int, lambda _, size, __: size < 50_000
        )

    assert (found(30_000), sorted(found(70_000))) == ([], [0, 2])


def test_spraying_ruins_go_back_n_and_not_any_order():
    flows = FlowSet.of(0, np.arange(16), (np.arange(16) + 4) % 16, 4_000_000)
    rewinding, bearing = (
        run(over(trial_of(leaves(), flows, "spray"), name)) for name in ("roce", "roce:any-order")
    )
    alone_s = 4e6 * WIRE * 0.08e-9
    assert np.median(bearing.finish_s) < 1.1 * alone_s < 2 * alone_s < np.median(rewinding.finish_s)
    assert bearing.counters["reordered"] > 0 == bearing.counters["retransmissions"]
    assert not bearing.warnings
    assert re.match(r"reordering hurt spray: go-back-n .*recovery=any-order", rewinding.warnings[0])


def test_a_scheme_that_moves_a_running_flow_to_a_quicker_path_pays_for_it():
    topology = leaves("leafspine:leaves=2:spines=2:hosts=1")
    topology = topology.with_cables(
        replace(c, delay_s=5e-6) if c.b == "c0" else c for c in topology.cables
    )

    class Moving(Ecmp):
        def on_flow_start(self, flow):
            slow, quick = self.paths.between(flow.src, flow.dst)
            self.network.put_on_route(flow, slow)
            self.network.call_later(50e-6, lambda: self.network.put_on_route(flow, quick))

    counters = run(
        over(trial_of(topology, FlowSet.of(0, 0, 1, 4_000_000), Moving), "roce")
    ).counters
    assert counters["drops"] == 0 < counters["naks"] and counters["retransmissions"] >= 24


def test_several_queue_pairs_spread_a_job_and_the_slowest_decides():
    job = job_flows(leaves(), ["allreduce:16MB:placement=random"], 1)

    def took_s(transport):
        return np.mean(
            [run(over(trial_of(leaves(), job, seed=s), transport)).finish_s.max() for s in range(3)]
        )

    assert took_s("roce:qps=16") < 0.8 * took_s("roce")


@pytest.mark.parametrize(
    ("alpha", "queues", "share"), [(1, 1, 1 / 2), (1, 3, 1 / 4), (4, 2, 4 / 9)]
)
def test_tcp_s_queues_share_one_buffer_by_dynamic_thresholds(alpha, queues, share):
    """Each of `n` full queues holds alpha / (1 + n alpha) of it (Choudhury and Hahne, 1998)."""
    dst = np.repeat(np.arange(queues), 12)
    trial = trial_of(
        star(queues + len(dst), 10e9, 1e-6),
        FlowSet.of(0, queues + np.arange(len(dst)), dst),
        duration_s=0.02,
    )
    outcome = run(
        over(trial, "tcp", Stated(buffer=Depth.parse(f"1MB:shared:alpha={alpha}"), timeout_s=1e-3))
    )
    deepest = np.array(outcome.series["deepest_queue_packets"])[:, 1] * 1514 / 1e6
    assert outcome.counters["queue_drops"] > 0
    assert share * 0.98 < deepest.max() <= alpha / (1 + alpha) + 0.002
    assert np.median(deepest) == pytest.approx(share, rel=0.2)
