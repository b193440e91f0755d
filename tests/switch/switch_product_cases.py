"""Cases for the product's programs, in the form that switch_cases.py describes."""

import struct

import finsy as fy
from finsy import P4TableAction as Action
from scapy.contrib.roce import BTH
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP
from scapy.layers.l2 import ARP, Dot1Q, Ether
from switch_cases import damaged
from switch_support import action_set, entry

from manypath.packets import Uet

REPORTS = +fy.P4DigestEntry("flow_report_t", max_list_size=1, ack_timeout_ns=10**12)
DESTINATIONS = ["10.0.0.1", "10.0.1.1", "10.0.2.1", "10.0.2.2", "10.9.9.9"]


def mac(address):
    return "02:00:" + ":".join(f"{int(part):02x}" for part in address.split("."))


def flow(dst, src_port):
    return {"src": "10.0.0.2", "dst": dst, "protocol": 6, "src_port": src_port, "dst_port": 80}


def host_frame(rng, tag=None):
    dst = rng.choice(DESTINATIONS)
    frame = Ether(src=mac("10.0.0.2"), dst=mac(dst))
    if rng.random() < 0.1:
        frame.dst = "ff:ff:ff:ff:ff:ff"
        arp = ARP(op=rng.choice([1, 1, 2]), hwsrc=frame.src, psrc="10.0.0.2", pdst=dst)
        return bytes(frame / arp)
    ip = IP(
        src="10.0.0.2", dst=dst, ttl=rng.choice([1, 2, 64, 64, 64, 255]), id=rng.getrandbits(16)
    )
    ip.tos = rng.choice([0, 1, 2, 46 << 2, rng.randrange(256)])
    if rng.random() < 0.1:
        ip.options = [IPOption_NOP()] * 4
    if rng.random() < 0.1:
        ip.flags, ip.frag = rng.choice([(1, 0), (0, 100)])
    port = rng.choice([1, 2, 3, rng.getrandbits(16), rng.getrandbits(16)])
    tcp = TCP(sport=port, dport=80, flags=rng.choice(["S", "SA", "A", "PA", "FA", "R"]))
    sprayed = UDP(sport=rng.getrandbits(16)) / Uet(connection=port, kind=rng.randrange(5))
    rdma = UDP(sport=rng.getrandbits(16)) / BTH(
        opcode=rng.choice([0, 1, 4, 5, 0x11, 0x81]), dqpn=port, icrc=0
    )
    transport = rng.choice([tcp, tcp, tcp, UDP(sport=port, dport=80), ICMP(), sprayed, rdma])
    frame = frame / tag if tag else frame
    return bytes(frame / ip / transport / rng.randbytes(rng.choice([0, 9, 40])))


def weighted_group(rng):
    yield REPORTS
    yield +entry("ports", {"port": 0}, Action("host_port", salt=0xDEADBEEF, report=1))
    yield +entry("ports", {"port": 1}, Action("host_port", salt=0xDEADBEEF, report=0))
    yield +entry("ports", {"port": 2}, Action("switch_port", salt=12345))
    yield +entry("hosts", {"dst": "10.0.0.1"}, Action("deliver", port=1, mac=mac("10.0.0.1")))
    for subnet, weights in [("10.0.1.0/24", [1, 1]), ("10.0.0.0/16", [5, 1, 2])]:
        members = [(weight, Action("forward", port=2 + i)) for i, weight in enumerate(weights)]
        yield +entry("routes", {"dst": subnet}, action_set(*members))
    reserved = fy.P4MeterConfig(cir=0, cburst=200, pir=0, pburst=600)
    for dst in DESTINATIONS[:3]:
        yield +entry(
            "flows", flow(dst, 1), Action("pin", port=7, priority=1), meter_config=reserved
        )
        yield +entry("flows", flow(dst, 2), Action("watch"))
        for ports in ({"dst_port": 4793}, {"src_port": 4793, "dst_port": 2}):
            match = flow(dst, 1) | {"protocol": 17} | ports
            yield +entry("flows", match, Action("pin", port=6, priority=0))
    for _ in range(500):
        yield rng.choice([0, 0, 0, 1, 2, 2, 3]), damaged(rng, host_frame(rng), 0.2)


