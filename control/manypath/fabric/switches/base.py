"""What the two live engines have in common: a set of switches with links between them."""

import socket
from abc import ABC, abstractmethod

import numpy as np

from manypath.arrays import Floats
from manypath.fabric.hosts.network import Hosts
from manypath.fabric.layout import Layout
from manypath.topology.model import Link


class Switches(ABC):
    """Every switch of a fabric. They start empty, and end with the sandbox."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.warnings: list[str] = []

    @abstractmethod
    def connect(self, hosts: Hosts) -> None:
        """Make the links, and put one end of each host's link in its namespace."""

    @abstractmethod
    def set_link(self, link: Link, *, up: bool) -> None:
        """Cut a link that leaves a switch, or mend it at the rate that `link` states."""

    @abstractmethod
    def degrade(self, link: Link, *, up: bool) -> None:
        """Give a link that leaves a switch the rate and the loss that `link` states."""

    @abstractmethod
    def set_host_loss(self, hosts: Hosts, link: Link) -> None:
        """Give a link that leaves a host the loss that `link` states."""

    @abstractmethod
    def set_switch(self, switch: str, *, up: bool) -> None:
        """Kill a switch, or start it again with nothing in it."""

    @abstractmethod
    def link_bytes(self) -> Floats:
        """The bytes that have really crossed each link."""

    def queued_bytes(self) -> Floats:
        """What waits at each link that leaves a switch."""
        return np.zeros(len(self.layout.topology.links))

    @abstractmethod
    def check(self) -> None:
        """Raise an error if a switch has ended without being told to."""

    @abstractmethod
    def strain(self) -> float:
        """From 0 to 1, how close the busiest switch was to its limit since this was last asked."""

    def last_words(self, switch: str) -> str:
        """What a switch has printed out of sight, as lines to put after a message."""
        return ""

    def finish(self) -> None:  # noqa: B027
        """Write out captures."""


def is_listening(address: str) -> bool:
    """Whether a server on loopback accepts connections yet."""
    host, port = address.rsplit(":", 1)
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0
