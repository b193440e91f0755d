"""The Mininet network: a namespace and a shell for each host, set up for TCP experiments."""

from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from manypath.errors import InputError
from manypath.fabric import shaping
from manypath.fabric.hosts.mininet_nodes import new_mininet
from manypath.fabric.layout import Layout, ip_text, mac_text
from manypath.fabric.sandbox import netns
from manypath.fabric.sandbox.netns import Namespace
from manypath.schemes.wire import mac_address
from manypath.topology.model import Link
from manypath.trial import LINUX_MIN_RTO_S

SHIM_INTERFACE = "shim0"
_LARGEST_SEGMENT_BYTES = 70_000
_AT_ONCE = 4
# Each takes about half a kilobyte of the kernel's memory.
_MOST_NEIGHBOURS = 1 << 20


class Hosts:
    """Every host of a fabric."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.mininet = new_mininet()
        self.namespace = {
            host: Namespace(self.mininet.addHost(layout.alias[host]).pid)
            for host in layout.topology.hosts
        }
        self._offloaded: Collection[str] = ()
        for namespace in self.namespace.values():
            with namespace.entered():
                self._tune_kernel()

    def configure(self, offloaded: Collection[str] = ()) -> None:
        """Give each host's interface, which must be in its namespace, its addresses and rate."""
        self._offloaded = offloaded
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            list(pool.map(self._configure, self.namespace))

    def _configure(self, host: str) -> None:
        layout = self.layout
        interface = layout.interface(layout.topology.uplink[host])
        main, *others = map(ip_text, layout.all_ips(host))
        mac, mtu = mac_text(mac_address(layout.ip[host])), layout.topology.mtu
        lines = ["link set lo up"]
        stack = interface
        if layout.needs.host_shim:
            stack, mtu = SHIM_INTERFACE, layout.link_mtu
            lines += [
                f"tuntap add {stack} mode tun",
                f"link set {stack} mtu {layout.topology.mtu} up",
            ]
        lines += [f"link set {interface} address {mac} mtu {mtu} up"]
        lines += [f"address add {address}/8 dev {stack}" for address in (main, *others)]
        if layout.min_rto_s != LINUX_MIN_RTO_S:
            route = f"10.0.0.0/8 dev {stack} proto kernel scope link src {main}"
            lines += [f"route change {route} rto_min {max(1, round(layout.min_rto_s * 1e3))}ms"]
        if others:
            lines += [f"mptcp limits set subflow {len(others)} add_addr_accepted 0"]
            lines += [f"mptcp endpoint add {address} subflow" for address in others]
        with self.namespace[host].entered():
            if host not in self._offloaded:
                netns.disable_offloads(interface)
            netns.batch("ip", lines)
        self.set_uplink(host, up=True)

    def set_uplink(self, host: str, *, up: bool) -> None:
        """Shape or cut the link from a host to its rack."""
        self.set_link(self.layout.topology.uplink[host], up=up)

    def set_link(self, link: Link, *, up: bool) -> None:
        """Cut a link that leaves a host, or shape it to the rate that `link` states."""
        interface = self.layout.interface(link)
        largest = _LARGEST_SEGMENT_BYTES if link.src in self._offloaded else 0
        buffer_bytes, mtu = self.layout.buffer_of(link), self.layout.link_mtu
        shaped = shaping.host_queue(interface, link, buffer_bytes, largest, mtu)
        with self.namespace[link.src].entered():
            netns.batch("tc", shaped if up else shaping.cut(interface))

    def introduce(self, host: str, peers: Iterable[str]) -> None:
        """Spare a host ARP for these peers: its cache is small, and shared by all namespaces."""
        self._introduce(host, peers, self.layout.needs.subflows)

    def introduce_everyone(self) -> None:
        """For traffic that is not known beforehand. ARP would fill a stock cache at 33 hosts."""
        hosts = self.layout.topology.hosts
        addresses = max(1, _MOST_NEIGHBOURS // len(hosts) ** 2)

        def introduce(host: str) -> None:
            self._introduce(host, (peer for peer in hosts if peer != host), addresses)

        with ThreadPoolExecutor(_AT_ONCE) as pool:
            list(pool.map(introduce, hosts))

    def _introduce(self, host: str, peers: Iterable[str], addresses: int) -> None:
        layout = self.layout
        if layout.needs.host_shim:
            return
        interface = layout.interface(layout.topology.uplink[host])
        lines = [
            f"neigh replace {ip_text(ip)} lladdr {mac_text(mac_address(layout.ip[peer]))} "
            f"dev {interface} nud permanent"
            for peer in peers
            for ip in layout.all_ips(peer)[:addresses]
        ]
        with self.namespace[host].entered():
            netns.batch("ip", lines)

    def describe_to_mininet(self) -> None:
        """Add the switches and the cables, which only the prompt needs to know."""
        layout, topology = self.layout, self.layout.topology
        for switch in topology.switches:
            self.mininet.addSwitch(layout.alias[switch], dpid=f"{layout.device_id(switch):x}")
        for link in topology.links[::2]:
            self.mininet.addLink(
                layout.alias[link.src],
                layout.alias[link.dst],
                link.src_port,
                link.dst_port,
                intfName1=layout.interface(link),
                intfName2=layout.interface(topology.links[link.reverse]),
            )
        for host in topology.hosts:
            interface = self.mininet[layout.alias[host]].defaultIntf()
            interface.ip, interface.prefixLen = ip_text(layout.ip[host]), 8
            interface.mac = mac_text(mac_address(layout.ip[host]))

    def _tune_kernel(self) -> None:
        netns.disable_ipv6()
        netns.set_sysctls(
            {
                "ipv4/tcp_ecn": 1,
                # One flow must not inherit another's estimates.
                "ipv4/tcp_no_metrics_save": 1,
                # A job's connections keep their windows while it computes.
                "ipv4/tcp_slow_start_after_idle": 0,
                "ipv4/tcp_max_tw_buckets": 4096,
                "ipv4/ip_local_port_range": "32768 60999",
                "mptcp/enabled": 1,
            }
        )
        algorithm = self.layout.congestion_control
        try:
            netns.set_sysctls({"ipv4/tcp_congestion_control": algorithm})
        except PermissionError:
            pass  # It exists but may not be a namespace's default. Each socket still asks for it.
        except OSError:
            loaded = Path("/proc/sys/net/ipv4/tcp_available_congestion_control")
            others = f". It has: {', '.join(loaded.read_text().split())}" if loaded.exists() else ""
            raise InputError(
                f"this kernel has no congestion control '{algorithm}': load its module with "
                f"`sudo modprobe tcp_{algorithm}`{others}"
            ) from None