def vlan_tree(rng):
    yield REPORTS
    yield +fy.P4MulticastGroupEntry(1, replicas=[(port, 0) for port in range(4)])
    yield +entry("ports", {"port": 0}, Action("host_port", salt=77, report=1))
    yield +entry("ports", {"port": 1}, Action("plain_host_port"))
    yield +entry("ports", {"port": 2}, Action("switch_port"))
    yield +entry("hosts", {"dst": mac("10.0.0.1")}, Action("forward", port=1))
    members = [(vlan, Action("put_on_tree", vlan=vlan, priority=0)) for vlan in (1, 2, 3)]
    yield +entry("entry_trees", {"ether_type": 0x0800}, action_set(*members))
    for vlan in range(4):
        for rack in (1, 2):
            match = {"vlan": vlan, "dst": (0x02000A000000 | rack << 8, 40)}
            yield +entry("trees", match, Action("forward", port=2 + vlan + rack))
    for dst in DESTINATIONS[:3]:
        yield +entry("flows", flow(dst, 1), Action("put_on_tree", vlan=2, priority=1))
        yield +entry("flows", flow(dst, 2), Action("put_on_tree", vlan=0, priority=1))
    for _ in range(500):
        port = rng.choice([0, 0, 0, 1, 2, 2, 3])
        tagged = rng.random() < (0.7 if port == 2 else 0.1)
        tag = Dot1Q(vlan=rng.randrange(5), prio=rng.choice([0, 5])) if tagged else None
        yield port, damaged(rng, host_frame(rng, tag), 0.2)


def port_address(rng):
    def send_along(count):
        return Action("send_along", port=2, count=count, ports=rng.getrandbits(8 * count))

    def addressed_frame():
        kind, count = rng.choice([0, 1, 1, 2]), rng.choice([0, 1, 1, 1, 2, 5, 31, 32])
        frame = bytes(12) + struct.pack(">HBBH", 0x88B5, kind, count, 0x0800)
        if kind == 1:
            stamped = rng.choice([0, 1, 3, 14, 15, 16])
            frame += rng.randbytes(4) + bytes([rng.randrange(17), stamped])
            frame += rng.randbytes(6 * stamped)
        return frame + bytes(rng.randrange(5) for _ in range(count)) + rng.randbytes(8)

    yield REPORTS
    # Links of rate zero never drain, which makes the stamps independent of time.
    link = {"bytes_per_us": 0, "buffer_bytes": 2000}
    yield +entry("links", {"port": 0}, Action("host_link", strip=1, **link))
    yield +entry("links", {"port": 1}, Action("host_link", strip=0, **link))
    yield +entry("links", {"port": 2}, Action("switch_link", **link))
    yield +entry("links", {"port": 3}, Action("switch_link", **link))
    yield +entry("host_ports", {"port": 0}, Action("host_port", report=1))
    for dst, count in zip(DESTINATIONS, [0, 5, 15], strict=False):
        yield +entry("addresses", {"port": 0, "dst": dst}, send_along(count))
        yield +entry("flows", flow(dst, 1), send_along(10))
    for _ in range(500):
        frame = host_frame(rng) if rng.random() < 0.4 else addressed_frame()
        yield rng.choice([0, 0, 0, 2]), damaged(rng, frame, 0.2)


def _ip_switch(**for_hosts):
    yield +entry("ports", {"port": 0}, Action("host_port", salt=0xDEADBEEF, **for_hosts))
    for port in (1, 2, 3):
        yield +entry("ports", {"port": port}, Action("switch_port", salt=0xDEADBEEF))
    yield +entry("hosts", {"dst": "10.0.0.1"}, Action("deliver", port=0, mac=mac("10.0.0.1")))


def _default(table, action, **arguments):
    return ~fy.P4TableEntry(table, action=Action(action, **arguments), is_default_action=True)


