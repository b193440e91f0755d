"""A whole live fabric: hosts, switches and a scheme in control. It must be built in a sandbox."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace

from manypath.degradation import Health, LinkChange
from manypath.drivers.choice import driver_of
from manypath.errors import ManypathError
from manypath.fabric.control.connection import ProgramRefusedError
from manypath.fabric.control.runtime import LivePlainDriver, on_fabric
from manypath.fabric.hosts.network import Hosts
from manypath.fabric.layout import Layout
from manypath.fabric.sandbox import netns
from manypath.fabric.switches.base import Switches
from manypath.fabric.switches.bmv2 import Bmv2Switches
from manypath.fabric.switches.embedded import EmbeddedSwitches
from manypath.schemes.registry import SchemeChoice

_ENGINES: dict[str, type[Switches]] = {"bmv2": Bmv2Switches, "embedded": EmbeddedSwitches}


class Testbed:
    """Making one brings up the hosts and empty switches. `start` then puts a scheme in control."""

    __test__ = False

    def __init__(self, layout: Layout, engine: str) -> None:
        # Mininet closes every possible descriptor for each shell, so a high limit would be slow.
        netns.allow_open_files(1024 + layout.open_files)
        netns.disable_ipv6()
        if layout.pcap_dir:
            layout.pcap_dir.mkdir(parents=True, exist_ok=True)
        self.layout = layout
        self.switches = _ENGINES[engine](layout)
        self.hosts = Hosts(layout)
        self.switches.connect(self.hosts)
        self.down_cables: frozenset[int] = frozenset()
        self.dead_switches: frozenset[str] = frozenset()
        self._links = list(layout.topology.links)
        """With the rates and losses that they have now."""
        self.degrade(next(Health(layout.topology).changes())[1])

    def start(
        self,
        choice: SchemeChoice,
        seed: int = 1,
        duration_s: float = math.inf,
        down: Collection[int] = (),
        layer: type | None = None,
    ) -> LivePlainDriver:
        """Run the scheme's `on_start` with these cables down, and wait for its orders to land.

        `layer` is a class that goes between the scheme and its driver.
        """
        driver = on_fabric(driver_of(choice))
        driver = type(driver.__name__, (layer, driver), {}) if layer else driver
        self._set_cables(frozenset(down))
        self.network = driver(self.hosts, choice, seed, duration_s)
        self.network.down_links |= {link for cable in down for link in (cable, cable + 1)}
        try:
            self.network.start(self.switches.check)
        except ProgramRefusedError as refusal:
            raise ManypathError(f"{refusal}{self.switches.last_words(refusal.switch)}") from None
        return self.network

    def fail(self, cables: Collection[int], switches: Collection[str] = ()) -> None:
        """Have exactly these cables and switches down, and tell the scheme."""
        dead = frozenset(switches)
        for switch in dead ^ self.dead_switches:
            self.switches.set_switch(switch, up=switch not in dead)
        self.dead_switches = dead
        self._set_cables(frozenset(cables))
        self.network.post(self.network.report_cables, self.down_cables)

    def degrade(self, changes: Iterable[LinkChange]) -> None:
        """Set these links' rates and losses. The scheme is not told."""
        for change in changes:
            link = replace(change.link, rate_bps=change.rate_bps, loss=change.loss)
            self._links[link.id], up = link, link.id & ~1 not in self.down_cables
            if link.src in self.layout.topology.host_index:
                self.hosts.set_link(link, up=up)
                self.switches.set_host_loss(self.hosts, link)
            else:
                self.switches.degrade(link, up=up)

    def check(self) -> None:
        """Raise an error if a switch, the controller or the scheme has failed."""
        self.switches.check()
        if self.network.error:
            raise self.network.error

    def finish(self) -> None:
        """Stop the scheme and write out captures."""
        self.network.stop()
        if self.layout.pcap_dir:
            self.switches.finish()

    def _set_cables(self, down: frozenset[int]) -> None:
        topology = self.layout.topology
        for cable in down ^ self.down_cables:
            for link in self._links[cable : cable + 2]:
                if link.src in topology.host_index:
                    self.hosts.set_link(link, up=cable not in down)
                else:
                    self.switches.set_link(link, up=cable not in down)
        self.down_cables = down
