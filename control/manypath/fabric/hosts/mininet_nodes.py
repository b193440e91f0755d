"""Mininet, set to make the nodes and to leave the devices to the engine."""

import sys
from types import SimpleNamespace
from typing import Any, cast

# Mininet imports this for Open vSwitch alone. Python 3.12 dropped it, and it is slow to load.
sys.modules.setdefault("distutils.version", cast(Any, SimpleNamespace(StrictVersion=None)))

from mininet.link import Intf, Link  # noqa: E402
from mininet.net import Mininet  # noqa: E402
from mininet.node import Switch  # noqa: E402


class _Interface(Intf):  # type: ignore[misc]
    def config(self, **parameters: Any) -> None:
        """Interfaces are set up in batches, which is many times faster than one by one."""


class _Cable(Link):  # type: ignore[misc]
    @classmethod
    def makeIntfPair(cls, *names: Any, **parameters: Any) -> None:
        """The engine makes the devices: veth pairs, or TAP devices and links in memory."""


def new_mininet() -> Any:
    """An empty network."""
    # Mininet's own start-up would change limits of the whole machine.
    Mininet.inited = True
    return Mininet(controller=None, switch=Switch, link=_Cable, intf=_Interface)
