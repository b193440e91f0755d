"""What every PFLBS host does, and the policies that need no probes to choose an address."""

from collections import Counter, deque
from dataclasses import dataclass

from manypath.schemes.interface import Flow, Network
from manypath.schemes.pflbs.address_book import AddressBook
from manypath.schemes.pflbs.port_addresses import Addresses
from manypath.schemes.pflbs.prober import Prober
from manypath.schemes.pflbs.settings import PflbsOptions, Timing
from manypath.topology.model import Route

_JITTER = 0.25
_LONGEST_GAP = 16
_REMEMBERED_DESTINATIONS = 8


@dataclass(slots=True)
class Backoff:
    """Says yes on the first turn, and then after ever more turns."""

    gap: int = 1
    wait: int = 0

    def due(self) -> bool:
        """Take one turn."""
        self.wait -= 1
        if self.wait > 0:
            return False
        self.wait, self.gap = self.gap, min(2 * self.gap, _LONGEST_GAP)
        return True

    def reset(self) -> None:
        """Begin again."""
        self.gap, self.wait = 1, 0


@dataclass(slots=True, eq=False)
class Sending:
    """What a host knows of a flow that it sends to another rack."""

    flow: Flow
    rack: str
    path: Route
    """Between the racks."""
    sampled_s: float
    surveys: Backoff
    sent_bytes: float = 0.0
    """As of `sampled_s`."""
    pinned: bool = False


class Agent:
    """One host's address table and timer. It runs only while the host has a flow."""

    def __init__(
        self, network: Network, book: AddressBook, timing: Timing, options: PflbsOptions, host: str
    ) -> None:
        self.network = network
        self.topology = network.topology
        self.book = book
        self.timing = timing
        self.options = options
        self.host = host
        self.rack = self.topology.rack_of[host]
        self.prober = Prober(network, book, timing, host, self.on_failed_change)
        self.rule: str = options.start if options.policy == "probe" else options.policy
        """What picks the address of a destination that has no `primary`."""
        self.primary: dict[str, Route] = {}
        """The address table (AT), by rack, since probes cannot tell a rack's hosts apart."""
        self.sending: dict[Flow, Sending] = {}
        self.receiving: Counter[str] = Counter()
        """The flows that arrive from each host in another rack."""
        self._salt = int(network.rng.integers(2**62))
        self._ticking = False

    def addresses(self, rack: str) -> Addresses:
        """The addresses that this host believes to work."""
        return self.book.between(self.rack, rack, self.prober.failed)

    def path_to(self, dst: str) -> Route | None:
        """The path between the racks for packets that are not pinned."""
        rack = self.topology.rack_of[dst]
        if rack in self.primary:
            return self.primary[rack]
        number = self.topology.host_index[dst if self.rule != "source" else self.host]
        if self.rule == "random":
            number = hash((self._salt, number)) >> 16
        return self.book.by_host(self.rack, rack, self.prober.failed, number)

    def route_to(self, dst: str) -> Route | None:
        """The table that the shim follows."""
        path = self.path_to(dst)
        return None if path is None else self.book.intact.host_to_host(self.host, path, dst)

    def start_sending(self, flow: Flow) -> None:
        """This host began a flow to another rack."""
        if path := self.path_to(flow.dst):
            rack = self.topology.rack_of[flow.dst]
            sending = self.sending[flow] = Sending(flow, rack, path, self.network.now(), Backoff())
            self.wake()
            self.on_new_flow(sending)

    def stop_sending(self, flow: Flow) -> None:
        """One of this host's flows ended."""
        self.sending.pop(flow, None)

    def start_receiving(self, src: str) -> None:
        """A flow arrives from another rack, and its acknowledgements follow this host's table."""
        self.receiving[src] += 1
        self.wake()

    def stop_receiving(self, src: str) -> None:
        """Such a flow ended."""
        self.receiving[src] -= 1
        if self.receiving[src] <= 0:
            del self.receiving[src]

    def on_new_flow(self, sending: Sending) -> None:
        """A policy's turn when a flow has begun."""

    def on_period(self) -> None:
        """A policy's turn in each period."""

    def on_failed_change(self) -> None:
        """Take flows off the addresses that are gone, and leave the others where they are."""
        self.primary.clear()
        displaced = {
            sending
            for sending in self.sending.values()
            if self.addresses(sending.rack).find(sending.path) is None
        }
        self.publish(displaced)

    def publish(self, following: set[Sending]) -> None:
        """Put a changed table into effect. Of the running flows, only `following` change path."""
        for sending in self.sending.values():
            path = self.path_to(sending.flow.dst)
            if sending in following and path:
                if sending.pinned:
                    self.network.release(sending.flow)
                sending.path, sending.pinned = path, False
            elif not sending.pinned and path != sending.path:
                self.pin(sending, sending.path)
        self.network.set_addresses(self.host, self.route_to)

    def pin(self, sending: Sending, path: Route) -> None:
        """Give one flow an address of its own."""
        flow = sending.flow
        sending.path, sending.pinned = path, True
        self.network.put_on_route(flow, self.book.intact.host_to_host(self.host, path, flow.dst))

    def wake(self) -> None:
        """Start the timer. Its period is jittered, or hosts would probe and move in step."""
        if not self._ticking:
            self._ticking = True
            stretch = 1 + _JITTER * (2 * self.network.rng.random() - 1)
            self.network.call_later(stretch * self.timing.period_s, self._tick)

    def _tick(self) -> None:
        self._ticking = False
        if self.prober.failed:
            self.prober.recheck_failed()
        if self.sending or self.receiving:
            self.wake()
            self.on_period()


class FixedAgent(Agent):
    """The destination-based and source-based policies. They probe only when a flow falls silent."""

    def on_period(self) -> None:
        if not self.sending:
            return
        silent_racks = {}
        for flow, sent_bytes in self.network.flow_bytes(list(self.sending)).items():
            sending = self.sending[flow]
            if sent_bytes > sending.sent_bytes:
                sending.sent_bytes = sent_bytes
                sending.surveys.reset()
            elif sending.surveys.due():
                silent_racks[sending.rack] = self.addresses(sending.rack)
                self.prober.remind(flow.dst)
        # Every address is tried, because the acknowledgements may return along any of them.
        for addresses in silent_racks.values():
            self.prober.measure(addresses.links)


class AdaptiveAgent(FixedAgent):
    """Destination-based while the host sends to many, and source-based while it sends to one."""

    def __init__(
        self, network: Network, book: AddressBook, timing: Timing, options: PflbsOptions, host: str
    ) -> None:
        super().__init__(network, book, timing, options, host)
        self.rule = "source"
        self._recent: deque[str] = deque(maxlen=_REMEMBERED_DESTINATIONS)

    def on_new_flow(self, sending: Sending) -> None:
        self._recent.append(sending.flow.dst)
        rule = "destination" if len(set(self._recent)) > 1 else "source"
        if rule != self.rule:
            self.rule = rule
            self.publish({sending})
