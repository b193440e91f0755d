import finsy as fy
import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether

from manypath.drivers.entries import table_entry
from manypath.testing import PacketSwitch

Action = fy.P4TableAction
NEAR = Ether(src="02:00:0a:00:05:01", dst="02:00:0a:00:00:01")
FAR = Ether(src="02:00:0a:00:00:01", dst="02:00:0a:00:05:01")
HOST, PLAIN_HOST, DEFAULT_UPLINK, TREE_7_UPLINK, TREE_9_UPLINK = range(5)


def udp(port, **fields):
    return IP(src="10.0.0.1", dst="10.0.5.1", **fields) / UDP(sport=port, dport=9) / b"payload"


@pytest.fixture(scope="module")
def switch(engine):
    def tree(vlan, port):
        match = {"vlan": vlan, "dst": (0x02000A000500, 40)}
        return table_entry("trees", match, Action("forward", port=port))

    def flow(port, vlan, priority):
        match = {
            "src": 0x0A000001,
            "dst": 0x0A000501,
            "protocol": 17,
            "src_port": port,
            "dst_port": 9,
        }
        return table_entry("flows", match, Action("put_on_tree", vlan=vlan, priority=priority))

    with PacketSwitch("vlan_tree", engine, ports=5) as switch:
        switch.write(
            table_entry("ports", {"port": HOST}, Action("host_port", salt=1, report=0)),
            table_entry("ports", {"port": PLAIN_HOST}, Action("plain_host_port")),
            *(table_entry("ports", {"port": port}, Action("switch_port")) for port in (2, 3, 4)),
            table_entry("hosts", {"dst": 0x02000A000001}, Action("forward", port=HOST)),
            tree(0, DEFAULT_UPLINK),
            tree(7, TREE_7_UPLINK),
            tree(9, TREE_9_UPLINK),
            flow(70, 7, 0),
            flow(91, 9, 1),
            flow(1, 0, 1),
            fy.P4MulticastGroupEntry(1, replicas=[HOST, PLAIN_HOST, DEFAULT_UPLINK]),
        )
        yield switch


@pytest.mark.parametrize(
    ("port", "uplink", "vlan", "pcp"),
    [(70, TREE_7_UPLINK, 7, 0), (91, TREE_9_UPLINK, 9, 5), (1, DEFAULT_UPLINK, 0, 5)],
)
def test_the_rack_tags_a_flow_with_its_tree_and_priority(switch, port, uplink, vlan, pcp):
    tagged = FAR / Dot1Q(vlan=vlan, prio=pcp) / udp(port)
    assert switch.send(HOST, [FAR / udp(port)], 1) == [(uplink, bytes(tagged))]


@pytest.mark.parametrize(("host", "port"), [(HOST, 5), (PLAIN_HOST, 70)])
def test_other_flows_and_plain_hosts_take_the_untagged_tree(switch, host, port):
    assert switch.send(host, [FAR / udp(port)], 1) == [(DEFAULT_UPLINK, bytes(FAR / udp(port)))]


def test_transit_follows_the_tag_and_changes_nothing(switch):
    packet = FAR / Dot1Q(vlan=9, prio=5) / udp(70)
    assert switch.send(TREE_7_UPLINK, [packet], 1) == [(TREE_9_UPLINK, bytes(packet))]
    assert switch.send(TREE_7_UPLINK, [FAR / Dot1Q(vlan=8) / udp(70)]) == []


@pytest.mark.parametrize(("pcp", "tos"), [(0, 0), (5, 46 << 2)])
def test_the_last_switch_untags_and_keeps_the_priority(switch, pcp, tos):
    out = switch.send(TREE_7_UPLINK, [NEAR / Dot1Q(vlan=7, prio=pcp) / udp(5)], 1)
    assert out == [(HOST, bytes(NEAR / udp(5, tos=tos)))]


def test_broadcast_follows_the_default_tree_and_never_turns_back(switch):
    ask = Ether(src=FAR.src, dst="ff:ff:ff:ff:ff:ff") / ARP(hwsrc=FAR.src, psrc="10.0.0.1")
    for port, others in [
        (HOST, (PLAIN_HOST, DEFAULT_UPLINK)),
        (DEFAULT_UPLINK, (HOST, PLAIN_HOST)),
    ]:
        assert sorted(switch.send(port, [ask], 2)) == [(other, bytes(ask)) for other in others]


def test_a_hosts_own_tag_is_dropped_and_counted(switch):
    forged = [FAR / Dot1Q(vlan=9) / udp(5), FAR / Dot1AD(vlan=1) / Dot1Q(vlan=9) / udp(5)]
    assert switch.send(HOST, forged) == switch.send(PLAIN_HOST, forged) == []
    [counter] = switch.read(fy.P4CounterEntry("forged_tags", index=0))
    assert counter.packet_count == 4
