"""The driver of `conga.p4`."""

from manypath import HopDriver, Link, ShortestPaths, Topology

MOST_UPLINKS = 16
"""The paper's LBTag has four bits."""


def uplinks_of(topology: Topology, leaf: str) -> list[Link]:
    """A leaf's links to the spines, in the order of the numbers that packets carry."""
    return [link for link in topology.links_from[leaf] if link.dst not in topology.host_index]


class CongaDriver(HopDriver):
    """Spines hash over their next hops. Leaves choose among their uplinks."""

    def set_timers(self, gap_s: float, tau_s: float, fade_s: float, bits: int) -> None:
        """Configure every switch."""
        decay = self.watch_rates(tau_s)
        for switch in self.topology.switches:
            uplinks = uplinks_of(self.topology, switch) if switch in self.topology.racks else []
            low, high = self.port_list(uplinks)
            self.set_default(
                *("settings", "configure", [switch]),
                gap_us=self.microseconds(gap_s),
                decay=decay,
                fade=(2**32 - 1) // self.microseconds(fade_s),
                metric_shift=32 - bits,
                uplink_ports=low,
                high_ports=high,
            )

    def set_uplinks(self, paths: ShortestPaths) -> None:
        """Tell each leaf which of its uplinks lead to each other leaf."""
        rows = []
        for leaf in self.topology.racks:
            uplinks = [link.id for link in uplinks_of(self.topology, leaf)]
            for rack, leads in zip(self.topology.racks, paths.leads_to[:, uplinks], strict=True):
                if bits := sum(1 << int(uplink) for uplink in leads.nonzero()[0]):
                    matches = ({"dst": prefix} for prefix in self.prefixes(rack))
                    rows += [(leaf, match, "leads_there", {"bits": bits}) for match in matches]
        self.set_rows("uplinks", rows)
