"""The sprayed transport under every kind of scheme, in rough weather, and against uet-htsim."""

from dataclasses import replace

import numpy as np
import pytest
from packet_cases import rough_run, star, trial_of

from manypath import Ecmp, Needs, load_topology
from manypath.degradation import Degradation
from manypath.packetsim.engine import run
from manypath.packetsim.transports.table import over, transport_of
from manypath.schemes.registry import load_scheme
from manypath.workload.jobs.flows import job_flows
from manypath.workload.model import FlowSet

ROUGH = [
    *(("reps", spec, None) for spec in ("uet", "uet:trim=false", "uet:cc=fixed:ack=1")),
    *((scheme, "uet", None) for scheme in ("ecmp", "bitmap", "adaptive", "hula", "mlb", "sdte")),
    *((scheme, "uet", "allreduce:200kB") for scheme in ("oblivious", "tpm", "lessor", "pflbs")),
    ("spray", "uet:trim=false", "all-to-all:30kB:repeat=3"),
    *(
        ("braid", spec, job)
        for spec in ("uet", "uet:trim=false")
        for job in (None, "allreduce:200kB")
    ),
]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(ROUGH)), ids=str)
def test_every_byte_arrives_once_under_loss_trimming_and_failures(seed, case):
    scheme, transport, job = case
    flows, outcome, missing = rough_run(scheme, seed, job=job, transport=transport)
    assert outcome.error is None and not any(missing)
    assert np.isfinite(outcome.finish_s).all()
    assert outcome.delivered_bytes.tolist() == flows.size_bytes.tolist()
    counters = outcome.counters
    # A host with a list of paths drops its own packets while the list is empty.
    assert counters["retransmissions"] > 0 and (scheme == "braid" or not counters["host_drops"])
    if not job:
        packets = np.ceil(flows.size_bytes / 1024).sum()
        assert counters["data_packets"] - counters["duplicates"] == packets


def leaves(slow=()):
    topology = load_topology("leafspine:leaves=16:spines=8:hosts=8", 100e9, 1e-6)
    cables = topology.cables
    return topology.with_cables(replace(c, rate_bps=25e9) if c.b in slow else c for c in cables)


SHIFT = FlowSet.of(0.0, np.arange(128), (np.arange(128) + 64) % 128, 2_048_000)
LAST_ACK_S = 4 * (1e-6 + 5.12e-9)


def ends_us(topology, flows, scheme):
    outcome = run(over(trial_of(topology, flows, scheme), "uet"))
    return 1e6 * (outcome.finish_s + LAST_ACK_S)


# Mean completion times of uet-htsim 40ccb05, over five seeds. benchmarks/uet_peer.py makes them.
@pytest.mark.parametrize(
    ("slow", "peers_us"),
    [
        ((), {"adaptive": 177.9, "bitmap": 187.3, "reps": 190.6, "oblivious": 194.9}),
        (["c0"], {"adaptive": 195.2, "bitmap": 205.8, "reps": 231.8, "oblivious": 265.6}),
    ],
    ids=["healthy", "slow spine"],
)
def test_a_permutation_agrees_with_the_public_simulator(slow, peers_us):
    ours_us = {scheme: ends_us(leaves(slow), SHIFT, scheme).mean() for scheme in peers_us}
    assert ours_us == pytest.approx(peers_us, rel=0.04)
    assert sorted(ours_us, key=ours_us.get) == list(peers_us)


def test_an_incast_agrees_with_it():
    incast = FlowSet.of(0.0, np.arange(64, 96), 0, 1_024_000)
    assert ends_us(leaves(), incast, "reps").max() == pytest.approx(2692, rel=0.02)


def test_reps_freezes_around_a_link_that_silently_drops_everything():
    topology = load_topology("leafspine:hosts=4", 100e9, 1e-6)
    job = job_flows(topology, ["allreduce:16MB:placement=random"], 1)
    mute = (Degradation(topology.cables_named("e0-c0"), 0.0, loss=1.0),)

    def took_s(scheme, degradations=()):
        trial = trial_of(topology, job, scheme, degradations=degradations)
        return run(over(trial, "uet")).finish_s.max()

    frozen_s = took_s("reps", mute)
    assert frozen_s < 2 * took_s("reps")
    assert frozen_s < took_s("reps:freeze=0", mute) < took_s("oblivious", mute)


@pytest.mark.parametrize("policy", [None, "oblivious.c"])
def test_the_controller_hears_of_each_flow_once_and_counts_it(policy):
    heard = []

    class Listening(Ecmp):
        path_policy = policy and load_scheme("oblivious").path_policy
        Options = type(load_scheme("oblivious").options)

        @classmethod
        def needs(cls, options):
            return Needs(flow_counters=True)

        def on_flow_start(self, flow):
            heard.append((flow.src, self.network.now()))

        def on_flow_end(self, flow):
            heard.append((self.network.flow_bytes([flow])[flow], self.network.now()))

    flows = FlowSet.of([0, 0.001], 0, 1, [100 * 4096, 1])
    outcome = run(over(trial_of(star(2, 100e9, 1e-6), flows, Listening), "uet"))
    (src, began_s), (counted, ended_s), _ = heard
    assert (src, began_s) == ("h0", pytest.approx(1.3328e-6))
    # The last ACK, and then the close as far as the rack.
    assert ended_s == pytest.approx(outcome.finish_s[0] + 3 * 1.00512e-6)
    assert 96 * 4160 <= counted <= 100 * 4160


def test_connections_of_two_hosts_never_share_a_port_with_a_recent_one():
    rows = np.arange(40_000)
    trial = over(trial_of(star(3), FlowSet.of(0, rows % 2, 2, 1)), "uet")
    ports, _ = transport_of(trial).ports(rows)
    assert len(set(ports[::2][-16_384:])) == len(set(ports[1::2][:16_384])) == 16_384


def test_messages_of_one_connection_end_in_their_order():
    topology = load_topology("leafspine:hosts=1", 100e9, 1e-6)
    job = job_flows(topology, ["allreduce:1MB"], 1)
    outcome = run(over(trial_of(topology, job, "oblivious"), "uet"))
    following = job.next_on_connection()
    rows = np.flatnonzero(following >= 0)
    assert len(rows) == 20 and (outcome.finish_s[following[rows]] > outcome.finish_s[rows]).all()
    # Six steps of 250 kB, each over four links.
    step_s = 4e-6 + (250_000 + 62 * 64 + 3 * 4160) * 0.08e-9
    assert outcome.finish_s.max() == pytest.approx(6 * step_s, rel=0.005)
