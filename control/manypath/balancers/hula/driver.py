"""The driver of `hula.p4`."""

import struct
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from manypath import HopDriver

PROBE_BYTES = 60
"""Ethernet's shortest frame, less its check sequence."""

_ETHERTYPE = 0x8901
_PROBE = struct.Struct("!6s6xHHBH")
_EVERYONE = b"\xff" * 6


class HulaDriver(HopDriver):
    """Sets the ways that probes take, and starts them at the racks' CPU ports."""

    def configure(self) -> None:
        super().configure()
        self._round = 0
        # A number keeps its ports for good, so that no probe meets a group that is changing.
        self._groups: dict[str, dict[tuple[int, ...], int]] = defaultdict(dict)

    def set_timers(self, gap_s: float, timeout_s: float, tau_s: float) -> None:
        """Configure every switch."""
        self.set_default(
            *("settings", "configure"),
            gap_us=self.microseconds(gap_s),
            timeout_us=self.microseconds(timeout_s),
            decay=self.watch_rates(tau_s),
        )

    def set_probe_paths(self, leads_to: NDArray[np.bool_]) -> None:
        """Each rack's probes travel against the links that `leads_to[rack, link]` marks."""
        self.count("orders")
        ports: dict[tuple[str, int], list[int]] = defaultdict(list)
        for rack, link in np.argwhere(leads_to).tolist():
            ports[self.topology.links[link].dst, rack].append(self.topology.links[link].dst_port)
        rows = []
        for (switch, rack), onward in ports.items():
            groups = self._groups[switch]
            number = groups.setdefault(tuple(onward), len(groups) + 1)
            rows.append((switch, {"rack": rack}, "replicate", {"group": number}))
        self.set_multicast(
            {(s, n): onward for s, groups in self._groups.items() for onward, n in groups.items()}
        )
        self.set_rows("probe_groups", rows)

    def send_probes(self) -> None:
        """Start a round: one probe from each rack."""
        racks = self.topology.racks
        self._round = (self._round + 1) % 2**16
        for number, rack in enumerate(racks):
            probe = _PROBE.pack(_EVERYONE, _ETHERTYPE, number, 0, self._round)
            self.generate_packet(rack, probe.ljust(PROBE_BYTES, b"\0"))
        self.count("probes", len(racks))
        self.count("probe_bytes", len(racks) * PROBE_BYTES)
