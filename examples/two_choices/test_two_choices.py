from collections import Counter
from pathlib import Path

import pytest
from scapy.all import IP, UDP, Ether

from manypath import load_topology
from manypath.testing import LIVE_ENGINES, PacketSwitch, first_entries, why_not

HERE = Path(__file__).parent


def packet(port):
    return Ether(dst="02:00:0a:00:01:01") / IP(src="10.0.0.1", dst="10.0.1.1") / UDP(sport=port)


@pytest.mark.parametrize("engine", LIVE_ENGINES)
def test_new_flows_avoid_a_queue_and_an_old_one_stays(engine):
    if reason := why_not(engine):
        pytest.skip(reason)
    # e0 has its host on port 0, and uplinks on 1 and 2. At 1 kb/s, a queue outlasts the test.
    topology = load_topology("leafspine:leaves=2:spines=2:hosts=1", 1000)
    with PacketSwitch(HERE / "two_choices.p4", engine) as switch:
        switch.write(*first_entries(f"{HERE / 'two_choices.py'}:gap=60s", topology, "e0"))

        [busy] = {port for port, _ in switch.send(0, [packet(1)] * 120, expect=120)}
        others = switch.send(0, [packet(port) for port in range(2, 102)], expect=100)
        # Both draws fall on the busy port one time in four.
        assert 10 < Counter(port for port, _ in others)[busy] < 40
