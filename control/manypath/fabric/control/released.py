"""The classes that took a fabric's `Hosts`, for programs written against the first release."""

from collections.abc import Callable

from manypath.drivers import host_shim, port_address, vlan_tree, weighted_group
from manypath.drivers.probes import Probes
from manypath.fabric.control.runtime import LiveDriver, on_fabric
from manypath.fabric.hosts.agents import HostSockets
from manypath.fabric.hosts.network import Hosts

Driver = LiveDriver
WeightedGroupDriver = on_fabric(weighted_group.WeightedGroupDriver)
VlanTreeDriver = on_fabric(vlan_tree.VlanTreeDriver)
PortAddressDriver = on_fabric(port_address.PortAddressDriver)
HostShimDriver = on_fabric(host_shim.HostShimDriver)


class Agents(Probes, HostSockets):
    """Probes and notices, on sockets of their own."""

    def __init__(self, hosts: Hosts, on_notice: Callable[[str, bytes], None]) -> None:
        HostSockets.__init__(self, hosts)
        Probes.__init__(self, hosts.layout, self.send, on_notice)

    def receive(self, host: str) -> None:
        """Handle all that has reached a host."""
        self.pass_on(host, self.hear)
