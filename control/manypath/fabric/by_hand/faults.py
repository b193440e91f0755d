"""The faults that a user makes by hand. The prompt and the page share them."""

import threading
from collections.abc import Collection

import numpy as np

from manypath.degradation import LinkChange
from manypath.fabric.testbed import Testbed


class Faults:
    """Cables are named by their even links. Any thread may call these."""

    def __init__(self, testbed: Testbed) -> None:
        self._testbed, self._topology = testbed, testbed.layout.topology
        self._cut: set[int] = set()
        self._dead: set[str] = set()
        self._lock = threading.Lock()
        self.rate_shares = np.ones(len(self._topology.links))
        """Of each link's stated rate."""

    def set_cables(self, cables: Collection[int], *, up: bool) -> None:
        """Cut or mend them."""
        with self._lock:
            self._cut = self._cut - set(cables) if up else self._cut | set(cables)
            self._apply()

    def set_switch(self, switch: str, *, up: bool) -> None:
        """Kill it, or start it again empty."""
        with self._lock:
            self._dead = self._dead - {switch} if up else self._dead | {switch}
            self._apply()

    def slow(self, cable: int, share: float) -> None:
        """Give it this share of its rate, in both directions. The scheme is not told."""
        with self._lock:
            self.rate_shares[cable : cable + 2] = share
            links = self._topology.links[cable : cable + 2]
            self._testbed.degrade(
                LinkChange(link, share * link.rate_bps, link.loss) for link in links
            )

    def _apply(self) -> None:
        links_from = self._topology.links_from
        dark = {link.id & ~1 for switch in self._dead for link in links_from[switch]}
        self._testbed.fail(self._cut | dark, self._dead)
