"""What a scheme is, and all that it can see and do. Every engine implements `Network`."""

import math
import sys
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.errors import InputError, SchemeError
from manypath.schemes.style import Style as Style
from manypath.text.spec import Options as BaseOptions
from manypath.topology.model import Link, Route, Topology

MOST_PATH_OFFERS = 64
MAX_GROUP_WEIGHT = 64
"""The most that one switch's weights towards one rack may add up to."""

DEFAULT_TREE = 0
"""The number of the untagged tree. Tagged trees are numbered by VLAN id, 1 to 4094."""

PERIODS = "periods"
"""The counter of a periodic scheme's turns. Where it is there and 0, the scheme never acted."""

_MOST_PERIODS = 1e9

Per = Literal["flow", "flowlet", "packet"]
"""How often a switch draws from its splits."""

Tree = Collection[int]
"""The cables of a tree, each by the id of its even link. It joins switches only."""


@dataclass(frozen=True)
class Needs:
    """What a scheme asks of the hosts and switches before it starts."""

    flow_counters: bool = False
    """Track flows for `flow_bytes`. Implied by having `on_flow_start` or `on_flow_end`."""
    flow_idle_s: float = 5.0
    """On a live engine, a flow that is silent for this long has ended."""
    declared_sizes: bool = False
    """Hosts label their long flows with a size: see `Flow.declared_bytes`."""
    subflows: int = 1
    """Above 1, hosts use MPTCP with this many subflows."""
    host_shim: bool = False
    """Port addresses are added by each host, not by its rack."""
    unlimited_core: bool = False
    """Only the hosts' links limit the rates. No real fabric can do this."""
    coupled: bool = False
    """The subflows' windows grow together (RFC 6356). Linux's do not."""
    ack_each: bool = False
    """Over uet, every packet asks for an ACK, as with `uet:ack=1`."""
    own_windows: bool = False
    """A stated receive window holds for each subflow. In RFC 8684 they share it."""


@dataclass(frozen=True, eq=False, slots=True)
class Flow:
    """One direction of a connection that carries data. Compares and hashes by identity."""

    id: int
    src: str
    dst: str
    declared_bytes: float | None = None
    """The payload that the sender declared, to within 13%. Infinite for a flow with no end."""


class ProbeReplies(NamedTuple):
    """One row per probe, one column per stamped link. Rows that did not return hold zeros."""

    returned: Bools
    utilisation: Floats
    queue_bytes: Floats


class PathOffer(NamedTuple):
    """A path from one rack to another, and its weight. With none it must not be used."""

    route: Route
    weight: float


class ControlLoad(NamedTuple):
    """How busy the controller has been since this was last read."""

    cpu: float
    """The share of one core, from 0 to 1."""
    round_trip_s: float
    """To the switches and back."""


