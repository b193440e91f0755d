"""What the engine's Python asks of a transport. `hosts/host.h` has what its C asks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from manypath.arrays import Ints
from manypath.errors import InputError
from manypath.schemes.wire import flow_ports
from manypath.text.spec import Options as BaseOptions
from manypath.text.spec import parse_spec
from manypath.topology.model import ETHERNET_BYTES, LARGEST_MTU
from manypath.topology.queues import DEFAULT_PACKETS, Depth, Marking
from manypath.trial import Trial


class Overflow(IntEnum):
    """What a full queue does: `enum overflow` of `ports/buffer.h`."""

    DROPS_TAIL = 0
    DROPS_EITHER = 1
    TRIMS = 2


class Stated(NamedTuple):
    """What the user has chosen. The transport chooses the rest."""

    mtu: int | None = None
    buffer: Depth | None = None
    marking: Marking | None = None
    timeout_s: float | None = None


class Transport(ABC):
    """One transport, set up for one trial."""

    folder: ClassVar[Path]
    """Its C files, of which one defines `transport`."""
    protocol: ClassVar[int]
    """Its number in the IP header."""
    header_bytes: ClassVar[int]
    """The part of a full frame that is not payload."""
    is_offloaded: ClassVar[bool] = False
    """It runs in NICs and starts at their rate. Ports send its ACKs first, and mark what leaves."""
    events: ClassVar[tuple[str, ...]] = ()
    """The totals that only it can have."""

    class Options(BaseOptions):
        """What its spec can set."""

    def __init__(self, trial: Trial) -> None:
        self.trial = trial
        self.options: Any = parse_spec(trial.transport).options(self.Options)

    @property
    def payload_bytes(self) -> int:
        """What a full frame carries."""
        return self.trial.topology.frame_bytes - self.header_bytes

    @property
    def overflow(self) -> Overflow:
        """What it expects of a full queue."""
        return Overflow.DROPS_TAIL

    @property
    def bears_reordering(self) -> bool:
        """Whether packets that overtake each other cost it nothing."""
        return False

    @property
    def headroom_bytes(self) -> Ints | None:
        """In a lossless network: for each link, what its far end keeps for it after a pause."""
        return None

    @property
    def host_queue_bytes(self) -> int:
        """What a host lets wait for one of its links, where the switches' buffers are shared."""
        return DEFAULT_PACKETS * self.trial.topology.frame_bytes

    @abstractmethod
    def fitted(self, stated: Stated) -> Trial:
        """The trial with its MTU, its queues and its timeout."""

    @abstractmethod
    def check(self) -> None:
        """Raise InputError for a trial that it cannot take."""

    @abstractmethod
    def settings(self) -> list[int]:
        """The members of its `struct transport_settings`, which all have 64 bits."""

    def ports(self, openers: Ints) -> tuple[Any, Any]:
        """Each flow's source and destination port, from the row that opens its connection."""
        rows: Any = openers
        return flow_ports(rows)

    def describe(self) -> dict[str, Any] | None:
        """The values that follow from the network, with a `text` that says them all."""
        return None

    def warnings(self, flows_timed_out: int, counters: Mapping[str, int]) -> list[str]:
        """What to say after the run."""
        return []

    def _with_payload(self, payload_bytes: int) -> Trial:
        most = LARGEST_MTU + ETHERNET_BYTES - self.header_bytes
        if payload_bytes > most:
            raise InputError(f"--mtu is the payload of {self.trial.transport}: at most {most:,}")
        topology = self.trial.topology.with_mtu(payload_bytes + self.header_bytes - ETHERNET_BYTES)
        return replace(self.trial, topology=topology, header_bytes=self.header_bytes)
