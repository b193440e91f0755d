"""A PFLBS host's probes: their timeouts, and the search for a failure when they go missing."""

import struct
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from manypath.arrays import Ints
from manypath.schemes.interface import Network, ProbeReplies
from manypath.schemes.pflbs.address_book import AddressBook, Cables, crosses
from manypath.schemes.pflbs.failure_location import (
    Reach,
    locate_failure,
    locating_routes,
    notice_targets,
)
from manypath.schemes.pflbs.port_addresses import probe_walks, there_and_back
from manypath.schemes.pflbs.settings import Timing
from manypath.topology.model import Route

TIMEOUTS_IN_A_ROW = 3

NOTICE = struct.Struct("!IB")
"""The failed cable, and the receiver's `Reach`."""

_COPIES = 3  # of a probe whose loss would condemn a cable, since full queues drop probes too
_RECHECK_PERIODS = 5


class Prober:
    """Sends one host's probes, and keeps the set of cables that this host believes have failed."""

    def __init__(
        self,
        network: Network,
        book: AddressBook,
        timing: Timing,
        host: str,
        on_failed_change: Callable[[], None],
    ) -> None:
        self.network = network
        self.book = book
        self.timing = timing
        self.host = host
        self.rack = network.topology.rack_of[host]
        self.uplink = network.topology.uplink[host].id
        self.failed: Cables = frozenset()
        self.round_trip_s = 0.0
        """Rises at once and falls slowly, because a timeout that is too short hides the truth."""
        self._on_failed_change = on_failed_change
        self._searching = False
        self._next_recheck_s = 0.0

    def measure(self, links: Ints, handler: Callable[[ProbeReplies], None] | None = None) -> None:
        """Probe these paths from the host's rack, and follow up one that does not answer."""

        def answered(replies: ProbeReplies, complete: bool) -> None:
            if not complete:
                lost = self.network.rng.choice(np.flatnonzero(~replies.returned))
                self._suspect(tuple(links[lost].tolist()))
            if handler:
                handler(replies)

        stamps = links.shape[1] if handler else 0
        self._send(probe_walks(self.uplink, links), stamps, self._timeout_s(0), answered)

    def check(self, paths: Iterable[Route]) -> None:
        """Make sure that these paths still work."""
        by_length: dict[int, list[Route]] = {}
        for path in paths:
            by_length.setdefault(len(path), []).append(path)
        for rows in by_length.values():
            self.measure(np.array(rows))

    def recheck_failed(self) -> None:
        """Now and then, probe across each failed cable, and take back one that answers."""
        now = self.network.now()
        if now < self._next_recheck_s:
            return
        self._next_recheck_s = now + _RECHECK_PERIODS * self.timing.period_s
        patience_s = 4 * self._timeout_s(TIMEOUTS_IN_A_ROW)
        for cable in sorted(self.failed):
            if routes := self.book.across(self.rack, cable, self.failed):
                route = routes[self.network.rng.integers(len(routes))]
                walk = np.array([there_and_back((self.uplink, *route))])
                self._send(walk, 0, patience_s, partial(self._rechecked, cable))

    def hear(self, message: bytes) -> None:
        """Take in a notice and pass it on. One that names no cable between switches is counted."""
        cable, reach = NOTICE.unpack(message) if len(message) == NOTICE.size else (1, 0)
        is_switch_link = self.network.topology.is_switch_link
        if (
            cable % 2
            or cable >= len(is_switch_link)
            or not is_switch_link[cable]
            or reach > max(Reach)
        ):
            self.network.count("bad_notices")
        else:
            self._learn(cable, Reach(reach))

    def remind(self, other: str) -> None:
        """Tell one host of every known failure, in case it missed the notices."""
        for cable in sorted(self.failed):
            self._tell(other, cable, Reach.ITSELF)

    def _timeout_s(self, timeouts: int) -> float:
        first_s = max(self.timing.idle_timeout_s, 2 * self.round_trip_s)
        return min(first_s * (1 << timeouts), max(first_s, self.timing.loaded_timeout_s))

    def _send(
        self,
        walks: Ints,
        stamps: int,
        timeout_s: float,
        handler: Callable[[ProbeReplies, bool], None],
    ) -> None:
        sent_s = self.network.now()

        def answered(replies: ProbeReplies) -> None:
            back = int(np.count_nonzero(replies.returned))
            self.network.count("probes_answered", back)
            complete = back == len(walks)
            if complete:
                took_s = self.network.now() - sent_s
                self.round_trip_s = max(took_s, 0.8 * self.round_trip_s + 0.2 * took_s)
            handler(replies, complete)

        self.network.probe(walks, stamps, timeout_s, answered)

    def _suspect(self, path: Route) -> None:
        if not self._searching:
            self._searching = True
            self._retry(path, timeouts=1)

    def _retry(self, path: Route, timeouts: int) -> None:
        def answered(_: ProbeReplies, returned: bool) -> None:
            if returned:
                self._searching = False
            else:
                self._retry(path, timeouts + 1)

        if crosses(path, self.failed):
            self._searching = False
        elif timeouts < TIMEOUTS_IN_A_ROW:
            walk = np.array([there_and_back((self.uplink, *path))])
            self._send(walk, 0, self._timeout_s(timeouts), answered)
        else:
            self._locate(path)

    def _locate(self, path: Route) -> None:
        walks = locating_routes(self.uplink, path)
        timeout_s = self._timeout_s(TIMEOUTS_IN_A_ROW)
        answers: list[tuple[int, bool]] = []

        def answered(hops: int, _: ProbeReplies, returned: bool) -> None:
            answers.append((hops, returned))
            if len(answers) < _COPIES * len(walks):
                return
            cable = locate_failure(path, [(each, True) in answers for each in range(len(walks))])
            if cable is not None and 2 * self.round_trip_s > timeout_s:
                # The shorter walks were slow, so the longer ones may only have been late.
                self._locate(path)
                return
            self._searching = False
            if cable is not None and cable not in self.failed:
                self.network.record("located_link", cable)
                self.network.count("failures_located")
                self._learn(cable, Reach.NETWORK)

        # One at a time, because a batch with a loss in it tells nothing of the round trip.
        for hops, walk in [*enumerate(walks)] * _COPIES:
            self._send(np.array([walk]), 0, timeout_s, partial(answered, hops))

    def _learn(self, cable: int, reach: Reach) -> None:
        if cable not in self.failed:
            self.failed |= {cable}
            self._on_failed_change()
        topology, rng = self.network.topology, self.network.rng
        for other, onward in notice_targets(topology, self.host, reach, rng):
            self._tell(other, cable, onward)

    def _tell(self, other: str, cable: int, reach: Reach) -> None:
        addresses = self.book.between(self.rack, self.network.topology.rack_of[other], self.failed)
        if count := len(addresses.links):
            path = addresses.path(int(self.network.rng.integers(count)))
            route = self.book.intact.host_to_host(self.host, path, other)
            self.network.send_notice(route, NOTICE.pack(cable, reach))

    def _rechecked(self, cable: int, _: ProbeReplies, returned: bool) -> None:
        if returned and cable in self.failed:
            self.failed -= {cable}
            self.network.count("repairs_seen")
            self._on_failed_change()
