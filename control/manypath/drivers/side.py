"""All that lies beneath a driver. P4Runtime in real time is one side, and `packet` another."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Protocol

import finsy as fy

from manypath.drivers.addressing import Addressing
from manypath.drivers.entries import Changes, Key, Program
from manypath.errors import ManypathError, SchemeError
from manypath.schemes.interface import ControlLoad, PathOffer
from manypath.schemes.wire import FiveTuple

ShimEvent = Literal["began", "ended", "idle"]


class Listener(Protocol):
    """Hears what switches say, on whichever thread the side likes."""

    def on_digest(self, switch: str, reports: list[Any]) -> None:
        """The data plane sent digests."""

    def on_idle(self, switch: str, entries: list[fy.P4TableEntry]) -> None:
        """These entries have matched nothing for their timeout."""

    def on_packet(self, switch: str, frame: bytes) -> None:
        """A packet reached the CPU port."""

    def on_refused(self, switch: str, owner: Any, reason: str) -> None:
        """A switch did not take one of this owner's entries."""

    def on_warning(self, text: str) -> None:
        """Something happened that bears on the results."""

    def on_error(self, error: BaseException) -> None:
        """The controller cannot go on."""


class HostShim(Protocol):
    """The layer in the hosts that puts the start of a frame before each IP packet."""

    def listen(self, handler: Callable[[ShimEvent, FiveTuple], None]) -> None:
        """Tell `handler` of flows, among the scheme's other handlers."""

    def set_address(self, src_ip: int, dst_ip: int, start: bytes | None) -> None:
        """Set the start of the frames that one host sends to another."""

    def pin(self, key: FiveTuple, start: bytes | None) -> None:
        """Give one flow an address of its own."""

    def forget(self, key: FiveTuple) -> None:
        """Drop a flow's state."""

    def sent_bytes(self, keys: Sequence[FiveTuple]) -> dict[FiveTuple, int]:
        """What these flows have sent."""


class Side(ABC):
    """A clock, the switches' tables, and packets in and out. Handlers run one at a time."""

    def __init__(self, layout: Addressing) -> None:
        self.layout = layout

    @abstractmethod
    def connect(self, program: Program, listener: Listener) -> None:
        """Give every switch the program, and from then on pass on what they say."""

    # The clock

    @abstractmethod
    def now(self) -> float:
        """Seconds since traffic began, and zero until then."""

    @abstractmethod
    def call_later(self, delay_s: float, handler: Callable[[], None]) -> None:
        """Run `handler` once. Before traffic has begun, the delay counts from its beginning."""

    @abstractmethod
    def call_soon(self, handler: Callable[[], None]) -> None:
        """Run `handler` after the present one, even before traffic begins. For any thread."""

    def after_delay(self, action: Callable[[], None]) -> None:
        """Run something once an order would have arrived. Real time needs no added delay."""
        action()

    # The switches

    @abstractmethod
    def write(self, changes: Changes, when_done: Callable[[float], None]) -> None:
        """Carry out changes by rising stage, and tell `when_done` when they were in place.

        An owner that has had an entry refused gets none of its later stages.
        """

    @abstractmethod
    def read_counters(
        self, counter: str, indices: Mapping[str, Sequence[int]]
    ) -> dict[str, dict[int, int]]:
        """The bytes in these cells of each switch. One that is away gives none."""

    @abstractmethod
    def read_entry_counters(
        self, counter: str, keys: Mapping[str, Sequence[Key]]
    ) -> dict[str, dict[Key, int]]:
        """The bytes that these entries have matched, for those that the switches hold."""

    @abstractmethod
    def send_packet(self, switch: str, frame: bytes) -> None:
        """Put a frame in at a switch's CPU port."""

    def generate_packet(self, switch: str, frame: bytes) -> None:
        """The same for a frame that the switch itself would make, which has no control delay."""
        self.send_packet(switch, frame)

    @abstractmethod
    def control_load(self, counters: Mapping[str, int]) -> ControlLoad:
        """How busy the controller has been. A side that cannot measure it has the run's totals."""

    # The hosts

    @abstractmethod
    def listen_at_hosts(self, handler: Callable[[str, bytes], None]) -> None:
        """Pass on each probe or notice that reaches a host, among the scheme's other handlers."""

    @abstractmethod
    def send_from_host(self, host: str, frame: bytes) -> None:
        """Put a frame in a host's queue, once `listen_at_hosts` has been called."""

    def host_shim(self) -> HostShim:
        """For a scheme that needs one."""
        raise ManypathError("these hosts have no shim")

    def set_path_list(self, src: str, dst: str, offers: Sequence[PathOffer]) -> None:
        """Give the hosts of two racks the paths from the first to the second, at once."""
        raise SchemeError("set_path_lists: only the hosts of the packet engine run a path policy")

    def peers(self, host: str) -> Sequence[str]:
        """The hosts that this one may ever exchange data with."""
        return self.layout.topology.hosts
