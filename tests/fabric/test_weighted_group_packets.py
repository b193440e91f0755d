import random
from collections import Counter

import finsy as fy
import pytest
from scapy.contrib.roce import AETH, BTH, cnp
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP, fragment
from scapy.layers.l2 import ARP, Ether

from manypath.drivers.entries import default_entry, table_entry
from manypath.drivers.weighted_group import _UNLIMITED
from manypath.packets import Uet
from manypath.schemes.wire import FiveTuple, flow_hash, salted
from manypath.testing import PacketSwitch

Action = fy.P4TableAction
SALT = 0x1234ABCD
SRC, LOCAL, FAR = 0x0A000001, 0x0A000002, 0x0A000501
WEIGHTS = {2: 1, 3: 2, 4: 5}
ETHER = Ether(src="02:00:0a:00:00:01", dst="02:00:0a:00:05:01")


@pytest.fixture(scope="module")
def switch(engine):
    members = [(weight, Action("forward", port=port)) for port, weight in WEIGHTS.items()]
    with PacketSwitch("weighted_group", engine, ports=6) as switch:
        switch.write(
            table_entry("ports", {"port": 0}, Action("host_port", salt=SALT, report=0)),
            table_entry("ports", {"port": 1}, Action("host_port", salt=SALT, report=1)),
            table_entry("ports", {"port": 2}, Action("switch_port", salt=SALT)),
            table_entry("hosts", {"dst": LOCAL}, Action("deliver", port=1, mac=0x02000A000002)),
            table_entry("routes", {"dst": (0x0A000500, 24)}, fy.P4IndirectAction(members)),
            fy.P4DigestEntry("flow_report_t", max_list_size=1, ack_timeout_ns=10**9),
        )
        yield switch


def far(**fields):
    return ETHER / IP(**{"src": "10.0.0.1", "dst": "10.0.5.1", **fields})


def pin(src_port, port, priority=0, **more):
    match = {"src": SRC, "dst": FAR, "protocol": 17, "src_port": src_port, "dst_port": 9}
    return table_entry("flows", match, Action("pin", port=port, priority=priority), **more)


@pytest.mark.parametrize("options", [[], [IPOption_NOP()] * 4], ids=["plain", "options"])
def test_forwarding_lowers_the_ttl_and_mends_the_checksum(switch, options):
    [(port, frame)] = switch.send(0, [far(ttl=9, options=options) / UDP() / b"data"], 1)
    assert port in WEIGHTS
    assert frame == bytes(far(ttl=8, options=options) / UDP() / b"data")


def test_the_last_switch_delivers_to_the_hosts_own_address(switch):
    [(port, frame)] = switch.send(2, [far(dst="10.0.0.2") / ICMP()], 1)
    assert (port, Ether(frame).dst) == (1, "02:00:0a:00:00:02")


def test_all_else_is_dropped(switch):
    bad = [
        far(ttl=1) / UDP(),
        far(chksum=0x1234) / UDP(),
        far(dst="10.0.9.1") / UDP(),
        far(version=6) / UDP(),
        bytes(far() / TCP())[:40],
        bytes(far())[:20],
        Ether(src=ETHER.src, dst=ETHER.dst, type=0x86DD) / bytes(60),
    ]
    assert switch.send(0, bad) == []
    assert switch.send(5, [far() / UDP()]) == []


def test_a_rack_answers_arp_for_its_hosts_only(switch):
    ask = Ether(src=ETHER.src, dst="ff:ff:ff:ff:ff:ff") / ARP(
        hwsrc=ETHER.src, psrc="10.0.0.1", pdst="10.0.5.1"
    )
    [(port, frame)] = switch.send(0, [ask], 1)
    reply = Ether(frame)
    assert (port, reply.dst, reply.op) == (0, ETHER.src, 2)
    assert (reply.psrc, reply.hwsrc, reply.pdst) == ("10.0.5.1", "02:00:0a:00:05:01", "10.0.0.1")
    assert switch.send(2, [ask]) == []


def test_the_fragments_of_a_datagram_share_a_path(switch):
    for port in range(100, 104):
        pieces = fragment(far(id=port) / UDP(sport=port) / bytes(3000), 1000)
        out = switch.send(0, pieces, len(pieces))
        assert len(out) == len(pieces) == 4
        assert len({port for port, _ in out}) == 1


def test_weights_split_flows_and_each_flow_keeps_its_path(switch):
    rng = random.Random(1)
    flows = [(rng.randrange(1024, 65536), rng.randrange(1024, 65536)) for _ in range(3000)]
    start = bytes(far() / UDP(chksum=0))
    frames = [start[:34] + a.to_bytes(2) + b.to_bytes(2) + start[38:] for a, b in flows]
    out = switch.send(0, frames * 2, 2 * len(frames))
    assert len(out) == 6000
    taken = {(int.from_bytes(f[34:36]), int.from_bytes(f[36:38]), port) for port, f in out}
    assert len(taken) == len(set(flows))
    shares = Counter(port for *_, port in taken)
    for port, weight in WEIGHTS.items():
        assert shares[port] / len(taken) == pytest.approx(weight / 8, abs=0.03)
    # The paths in the results, and those on `sim`, rest on this prediction.
    members = [port for port, weight in WEIGHTS.items() for _ in range(weight)]
    for a, b, port in taken:
        assert port == members[salted(flow_hash(FiveTuple(SRC, FAR, 17, a, b)), SALT) % 8]


