"""Paths that have failed, found and brought back by probes (Ferraz 2015, chapter 5)."""

from collections.abc import Callable
from functools import partial

from manypath.schemes.interface import Network
from manypath.schemes.tpm.trees import TreePath
from manypath.topology.model import Route

_PROBES_TO_FAIL = 3  # a full queue may drop one or two
_TIMEOUTS_BETWEEN_RETRIES = 2


class Blacklist:
    """A route leads from one rack to one other, so each rack's controller has its own entries."""

    def __init__(
        self, network: Network, timeout_s: float, on_change: Callable[[Route], None]
    ) -> None:
        self._network = network
        self._timeout_s = timeout_s
        self._on_change = on_change
        self.routes: set[Route] = set()
        self._suspects: set[Route] = set()
        self._is_closed = False

    def suspect(self, path: TreePath) -> None:
        """Probe a path, and blacklist it if no probe arrives."""
        if path.route in self.routes or path.route in self._suspects:
            return
        self._suspects.add(path.route)
        waiting, arrived = _PROBES_TO_FAIL, False

        def send() -> None:
            if arrived:
                hear(True)
            else:
                self._probe(path, hear)

        def hear(has_arrived: bool) -> None:
            nonlocal waiting, arrived
            waiting, arrived = waiting - 1, arrived or has_arrived
            if not waiting:
                self._suspects.remove(path.route)
                if not arrived:
                    self.add(path)
                    self._on_change(path.route)

        send()
        for turn in range(1, _PROBES_TO_FAIL):
            self._network.call_later(turn * self._timeout_s / 4, send)

    def add(self, path: TreePath) -> None:
        """Blacklist a path, and probe it from time to time until a probe arrives."""
        self.routes.add(path.route)
        self._network.count("paths_blacklisted")
        self._retry(path, has_arrived=False)

    def close(self) -> None:
        """Send no more probes and heed no more answers, since the trees have been replaced."""
        self._is_closed = True

    def _retry(self, path: TreePath, has_arrived: bool) -> None:
        if has_arrived:
            self.routes.remove(path.route)
            self._network.count("paths_restored")
            self._on_change(path.route)
        else:
            probe = partial(self._probe, path, partial(self._retry, path))
            self._network.call_later(_TIMEOUTS_BETWEEN_RETRIES * self._timeout_s, probe)

    def _probe(self, path: TreePath, handler: Callable[[bool], None]) -> None:
        def hear(has_arrived: bool) -> None:
            if not self._is_closed:
                handler(has_arrived)

        if not self._is_closed:
            links = self._network.topology.links
            src, dst = links[path.route[0]].src, links[path.route[-1]].dst
            self._network.probe_tree(path.tree, src, dst, self._timeout_s, hear)
