"""Marks, timeouts and tree probes, with Linux's own TCP."""

from dataclasses import replace

import live_support as live
import pytest
from scapy.layers.inet import IP
from scapy.utils import rdpcap

from manypath.fabric import engine as fabric
from manypath.packetsim import engine as packet
from manypath.topology.model import Cable, Topology
from manypath.topology.queues import Marking
from manypath.trial import Failure
from manypath.workload.model import FlowSet

PROBING = """
from manypath.schemes.stp import Stp

class Probing(Stp):
    def on_start(self):
        super().on_start()
        racks, record = self.topology.racks, self.network.record
        hear = lambda arrived: record("arrived", arrived)
        for when_s in [0.1, 0.9] * 20:
            self.network.call_later(when_s, lambda: self.network.probe_tree(0, *racks, 0.4, hear))
"""


@pytest.mark.also_bmv2
def test_a_tree_probe_arrives_unless_its_rack_is_cut_off(engine, tmp_path):
    (tmp_path / "probing.py").write_text(PROBING)
    trial = live.trial(str(tmp_path / "probing.py"), FlowSet.of(0, 0, 1), duration_s=1.5)
    links = trial.topology.links_from[trial.topology.racks[1]]
    trial = replace(trial, failures=(Failure(tuple(link.id & ~1 for link in links), 0.7),))
    for outcome in (fabric.run(trial, engine), packet.run(trial)):
        assert [arrived for _, arrived in outcome.series["arrived"]] == [1] * 20 + [0] * 20


@pytest.mark.parametrize(
    "marks",
    [
        pytest.param({"ecn_threshold": 5}, marks=pytest.mark.slow),
        {"marking": Marking.parse("4kB..9kB:max=0.5")},
    ],
)
def test_marks_keep_a_queue_short_as_on_packet(embedded, tmp_path, marks):
    cables = [Cable("a", "s", 1e7), Cable("s", "t", 2e6), Cable("t", "b", 1e7)]
    trial = replace(
        live.trial("ecmp", FlowSet.of([0, 1], 0, 1, [-1, 100]), duration_s=1.5),
        topology=Topology("line", "ab", "st", cables),
        **marks,
    )
    real = fabric.run(replace(trial, pcap_dir=tmp_path), embedded)
    marks = [p for file in tmp_path.glob("t-*") for p in rdpcap(str(file)) if p[IP].tos & 3 == 3]
    assert marks
    # Unmarked, the small flow would twice wait behind 100 frames or more, of 6 ms each.
    assert real.finish_s[1] - 1 < 0.2 and packet.run(trial).finish_s[1] - 1 < 0.2


@pytest.mark.parametrize("scheme", ["tpm", pytest.param("pflbs:shim=host", marks=pytest.mark.slow)])
def test_hosts_send_frames_as_large_as_the_mtu(engine, scheme, tmp_path):
    trial = live.trial(scheme, FlowSet.of(0, 0, 1, 5 * 8948), duration_s=5, until_done=True)
    trial = replace(trial, topology=trial.topology.with_mtu(9000), pcap_dir=tmp_path)
    assert fabric.run(trial, engine).delivered_bytes[0] == 5 * 8948
    files = [file for file in tmp_path.glob("*.pcap") if file.stat().st_size]
    sizes = [len(frame) for file in files for frame in rdpcap(str(file))]
    assert 9014 <= max(sizes) < 9030


def test_a_flow_waits_out_its_shortest_timeout(embedded):
    def resumed_bytes(min_rto_s):
        settings = {"duration_s": 2.2, "warmup_s": 0.7, "buffer_packets": 5, "min_rto_s": min_rto_s}
        trial = live.trial("ecmp", FlowSet.of(0, 0, 1), **settings)
        # Long enough to lose the tail probe too.
        failure = Failure((trial.topology.uplink["h1"].id & ~1,), 0.2, 0.8)
        outcome = fabric.run(replace(trial, failures=(failure,)), embedded)
        return outcome.bytes_at_close[0] - outcome.bytes_at_open[0]

    assert resumed_bytes(3.0) == 0 < resumed_bytes(0.02)