class Network(ABC):
    """A scheme's view of the network.

    Readings answer at once. Orders take effect after the handler returns and the control delay
    has passed, in an order that keeps packets flowing. An order for a flow that has ended is
    ignored. Counters count frames, headers included, since the start.
    """

    def __init__(
        self, topology: Topology, seed: int, duration_s: float, buffer_packets: int = 150
    ) -> None:
        self.topology = topology
        self.buffer_packets = buffer_packets
        """The length of each link's queue."""
        self.duration_s = duration_s
        """The most that the run may last, or infinity. No period or timer may follow from it."""
        self.rng = np.random.default_rng([seed, *b"scheme"])
        """The only source of randomness that a scheme may use."""
        self.down_links: set[int] = set()
        """The links that switches report as down. Both directions of a cable fail together."""
        self.series: dict[str, list[tuple[float, float]]] = defaultdict(list)
        self.counters: Counter[str] = Counter()
        self.notes: list[str] = []

    def record(self, name: str, value: float) -> None:
        """Add a point to one of the scheme's own series in the results."""
        self.series[name].append((self.now(), float(value)))

    def count(self, name: str, amount: int = 1) -> None:
        """Add to one of the totals in the results."""
        self.counters[name] += amount

    def note(self, text: str) -> None:
        """Tell the user of a choice that the scheme made, such as a default period."""
        if text not in self.notes:
            self.notes.append(text)

    def expect_periods(self) -> None:
        """Say that the scheme acts periodically, so that a run in which it never does is marked."""
        self.count(PERIODS, 0)

    def count_period(self, *, local: bool = False) -> None:
        """Say that it has just had a turn. One whose orders arrive in the drain does not count.

        A `local` turn is a switch's or a host's own, and waits for no control delay.
        """
        self.count(PERIODS, int(self.now() < self.duration_s))

    # Readings

    @abstractmethod
    def now(self) -> float:
        """Seconds since traffic began. Zero during `on_start`."""

    @abstractmethod
    def link_bytes(self) -> Floats:
        """The bytes that have crossed each link."""

    @abstractmethod
    def rack_bytes(self) -> Floats:
        """`[source rack, destination rack]`: the bytes that entered. Weighted groups only."""

    @abstractmethod
    def flow_bytes(self, flows: Collection[Flow] | None = None) -> dict[Flow, float]:
        """The bytes that these flows, or all running ones, have sent into their racks."""

    @abstractmethod
    def route_of(self, flow: Flow) -> Route | None:
        """The path that the orders so far give a flow, or None where they give it none."""

    @abstractmethod
    def control_load(self) -> ControlLoad:
        """Measured on a live engine, and taken from a cost model on `sim`."""

    # Orders in every style

    @abstractmethod
    def call_later(self, delay_s: float, handler: Callable[[], None]) -> None:
        """Run `handler` once, after a delay."""

    @abstractmethod
    def release(self, flow: Flow) -> None:
        """Undo `put_on_route` or `put_on_tree`."""

    # Orders for weighted groups and port addresses

    @abstractmethod
    def put_on_route(
        self, flow: Flow, route: Route, *, priority: bool = False, rate_bps: float | None = None
    ) -> None:
        """Pin a flow to a loop-free path from host to host.

        With weighted groups, `priority` puts its packets first in every switch's queue, and
        `rate_bps` limits it to that rate, headers included.
        """

    # Orders for weighted groups

    @abstractmethod
    def set_splits(self, weights: Ints) -> None:
        """Give `weights[destination rack, link]` to the links between switches.

        Each switch hashes flows that are not pinned over its links in proportion to their weights,
        or their flowlets or packets, as `Scheme.draws_per` and the spec say.
        The links towards one rack must not form a cycle. Running flows may move.
        """

    # Orders for VLAN trees

    @abstractmethod
    def install_trees(self, trees: Mapping[int, Tree]) -> None:
        """Make these the trees. New ones come first, and flows on one that goes are released."""

    @abstractmethod
    def set_entry_trees(self, rack: str, trees: Sequence[int], *, priority: bool = False) -> None:
        """Hash a rack's flows that are not pinned over these trees. At first: DEFAULT_TREE."""

    @abstractmethod
    def put_on_tree(self, flow: Flow, tree: int, *, priority: bool = False) -> None:
        """Pin a flow, and its acknowledgements, to a tree."""

    @abstractmethod
    def probe_tree(
        self, tree: int, src: str, dst: str, timeout_s: float, handler: Callable[[bool], None]
    ) -> None:
        """Send a packet from one rack to another on a tree, and hear whether it arrived."""

    # Orders for port addresses

    @abstractmethod
    def set_addresses(self, host: str, table: Callable[[str], Route | None]) -> None:
        """Set the path to each destination for a host's packets that are not pinned.

        The engine may ask `table` at any time. Call this again whenever its answers change.
        """

    def set_path_lists(self, table: Callable[[str, str], Sequence[PathOffer]]) -> None:
        """Give the hosts up to 64 paths between each two racks, for a path policy to choose among.

        Call it in `on_start`, and again whenever `table`'s answers change. A reply takes its
        packet's path backwards. It needs `Needs.host_shim`.
        """
        raise SchemeError("set_path_lists needs Style.PORT_ADDRESS and a host_shim, on packet")

    @abstractmethod
    def probe(
        self, routes: Ints, stamps: int, timeout_s: float, handler: Callable[[ProbeReplies], None]
    ) -> None:
        """Send one probe along each row of `routes`: walks from one host back to itself.

        The first `stamps` switches stamp their outgoing link, that is `routes[:, 1 : stamps + 1]`.
        `handler` runs once, when the last probe is back or the time is up.
        """

    @abstractmethod
    def send_notice(self, route: Route, message: bytes) -> None:
        """Send a packet from host to host. It reaches `on_notice`, unless it is lost."""


