"""One switch of a fabric, with the entries that its scheme's own driver gives it."""

from contextlib import contextmanager

from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from manypath import load_topology
from manypath.schemes.registry import load_scheme
from manypath.testing import PacketSwitch, first_entries

LEAVES = "leafspine:leaves=3:spines=2:hosts=1"
"""A leaf has its host on port 0, and c0 and c1 on ports 1 and 2. A spine has leaf n on port n."""


@contextmanager
def switch_of(engine, scheme, name, topo=LEAVES, rate_bps=1e9):
    topology = load_topology(topo, rate_bps)
    source, ports = load_scheme(scheme).style.source, len(topology.links_from[name])
    with PacketSwitch(source, engine, ports) as switch:
        switch.write(*first_entries(scheme, topology, name))
        yield switch


def ether():
    return Ether(src="02:00:0a:00:00:01", dst="02:00:0a:00:01:01")


def datagram(src=0, dst=1, flow=1, ip_bytes=100):
    """Between the hosts of two leaves."""
    ip = IP(src=f"10.0.{src}.1", dst=f"10.0.{dst}.1")
    return ip / UDP(sport=flow, dport=9) / bytes(ip_bytes - 28)


def frame(*arguments, **keywords):
    return ether() / datagram(*arguments, **keywords)


def ports_taken(switch, frames, port=0):
    left = switch.send(port, frames, len(frames))
    assert len(left) == len(frames)
    return [port for port, _ in left]


def port_by_flow(switch, flows, **keywords):
    """Where one packet of each flow goes."""
    left = switch.send(0, [frame(flow=flow, **keywords) for flow in flows], len(flows))
    assert len(left) == len(flows)
    return {Ether(data)[UDP].sport: port for port, data in left}
