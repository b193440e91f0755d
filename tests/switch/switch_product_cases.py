"""Cases for the programs in p4src, in the form that switch_cases.py describes."""

import struct

import finsy as fy
from finsy import P4TableAction as Action
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP
from scapy.layers.l2 import ARP, Dot1Q, Ether
from switch_cases import damaged
from switch_support import action_set, entry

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
    transport = rng.choice([tcp, tcp, tcp, UDP(sport=port, dport=80), ICMP()])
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