class Scheme:
    """A load-balancing policy. Override the events that matter, and give orders to `network`.

    Handlers run one at a time.
    """

    style: ClassVar[Style] = Style.WEIGHTED_GROUP
    draws_per: ClassVar[Per] = "flow"
    """With weighted groups, the default of the option `per`, which every such scheme has."""
    deeds: ClassVar[Mapping[str, str]] = {}
    """The counters that show what the scheme did, each with its words. They are printed."""
    reads_utilisation: ClassVar[bool] = False
    """It judges a link by its traffic and its known rate, so a secretly slow one looks idle."""
    keeps_first_choice: ClassVar[bool] = False
    """A flow that never pauses stays where the utilisation at its start put it."""
    path_policy: ClassVar[str | Path | None] = None
    """A C file, found from the scheme's own folder, with which hosts choose each packet's path."""
    transports: ClassVar[Collection[str] | None] = None
    """The names of those that it runs over. None stands for all."""

    class Options(BaseOptions):
        """What the scheme's spec can set. Subclass it with pydantic fields."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        style = vars(cls).get("style")
        file = getattr(sys.modules.get(cls.__module__), "__file__", None)
        if isinstance(style, Style) and file and not style.source.is_absolute():
            cls.style = Style(Path(file).absolute().parent / style.source, style.driver)
        if file and (policy := vars(cls).get("path_policy")):
            cls.path_policy = Path(file).absolute().parent / policy

    def __init__(self, network: Network, options: Any) -> None:
        self.network = network
        self.topology = network.topology
        self.options = options

    @classmethod
    def needs(cls, options: Any) -> Needs:
        """What the engine must set up for these options."""
        return Needs()

    @classmethod
    def follows_flows(cls, options: Any) -> bool:
        """Whether `on_flow_start` and `on_flow_end` are wanted: by default, if it has either."""
        return (cls.on_flow_start, cls.on_flow_end) != (Scheme.on_flow_start, Scheme.on_flow_end)

    @classmethod
    def uses_path_policy(cls, options: Any) -> bool:
        """Whether `path_policy` runs with these options: by default, if there is one."""
        return cls.path_policy is not None

    @classmethod
    def misfit(cls, topology: Topology, options: Any) -> str | None:
        """Why the scheme cannot run on this topology, if it cannot."""
        return None

    @classmethod
    def defaults_over(cls, options: Any, transport: str, any_order: bool) -> Mapping[str, Any]:
        """Defaults that suit a transport better. With `any_order`, reordering costs it nothing."""
        return {}

    @classmethod
    def relies_on(cls, options: Any) -> tuple[str, ...]:
        """What a network must have for this scheme and not for ECMP. It is printed with results."""
        needs = cls.needs(options)
        known = {
            "a controller on each flow's path": cls.on_flow_start is not Scheme.on_flow_start,
            "per-flow counters": needs.flow_counters,
            "flow sizes, declared by changed hosts": needs.declared_sizes,
            "changed hosts (MPTCP)": needs.subflows > 1,
            "hosts that choose each packet's path": cls.uses_path_policy(options),
            "changed hosts and switches (port addresses)": cls.style is Style.PORT_ADDRESS,
            "a core with no limit": needs.unlimited_core,
        }
        return tuple(what for what, is_needed in known.items() if is_needed)

    def on_start(self) -> None:
        """Install the first forwarding state. Traffic waits until it is in place."""

    def on_flow_start(self, flow: Flow) -> None:
        """A flow began. It is already moving, on the forwarding state that it found."""

    def on_flow_end(self, flow: Flow) -> None:
        """A flow ended. The engine removes its entries."""

    def on_link_change(self, link: Link, up: bool) -> None:
        """A cable failed or returned. `link` is its even link, and `down_links` is up to date."""

    def on_rate_change(self, link: Link) -> None:
        """A cable's ports agreed on another rate, and `topology` is a new one that has it."""
        self.on_link_change(link, link.id not in self.network.down_links)

    def on_notice(self, host: str, message: bytes) -> None:
        """A notice reached `host`."""

    def remark_on(self, flow: Flow) -> str:
        """What the scheme holds for a running flow, in a few words. The live page shows it."""
        return ""

    def every(self, period_s: float, handler: Callable[[], None], watchdog: bool = False) -> None:
        """Run `handler` again and again, starting one period from now.

        A run that ends before its first turn gets a warning, unless it is a mere `watchdog`.
        """
        network = self.network
        if _MOST_PERIODS * period_s < network.duration_s < math.inf:
            raise InputError(
                f"a period of {period_s:g} s is too short for a run of up to "
                f"{network.duration_s:g} s: check the flows' start times, or set --duration"
            )

        def tick() -> None:
            network.call_later(period_s, tick)
            if not watchdog:
                network.count_period()
            handler()

        if not watchdog:
            network.expect_periods()
        network.call_later(period_s, tick)
