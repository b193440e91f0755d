import finsy as fy
import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from manypath.drivers.entries import table_entry
from manypath.drivers.port_address import link_entry
from manypath.packets import PortAddress, Stamp
from manypath.testing import PacketSwitch

Action = fy.P4TableAction
ETHER = Ether(src="02:00:0a:00:00:01", dst="02:00:0a:00:02:02")
DATA = IP(src="10.0.0.1", dst="10.0.2.2") / UDP() / b"payload"
EMPTY, CUT, LONG, NO_SUCH_PORT, NO_ADDRESS = range(5)
SLOW_PORT = 4


@pytest.fixture(scope="module")
def switch(engine):
    with PacketSwitch("port_address", engine, ports=6) as switch:
        switch.write(
            link_entry(0, 1e9, 10**6, strip=1),
            link_entry(1, 1e9, 10**6, strip=0),
            link_entry(2, 1e9, 10**6),
            link_entry(3, 1e9, 10**6),
            link_entry(SLOW_PORT, 80, 5000),
            table_entry("host_ports", {"port": 0}, Action("host_port", report=0)),
        )
        yield switch


def drops(switch):
    return [entry.packet_count for entry in switch.read(fy.P4CounterEntry("dropped"))]


@pytest.mark.parametrize("ingress", [2, 3], ids=["back where it came from", "onward"])
def test_a_switch_pops_one_port_and_sends_the_packet_there(switch, ingress):
    out = switch.send(ingress, [ETHER / PortAddress(ports=[2, 1, 0, 1]) / DATA], 1)
    assert out == [(2, bytes(ETHER / PortAddress(ports=[1, 0, 1]) / DATA))]


def test_the_last_switch_strips_the_shim_only_for_a_host_without_one(switch):
    packets = [ETHER / PortAddress(ports=[port]) / DATA for port in (0, 1)]
    expected = [(0, bytes(ETHER / DATA)), (1, bytes(ETHER / PortAddress(ports=[]) / DATA))]
    assert sorted(switch.send(2, packets, 2)) == expected


@pytest.mark.parametrize("count", [1, 4, 6, 15])
def test_a_rack_adds_the_address_from_its_table(switch, count):
    ports = list(range(10, 10 + count))
    action = Action("send_along", port=3, count=count, ports=int.from_bytes(bytes(ports)))
    switch.write(table_entry("addresses", {"port": 0, "dst": 0x0A000202}, action))
    out = switch.send(0, [ETHER / DATA], 1)
    assert out == [(3, bytes(ETHER / PortAddress(ports=ports) / DATA))]


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        (ETHER / PortAddress(ports=[]) / DATA, EMPTY),
        (ETHER / PortAddress(ports=[2, 1], ports_left=5), CUT),
        (bytes(ETHER / PortAddress(ports=[2]))[:16], CUT),
        (ETHER / PortAddress(kind="probe", stamped=3, ports=[2]), CUT),
        (ETHER / PortAddress(ports=[2] * 32) / DATA, LONG),
        (ETHER / PortAddress(ports=[0, 1]) / DATA, LONG),
        (ETHER / PortAddress(kind="probe", stamps=[Stamp()] * 16, ports=[2]), LONG),
        (ETHER / PortAddress(ports=[5, 1]) / DATA, NO_SUCH_PORT),
        (ETHER / PortAddress(ports=[255]) / DATA, NO_SUCH_PORT),
        (ETHER / DATA, NO_ADDRESS),
    ],
)
def test_a_bad_address_is_dropped_and_counted(switch, packet, reason):
    expected = drops(switch)
    expected[reason] += 1
    assert switch.send(2, [packet]) == []
    assert drops(switch) == expected


def test_a_probe_gains_a_stamp_until_it_has_enough(switch):
    earlier = Stamp(utilisation=7, queue_bytes=8)

    def probe(stamps, ports):
        return ETHER / PortAddress(kind="probe", id=5, wanted=2, stamps=stamps, ports=ports)

    # The port has been idle for far longer than its average remembers.
    both = [earlier, Stamp(utilisation=0, queue_bytes=0)]
    assert switch.send(2, [probe([earlier], [3, 0])], 1) == [(3, bytes(probe(both, [0])))]
    assert switch.send(2, [probe(both, [3, 0])], 1) == [(3, bytes(probe(both, [0])))]


def test_the_backlog_holds_what_fits_in_the_buffer(switch):
    # The port drains 10 bytes a second, and its buffer takes four of these frames.
    frame = ETHER / PortAddress(ports=[SLOW_PORT]) / bytes(1201 - 19)
    probe = ETHER / PortAddress(kind="probe", wanted=1, ports=[SLOW_PORT])
    *_, (_, stamped) = switch.send(2, [frame] * 6 + [probe], 7)
    assert Ether(stamped).stamps[0].queue_bytes == pytest.approx(4 * 1200, abs=50)