def test_a_pinned_flow_overrides_the_group_and_is_counted(switch):
    entry = pin(7, port=5, priority=1)
    switch.write(entry)
    packet = far() / UDP(sport=7, dport=9) / bytes(58)
    out = switch.send(0, [packet] * 3, 3)
    assert out == [(5, bytes(far(ttl=63, tos=46 << 2) / UDP(sport=7, dport=9) / bytes(58)))] * 3
    [counter] = switch.read(fy.P4DirectCounterEntry(table_entry=fy.P4TableEntry("flows")))
    assert (counter.packet_count, counter.byte_count) == (3, 300)
    [sent] = switch.read(fy.P4CounterEntry("sent", index=5))
    assert sent.byte_count == 300
    switch.remove(entry)
    assert switch.send(0, [packet], 1)[0][0] in WEIGHTS


def test_a_host_cannot_give_itself_priority(switch):
    [(_, frame)] = switch.send(0, [far(tos=46 << 2) / UDP()], 1)
    assert frame == bytes(far(ttl=63) / UDP())


def test_the_meter_passes_then_marks_then_drops(switch):
    # The buckets hold 5 and 12 packets, and take 100 s to gain another.
    meter = fy.P4MeterConfig(cir=10, cburst=5500, pir=10, pburst=12500)
    entry = pin(8, port=3, meter_config=meter)
    switch.write(entry)
    out = switch.send(0, [far(tos=2) / UDP(sport=8, dport=9) / bytes(958)] * 20, 12)
    switch.remove(entry)
    assert [Ether(frame).tos for _, frame in out] == [2] * 5 + [3] * 7

    # BMv2 hands the empty buckets on to the next entry, unless that has a setting of its own.
    switch.write(pin(9, port=3, meter_config=_UNLIMITED))
    assert len(switch.send(0, [far() / UDP(sport=9, dport=9) / bytes(958)] * 20, 20)) == 20


def test_a_new_flow_is_reported_without_losing_its_first_packet(switch):
    packets = [
        far(tos=5 << 2) / TCP(sport=1, dport=2, flags="S"),
        far() / TCP(sport=3, dport=4, flags="SA"),
        far() / TCP(sport=3, dport=4, flags="A"),
        far() / TCP(sport=1, dport=2, flags="FA"),
    ]
    assert len(switch.send(1, packets, 4)) == 4
    reports = [(r["src"], r["src_port"], r["label"], r["ended"]) for r in switch.digests()]
    assert reports == [(SRC, 1, 5, 0), (SRC, 1, 0, 1)]


def sprayed(entropy, kind="data", connection=700):
    return far() / UDP(sport=entropy) / Uet(connection=connection, kind=kind)


def test_a_sprayed_flow_is_hashed_by_its_entropy_and_reported_once(switch):
    switch.digests()
    packets = [sprayed(entropy) for entropy in range(700, 740)]
    packets += [sprayed(5, "ack", 9), sprayed(6, "nack", 9), sprayed(713, "close")]
    members = [port for port, weight in WEIGHTS.items() for _ in range(weight)]
    left = switch.send(1, packets, len(packets))
    assert len(left) == len(packets)
    for port, frame in left:
        key = FiveTuple(SRC, FAR, 17, Ether(frame)[UDP].sport, 4793)
        assert port == members[salted(flow_hash(key), SALT) % 8]
    reports = [(r["src_port"], r["dst_port"], r["ended"]) for r in switch.digests()]
    assert reports == [(700, 4793, 0), (700, 4793, 1)]


def test_a_pin_holds_for_every_entropy_of_a_sprayed_flow(switch):
    match = {"src": SRC, "dst": FAR, "protocol": 17, "src_port": 800, "dst_port": 4793}
    switch.write(table_entry("flows", match, Action("pin", port=5, priority=0)))
    left = switch.send(0, [sprayed(entropy, connection=800) for entropy in range(20)], 20)
    assert [port for port, _ in left] == [5] * 20


def test_the_identification_is_hashed_only_where_the_switch_is_told_to(switch):
    def ports():
        return {port for port, _ in switch.send(0, [far(id=n) / TCP() for n in range(40)], 40)}

    assert len(ports()) == 1
    switch.write(default_entry("labels", Action("hash_label")))
    spread = ports()
    switch.write(default_entry("labels", Action("NoAction")))
    assert spread == WEIGHTS.keys()


def test_a_queue_pair_is_reported_by_its_data_and_its_closing_send(switch):
    switch.digests()
    headers = [
        BTH(opcode=0x11, dqpn=50_001) / AETH(),
        cnp(50_002),
        BTH(opcode=0, dqpn=50_000),
        BTH(opcode=5, dqpn=50_000),
    ]
    assert len(switch.send(1, [far() / UDP(sport=50_000) / each for each in headers], 4)) == 4
    reports = [(r["src_port"], r["dst_port"], r["ended"]) for r in switch.digests()]
    assert reports == [(50_000, 4791, 0), (50_000, 4791, 1)]


@pytest.mark.parametrize("port", [4791, 4793])
def test_a_short_datagram_to_a_transports_port_is_forwarded(switch, port):
    frames = [far() / UDP(dport=port) / bytes(size) for size in range(12)]
    assert len(switch.send(0, frames, len(frames))) == len(frames)