def _among(group, *ports):
    packed = int.from_bytes(bytes(port % 256 for port in ports), "little")
    if high := sum(port // 256 << place for place, port in enumerate(ports)):
        return Action("among_wide", count=len(ports), ports=packed, high=high, group=group)
    return Action("among", count=len(ports), ports=packed, group=group)


def _next_hops():
    yield from _ip_switch()
    yield +entry("next_hops", {"dst": "10.0.1.0/24"}, action_set((1, _among(0, *range(230, 294)))))
    lists = (2, _among(1, 1, 2, 3)), (1, _among(2, 4)), (3, _among(3, 5, 6))
    yield +entry("next_hops", {"dst": "10.0.2.0/24"}, action_set(*lists))


# Nothing below may depend on time. So rates and metrics never decay, no pause is long enough to
# start a flowlet, and no queue empties.
NEVER_US = 2**32 - 1


def redraws(rng):
    yield from _ip_switch(report=0)
    members = [(weight, Action("forward", port=2 + i)) for i, weight in enumerate([5, 1, 2])]
    yield +entry("routes", {"dst": "10.0.0.0/16"}, action_set(*members))
    for draw in ("per_flowlet", "per_packet", "per_flow"):
        yield _default("draws", draw, **({"gap_us": NEVER_US} if draw == "per_flowlet" else {}))
        for _ in range(200):
            yield rng.choice([0, 2]), damaged(rng, host_frame(rng), 0.1)
    yield _default("labels", "hash_label")
    for _ in range(100):
        yield 0, host_frame(rng)


def _rates(ports):
    for port in ports:
        yield +entry("rates", {"port": port}, Action("measure", per_byte=2**26 * (1 + port % 5)))


def conga(rng):
    yield from _next_hops()
    yield from _rates([*range(1, 7), *range(11, 27)])
    uplinks = int.from_bytes(bytes(range(11, 27)), "little")
    for dst, bits in (("10.0.1.0/24", 0xFFFF), ("10.0.2.0/24", 0x8412)):
        yield +entry("uplinks", {"dst": dst}, Action("leads_there", bits=bits))
    for shift in (29, 24):
        settings = {"gap_us": NEVER_US, "decay": 0, "fade": 0, "uplink_ports": uplinks}
        yield _default("settings", "configure", metric_shift=shift, high_ports=0x0410, **settings)
        for _ in range(500):
            frame, port = host_frame(rng), rng.choice([0, 0, 1, 2, 4])
            if frame[12:14] == b"\x08\x00" and rng.random() < (0.9 if port else 0.05):
                packet = Ether(frame)
                packet[IP].src, packet[IP].chksum = rng.choice(DESTINATIONS), None
                tag = bytes(rng.randrange(most) for most in (20, 8, 20, 8))
                frame = frame[:12] + b"\x89\x00" + tag + bytes(packet[IP])
            yield port, damaged(rng, frame, 0.1)


def hula(rng):
    yield from _next_hops()
    yield from _rates(range(1, 7))
    yield _default("settings", "configure", gap_us=NEVER_US, timeout_us=NEVER_US, decay=0)
    for rack in (1, 2):
        yield +fy.P4MulticastGroupEntry(rack, replicas=[(port, 0) for port in range(rack, 4)])
        yield +entry("probe_groups", {"rack": rack}, Action("replicate", group=rack))
    for step in range(900):
        frame = host_frame(rng)
        if step > 100 and rng.random() < 0.4:
            rack, number = rng.choice([0, 1, 1, 2, 2, 1024]), 65500 + step // 8 - rng.randrange(3)
            frame = bytes(12) + struct.pack(
                ">HHBH", 0x8901, rack, rng.randrange(256), number % 2**16
            )
        yield rng.choice([0, 1, 2, 3, 4]), damaged(rng, frame, 0.1)


def drill(rng):
    yield from _next_hops()
    # Each of these queues is full with one frame, for 30 s or more. Queues that fill at different
    # times would compare by the clock, so each list has one, and the rest stay empty.
    for port in (2, 5):
        queue = Action("queue", ticks_per_byte=2**28 * 10**6, ticks_when_full=0)
        yield +entry("queues", {"port": port}, queue)
    for samples, memory in [(2, 1), (1, 0), (1, 1), (3, 0), (4, 1)]:
        yield _default("settings", "configure", samples=samples, memory=memory)
        for _ in range(120):
            yield rng.choice([0, 2]), damaged(rng, host_frame(rng), 0.1)


def adaptive(rng):
    yield from _next_hops()
    # As for drill, each of these queues is full with one frame, and then has the grade 1.
    for port in (2, 3, 5, 231, 260, 293):
        queue = Action("queue", ticks_per_byte=2**28 * 10**6, ticks_when_full=0)
        yield +entry("queues", {"port": port}, queue)
    yield _default("settings", "set_grades", first=1, second=2**55, third=2**55)
    for _ in range(400):
        frame = host_frame(rng) + bytes(rng.choice([0, 100, 100]))
        yield rng.choice([0, 2]), damaged(rng, frame, 0.1)
